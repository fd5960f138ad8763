"""The uncertainty in a declared law's tails, where no run fell and the metamodel only extrapolates.

Beyond the last run, each main effect goes on rising or falling by some amount. That rise is stretched by a random
factor, whose spread is set by the error bars out there.
"""

from collections.abc import Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.posterior import TermErrors, posterior_of
from rkhsmetamod.data.dataset import Dataset

from .intervals import main_effect

_SAMPLES = 200  # enough for five beyond each end of a 95% interval
_BASE_POINTS = 8  # settings of the other inputs, over which a rise is averaged
_MOST_STRETCH = 2.0  # the largest standard deviation of the factor on a rise


def errors_in_tails(
    function: FittedFunction, data: Dataset, grids: Sequence[Floats], rng: np.random.RandomState
) -> TermErrors | None:
    """Return the sampled changes in the main effects' sizes, or None if no declared law reaches beyond the runs."""
    laws, frame = data.laws, data.frame
    declared = [a for a in frame.inputs if laws[a].kind == "continuous" and not laws[a].inferred]
    changes = {}
    for a in declared:
        nodes, runs = laws[a].measure.nodes, data.positions[:, a]
        if not laws[a].measure.is_unit_uniform and (nodes.min() < runs.min() or nodes.max() > runs.max()):
            changes[a,] = _changes_in_size(function, data, a, rng)
    if not changes:
        return None
    return TermErrors.of_sizes(list(changes), np.column_stack(list(changes.values())), grids)


def _changes_in_size(function: FittedFunction, data: Dataset, a: int, rng: np.random.RandomState) -> Floats:
    """Return how much the standard deviation of input a's main effect changes, for each random stretch of its tails."""
    n_inputs = len(data.laws)
    nodes, weights = data.laws[a].measure.nodes, data.laws[a].measure.weights
    nearest_run = nodes.clip(data.positions[:, a].min(), data.positions[:, a].max())
    beyond = nearest_run != nodes

    # points[0] has each node beyond the runs with each base point, and points[1] has the last run in place of the node.
    base_points = data.frame.outer(data.frame.axes(data.laws).sample(_BASE_POINTS)[0])
    points = np.tile(base_points, (2, beyond.sum(), 1, 1))
    points[..., a] = np.array([nodes, nearest_run])[:, beyond, None]
    at_node, at_last_run = function.predict(points.reshape(-1, n_inputs)).reshape(2, -1, _BASE_POINTS).mean(axis=2)
    rises = np.zeros(len(nodes))
    rises[beyond] = at_node - at_last_run

    stretch = 1.0
    if function.has_posterior:
        error_variance = weights[beyond] @ posterior_of(function).variance(points[0, :, 0])
        stretch = min(_MOST_STRETCH, np.sqrt(error_variance / (weights @ rises**2 + 1e-300)))
    factors = np.maximum(0, 1 + stretch * rng.standard_normal((_SAMPLES, 1)))
    fitted = main_effect(function, a, [nodes] * n_inputs)
    stretched = main_effect(function, a, [nearest_run] * n_inputs) + factors * rises
    effects = np.vstack([fitted, stretched])
    stds = np.sqrt((effects - (effects @ weights)[:, None]) ** 2 @ weights)
    return np.asarray(stds[1:] - stds[0])
