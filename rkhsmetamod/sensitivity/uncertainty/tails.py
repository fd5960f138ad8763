"""The doubt in a declared law's tails, where no run fell and the metamodel only extrapolates."""

from collections.abc import Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction, UnlistedTerms
from rkhsmetamod.core.posterior import TermErrors, posterior_of
from rkhsmetamod.data.dataset import Dataset

from .intervals import main_effect

_DRAWS, _BASES = 200, 8
_OVERSURE = 4.0  # error bars were sized on the runs, and are about so many times too narrow far beyond them
_MOST_DOUBT = 2.0  # times the rise that the model predicts


def tail_draws(function: FittedFunction, study: Dataset, grids: Sequence[Floats]) -> TermErrors | None:
    """Each main effect's rise beyond the last run is stretched, by as much as the error bars there suggest."""
    laws, frame, rng = study.laws, study.frame, np.random.RandomState(0)
    inputs = [a for a in frame.inputs if laws[a].kind == "continuous" and not laws[a].inferred]
    bases, along = frame.outer(frame.axes(laws).sample(_BASES)[0]) if inputs else np.zeros(0), {}
    for a in (a for a in inputs if not laws[a].measure.is_unit_uniform):
        nodes, weights = laws[a].measure.nodes, laws[a].measure.weights
        inside = nodes.clip(study.positions[:, a].min(), study.positions[:, a].max())
        if not (beyond := inside != nodes).any():
            continue
        points, rises = np.tile(bases, (2, beyond.sum(), 1, 1)), np.zeros(len(nodes))
        points[..., a] = np.array([nodes, inside])[:, beyond, None]
        far, near = function.predict(points.reshape(-1, len(laws))).reshape(2, -1, _BASES).mean(axis=2)
        rises[beyond], doubt = far - near, 1.0
        if function.has_posterior:
            spread = weights[beyond] @ posterior_of(function).variance(points[0, :, 0])
            doubt = min(_MOST_DOUBT, _OVERSURE * np.sqrt(spread / (weights @ rises**2 + 1e-300)))
        fitted, start = (main_effect(function, a, [x] * len(laws)) for x in (nodes, inside))
        curves = np.vstack([fitted, start + np.maximum(0, 1 + doubt * rng.standard_normal((_DRAWS, 1))) * rises])
        sizes = np.sqrt((curves - (curves @ weights)[:, None]) ** 2 @ weights)
        along[(a,)] = sizes[1:] - sizes[0]
    if not along:
        return None
    moves, effects = np.column_stack(list(along.values())), [np.zeros((1, len(grid))) for grid in grids]
    return TermErrors(list(along), moves, 0 * moves, UnlistedTerms.none(len(laws)), effects)
