"""What a column's law is inferred from. Summaries of chunks add up to that of the whole column."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats

MAX_DISTINCT = 2048
_BINS = 512


@dataclass(frozen=True)
class ColumnSummary:
    """`counts` has each distinct value's count, or is None where there are too many."""

    n: int
    is_text: bool
    counts: "pd.Series[int] | None"
    low: float = np.inf
    high: float = -np.inf

    @classmethod
    def of(cls, values: np.ndarray, count: bool) -> "ColumnSummary":
        is_text = values.dtype == object
        # The first rows usually show that there are too many values, without a pass over them all.
        if is_text or (count and len(pd.unique(values[: 4 * MAX_DISTINCT])) <= MAX_DISTINCT):
            counts = pd.Series(values, dtype=values.dtype).value_counts(sort=False)
        else:
            counts = None
        if is_text or not len(values):
            return cls(len(values), is_text, counts)
        return cls(len(values), False, _few(counts), float(values.min()), float(values.max()))

    def __add__(self, other: "ColumnSummary") -> "ColumnSummary":
        if not (self.n and other.n):
            return self if self.n else other
        if self.is_text != other.is_text:
            raise ValueError('a column holds numbers in some chunks and text in others; declare it "categorical"')
        counts = None
        if self.counts is not None and other.counts is not None:
            counts = pd.concat([self.counts, other.counts]).groupby(level=0, sort=False).sum()
        low, high = min(self.low, other.low), max(self.high, other.high)
        return ColumnSummary(self.n + other.n, self.is_text, counts if self.is_text else _few(counts), low, high)


def _few(counts: "pd.Series[int] | None") -> "pd.Series[int] | None":
    return counts if counts is not None and len(counts) <= MAX_DISTINCT else None


def bin_moments(values: Floats, low: float, high: float) -> Floats:
    """The count, sum and sum of squares of `values` - low in bins that are narrow both in x and in log |x|."""
    scale = low if low > 0 else 1e-9 * max(-low, high)
    start, end = np.arcsinh(np.array([low, high]) / scale)
    shifted = values - low
    keys = (_BINS * shifted / (high - low)).astype(np.intp)
    keys += np.clip(_BINS * (np.arcsinh(values / scale) - start) / (end - start or 1), 0, _BINS).astype(np.intp)
    return np.array([np.bincount(keys, weights, 2 * _BINS + 1) for weights in (None, shifted, shifted**2)], float)


def binned_points(moments: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Two points a bin, which keep its mean and variance, and the column's ends; with their weights."""
    counts, sums, squares = moments[:, moments[0] > 0]
    means = sums / counts
    spreads = np.sqrt(np.maximum(squares / counts - means**2, 0))
    points = np.clip(low + np.r_[means - spreads, means + spreads], low, high)
    values, where = np.unique(np.r_[points, low, high], return_inverse=True)
    return values, np.bincount(where, np.r_[counts, counts, 1e-9, 1e-9] / 2).astype(float)
