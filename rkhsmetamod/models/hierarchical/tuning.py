"""Cross-validation of hierarchical kernel learning, along a path of falling lambdas.

Each fold's fit at one lambda is the warm start of its fit at the next. Small lambdas are the slowest to fit, so a path
can stop as soon as the cross-validated error has turned: that is, once it no longer falls.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.core.estimators.penalty_path import PathWalker, Score
from rkhsmetamod.core.folds import FOLD_TOL

from .kernels import GridKernels, GridPoints
from .solver.search import COLD_START, ActiveSetLimits, GridSolution, GridWarmStart, active_set_search

# An error below this fraction of the error at the top of a path counts as zero: what is left is not worth fitting.
NEGLIGIBLE_ERROR = 1e-7
# Polynomials may extrapolate wildly. A test error is capped here, so that the standard error can still square it.
_MAX_ERROR = 1e100

# A path stops when, for some decades of lambda, its error has stayed above this fraction of the best error before.
# Waiting for more decades risks less, but spends more time on the slowest fits.
_STALLED_RATIO = 0.99
# The usual wait, in decades: two steps of the default path.
_PATIENCE = 0.6
# An interaction without main effects may enter only after some noise has. So the wait is longer for as long as the
# best error is above `_NO_SIGNAL_RATIO` times the first.
_PATIENCE_WITHOUT_SIGNAL = 2.4
_NO_SIGNAL_RATIO = 0.9
# With several levels to an input, a deep node such as x1 x2^2 enters some decades after the main effects have settled,
# and the error has a plateau in between. So while some node is still out, and the error is within `_PLATEAU_RATIO` of
# the best, the wait is this long. An error that has risen further shows that the fit is following the noise.
_PATIENCE_ON_PLATEAU = 3.6
_PLATEAU_RATIO = 1.2
# A Newton step's cost grows as the cube of the number of kernels. So with over `_MANY_KERNELS`, the wait is one step.
_PATIENCE_WITH_MANY_KERNELS = 0.3
_MANY_KERNELS = 100

# For the progress bar of a path that may stop early: a guess at the fraction of the lambdas that will be tried, and
# where the bar waits if there turn out to be more.
_EXPECTED_FRACTION = 0.4
_MAX_PROGRESS = 0.95


@dataclass(frozen=True)
class Fold:
    """One fold of cross-validation: the kernels and the loss on its training rows, and its test rows and their loss."""

    kernels: GridKernels
    loss: Loss
    test_positions: Floats
    test_loss: Loss

    @classmethod
    def of(cls, points: GridPoints, loss: Loss, train: Indices, test: Indices) -> "Fold":
        """Return the fold that trains on the rows `train` of all the points, and is tested on the rows `test`."""
        kernels = GridKernels(GridPoints(points.splits, points.positions[train]))
        return cls(kernels, loss[train], points.positions[test], loss[test])

    def restricted_to(self, inputs: set[int]) -> "Fold":
        """Return the same fold on the grid of only these inputs."""
        points = self.kernels.left
        if inputs.issuperset(points.splits):
            return self
        return replace(self, kernels=GridKernels(points.restricted_to(inputs)))

    def solve(self, lam: float, beta: float, start: GridWarmStart, limits: ActiveSetLimits) -> GridSolution:
        """Fit the training rows, to a loose tolerance and with no proof of optimality: a fold only ranks penalties."""
        rough_limits = replace(limits, tol=max(limits.tol, FOLD_TOL), certify=False)
        return active_set_search(self.kernels, self.loss, lam, beta, start, rough_limits)

    def error(self, solution: GridSolution) -> float:
        """Return the solution's mean squared error, or its log loss, on the test rows."""
        with np.errstate(over="ignore"):
            predictions = solution.function.predict(self.test_positions)
            return min(float(self.test_loss.error(predictions)), _MAX_ERROR)


def _score_fold(
    beta: float, limits: ActiveSetLimits, fold: Fold, start: GridWarmStart | None, lambdas: Floats
) -> tuple[list[Score], GridWarmStart]:
    """Fit a fold at the one value in `lambdas`. Return its score and its next warm start, as `PathWalker` expects."""
    solution = fold.solve(lambdas.item(), beta, start or COLD_START, limits)
    score = Score(
        error=fold.error(solution),
        size=len(solution.function.nodes),
        unconverged=not (solution.is_converged or solution.is_capped),
        capped=solution.is_capped,
    )
    return [score], solution.start


def walk_path(
    folds: Sequence[Fold],
    lambdas: Floats,
    beta: float,
    limits: ActiveSetLimits,
    *,
    stop_early: bool,
    n_jobs: int | None,
    advance: Callable[[float], None],
) -> pd.DataFrame:
    """Cross-validate the descending `lambdas`, and return a table with a row for each one that was tried.

    The table has the columns of `PathWalker.walk`, and ``beta``, ``lam`` and ``starts``: a list of each fold's solution
    as a warm start. With `stop_early`, the path ends once the error has turned or a fold has reached `max_kernels`.
    `advance` is called with the fraction of the work that is done.
    """

    def show_progress(n_done: float) -> None:
        """Move the progress bar after `n_done` lambdas. A path that may stop early is measured by its usual length."""
        if stop_early:
            advance(min(_MAX_PROGRESS, n_done / (_EXPECTED_FRACTION * len(lambdas))))
        else:
            advance(n_done / len(lambdas))

    walker = PathWalker(partial(_score_fold, beta, limits), folds, n_jobs, show_progress)
    levels = folds[0].kernels.left.levels
    n_nodes = prod(level + 1 for level in levels)
    starts = []
    for k in range(len(lambdas)):
        path = walker.walk(lambdas[k : k + 1])
        starts.append(list(walker.starts))
        has_deep_nodes_left = max(levels) > 1 and float(path["size"].iloc[-1]) < n_nodes
        if stop_early and (path["capped"].any() or _has_turned(path, lambdas[: k + 1], has_deep_nodes_left)):
            break
    return path.assign(beta=beta, lam=lambdas[: len(path)], starts=pd.Series(starts, dtype=object))


def _has_turned(path: pd.DataFrame, lambdas: Floats, has_deep_nodes_left: bool) -> bool:
    """Return whether the path so far can stop, because its error has stalled or has become negligible."""
    errors = path["error"].to_numpy()
    if path["size"].iloc[-1] > _MANY_KERNELS:
        decades = _PATIENCE_WITH_MANY_KERNELS
    elif has_deep_nodes_left and errors[-1] < _PLATEAU_RATIO * errors.min():
        decades = _PATIENCE_ON_PLATEAU
    elif errors.min() < _NO_SIGNAL_RATIO * errors[0]:
        decades = _PATIENCE
    else:
        decades = _PATIENCE_WITHOUT_SIGNAL
    is_earlier = lambdas >= lambdas[-1] * 10**decades
    if not is_earlier.any():
        return False
    has_stalled = errors[~is_earlier].min() > _STALLED_RATIO * errors[is_earlier].min()
    return bool(has_stalled or errors[-1] <= NEGLIGIBLE_ERROR * errors[0])
