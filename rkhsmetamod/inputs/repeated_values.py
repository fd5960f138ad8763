"""How much a column's repeated values say about its law."""

import numpy as np

from rkhsmetamod._arrays import Floats, Indices

_FINEST = 10  # with more steps than this for each row, under a twentieth of the rows tie by chance
_SPIKE = 3  # a count above 3 (c + 1) beside one of c hardly ever comes by chance


def draws_of(values: Floats, counts: Floats) -> Indices:
    """How many independent draws each of the ascending distinct values stands for.

    A row that was run several times is one draw. But whole or rounded numbers tie by chance, and then each tie counts.
    """
    draws = without_copies(counts)
    if len(values) < 3 or draws.max() == 1 or not _is_rounded(values, int(draws.sum())):
        return np.ones(len(values), np.intp)
    beside = np.maximum(np.r_[0, draws[:-1]], np.r_[draws[1:], 0])
    return np.where(draws > _SPIKE * (beside + 1), beside, draws)  # such as a baseline that every sweep repeats


def without_copies(counts: Floats | Indices) -> Indices:
    """The counts in one copy of a table that holds several."""
    whole = counts.astype(np.intp)
    return whole // np.gcd.reduce(whole)


def _is_rounded(values: Floats, n: int) -> bool:
    gaps = np.diff(values)
    if gaps.min() * _FINEST * n < values[-1] - values[0]:
        return False
    steps = gaps / gaps.min()
    return bool(np.abs(steps - steps.round()).max() < 0.01)
