"""Find the floor and the ceiling of an output, so that predictions never cross them.

A limit is a value at which several different settings saturate, or a natural bound (0, 1 or 100) that many approach and
none crosses.
"""

from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import row_ranks

_LEAST_RUNS = 3  # two equal values can be chance
# Runs crowd against a bound if the share `_CROWD` of them lies within the share `_NEAR` of the range from it. That is
# four times what an evenly spread output has there, and a smooth output usually thins out towards its extremes.
_NEAR = 0.02
_CROWD = 0.08
_BELOW_LEAST = 1000  # an output that is always positive is kept above its least value over this, and so never hits 0


def without_repeats(y: Floats, settings: Indices) -> Floats:
    """Return each value once for each setting that gave it. Running one setting again shows no limit."""
    return y[np.unique(row_ranks(np.column_stack([settings, y])), return_index=True)[1]]


def reached_limits(y: Floats) -> tuple[float, float]:
    """Return the least and the largest output if runs saturate there, and infinities otherwise.

    Rounding and factorial designs make ties too, but as many at other values. So an extreme must be more than twice
    as common as any other value.
    """
    values, counts = np.unique(y, return_counts=True)
    enough = max(_LEAST_RUNS, 2 * counts[1:-1].max(initial=0) + 1) if len(values) > 2 else 1
    floor = float(values[0]) if counts[0] >= enough else -inf
    ceiling = float(values[-1]) if counts[-1] >= enough else inf
    return floor, ceiling


def output_limits(y: Floats) -> tuple[float, float]:
    """Return the output's lower and upper limits, whether reached or natural. They are infinite if there are none."""
    low, high = reached_limits(y)
    natural_bounds = (0.0, 1.0, 100.0) if y.min() >= 0 else (0.0,)
    for bound in natural_bounds:
        n_near = np.sum(np.abs(y - bound) <= _NEAR * np.ptp(y))
        if n_near < max(_LEAST_RUNS, _CROWD * len(y)):
            continue
        if bound == 0 and y.min() >= 0:
            low = max(low, float(y.min()) / _BELOW_LEAST)
        elif y.max() <= bound:
            high = min(high, bound or float(y.max()) / _BELOW_LEAST)
    return low, high
