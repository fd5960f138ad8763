"""Small summaries of a column, from which its law is inferred.

The summaries of chunks add up to the summary of the whole column, so a table need not fit in memory. A column with few
distinct values is summarised by their counts. Any other takes a second pass, which collects a histogram that keeps the
mean and variance of each bin.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats

# The distinct numbers of a column are counted up to this many, which bounds the size of a summary.
MAX_DISTINCT = 2048
# These first rows usually show that a column has too many distinct numbers, without a pass over all of it.
_FIRST_ROWS = 4 * MAX_DISTINCT
# The histogram cuts the range into this many equal parts, and again into as many that are equal in log |x|.
_BINS = 512
# The count that is given to each end of the column: it keeps the range, and is too small to move any moment.
_END_COUNT = 1e-9


@dataclass(frozen=True)
class ColumnSummary:
    """The summary of a column, or of a chunk of one."""

    n: int  # the number of rows
    is_text: bool  # whether the values are labels
    counts: "pd.Series[int] | None"  # how often each distinct value occurs; None if numbers were too many to count
    low: float = np.inf  # the smallest number
    high: float = -np.inf  # the largest number

    @classmethod
    def of(cls, values: np.ndarray, count: bool) -> "ColumnSummary":
        """Summarise `values`. Labels are always counted, and numbers only if `count` is true."""
        is_text = values.dtype == object
        counts = None
        if is_text or (count and len(pd.unique(values[:_FIRST_ROWS])) <= MAX_DISTINCT):
            counts = pd.Series(values, dtype=values.dtype).value_counts(sort=False)
        if is_text or not len(values):
            return cls(len(values), is_text, counts)
        return cls(len(values), False, _unless_too_many(counts), float(values.min()), float(values.max()))

    def __add__(self, other: "ColumnSummary") -> "ColumnSummary":
        """Return the summary of two chunks of one column together."""
        if not self.n:
            return other
        if not other.n:
            return self
        if self.is_text != other.is_text:
            raise ValueError('a column holds numbers in some chunks and text in others; declare it "categorical"')
        counts = None
        if self.counts is not None and other.counts is not None:
            counts = pd.concat([self.counts, other.counts]).groupby(level=0, sort=False).sum()
        if not self.is_text:
            counts = _unless_too_many(counts)
        return ColumnSummary(
            self.n + other.n, self.is_text, counts, min(self.low, other.low), max(self.high, other.high)
        )


def _unless_too_many(counts: "pd.Series[int] | None") -> "pd.Series[int] | None":
    """Return `counts`, or None if it has more than `MAX_DISTINCT` values."""
    return counts if counts is not None and len(counts) <= MAX_DISTINCT else None


def bin_moments(values: Floats, low: float, high: float) -> Floats:
    """Return the count, the sum and the sum of squares of `values - low` in each bin, with shape (3, bins).

    `low` and `high` are the ends of the whole column, so the results for its chunks can be added. Each bin is narrow
    both in x and in log |x|, which resolves a skewed column as well as an even one.
    """
    shifted = values - low
    linear_bins = (_BINS * shifted / (high - low)).astype(np.intp)
    # asinh(x / scale) is logarithmic wherever |x| is above `scale`, and unlike a logarithm it can pass through zero.
    scale = low if low > 0 else 1e-9 * max(-low, high)
    start, end = np.arcsinh(np.array([low, high]) / scale)
    log_bins = np.clip(_BINS * (np.arcsinh(values / scale) - start) / (end - start or 1), 0, _BINS).astype(np.intp)
    bins = linear_bins + log_bins  # both rise with x, so their sum changes at every edge of either
    return np.array([np.bincount(bins, weights, 2 * _BINS + 1) for weights in (None, shifted, shifted**2)], float)


def binned_points(moments: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Return ascending values and their counts, which stand in for the column whose `bin_moments` are given.

    Each bin gives two values, at its mean plus and minus its standard deviation. The column's ends are added.
    """
    counts, sums, squares = moments[:, moments[0] > 0]
    means = sums / counts
    deviations = np.sqrt(np.maximum(squares / counts - means**2, 0))
    points = np.clip(low + np.r_[means - deviations, means + deviations], low, high)
    values, value_of_point = np.unique(np.r_[points, low, high], return_inverse=True)
    return values, np.bincount(value_of_point, np.r_[counts, counts, _END_COUNT, _END_COUNT] / 2).astype(float)
