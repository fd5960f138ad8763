"""Decide how many independent draws a column's repeated values stand for.

A value may repeat because a run was repeated or pasted twice, which says nothing more about the input's law. Or it may
repeat because whole or rounded numbers tie by chance, and then every tie is evidence.
"""

import numpy as np

from rkhsmetamod._arrays import Floats, Indices

# On a grid with more steps than this for each row, under a twentieth of the rows would tie by chance.
_MAX_STEPS_PER_ROW = 10
# Values lie on a grid if every gap is within this much of a whole number of steps.
_GRID_TOLERANCE = 0.01
# Beside a count of c, a count above this many times c + 1 hardly ever comes by chance.
_SPIKE_RATIO = 3


def draws_of(values: Floats, counts: Floats) -> Indices:
    """Return how many independent draws each of the ascending distinct `values` stands for, given how often it occurs.

    That is 1 for each, unless the values are rounded so coarsely that they tie by chance.
    """
    draws = without_copies(counts)
    if len(values) < 3 or draws.max() == 1 or not _is_coarsely_rounded(values, int(draws.sum())):
        return np.ones(len(values), np.intp)
    # A spike, such as a baseline that every sweep repeats, counts only as much as the commoner of its two neighbours.
    neighbours = np.maximum(np.r_[0, draws[:-1]], np.r_[draws[1:], 0])
    return np.where(draws > _SPIKE_RATIO * (neighbours + 1), neighbours, draws)


def without_copies(counts: Floats | Indices) -> Indices:
    """Divide the counts by their greatest common divisor, which undoes the pasting of a whole table several times."""
    whole = counts.astype(np.intp)
    return whole // np.gcd.reduce(whole)


def _is_coarsely_rounded(values: Floats, n: int) -> bool:
    """Return whether the ascending distinct values lie on an even grid, so coarse that `n` draws would tie on it."""
    gaps = np.diff(values)
    step = gaps.min()
    if step * _MAX_STEPS_PER_ROW * n < values[-1] - values[0]:
        return False
    steps = gaps / step
    return bool(np.abs(steps - steps.round()).max() < _GRID_TOLERANCE)
