"""Keep the members sound in the tails of the input laws, where cross-validation has no run to test them on.

A member may level off beyond the runs, or explode. Against the first, the processes get a linear trend.

Against the second, the members are judged under the laws. The truth is unknown in the tails, but a member's instability
is not: one that explodes does so differently in each fold, while one that has found the simulator's form gives the same
values in all. So each fit's departure from the mean of that member's fits counts as an error in stacking.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.models.kriging.anova.lasso_trend import independent
from rkhsmetamod.models.kriging.observations import Observations

_RUNS_A_SLOPE = 3  # with fewer, the slopes would leave too little for the likelihood to learn from
_CLEAR = 3  # standard errors of a slope
_POINTS = 512  # of which about half lie beyond the runs
_WIDENING = 1.5  # on the normal scores of a lone input with tails. Several inputs share it, to keep the weights even


def tail_errors(axes: Axes, positions: Floats, refits: Sequence[Sequence[Callable[[Floats], Floats]]]) -> Floats:
    """Return rows to put beneath the held-out errors, with a column for each member. There are none without tails.

    `positions` are the runs'. `refits` has, for each member, its fits to the same sets of runs, each as a function that
    gives a value or a curve for each point. The rows are scaled so that the sum of their squares is what as many new
    runs as there are old ones would show.
    """
    has_tails = axes.has_tails
    if not has_tails.any():
        return np.zeros((0, len(refits)))
    points, weights = axes.importance_sample(_POINTS, 1 + _WIDENING * has_tails / np.sqrt(has_tails.sum()))
    is_outside = (points < positions.min(axis=0)) | (points > positions.max(axis=0))
    beyond = is_outside[:, has_tails].any(axis=1)
    if not beyond.any():
        return np.zeros((0, len(refits)))
    # The points lie along the last axis.
    values = np.array([[predict(points[beyond]).T for predict in fits] for fits in refits])
    departures = values - values.mean(axis=1, keepdims=True)
    shares = weights[beyond] / _POINTS / (values.shape[1] - 1)
    return np.asarray((departures * np.sqrt(len(positions) * shares)).reshape(len(refits), -1).T)


def tail_trend(runs: Observations) -> Trend:
    """Return a constant, and a straight line for each input with tails along which the output clearly rises or falls.

    Beyond the runs a process falls back to its trend. With a constant alone, every effect would level off there.
    """
    n, d = runs.positions.shape
    bases = runs.bases()
    inputs = [a for a in np.flatnonzero(runs.axes.has_tails) if len(bases[a].degrees) > 1]
    lines = Trend(bases, np.vstack([np.zeros(d, np.intp), np.eye(d, dtype=np.intp)[inputs]]))
    if not inputs or n < _RUNS_A_SLOPE * len(lines.degrees):
        return runs.constant_trend()
    columns = lines.values(runs.positions)
    solver = np.linalg.pinv(columns)
    slopes = solver @ runs.y
    residual_variance = np.sum((runs.y - columns @ slopes) ** 2) / (n - len(slopes))
    is_clear = slopes**2 > _CLEAR**2 * residual_variance * np.sum(solver**2, axis=1)
    is_clear[0] = True
    return independent(lines[np.flatnonzero(is_clear)], runs.positions)
