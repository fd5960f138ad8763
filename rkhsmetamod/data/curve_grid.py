"""The times, places or frequencies at which a curve has values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some

_NUMERAL = re.compile(r"((?:(?<![^\W_])-)?(?:\d+(?:[.,p]\d+)?|(?<!\w)\.\d+)(?:[eE][+-]?\d+)?)")

Columns = np.ndarray | slice  # a choice among a curve's points
EVERY = slice(None)


@dataclass(frozen=True)
class Grid:
    """`labels` are the user's, in the order of the columns, which need not be ascending."""

    labels: pd.Index

    @classmethod
    def read(cls, over: Any, size: int) -> "Grid":
        """From the `over` argument, for curves of `size` points."""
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
        return cls(pd.Index(labels.to_numpy(copy=True), name="point" if labels.name is None else str(labels.name)))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def order(self) -> Indices:
        return np.asarray(self.labels.argsort())

    @cached_property
    def weights(self) -> Floats:
        """The trapezoid rule's, which sum to 1."""
        ends = np.r_[0, self._shares[self.order], 1]
        return np.asarray((ends[2:] - ends[:-2])[np.argsort(self.order)] / 2)

    @cached_property
    def is_logarithmic(self) -> bool:
        """Whether the points span a decade, and are spaced more evenly in their logarithms."""
        if self.labels.dtype.kind in "mM" or not 0 < self.labels.min() <= self.labels.max() / 10:
            return False
        values = np.sort(self.labels.to_numpy(float))
        plain, logs = (np.diff(v).std() / np.diff(v).mean() for v in (values, np.log(values)))
        return bool(logs < plain)

    @cached_property
    def places(self) -> Floats:
        """From 0 to 1, on the scale along which a curve's features are taken to move."""
        if not self.is_logarithmic:
            return self._shares
        logs = np.log(self.labels.to_numpy(float))
        return np.asarray((logs - logs.min()) / np.ptp(logs))

    def thinned(self, most: int) -> Indices:
        """The columns of at most so many points, in ascending order, with both ends."""
        return self.order[_evenly(len(self), most)]

    def summary(self, wanted: np.ndarray, most: int = 256) -> tuple[Indices, Floats]:
        """A few of the points that are `wanted`, in ascending order. Each has the weight of those nearest to it."""
        columns = self.order[wanted[self.order]]
        columns = columns[_evenly(len(columns), most)]
        nearest = np.interp(self.places, self.places[columns], np.arange(len(columns))).round().astype(np.intp)
        return columns, np.bincount(nearest, self.weights * wanted, len(columns)).astype(float)

    @cached_property
    def _shares(self) -> Floats:
        values = self.labels if self.labels.dtype.kind in "mM" else self.labels.astype(float)
        return np.asarray((values - values.min()) / (values.max() - values.min()), dtype=float)


def point_text(point: Any, digits: int = 6) -> str:
    return f"{point:.{digits}g}" if isinstance(point, float) else str(point).removesuffix(" 00:00:00")


def skeleton(name: str) -> tuple[str, ...]:
    """The text around a name's numbers."""
    return tuple(_NUMERAL.split(name)[::2])


def split_names(names: Sequence[str]) -> tuple[str, list[float]] | None:
    """What the names share, and the one number in which they differ: T_0.5 and T_2 give T, and 0.5 and 2."""
    pieces = [_NUMERAL.split(name) for name in names]
    if len({len(parts) for parts in pieces}) > 1:
        return None
    differing = [at for at, column in enumerate(zip(*pieces, strict=True)) if len(set(column)) > 1]
    if len(differing) != 1 or not (at := differing[0]) % 2:
        return None
    before, after = "".join(pieces[0][:at]), "".join(pieces[0][at + 1 :])
    stem = before.rstrip(" _.-=@:([") + (after if re.fullmatch(r" ?[\[(].*[)\]]", after) else "")
    return stem, [float(re.sub("[,p]", ".", parts[at])) for parts in pieces]


def _evenly(size: int, most: int) -> Indices:
    return np.linspace(0, size - 1, min(most, size)).round().astype(np.intp)
