"""One-dimensional kernels, centred so that every function they span has mean zero under the input's law.

For a kernel k, let m(u) be the mean of k(u, .) under the law, and let z be the mean of m. The centred kernel is

    k0(u, v) = k(u, v) - m(u) m(v) / z

(Durrande, Ginsbourger, Roustant and Carraro, 2013). A product of centred kernels over a group of inputs spans functions
that have mean zero in each of those inputs, and so are ANOVA terms.

A *section* of a kernel is the function k(., v) for a fixed v. The *offset* of a point is m(u) / sqrt(z), so centring
subtracts the product of two offsets. An offset costs an integral, and is therefore computed once for each point.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import e, erf, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext import gram
from rkhsmetamod._ext.anova import kernel_means
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import threads
from rkhsmetamod.inputs.measure import Measure

KernelFunction = Callable[[Floats, Floats], Floats]

# The kernels that depend on the distance alone, and are 1 at distance 0.
STATIONARY = ("matern52", "matern", "gaussian", "exponential")
# Means are integrated for this many points at a time, which bounds the matrix of points by quadrature nodes.
_ROWS_AT_ONCE = 2048
# If z is below this share of the mean of k(u, u), it is zero but for rounding.
_ROUNDING = 1e-13


class _UniformIntegrals(NamedTuple):
    """The integrals of a kernel of length scale 1 under the uniform law on [0, 1], in closed form."""

    mean: Callable[[Floats], Floats]  # m(u), for u in [0, 1]
    mass: float  # z


_CLOSED_FORMS = {
    "linear": _UniformIntegrals(lambda u: 1 + u / 2, 5 / 4),
    "quad": _UniformIntegrals(lambda u: 1 + u + u * u / 3, 29 / 18),
    "brownian": _UniformIntegrals(lambda u: 1 + u - u * u / 2, 4 / 3),
    "matern": _UniformIntegrals(
        lambda u: 2 - (1 + u) * np.exp(-2 * u) - (2 - u) * np.exp(-2 * (1 - u)),
        (1 + 5 / e**2) / 2,
    ),
    "gaussian": _UniformIntegrals(
        lambda u: sqrt(pi) / 2 * (special.erf(1 - u) + special.erf(u)),
        sqrt(pi) * erf(1) + 1 / e - 1,
    ),
}


@dataclass(frozen=True)
class CentredPoints:
    """Positions of one input, each with its offset under one kernel. `CentredKernel.locate` makes them."""

    positions: Floats
    offsets: Floats

    def __getitem__(self, rows: slice | np.ndarray) -> "CentredPoints":
        return CentredPoints(self.positions[rows], self.offsets[rows])

    def __len__(self) -> int:
        return len(self.positions)


@dataclass(frozen=True, eq=False)
class CentredKernel(Saved, tag="centred-kernel"):
    """The kernel `variance` * k0(u, v), whose sections have mean zero under `measure`."""

    family: str | KernelFunction  # the name of a built-in kernel, or a function k(u, v) that broadcasts
    measure: Measure
    length_scale: float = 1.0  # positions are divided by this before k sees them
    variance: float = 1.0
    mass: float | None = None  # if given, this replaces z. The CRAN functions use it to follow R's quadratic kernel

    def locate(self, positions: Floats) -> CentredPoints:
        """Return the positions with their offsets, which is the form in which the other methods take points."""
        positions = np.ascontiguousarray(positions, dtype=float)
        return CentredPoints(positions, self._section_means(positions) / sqrt(self._mass))

    def closed_form_offsets(self, positions: Floats) -> Floats:
        """Return the offsets by the formula that holds on [0, 1], even outside it, as the CRAN package takes them."""
        assert self._closed_form
        return self._closed_form.mean(positions) / sqrt(self._mass)

    def matrix(self, rows: CentredPoints, columns: CentredPoints) -> Floats:
        """Return the kernel between each of the points `rows` and each of the points `columns`."""
        return self._times_variance(self._unit_variance_matrix(rows, columns))

    def uncentred_matrix(self, positions: Floats) -> Floats:
        """Return the Gram matrix at `positions` of the kernel before centring, `variance` * k."""
        return self.matrix(_uncentred(positions), _uncentred(positions))

    def triangle(self, points: CentredPoints) -> Floats:
        """Return the lower triangle of `matrix(points, points)`, packed row after row into a vector."""
        if isinstance(self.family, str):
            family = gram.FAMILIES[self.family]
            return self._times_variance(gram.kernel_triangle(family, self._scaled(points), points.offsets, threads()))
        return np.concatenate([self.matrix(points[i : i + 1], points[: i + 1])[0] for i in range(len(points))])

    def as_minimum(self, points: CentredPoints) -> Floats:
        """Return two rows, t and c, such that entry (i, j) of the Gram matrix is min(t[i], t[j]) - c[i] c[j].

        That holds only for the Brownian kernel, 1 + min(u, v), and only if no position is below 0. It lets a solver
        compute each entry as it is needed, and store no matrix.
        """
        return np.array([self.variance * (1 + self._scaled(points)), sqrt(self.variance) * points.offsets])

    def diagonal(self, points: CentredPoints) -> Floats:
        """Return the diagonal of `matrix(points, points)`, with any negative rounding error set to 0."""
        u = self._scaled(points)
        if isinstance(self.family, str):
            uncentred = gram.kernel_diagonal(gram.FAMILIES[self.family], u)
        else:
            uncentred = self._call_user_kernel(u, u)
        return self._times_variance(np.maximum(uncentred - points.offsets**2, 0))

    def _unit_variance_matrix(self, rows: CentredPoints, columns: CentredPoints) -> Floats:
        """Return k0 between the two sets of points, without the factor `variance`."""
        u, v = self._scaled(rows), self._scaled(columns)
        if isinstance(self.family, str):
            return gram.kernel_matrix(gram.FAMILIES[self.family], u, rows.offsets, v, columns.offsets, threads())
        return self._call_user_kernel(u[:, None], v[None, :]) - np.outer(rows.offsets, columns.offsets)

    def _times_variance(self, values: Floats) -> Floats:
        """Multiply `values` by `variance` in place, and return them."""
        if self.variance != 1:
            values *= self.variance
        return values

    def _scaled(self, points: CentredPoints) -> Floats:
        """Return the positions in units of the length scale."""
        return points.positions if self.length_scale == 1 else points.positions / self.length_scale

    def _call_user_kernel(self, u: Floats, v: Floats) -> Floats:
        """Return k(u, v) from a kernel that was given as a function, after checking its shape and that it is finite."""
        assert callable(self.family)
        values = np.asarray(self.family(u, v), dtype=float)
        if values.shape != np.broadcast_shapes(u.shape, v.shape) or not np.isfinite(values).all():
            raise ValueError("kernel(u, v) must broadcast its two arrays, and return finite values of that shape")
        return values

    @property
    def _closed_form(self) -> _UniformIntegrals | None:
        """The formulas for m and z, or None if this kernel and law need quadrature."""
        if isinstance(self.family, str) and self.measure.is_unit_uniform and self.length_scale == 1:
            return _CLOSED_FORMS.get(self.family)
        return None

    @cached_property
    def _mass(self) -> float:
        """z, the mean of k(u, v) over both arguments.

        A kernel that is centred already has m = 0 and z = 0. It gets an infinite z, which makes its offsets zero.
        """
        if self.mass is not None:
            return self.mass
        if self._closed_form:
            return self._closed_form.mass
        mass = float(self.measure.weights @ self._section_means(self.measure.nodes))
        mean_diagonal = self.measure.weights @ self.diagonal(_uncentred(self.measure.nodes)) / self.variance
        return mass if mass > _ROUNDING * mean_diagonal else np.inf

    def _section_means(self, positions: Floats) -> Floats:
        """Return m(u), the mean of k(u, .), at each position: in closed form where possible, or else by quadrature."""
        means = np.empty(len(positions))
        pending = np.arange(len(positions))
        if self._closed_form:
            inside = (positions >= 0) & (positions <= 1)
            means[inside] = self._closed_form.mean(positions[inside])
            pending = pending[~inside]
        nodes = _uncentred(self.measure.nodes)
        if self.family in STATIONARY:  # these have a compiled loop that needs no matrix
            family = gram.FAMILIES[str(self.family)]
            scaled = self._scaled(_uncentred(positions[pending]))
            means[pending] = kernel_means(family, scaled, self._scaled(nodes), self.measure.weights, threads())
            return means
        for start in range(0, len(pending), _ROWS_AT_ONCE):
            rows = pending[start : start + _ROWS_AT_ONCE]
            means[rows] = self._unit_variance_matrix(_uncentred(positions[rows]), nodes) @ self.measure.weights
        return means


def _uncentred(positions: Floats) -> CentredPoints:
    """Return points with zero offsets, at which a centred kernel's methods give the values of k itself."""
    return CentredPoints(positions, np.zeros(len(positions)))
