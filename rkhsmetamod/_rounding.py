"""Compares numbers, ranges and rows of a table in ways that rounding error cannot upset."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Indices

# Values this many floating-point steps apart count as equal. A few arithmetic operations can separate them by as much.
_ROUNDING_STEPS = 4

# A relative error that covers a value's having been stored in single precision, which keeps about 7 digits.
_SINGLE_PRECISION_ERROR = 1e-6

# Positions lie in about [0, 1]. This many decimals drop the error of a change of units, and keep real differences.
_POSITION_DECIMALS = 9


def is_constant(low: Any, high: Any) -> Any:
    """Return whether values from `low` to `high` differ by rounding alone. Arrays are compared entry by entry."""
    return high - low <= _ROUNDING_STEPS * np.spacing(np.abs(high))


def is_whole(value: Any) -> bool:
    """Return whether `value` is an integer, or a float that equals one, since R passes 2 as 2.0. A bool is neither."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return isinstance(value, Integral) or float(value).is_integer()


def exceeds(low: float, high: float, limits: tuple[float, float]) -> bool:
    """Return whether the range [low, high] goes outside `limits` by more than the rounding of single precision."""
    lower, upper = limits
    width = upper - lower
    return bool(low < lower - _allowance(lower, width) or high > upper + _allowance(upper, width))


def _allowance(limit: float, width: float) -> float:
    """Return how far rounding may take a value past `limit`. It stays tiny beside the `width` between the limits."""
    return _SINGLE_PRECISION_ERROR * min(abs(limit), width) if np.isfinite(limit) else 0


def distinct_rows(positions: Floats) -> Indices:
    """Return a label from 0 up for each row of `positions`, which rows share if they are equal after rounding.

    The label is the row's rank among the distinct rows, so neither the order of the rows nor their units change it.
    """
    return row_ranks(positions.round(_POSITION_DECIMALS))


def row_ranks(table: Floats) -> Indices:
    """Return each row's rank among the distinct rows of `table`, in lexicographic order. Equal rows share a rank.

    This is the inverse that `np.unique(table, axis=0)` gives, but that is far slower, and Ctrl-C cannot interrupt it.
    Here each column in turn breaks the ties that the columns before it have left.
    """
    ranks = np.zeros(len(table), np.intp)
    for column in table.T:
        if ranks.max(initial=0) + 1 >= len(table):  # no ties are left
            break
        values, column_ranks = np.unique(column, return_inverse=True)
        ranks = np.unique(ranks * len(values) + column_ranks, return_inverse=True)[1]
    return ranks
