"""An input's law: where its values lie on the kernel's axis, and with what probabilities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, Literal

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some
from rkhsmetamod._state import Saved

from .measure import PANELS, Measure, gauss_rule, unit_uniform

MAX_LEVELS = 500
FEW_VALUES = 12
Range = tuple[float, float]
_EVERYWHERE = (-inf, inf)
_TAIL = 1e-3  # an unbounded law puts this much beyond each end of the unit interval
_WIDEST = 10  # an axis should span at most this many interquartile ranges


@dataclass(frozen=True)
class Axis(Saved, tag="axis"):
    """Takes `low` to 0 and `high` to 1, linearly in x, in log x, or in asinh((x - centre) / scale)."""

    low: float
    high: float
    warp: Literal["linear", "log", "asinh"] = "linear"
    centre: float = 0.0
    scale: float = 1.0

    def positions(self, values: Any) -> Floats:
        start, end = self._warped(np.array([self.low, self.high]))
        return (self._warped(np.asarray(values, dtype=float)) - start) / (end - start or 1.0)

    def values(self, positions: Floats) -> Floats:
        start, end = self._warped(np.array([self.low, self.high]))
        warped = start + (end - start) * positions
        if self.warp == "linear":
            return warped
        return np.exp(warped) if self.warp == "log" else self.centre + self.scale * np.sinh(warped)

    def _warped(self, values: Floats) -> Floats:
        if self.warp == "linear":
            return values
        return np.log(values) if self.warp == "log" else np.arcsinh((values - self.centre) / self.scale)


@dataclass(frozen=True, eq=False, repr=False)
class InputLaw(Saved, tag="input-law"):
    """The law of one input. Data outside `support` contradict it; predictions outside `trusted` extrapolate."""

    name: str
    kind: Literal["continuous", "discrete", "categorical", "constant"]
    description: str
    measure: Measure
    axis: Axis
    support: Range = _EVERYWHERE
    trusted: Range = _EVERYWHERE
    levels: tuple[Any, ...] = ()
    inferred: bool = False

    def __repr__(self) -> str:
        return f"{self.name}: {self.description}" + (" (inferred)" if self.inferred else "")

    def positions(self, values: np.ndarray) -> Floats:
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
        """The inverse of `positions`."""
        if self.kind == "categorical":
            return np.array(self.levels, dtype=object)[positions.astype(np.intp)]
        values = self.axis.values(positions)
        # A discrete value must come back as it was given, not a rounding away.
        return np.array([float(f"{value:.12g}") for value in values]) if self.is_listed else values

    @property
    def is_listed(self) -> bool:
        """Whether it has few enough values to show one by one."""
        return self.kind == "categorical" or len(self.measure.nodes) <= FEW_VALUES

    def grid(self, size: int) -> Floats:
        """Positions at which to show a function of this input."""
        return self.measure.nodes if self.is_listed else np.linspace(0, 1, size)


Laws = Sequence[InputLaw]


def varying(laws: Laws) -> list[int]:
    """The inputs that take more than one value. No term holds any other."""
    return [a for a, law in enumerate(laws) if len(law.measure.nodes) > 1]


def uniform_law(name: str, low: float, high: float, log: bool = False) -> InputLaw:
    if not (low < high and np.isfinite(high - low)) or (log and low <= 0):
        need = "0 < low < high" if log else "low < high"
        raise ValueError(f"the range of {name} must be finite, with {need}; got ({low:g}, {high:g})")
    description = f"{'log-' if log else ''}uniform on {show_range(low, high)}"
    axis = Axis(low, high, "log" if log else "linear")
    return InputLaw(name, "continuous", description, unit_uniform(), axis, (low, high), (low, high))


def continuous_law(name: str, description: str, quantile: Callable[[Floats], Floats], support: Range) -> InputLaw:
    """A law given by its quantile function. Its rule is Gaussian in probability, and finer in the tails."""
    tail = 2.0 ** np.arange(-30, -7)
    probabilities, weights = gauss_rule(np.r_[0, tail, np.linspace(0, 1, 129)[1:-1], 1 - tail[::-1], 1])
    nodes = np.asarray(quantile(probabilities), dtype=float)
    if not (np.isfinite(nodes).all() and nodes[0] < nodes[-1]):
        raise ValueError(f"the distribution of {name}, {description}, has invalid parameters")
    axis = _best_axis(quantile(np.array([_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL])), support, nodes[0] > 0)
    low, high = np.where(np.isfinite(support), support, quantile(np.array([1e-7, 1 - 1e-7]))).tolist()
    knots = _knots(axis.positions(quantile(np.linspace(1e-6, 1 - 1e-6, PANELS // 2 + 1))))
    # Rounded, so that laws that differ only in location and scale are equal, and share a basis.
    measure = Measure(axis.positions(nodes).round(9), weights, np.unique(knots.round(9)))
    return InputLaw(name, "continuous", description, measure, axis, support, (low, high))


def discrete_law(name: str, description: str, values: Floats, weights: Floats) -> InputLaw:
    """A law on ascending numbers. A kernel still sees their order and their distances."""
    span, weights = (float(values[0]), float(values[-1])), weights / weights.sum()
    if len(values) == 1:
        point = Measure(np.zeros(1), np.ones(1), np.zeros(1))
        return InputLaw(name, "constant", f"constant at {values[0]:.6g}", point, Axis(*span), span, span)

    def quantile(probabilities: Floats) -> Floats:
        return np.interp(probabilities, np.cumsum(weights) - weights / 2, values)

    axis = _best_axis(quantile(np.array([0, 0.25, 0.5, 0.75, 1])), span, span[0] > 0, even=weights.max() < 0.25)
    nodes = axis.positions(values)
    few = len(nodes) <= PANELS
    knots = nodes if few else _knots(axis.positions(quantile(np.linspace(0, 1, PANELS // 2 + 1))))
    return InputLaw(name, "discrete", description, Measure(nodes, weights, knots), axis, span, span)


def categorical_law(name: str, counts: "pd.Series[int]") -> InputLaw:
    if len(counts) > MAX_LEVELS:
        raise ValueError(f"{name} has more than {MAX_LEVELS} levels. If it only identifies the run, leave it out.")
    levels = sorted(counts.index.tolist(), key=lambda level: (isinstance(level, str), level))
    weights = counts.to_numpy(dtype=float)[counts.index.get_indexer(pd.Index(levels, dtype=object))]
    codes = np.arange(len(levels), dtype=float)
    measure = Measure(codes, weights / weights.sum(), codes)
    return InputLaw(name, "categorical", f"categorical ({some(levels)})", measure, Axis(0, 1), levels=tuple(levels))


def law_of_labels(name: str, column: np.ndarray) -> InputLaw:
    return categorical_law(name, pd.Series(column, dtype=object).value_counts())


def show_range(low: float, high: float) -> str:
    digits = 4 + max(0, int(np.log10(max(abs(low), abs(high)) / (high - low)))) if low < high else 6
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def _best_axis(quantiles: Floats, support: Range, positive: bool, even: bool = True) -> Axis:
    """Linear unless that would squeeze the bulk of the law. `even` says that no value holds a quartile."""
    low, first, median, third, high = quantiles.tolist()
    low = support[0] if low - support[0] < 0.1 * (third - first) and not (positive and support[0] <= 0) else low
    high = support[1] if support[1] - high < 0.1 * (third - first) else high
    linear = Axis(low, high)
    if not even or first >= third:
        return linear

    def width(axis: Axis) -> float:
        return 1 / (float(np.diff(axis.positions([first, third]))[0]) or 1e-300)

    best = linear
    if positive and width(Axis(low, high, "log")) < 0.7 * width(linear):
        best = Axis(low, high, "log")
    return best if width(best) <= _WIDEST else Axis(low, high, "asinh", median, (third - first) / 2)


def _knots(quantiles: Floats) -> Floats:
    """Dense where the law is, and with no long gap where it is not."""
    return np.union1d(quantiles, np.linspace(quantiles[0], quantiles[-1], PANELS // 2 + 1))
