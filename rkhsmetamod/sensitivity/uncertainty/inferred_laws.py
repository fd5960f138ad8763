"""The uncertainty that comes from inferring the input laws from the runs.

Other laws could as well have produced the same runs, and the indices under those would differ. This samples such laws,
and finds to first order how each would change the size of the function's terms.
"""

from collections.abc import Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.anova.largest_terms import LargestTerms
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.posterior import TermErrors
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.inputs.plausible_laws import plausible_positions

# The function is evaluated at the product of these two, which costs about as much as finding its terms.
_LAWS = 48  # the fewest with a sample beyond each end of a 95% interval is 39
_POINTS = 512


def errors_from_inferred_laws(
    function: FittedFunction, data: Dataset, grids: Sequence[Floats], rng: np.random.RandomState
) -> TermErrors | None:
    """Return the terms' changes under each plausible set of laws, or None if no law is uncertain.

    Points are drawn from the inferred laws, and moved quantile for quantile to each other law. The change in the
    function's values is then regressed on its terms.
    """
    laws, frame = data.laws, data.frame
    points = frame.outer(frame.axes(laws).sample(_POINTS)[0])
    moves = {a: plausible_positions(laws[a], data.positions[:, a], points[:, a], _LAWS, rng) for a in frame.inputs}
    if all(move is None for move in moves.values()) or not function.terms.variances.any():
        return None
    moved = np.tile(points, (_LAWS, 1))
    for a, move in moves.items():
        if move is not None:
            moved[:, a] = move.ravel()
    terms = LargestTerms(function, points)
    changes = function.predict(moved).reshape(_LAWS, -1) - function.predict(points)
    return TermErrors.of_sizes(terms.groups, terms.along(changes), grids)
