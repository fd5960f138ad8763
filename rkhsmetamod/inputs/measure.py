"""The law of one input's positions, as a quadrature rule: the mean of f is sum(weights * f(nodes)).

A discrete law is its own rule. A continuous law gets a composite Gauss-Legendre rule. So all code that integrates over
an input treats both kinds alike.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved

# The number of intervals between the knots of a kernel basis. More would resolve shorter length scales, but the cost of
# building a basis grows with the cube of this number.
PANELS = 256
# The most levels that a categorical input may have. Each level is a knot of its basis.
MAX_LEVELS = 500
# A node with this much mass is a value that the input really takes (an atom), not a sample of a density.
_ATOM_MASS = 0.01


@dataclass(frozen=True, eq=False)
class Measure(Saved, tag="measure"):
    """A probability law on the kernel's axis. Measures with equal arrays are equal, so one can be a cache's key."""

    nodes: Floats  # ascending positions
    weights: Floats  # the mass of each node; they sum to 1
    knots: Floats  # a kernel basis under this law is spanned by the functions k(., knot)
    is_unit_uniform: bool = False  # whether this is the uniform law on [0, 1], for which much has a closed form

    def coarse(self, size: int) -> "Measure":
        """Return a cheaper rule of at most `size` nodes.

        Each block of consecutive nodes is replaced by two nodes, at the block's mean plus and minus its standard
        deviation. That keeps the block's mass, mean and variance.
        """
        if len(self.nodes) <= size:
            return self
        edges = np.linspace(0, len(self.nodes), size // 2 + 1).astype(np.intp)
        starts = edges[:-1]
        masses = np.add.reduceat(self.weights, starts)
        means = np.add.reduceat(self.weights * self.nodes, starts) / masses
        squares = self.weights * (self.nodes - np.repeat(means, np.diff(edges))) ** 2
        deviations = np.sqrt(np.add.reduceat(squares, starts) / masses)
        nodes = np.c_[means - deviations, means + deviations].ravel()
        return Measure(nodes, np.repeat(masses / 2, 2), self.knots)

    def quantiles(self, probabilities: Floats) -> Floats:
        """Return the position at which the cumulative mass reaches each probability. A discrete law gives a node."""
        if self.is_unit_uniform:
            return probabilities
        if self.is_continuous:
            return np.interp(probabilities, self.ranks(self.nodes), self.nodes)
        return self.nodes[np.searchsorted(np.cumsum(self.weights)[:-1], probabilities)]

    def ranks(self, positions: Floats) -> Floats:
        """Return the *rank* of each position, in [0, 1]: the mass below it, plus half of any mass at it.

        This is the mid-distribution function, interpolated linearly between the nodes.
        """
        if self.is_unit_uniform:
            return positions
        return np.interp(positions, self.nodes, np.cumsum(self.weights) - self.weights / 2)

    def ranked(self) -> "Measure":
        """Return the law that the `ranks` of this input follow. For a continuous input, it is uniform on [0, 1]."""
        if self.is_continuous:
            return unit_uniform()
        return Measure(self.ranks(self.nodes), self.weights, self.ranks(self.knots))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measure) and self._as_bytes() == other._as_bytes()

    def __hash__(self) -> int:
        return hash(self._as_bytes())

    @property
    def is_continuous(self) -> bool:
        """Whether the rule stands for a density: it has too many nodes to be categorical, and none is an atom."""
        return len(self.nodes) > MAX_LEVELS and bool(self.weights.max() < _ATOM_MASS)

    def _as_bytes(self) -> tuple[bytes, ...]:
        """Return the arrays in a form that can be compared and hashed."""
        return self.nodes.tobytes(), self.weights.tobytes(), self.knots.tobytes()


def gauss_rule(breaks: Floats, points: int = 4) -> tuple[Floats, Floats]:
    """Return the nodes and weights of a Gauss-Legendre rule with `points` nodes between each two `breaks`.

    The default of four points integrates a product of two cubics exactly.
    """
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half_widths = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half_widths * (1 + nodes)).ravel(), (half_widths * weights).ravel()


@cache
def unit_uniform() -> Measure:
    """Return the uniform law on [0, 1], which all uniform and log-uniform inputs share."""
    knots = np.linspace(0.0, 1.0, PANELS + 1)
    nodes, weights = gauss_rule(knots)
    return Measure(nodes, weights, knots, is_unit_uniform=True)
