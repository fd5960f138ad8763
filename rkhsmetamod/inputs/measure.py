"""A law on the kernel's axis, as a quadrature rule."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved

PANELS = 256


@dataclass(frozen=True, eq=False)
class Measure(Saved, tag="measure"):
    """Integrals are sums over `nodes`. A basis is spanned by the kernel's sections at `knots`."""

    nodes: Floats
    weights: Floats
    knots: Floats
    is_unit_uniform: bool = False

    def coarse(self, size: int) -> "Measure":
        """A rule of at most `size` nodes: two for each run of ours, which keep its mean and variance."""
        if len(self.nodes) <= size:
            return self
        starts = np.linspace(0, len(self.nodes), size // 2 + 1).astype(np.intp)
        masses = np.add.reduceat(self.weights, starts[:-1])
        means = np.add.reduceat(self.weights * self.nodes, starts[:-1]) / masses
        squares = self.weights * (self.nodes - np.repeat(means, np.diff(starts))) ** 2
        spreads = np.sqrt(np.add.reduceat(squares, starts[:-1]) / masses)
        return Measure(np.c_[means - spreads, means + spreads].ravel(), np.repeat(masses / 2, 2), self.knots)

    def quantiles(self, probabilities: Floats) -> Floats:
        """The positions at which the law's mass reaches each probability."""
        if self.is_unit_uniform:
            return probabilities
        if self._is_continuous:
            return np.interp(probabilities, self.ranks(self.nodes), self.nodes)
        return self.nodes[np.searchsorted(np.cumsum(self.weights)[:-1], probabilities)]

    def ranks(self, positions: Floats) -> Floats:
        """The mass below each position, with half of an atom's own."""
        if self.is_unit_uniform:
            return positions
        return np.interp(positions, self.nodes, np.cumsum(self.weights) - self.weights / 2)

    def ranked(self) -> "Measure":
        """The law of the ranks."""
        if self._is_continuous:
            return unit_uniform()
        return Measure(self.ranks(self.nodes), self.weights, self.ranks(self.knots))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measure) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    @property
    def _is_continuous(self) -> bool:
        """More nodes than a column may have levels, none of which is heavy."""
        return len(self.nodes) > 500 and bool(self.weights.max() < 0.01)

    def _content(self) -> tuple[bytes, ...]:
        return self.nodes.tobytes(), self.weights.tobytes(), self.knots.tobytes()


def gauss_rule(breaks: Floats, points: int = 4) -> tuple[Floats, Floats]:
    """A Gauss-Legendre rule on each panel. Four points integrate a product of two cubics exactly."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


@cache
def unit_uniform() -> Measure:
    knots = np.linspace(0.0, 1.0, PANELS + 1)
    return Measure(*gauss_rule(knots), knots, is_unit_uniform=True)
