"""How the terms would change under other laws that could as well have produced the runs."""

from collections.abc import Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.anova.largest_terms import LargestTerms
from rkhsmetamod.core.function import FittedFunction, UnlistedTerms
from rkhsmetamod.core.posterior import TermErrors
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.laws import Laws
from rkhsmetamod.inputs.plausible_laws import plausible_positions

_LAWS, _POINTS = 48, 512


def law_draws(
    function: FittedFunction, laws: Laws, frame: CanonicalOrder, runs: Floats, grids: Sequence[Floats]
) -> TermErrors | None:
    """Points of the inferred laws move, quantile for quantile, to each other law. The change in the function's values
    is projected on each term. None if no law is in doubt.
    """
    rng, points = np.random.RandomState(0), frame.outer(frame.axes(laws).sample(_POINTS)[0])
    moves = {a: plausible_positions(laws[a], runs[:, a], points[:, a], _LAWS, rng) for a in frame.inputs}
    if all(move is None for move in moves.values()) or not function.terms.variances.any():
        return None
    moved = np.tile(points, (_LAWS, 1))
    for a, move in moves.items():
        moved[:, a] = moved[:, a] if move is None else move.ravel()
    terms = LargestTerms(function, points)
    along = terms.along(function.predict(moved).reshape(_LAWS, -1) - function.predict(points))
    return TermErrors(
        terms.groups, along, np.zeros_like(along), UnlistedTerms.none(len(laws)), [np.zeros((1, len(g))) for g in grids]
    )
