"""Comparisons that forgive rounding error."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Indices


def is_constant(low: Any, high: Any) -> Any:
    """Whether values from `low` to `high` differ by rounding alone. Arrays are compared entry by entry."""
    return high - low <= 4 * np.spacing(np.abs(high))


def is_whole(value: Any) -> bool:
    """Whether it is an integer, or a float that equals one: R passes 2 as 2.0. True and False are not."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return isinstance(value, Integral) or float(value).is_integer()


def exceeds(low: float, high: float, limits: tuple[float, float]) -> bool:
    """Whether [low, high] leaves `limits` by more than the rounding of single precision."""
    below, above = (1e-6 * min(abs(end), limits[1] - limits[0]) if np.isfinite(end) else 0 for end in limits)
    return bool(low < limits[0] - below or high > limits[1] + above)


def distinct_rows(positions: Floats) -> Indices:
    """Numbers the rows by their rank among the distinct ones, which neither row order nor units can change."""
    return row_ranks(positions.round(9))


def row_ranks(table: Floats) -> Indices:
    """Each row's rank among the distinct ones. NumPy's sort of whole rows is far slower, and deaf to Ctrl-C."""
    ranks = np.zeros(len(table), np.intp)
    for column in table.T:
        if ranks.max(initial=0) + 1 >= len(table):
            break
        values, codes = np.unique(column, return_inverse=True)
        ranks = np.unique(ranks * len(values) + codes, return_inverse=True)[1]
    return ranks
