"""One-dimensional kernels, and their centring under a law."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import e, erf, pi, sqrt

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext import gram
from rkhsmetamod._ext.anova import kernel_means
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import threads
from rkhsmetamod.inputs.measure import Measure

KernelFunction = Callable[[Floats, Floats], Floats]

# For the uniform law on [0, 1]: m(u), the integral of k(u, .), and z, the integral of m.
_UNIFORM_MEANS: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "linear": (lambda u: 1 + u / 2, 5 / 4),
    "quad": (lambda u: 1 + u + u * u / 3, 29 / 18),
    "brownian": (lambda u: 1 + u - u * u / 2, 4 / 3),
    "matern": (
        lambda u: 2 - (1 + u) * np.exp(-2 * u) - (2 - u) * np.exp(-2 * (1 - u)),
        (1 + 5 / e**2) / 2,
    ),
    "gaussian": (
        lambda u: sqrt(pi) / 2 * (special.erf(1 - u) + special.erf(u)),
        sqrt(pi) * erf(1) + 1 / e - 1,
    ),
}
STATIONARY = ("matern52", "matern", "gaussian", "exponential")
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class CentredPoints:
    """Positions on a kernel's axis, with what centring takes from each: k0(u, v) = k(u, v) - c(u) c(v)."""

    positions: Floats
    offsets: Floats

    def __getitem__(self, rows: slice | np.ndarray) -> "CentredPoints":
        return CentredPoints(self.positions[rows], self.offsets[rows])

    def __len__(self) -> int:
        return len(self.positions)


@dataclass(frozen=True, eq=False)
class CentredKernel(Saved, tag="centred-kernel"):
    """k0(u, v) = k(u, v) - m(u) m(v) / z, times `variance`. Its sections have mean zero under `measure`.

    `family` names a built-in kernel, or is a function that broadcasts. `mass`, if given, replaces z.
    """

    family: str | KernelFunction
    measure: Measure
    length_scale: float = 1.0
    variance: float = 1.0
    mass: float | None = None

    def locate(self, positions: Floats) -> CentredPoints:
        positions = np.ascontiguousarray(positions, dtype=float)
        return CentredPoints(positions, self._means(positions) / sqrt(self._mass))

    def matrix(self, rows: CentredPoints, columns: CentredPoints) -> Floats:
        return self._amplified(self._matrix(rows, columns))

    def uncentred_matrix(self, positions: Floats) -> Floats:
        return self.matrix(_uncentred(positions), _uncentred(positions))

    def triangle(self, points: CentredPoints) -> Floats:
        """The lower triangle of `matrix(points, points)`, packed row after row."""
        if isinstance(self.family, str):
            family = gram.FAMILIES[self.family]
            return self._amplified(gram.kernel_triangle(family, self._scaled(points), points.offsets, threads()))
        rows = (self.matrix(points[i : i + 1], points[: i + 1])[0] for i in range(len(points)))
        return np.concatenate(list(rows))

    def as_minimum(self, points: CentredPoints) -> Floats:
        """Rows u and c for which the Brownian `matrix(points, points)` is min(u, u') - c c', if no point is below 0."""
        return np.array([self.variance * (1 + self._scaled(points)), sqrt(self.variance) * points.offsets])

    def diagonal(self, points: CentredPoints) -> Floats:
        u = self._scaled(points)
        values = (
            gram.kernel_diagonal(gram.FAMILIES[self.family], u) if isinstance(self.family, str) else self._call(u, u)
        )
        return self._amplified(np.maximum(values - points.offsets**2, 0))

    def _matrix(self, rows: CentredPoints, columns: CentredPoints) -> Floats:
        u, v = self._scaled(rows), self._scaled(columns)
        if isinstance(self.family, str):
            return gram.kernel_matrix(gram.FAMILIES[self.family], u, rows.offsets, v, columns.offsets, threads())
        return self._call(u[:, None], v[None, :]) - np.outer(rows.offsets, columns.offsets)

    def _amplified(self, values: Floats) -> Floats:
        if self.variance != 1:
            values *= self.variance
        return values

    def _scaled(self, points: CentredPoints) -> Floats:
        return points.positions if self.length_scale == 1 else points.positions / self.length_scale

    def _call(self, u: Floats, v: Floats) -> Floats:
        assert callable(self.family)
        values = np.asarray(self.family(u, v), dtype=float)
        if values.shape != np.broadcast_shapes(u.shape, v.shape) or not np.isfinite(values).all():
            raise ValueError("kernel(u, v) must broadcast its two arrays, and return finite values of that shape")
        return values

    @property
    def _closed_form(self) -> tuple[Callable[[Floats], Floats], float] | None:
        if isinstance(self.family, str) and self.measure.is_unit_uniform and self.length_scale == 1:
            return _UNIFORM_MEANS.get(self.family)
        return None

    @cached_property
    def _mass(self) -> float:
        if self.mass is not None:
            return self.mass
        if self._closed_form:
            return self._closed_form[1]
        # A kernel that is centred already has m = 0 and z = 0, up to rounding: it loses nothing.
        mass = float(self.measure.weights @ self._means(self.measure.nodes))
        size = self.measure.weights @ self.diagonal(_uncentred(self.measure.nodes)) / self.variance
        return mass if mass > 1e-13 * size else np.inf

    def _means(self, positions: Floats) -> Floats:
        means = np.empty(len(positions))
        pending = np.arange(len(positions))
        if self._closed_form:
            inside = (positions >= 0) & (positions <= 1)
            means[inside] = self._closed_form[0](positions[inside])
            pending = pending[~inside]
        nodes = _uncentred(self.measure.nodes)
        if self.family in STATIONARY:
            family, scaled = gram.FAMILIES[str(self.family)], self._scaled(_uncentred(positions[pending]))
            means[pending] = kernel_means(family, scaled, self._scaled(nodes), self.measure.weights, threads())
            return means
        for start in range(0, len(pending), _ROWS_AT_ONCE):
            rows = pending[start : start + _ROWS_AT_ONCE]
            means[rows] = self._matrix(_uncentred(positions[rows]), nodes) @ self.measure.weights
        return means


def _uncentred(positions: Floats) -> CentredPoints:
    return CentredPoints(positions, np.zeros(len(positions)))
