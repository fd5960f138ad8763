"""The points of a curve: the times, distances or frequencies at which it has values.

`Grid` gives their order, their quadrature weights, and evenly spread subsets of them. The functions below it read the
points from column names such as T_0.5.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some

# A number within a name. It is one group, so `split` gives text and numbers in turn, with text at both ends.
_NUMERAL = re.compile(
    r"""(
        (?:(?<![^\W_])-)?                        # a minus, but not the hyphen of T-1
        (?:\d+(?:[.,p]\d+)? | (?<!\w)\.\d+)      # 5, 0.5, 0,5, 0p5 or .5
        (?:[eE][+-]?\d+)?
    )""",
    re.VERBOSE,
)
_BRACKETED_UNIT = re.compile(r" ?[\[(].*[)\]]")

Columns = np.ndarray | slice  # a choice among a curve's points, as an index into its columns
EVERY = slice(None)

# Work that is repeated many times, such as comparing candidate models, looks at no more points than this. More would
# resolve finer features, at a cost in proportion.
SUMMARY_POINTS = 256


@dataclass(frozen=True)
class Grid:
    """A curve's points. Every array with an entry for each point follows the order of the user's columns."""

    labels: pd.Index  # the user's own numbers, dates or durations, which need not be ascending

    @classmethod
    def read(cls, over: Any, size: int) -> "Grid":
        """Check the `over` argument for curves of `size` points, and return its grid."""
        if np.shape(over) not in ((size,), (size, 1), (1, size)):
            found = f"its shape is {np.shape(over)}" if np.ndim(over) else f"got {over!r:.60}"
            raise ValueError(f"over must have a time, place or frequency for each of y's {size} column(s); {found}")
        if size < 2:
            raise ValueError("a curve needs at least 2 points. For a single output, leave out over.")
        labels = pd.Index(over if np.ndim(over) == 1 else np.ravel(over)).infer_objects()
        if labels.dtype.kind not in "iufmM":
            raise ValueError(
                f"over must hold numbers, dates or durations, but has {some(map(repr, labels), 3)}. "
                f"For points with no spacing of their own, pass range({size})."
            )
        if labels.hasnans or (labels.dtype.kind == "f" and np.isinf(labels).any()):
            raise ValueError("over has a missing (NaN) or infinite value")
        if not labels.is_unique:
            raise ValueError(f"over has {some(labels[labels.duplicated()].unique())} more than once")
        name = "point" if labels.name is None else str(labels.name)
        return cls(pd.Index(labels.to_numpy(copy=True), name=name))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def order(self) -> Indices:
        """The columns, from that of the lowest point to that of the highest."""
        return np.asarray(self.labels.argsort())

    @cached_property
    def weights(self) -> Floats:
        """Each point's weight in the trapezoid rule. They sum to 1, so `curve @ weights` is the curve's mean."""
        padded = np.r_[0, self._linear_times[self.order], 1]
        between_neighbours = padded[2:] - padded[:-2]
        return np.asarray(between_neighbours[np.argsort(self.order)] / 2)

    @cached_property
    def is_logarithmic(self) -> bool:
        """Whether the points span a decade, and are spaced more evenly in their logarithms."""
        if self.labels.dtype.kind in "mM" or not 0 < self.labels.min() <= self.labels.max() / 10:
            return False
        values = np.sort(self.labels.to_numpy(float))
        return _unevenness(np.log(values)) < _unevenness(values)

    @cached_property
    def unit_times(self) -> Floats:
        """The points, rescaled to run from 0 to 1: linearly, or by their logarithms if `is_logarithmic`.

        Distances along a curve are measured on this scale, which is called time whatever the points stand for.
        """
        if not self.is_logarithmic:
            return self._linear_times
        logs = np.log(self.labels.to_numpy(float))
        return np.asarray((logs - logs.min()) / np.ptp(logs))

    def thinned(self, most: int, among: np.ndarray | None = None) -> Indices:
        """Return the columns of up to `most` points, evenly spread by rank, from the lowest point to the highest.

        `among` is a mask of the points that may be chosen. By default all may.
        """
        columns = self.order if among is None else self.order[among[self.order]]
        return columns[evenly_spaced(len(columns), most)]

    def quadrature(self, among: np.ndarray) -> tuple[Indices, Floats]:
        """Return the columns and weights of a short quadrature rule for the points in the mask `among`.

        The points are thinned to `SUMMARY_POINTS`, and each one hands its weight to the nearest that was kept.
        """
        columns = self.thinned(SUMMARY_POINTS, among)
        ranks = np.interp(self.unit_times, self.unit_times[columns], np.arange(len(columns)))
        nearest = ranks.round().astype(np.intp)
        return columns, np.bincount(nearest, self.weights * among, len(columns)).astype(float)

    @cached_property
    def _linear_times(self) -> Floats:
        values = self.labels if self.labels.dtype.kind in "mM" else self.labels.astype(float)
        return np.asarray((values - values.min()) / (values.max() - values.min()), dtype=float)


def evenly_spaced(size: int, most: int) -> Indices:
    """Return up to `most` evenly spaced indices into `size` items, from the first item to the last."""
    return np.linspace(0, size - 1, min(most, size)).round().astype(np.intp)


def _unevenness(values: Floats) -> float:
    """Return the coefficient of variation of the steps between ascending values: 0 if they are evenly spaced."""
    steps = np.diff(values)
    return float(steps.std() / steps.mean())


def point_text(point: Any, digits: int = 6) -> str:
    """Return a point as it is shown to the user: a float to so many significant digits, and a date without 00:00:00."""
    return f"{point:.{digits}g}" if isinstance(point, float) else str(point).removesuffix(" 00:00:00")


def skeleton(name: str) -> tuple[str, ...]:
    """Return the pieces of text around a name's numbers. The columns of one curve all have the same pieces."""
    return tuple(_NUMERAL.split(name)[::2])


def split_names(names: Sequence[str]) -> tuple[str, list[float]] | None:
    """Return the curve's name and its points, from its columns' names: T_0.5 and T_2 give ("T", [0.5, 2]).

    Return None unless the names differ in one number, and in nothing else.
    """
    pieces = [_NUMERAL.split(name) for name in names]
    if len({len(parts) for parts in pieces}) > 1:
        return None
    differing = [at for at, column in enumerate(zip(*pieces, strict=True)) if len(set(column)) > 1]
    if len(differing) != 1:
        return None
    at = differing[0]
    if at % 2 == 0:  # the even pieces are text
        return None
    stem = "".join(pieces[0][:at]).rstrip(" _.-=@:([")
    ending = "".join(pieces[0][at + 1 :])
    if _BRACKETED_UNIT.fullmatch(ending):
        stem += ending
    return stem, [float(re.sub("[,p]", ".", parts[at])) for parts in pieces]
