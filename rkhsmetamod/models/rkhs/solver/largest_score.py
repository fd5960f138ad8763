"""The largest score |K_v^(1/2) y| over the groups, which gives mu_max, the least penalty that keeps every group out.

It is found by branch and bound. A truncated kernel gives a lower and an upper bound on y'K_v y, and is refined only
while the group could still have the largest score.
"""

from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.block import Block, Need
from rkhsmetamod._threads import threads

from .grams import Grams

# The relative error that is aimed at in the squared score. The error is typically 1 / n of the distance between the
# bounds, so that distance may be n times this.
_TYPICAL_ERROR = 4e-8
# But its share of the score stays in this range. Narrower bounds cost many features, and wider ones guarantee little.
_NARROWEST_BOUNDS = 1e-5
_WIDEST_BOUNDS = 1e-3
# A group's first truncation may leave out this share of the bound on its largest eigenvalue. A coarser one is cheaper,
# but rules out fewer groups at the first try.
_FIRST_LEFTOVER = 0.01


def largest_score(grams: Grams, y: Floats, weights: Floats | None = None) -> float:
    """Return the largest |K_v^(1/2) y| / weights_v. For a centred y, `Descent` has no term from twice this mu up."""
    squared_norm = float(y @ y)
    tolerance = np.clip(_TYPICAL_ERROR * grams.n, _NARROWEST_BOUNDS, _WIDEST_BOUNDS)
    squared_weights = np.ones(len(grams)) if weights is None else weights**2
    # From here on, scores and their bounds are squared.
    upper_bounds = grams.root_norm_bounds**2 * squared_norm / squared_weights
    best = 0.0
    for v in np.argsort(-upper_bounds, kind="stable").tolist():
        upper = upper_bounds[v]
        if upper <= best:
            break
        block = Block(grams.n)
        supply = grams.supplier(v, block)
        allowed_leftover = _FIRST_LEFTOVER * grams.root_norm_bounds[v] ** 2
        width = inf
        while upper > best and width > tolerance * upper:
            supply(Need.SHARPER_TEST, allowed_leftover)
            operator = block.operator
            assert operator is not None
            lower = (operator.quadratic(y, threads()) + operator.floor * squared_norm) / squared_weights[v]
            width = operator.leftover * squared_norm / squared_weights[v]
            upper = lower + width
            # The next truncation should rule the group out, or else bring its bounds within the tolerance.
            allowed_leftover = max(best - lower, tolerance * lower) * squared_weights[v] / squared_norm
        if upper > best:
            best = max(best, lower + width / grams.n)
    return float(np.sqrt(best))
