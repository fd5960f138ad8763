"""Polynomial chaos: polynomials that are orthonormal under each input's law, and products of them across the inputs.

Every polynomial but the constant has mean zero. So a product of polynomials in some inputs belongs wholly to the ANOVA
term of those inputs, and the square of its coefficient is its variance. Such products make the trend of a kriging
model.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod._state import Saved
from rkhsmetamod.inputs.measure import Measure

from .kernels.truncation import largest_products

# Higher degrees would follow finer detail, but they add candidate products, and swing more between the runs.
_MAX_DEGREE = 12
# Under an unbounded law, higher degrees than this have most of their variance in tails that the runs never reach.
_MAX_UNBOUNDED_DEGREE = 5
# A law counts as bounded if its nodes span no more than this. The axis itself spans 1.
_BOUNDED_SPAN = 1.2
# The recurrence divides by the norm of each new polynomial. A smaller norm than this means that the law has hardly any
# more points to tell apart, and the division would magnify rounding errors.
_LEAST_NORM = 0.02
# Hyperbolic truncation: products are ranked by sum(degree ** this). A power below 1 puts few inputs before many.
_HYPERBOLIC_POWER = 0.7


@dataclass(frozen=True)
class Polynomials(Saved, tag="polynomials"):
    """The orthonormal polynomials p[0] = 1, p[1], ... of one numeric input, stored as their three-term recurrence:

    scales[k] p[k+1](x) = (x - shifts[k]) p[k](x) - scales[k-1] p[k-1](x)
    """

    shifts: Floats
    scales: Floats

    @classmethod
    def of(cls, measure: Measure) -> "Polynomials":
        """Find the recurrence by Stieltjes' procedure: orthonormalise each x p[k] on the measure's nodes in turn."""
        nodes, weights = measure.nodes, measure.weights
        max_degree = _MAX_DEGREE if np.ptp(nodes) <= _BOUNDED_SPAN else _MAX_UNBOUNDED_DEGREE
        shifts: list[float] = []
        scales: list[float] = []
        previous = np.zeros(len(nodes))
        current = np.ones(len(nodes))
        scale = 0.0
        for _ in range(min(len(nodes) - 1, max_degree)):
            shift = float(weights @ (nodes * current**2))
            following = (nodes - shift) * current - scale * previous
            scale = float(np.sqrt(weights @ following**2))
            if scale < _LEAST_NORM:
                break
            shifts.append(shift)
            scales.append(scale)
            previous, current = current, following / scale
        return cls(np.array(shifts), np.array(scales))

    @property
    def degrees(self) -> Indices:
        """The degree of each polynomial: 0, 1, 2, ..."""
        return np.arange(len(self.shifts) + 1)

    def values(self, positions: Floats, highest: int = _MAX_DEGREE) -> Floats:
        """Return the polynomials up to degree `highest` at `positions`, with shape (polynomials, points)."""
        shifts = self.shifts[:highest].tolist()
        scales = self.scales.tolist()
        positions = np.ascontiguousarray(positions)
        values = np.ones((len(shifts) + 1, len(positions)))
        for k, shift in enumerate(shifts):
            older = scales[k - 1] * values[k - 1] if k else 0
            values[k + 1] = ((positions - shift) * values[k] - older) / scales[k]
        return values


@dataclass(frozen=True)
class Contrasts(Saved, tag="contrasts"):
    """What stands in for polynomials in a categorical input: the constant, then orthonormal contrasts of its levels."""

    table: Floats  # table[j, k] is the value of function j at level k

    @classmethod
    def of(cls, measure: Measure) -> "Contrasts":
        """Orthonormalise the constant and the indicators of all levels but the first, by a weighted QR factorisation.

        An input with very many levels gets the constant alone. Its contrasts would crowd the other inputs out of a
        trend, so its effect is left to the kernel.
        """
        n_levels = len(measure.nodes)
        n_functions = n_levels if n_levels <= _MAX_DEGREE + 1 else 1
        root_weights = np.sqrt(measure.weights)
        indicators = np.c_[np.ones(n_levels), np.eye(n_levels)[:, 1:]][:, :n_functions]
        vectors, triangle = np.linalg.qr(root_weights[:, None] * indicators)
        signs = np.sign(triangle.diagonal())  # QR leaves each column's sign open
        return cls((vectors * signs).T / root_weights)

    @property
    def degrees(self) -> Indices:
        """The degree that each function counts as: 0 for the constant, and 1 for every contrast."""
        return np.minimum(np.arange(len(self.table)), 1)

    def values(self, positions: Floats, highest: int = _MAX_DEGREE) -> Floats:
        """Return functions 0 to `highest` at the levels numbered in `positions`, with shape (functions, points)."""
        return self.table[: highest + 1, positions.astype(np.intp)]


Basis = Polynomials | Contrasts


def basis_of(measure: Measure, categorical: bool) -> Basis:
    """Return the functions of one input that are orthonormal under its law."""
    return Contrasts.of(measure) if categorical else Polynomials.of(measure)


@dataclass(frozen=True)
class Trend(Saved, tag="trend"):
    """The columns of a regression on products of polynomials, with one factor from each input.

    `degrees[j, a]` is the index, in the basis `polynomials[a]`, of input a's factor in product j. For a numeric input
    that is its degree, and 0 leaves the input out. Product 0 is the constant.

    Each product is a column of the regression, unless the matrix `mixing` (products, columns) combines them into fewer.
    """

    polynomials: Sequence[Basis]
    degrees: Indices
    mixing: Floats | None = None

    @classmethod
    def candidates(cls, polynomials: Sequence[Basis], count: int) -> "Trend":
        """Return the `count` simplest products, simplest first, by hyperbolic truncation."""
        # The smallest sums of degree ** power are the largest products of these scores.
        scores = [np.exp(-(basis.degrees**_HYPERBOLIC_POWER)) for basis in polynomials]
        _, indices = largest_products(scores, count)
        return cls(polynomials, indices)

    @classmethod
    def full(cls, polynomials: Sequence[Basis], degree: int) -> "Trend":
        """Return every product whose factors' degrees add up to at most `degree`."""
        indices = np.zeros((1, 0), dtype=np.intp)
        total_degrees = np.zeros(1, dtype=np.intp)
        for basis in polynomials:
            # Extend each product so far by each factor of this input that keeps it within the degree.
            factors, products = np.nonzero(basis.degrees[:, None] + total_degrees <= degree)
            indices = np.column_stack([indices[products], factors])
            total_degrees = total_degrees[products] + basis.degrees[factors]
        return cls(polynomials, indices)

    def __getitem__(self, rows: Indices) -> "Trend":
        """Return the trend of the chosen products alone, with no mixing."""
        return Trend(self.polynomials, self.degrees[rows])

    @cached_property
    def groups(self) -> list[Group]:
        """For each product, the inputs that it depends on. These name its ANOVA term."""
        return [tuple(np.flatnonzero(row).tolist()) for row in self.degrees]

    def values(self, positions: Floats) -> Floats:
        """Return the regression's design matrix at `positions`, with shape (points, columns)."""
        products = self.products(positions)
        return products if self.mixing is None else products @ self.mixing

    def by_product(self, coefficients: Floats) -> Floats:
        """Convert the coefficients of the regression's columns to coefficients of the products."""
        return coefficients if self.mixing is None else self.mixing @ coefficients

    def products(self, positions: Floats) -> Floats:
        """Return every product at `positions`, before any mixing, with shape (points, products)."""
        values = np.ones((len(self.degrees), len(positions)))
        for basis, degrees, column in zip(self.polynomials, self.degrees.T, positions.T, strict=True):
            with_input = np.flatnonzero(degrees)
            if len(with_input):
                values[with_input] *= basis.values(column, degrees.max())[degrees[with_input]]
        return values.T
