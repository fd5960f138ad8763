"""The kinds of belief that a campaign can hold, and how each is told of new runs.

Every belief is immutable, and has `told`, which returns the belief after more runs, and `noise`. The default belief
takes any positions, and has a `Posterior` over them. The others know only a fixed table of settings, by their rows.
"""

import numpy as np

from rkhsmetamod._arrays import Floats, Indices

from .ensemble.belief import EnsembleBelief
from .fitted_model import FittedModelBelief
from .linear.belief import LinearBelief

Belief = EnsembleBelief | LinearBelief | FittedModelBelief

# Up to so many runs are told one by one, exactly as if the campaign had asked for them. Each needs a new lasso, so
# more runs than this go in blocks...
_MOST_ONE_BY_ONE = 300
_BLOCK_DIVISOR = 4  # ...which are a quarter of the runs before them, so their number grows only like a logarithm


def told(belief: Belief, rows: Indices, positions: Floats, y: Floats) -> Belief:
    """Return the belief after these runs. Any that failed, and so has the result NaN, is passed over."""
    succeeded = np.flatnonzero(~np.isnan(y))
    if isinstance(belief, EnsembleBelief):
        return belief.told(positions[succeeded], y[succeeded])
    start = 0
    while start < len(succeeded):
        size = 1 if len(succeeded) <= _MOST_ONE_BY_ONE else 1 + start // _BLOCK_DIVISOR
        block = succeeded[start : start + size]
        belief = belief.told(rows[block], y[block])
        start += size
    return belief
