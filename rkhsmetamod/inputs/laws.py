"""The probability law (distribution) of one input, and the map from the input's values to positions.

A *value* is in the user's units. A *position* is that value on the kernel's axis, scaled to about [0, 1]: 0 and 1 are
the ends of a bounded law, and far quantiles of an unbounded one. The axis is linear, unless a logarithm or an asinh
spreads the bulk of the law better. The position of a categorical input is the number of its level: 0, 1, 2, ...

All numerical code works on positions. An `InputLaw` holds the map (an `Axis`), and the law of the positions as a
quadrature rule (a `Measure`).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, Literal

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some
from rkhsmetamod._state import Saved

from .measure import MAX_LEVELS, PANELS, Measure, gauss_rule, unit_uniform

Range = tuple[float, float]

# An input with at most this many values is shown value by value, like a categorical one.
FEW_VALUES = 12
_EVERYWHERE = (-inf, inf)

# An unbounded law has this much mass beyond position 0, and as much beyond position 1.
_TAIL_MASS = 1e-3
# An unbounded law is trusted until only this much mass lies beyond, so that its own draws hardly ever cause a warning.
_UNTRUSTED_MASS = 1e-7
# The knots of a continuous law leave out this much mass at each end, since its true ends may be infinite.
_MASS_BEYOND_KNOTS = 1e-6
# The quadrature rule of a continuous law has this many panels of equal mass, 2^-7 each.
_EQUAL_PANELS = 128
# The outermost panels are cut again at these masses, 2^-30 to 2^-8, because a quantile function is steep in its tails.
_TAIL_BREAKS = 2.0 ** np.arange(-30, -7)

# An axis is extended to an end of the support that lies within this many interquartile ranges of the axis's own end.
_NEAR_SUPPORT = 0.1
# A linear axis is the easiest to read, so a logarithmic one is taken only if it is clearly shorter: by this factor,
# when both are measured in interquartile ranges.
_LOG_ADVANTAGE = 0.7
# On an axis of more interquartile ranges than this, a kernel could hardly resolve the bulk of the law.
_LONGEST_AXIS = 10


@dataclass(frozen=True)
class Axis(Saved, tag="axis"):
    """The map from values to positions, which takes `low` to 0 and `high` to 1.

    By `warp`, it is linear in x, in log x, or in asinh((x - centre) / scale). The asinh is nearly linear within `scale`
    of `centre`, and logarithmic in both tails.
    """

    low: float
    high: float
    warp: Literal["linear", "log", "asinh"] = "linear"
    centre: float = 0.0
    scale: float = 1.0

    def positions(self, values: Any) -> Floats:
        """Convert values in the user's units to positions."""
        start, end = self._warped(np.array([self.low, self.high]))
        length = end - start or 1.0  # the axis of a constant input has no length
        return (self._warped(np.asarray(values, dtype=float)) - start) / length

    def values(self, positions: Floats) -> Floats:
        """Convert positions back to values in the user's units."""
        start, end = self._warped(np.array([self.low, self.high]))
        warped = start + (end - start) * positions
        if self.warp == "linear":
            return warped
        if self.warp == "log":
            return np.exp(warped)
        return self.centre + self.scale * np.sinh(warped)

    def _warped(self, values: Floats) -> Floats:
        """Apply the logarithm or the asinh, if there is one, without yet scaling to [0, 1]."""
        if self.warp == "linear":
            return values
        if self.warp == "log":
            return np.log(values)
        return np.arcsinh((values - self.centre) / self.scale)


@dataclass(frozen=True, eq=False, repr=False)
class InputLaw(Saved, tag="input-law"):
    """The law of one input."""

    name: str
    kind: Literal["continuous", "discrete", "categorical", "constant"]
    description: str  # the law in words, for summaries and messages
    measure: Measure  # the law of the input's positions
    axis: Axis  # the map from values to positions, which a categorical input does not use
    support: Range = _EVERYWHERE  # a run with a value outside this range contradicts the law
    trusted: Range = _EVERYWHERE  # a prediction at a value outside this range is an extrapolation
    levels: tuple[Any, ...] = ()  # the labels of a categorical input, in the order of their positions
    inferred: bool = False  # whether the law was guessed from the runs, and not declared by the user

    def __repr__(self) -> str:
        return f"{self.name}: {self.description}" + (" (inferred)" if self.inferred else "")

    def positions(self, values: np.ndarray) -> Floats:
        """Convert a column of numbers or labels to positions. Raise a ValueError for a value that has no position."""
        if self.kind == "categorical":
            codes = pd.Index(self.levels, dtype=object).get_indexer(pd.Index(values, dtype=object))
            if (codes < 0).any():
                unseen = some(map(repr, pd.unique(values[codes < 0]).tolist()))
                raise ValueError(f"{self.name} has unseen level(s) {unseen}; its levels are {some(self.levels)}")
            return codes.astype(float)
        if self.axis.warp == "log" and (values <= 0).any():
            raise ValueError(f"{self.name} is {self.description}, so it must be positive; got {values.min():g}")
        return self.axis.positions(values)

    def values(self, positions: Floats) -> np.ndarray:
        """Convert positions back to the user's numbers or labels."""
        if self.kind == "categorical":
            return np.array(self.levels, dtype=object)[positions.astype(np.intp)]
        values = self.axis.values(positions)
        if not self.is_listed:
            return values
        # Rounding to 12 digits undoes the error of the round trip, so a discrete value comes back as it was given.
        return np.array([float(f"{value:.12g}") for value in values])

    @property
    def is_listed(self) -> bool:
        """Whether the input is categorical, or has few enough values to show them one by one."""
        return self.kind == "categorical" or len(self.measure.nodes) <= FEW_VALUES

    def grid(self, size: int) -> Floats:
        """Return the positions at which to show a function of this input: all its listed values, or else `size`."""
        return self.measure.nodes if self.is_listed else np.linspace(0, 1, size)


Laws = Sequence[InputLaw]


def varying(laws: Laws) -> list[int]:
    """Return the indices of the inputs that take more than one value. Only these can appear in an ANOVA term."""
    return [a for a, law in enumerate(laws) if len(law.measure.nodes) > 1]


def uniform_law(name: str, low: float, high: float, log: bool = False) -> InputLaw:
    """Return the uniform law on [low, high], or with `log` the log-uniform one. Positions are uniform in both."""
    if not (low < high and np.isfinite(high - low)) or (log and low <= 0):
        need = "0 < low < high" if log else "low < high"
        raise ValueError(f"the range of {name} must be finite, with {need}; got ({low:g}, {high:g})")
    description = f"{'log-' if log else ''}uniform on {show_range(low, high)}"
    axis = Axis(low, high, "log" if log else "linear")
    return InputLaw(name, "continuous", description, unit_uniform(), axis, support=(low, high), trusted=(low, high))


def continuous_law(name: str, description: str, quantile: Callable[[Floats], Floats], support: Range) -> InputLaw:
    """Return the law that has this quantile function (inverse CDF).

    The mean of f(x) is the integral of f(quantile(p)) over p in [0, 1]. So the law's quadrature rule is a
    Gauss-Legendre rule in p, whose nodes are passed through `quantile`.
    """
    inner_breaks = np.linspace(0, 1, _EQUAL_PANELS + 1)[1:-1]
    probabilities, weights = gauss_rule(np.r_[0, _TAIL_BREAKS, inner_breaks, 1 - _TAIL_BREAKS[::-1], 1])
    nodes = np.asarray(quantile(probabilities), dtype=float)
    if not (np.isfinite(nodes).all() and nodes[0] < nodes[-1]):
        raise ValueError(f"the distribution of {name}, {description}, has invalid parameters")

    five_numbers = quantile(np.array([_TAIL_MASS, 0.25, 0.5, 0.75, 1 - _TAIL_MASS]))
    axis = _best_axis(five_numbers, support, is_positive=nodes[0] > 0)
    far_quantiles = quantile(np.array([_UNTRUSTED_MASS, 1 - _UNTRUSTED_MASS]))
    low, high = np.where(np.isfinite(support), support, far_quantiles).tolist()
    knots = _knots(axis, quantile, _MASS_BEYOND_KNOTS)
    # Rounding makes the measures of laws that differ only in location and scale equal, so that they share a basis.
    measure = Measure(axis.positions(nodes).round(9), weights, np.unique(knots.round(9)))
    return InputLaw(name, "continuous", description, measure, axis, support, trusted=(low, high))


def discrete_law(name: str, description: str, values: Floats, weights: Floats) -> InputLaw:
    """Return the law that takes the ascending `values`, with probabilities in proportion to `weights`.

    Unlike the levels of a categorical input, the values keep their order and distances, which a kernel can use.
    """
    span = (float(values[0]), float(values[-1]))
    weights = weights / weights.sum()
    if len(values) == 1:
        point = Measure(np.zeros(1), np.ones(1), np.zeros(1))
        return InputLaw(name, "constant", f"constant at {values[0]:.6g}", point, Axis(*span), span, span)

    def quantile(probabilities: Floats) -> Floats:
        """Interpolate between the values, each of which stands at the middle of its own mass."""
        return np.interp(probabilities, np.cumsum(weights) - weights / 2, values)

    five_numbers = quantile(np.array([0, 0.25, 0.5, 0.75, 1]))
    # Where a single value holds a quarter of the mass, the quartiles say little about the spread.
    axis = _best_axis(five_numbers, span, is_positive=span[0] > 0, may_warp=weights.max() < 0.25)
    nodes = axis.positions(values)
    knots = nodes if len(nodes) <= PANELS else _knots(axis, quantile, 0)
    return InputLaw(name, "discrete", description, Measure(nodes, weights, knots), axis, span, span)


def categorical_law(name: str, counts: "pd.Series[int]") -> InputLaw:
    """Return the law whose levels are the index of `counts`, at those frequencies. Numbers sort before words."""
    if len(counts) > MAX_LEVELS:
        raise ValueError(f"{name} has more than {MAX_LEVELS} levels. If it only identifies the run, leave it out.")
    levels = sorted(counts.index.tolist(), key=lambda level: (isinstance(level, str), level))
    weights = counts.to_numpy(dtype=float)[counts.index.get_indexer(pd.Index(levels, dtype=object))]
    codes = np.arange(len(levels), dtype=float)
    measure = Measure(codes, weights / weights.sum(), codes)
    return InputLaw(name, "categorical", f"categorical ({some(levels)})", measure, Axis(0, 1), levels=tuple(levels))


def law_of_labels(name: str, column: np.ndarray) -> InputLaw:
    """Return the categorical law of the labels in `column`, at their observed frequencies."""
    return categorical_law(name, pd.Series(column, dtype=object).value_counts())


def show_range(low: float, high: float) -> str:
    """Format a range as "[low, high]", with about four significant digits beyond those that the two ends share."""
    digits = 6
    if low < high:
        shared_digits = int(np.log10(max(abs(low), abs(high)) / (high - low)))
        digits = 4 + max(0, shared_digits)
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def _best_axis(five_numbers: Floats, support: Range, is_positive: bool, may_warp: bool = True) -> Axis:
    """Choose a law's axis: linear, unless that would squeeze the middle half of the law into a small part of [0, 1].

    `five_numbers` holds the law's low end, its three quartiles and its high end.
    """
    low, lower_quartile, median, upper_quartile, high = five_numbers.tolist()
    interquartile_range = upper_quartile - lower_quartile
    would_rule_out_log = is_positive and support[0] <= 0
    if low - support[0] < _NEAR_SUPPORT * interquartile_range and not would_rule_out_log:
        low = support[0]
    if support[1] - high < _NEAR_SUPPORT * interquartile_range:
        high = support[1]
    best = Axis(low, high)
    if not may_warp or lower_quartile >= upper_quartile:
        return best

    def length(axis: Axis) -> float:
        """Return how many times the interquartile range fits into the axis."""
        return 1 / (float(np.diff(axis.positions([lower_quartile, upper_quartile]))[0]) or 1e-300)

    logarithmic = Axis(low, high, "log")
    if is_positive and length(logarithmic) < _LOG_ADVANTAGE * length(best):
        best = logarithmic
    if length(best) <= _LONGEST_AXIS:
        return best
    return Axis(low, high, "asinh", median, interquartile_range / 2)


def _knots(axis: Axis, quantile: Callable[[Floats], Floats], tail_mass: float) -> Floats:
    """Return the positions of the knots of a kernel basis, leaving `tail_mass` beyond each end.

    Half are quantiles, and so dense where the law is. Half are evenly spaced, so that the tails have no long gap.
    """
    count = PANELS // 2 + 1
    quantiles = axis.positions(quantile(np.linspace(tail_mass, 1 - tail_mass, count)))
    return np.union1d(quantiles, np.linspace(quantiles[0], quantiles[-1], count))
