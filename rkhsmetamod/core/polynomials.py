"""Polynomials that are orthonormal under the input laws, so that each product of them is an ANOVA term."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod._state import Saved
from rkhsmetamod.inputs.measure import Measure

from .kernels.truncation import largest_products

_MAX_DEGREE = 12
_MAX_UNBOUNDED_DEGREE = 5  # higher ones have most of their variance in tails that the data never reach
_HYPERBOLIC = 0.7  # candidates are ranked by sum(degree ** this), which puts few inputs before many


@dataclass(frozen=True)
class Polynomials(Saved, tag="polynomials"):
    """Degrees 0, 1, ... in one input: scales[k] p[k+1] = (x - shifts[k]) p[k] - scales[k-1] p[k-1]."""

    shifts: Floats
    scales: Floats

    @classmethod
    def of(cls, measure: Measure) -> "Polynomials":
        nodes, weights = measure.nodes, measure.weights
        highest = min(len(nodes) - 1, _MAX_DEGREE if np.ptp(nodes) <= 1.2 else _MAX_UNBOUNDED_DEGREE)
        shifts: list[float] = []
        scales: list[float] = []
        previous, current = np.zeros(len(nodes)), np.ones(len(nodes))
        while len(shifts) < highest:
            shift = float(weights @ (nodes * current**2))
            following = (nodes - shift) * current - (scales[-1] if scales else 0) * previous
            scale = float(np.sqrt(weights @ following**2))
            if scale < 0.02:  # the law has hardly any more points to tell apart, and the recurrence would decay
                break
            shifts.append(shift)
            scales.append(scale)
            previous, current = current, following / scale
        return cls(np.array(shifts), np.array(scales))

    @property
    def degrees(self) -> Indices:
        return np.arange(len(self.shifts) + 1)

    def values(self, positions: Floats, highest: int = _MAX_DEGREE) -> Floats:
        """A row for each degree."""
        shifts, scales = self.shifts[:highest].tolist(), self.scales.tolist()
        values, positions = np.ones((len(shifts) + 1, len(positions))), np.ascontiguousarray(positions)
        for k, shift in enumerate(shifts):
            values[k + 1] = ((positions - shift) * values[k] - (scales[k - 1] * values[k - 1] if k else 0)) / scales[k]
        return values


@dataclass(frozen=True)
class Contrasts(Saved, tag="contrasts"):
    """For a categorical input: the constant, then its levels, made orthonormal. All count as of degree 1."""

    table: Floats

    @classmethod
    def of(cls, measure: Measure) -> "Contrasts":
        """Too many levels would crowd the other inputs out of a trend, so they are left to the kernel."""
        count, roots = len(measure.nodes), np.sqrt(measure.weights)
        indicators = np.c_[np.ones(count), np.eye(count)[:, 1:]][:, : count if count <= _MAX_DEGREE + 1 else 1]
        vectors, triangle = np.linalg.qr(roots[:, None] * indicators)
        return cls((vectors * np.sign(triangle.diagonal())).T / roots)

    @property
    def degrees(self) -> Indices:
        return np.minimum(np.arange(len(self.table)), 1)

    def values(self, positions: Floats, highest: int = _MAX_DEGREE) -> Floats:
        return self.table[: highest + 1, positions.astype(np.intp)]


Basis = Polynomials | Contrasts


def basis_of(measure: Measure, categorical: bool) -> Basis:
    return Contrasts.of(measure) if categorical else Polynomials.of(measure)


@dataclass(frozen=True)
class Trend(Saved, tag="trend"):
    """Products of polynomials. Row j of `degrees` numbers each input's polynomial in product j; row 0 is the constant.

    Each product is a column of the regression, unless `mixing` combines them into fewer.
    """

    polynomials: Sequence[Basis]
    degrees: Indices
    mixing: Floats | None = None

    @classmethod
    def candidates(cls, polynomials: Sequence[Basis], count: int) -> "Trend":
        """The `count` simplest products."""
        ranks = [np.exp(-(basis.degrees**_HYPERBOLIC)) for basis in polynomials]
        return cls(polynomials, largest_products(ranks, count)[1])

    @classmethod
    def full(cls, polynomials: Sequence[Basis], degree: int) -> "Trend":
        """Every product up to a total degree."""
        numbers, totals = np.zeros((1, 0), dtype=np.intp), np.zeros(1, dtype=np.intp)
        for basis in polynomials:
            chosen, rows = np.nonzero(basis.degrees[:, None] + totals <= degree)
            numbers, totals = np.column_stack([numbers[rows], chosen]), totals[rows] + basis.degrees[chosen]
        return cls(polynomials, numbers)

    def __getitem__(self, rows: Indices) -> "Trend":
        return Trend(self.polynomials, self.degrees[rows])

    @cached_property
    def groups(self) -> list[Group]:
        """The inputs of each product."""
        return [tuple(np.flatnonzero(row).tolist()) for row in self.degrees]

    def values(self, positions: Floats) -> Floats:
        """The columns of the regression."""
        return self.products(positions) if self.mixing is None else self.products(positions) @ self.mixing

    def by_product(self, coefficients: Floats) -> Floats:
        """Each product's coefficient, given each column's."""
        return coefficients if self.mixing is None else self.mixing @ coefficients

    def products(self, positions: Floats) -> Floats:
        values = np.ones((len(self.degrees), len(positions)))
        for basis, degrees, column in zip(self.polynomials, self.degrees.T, positions.T, strict=True):
            used = np.flatnonzero(degrees)
            if len(used):
                values[used] *= basis.values(column, degrees.max())[degrees[used]]
        return values.T
