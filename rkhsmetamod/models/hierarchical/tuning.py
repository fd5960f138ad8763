"""Cross-validation of hierarchical kernel learning, along warm-started paths of its penalty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.core.estimators.penalty_path import PathWalker, Score
from rkhsmetamod.core.folds import FOLD_TOL

from .kernels import GridKernels, GridPoints
from .solver.search import COLD_START, ActiveSetLimits, GridSolution, GridWarmStart, active_set_search

_MANY_KERNELS = 100  # a Newton step's cost grows as the cube of their number, so beyond this a path is given less time
_USUAL_SHARE = 0.4  # of the path that is walked, for the progress bar
NO_ERROR = 1e-7  # of the error at the top of a path: what is left below this is not worth fitting


@dataclass(frozen=True)
class Fold:
    kernels: GridKernels
    loss: Loss
    test_positions: Floats
    test_loss: Loss

    @classmethod
    def of(cls, points: GridPoints, loss: Loss, train: Indices, test: Indices) -> "Fold":
        kernels = GridKernels(GridPoints(points.splits, points.positions[train]))
        return cls(kernels, loss[train], points.positions[test], loss[test])

    def restricted_to(self, inputs: set[int]) -> "Fold":
        points = self.kernels.left
        return (
            self if inputs >= points.splits.keys() else replace(self, kernels=GridKernels(points.restricted_to(inputs)))
        )

    def solve(self, lam: float, beta: float, start: GridWarmStart, limits: ActiveSetLimits) -> GridSolution:
        """Roughly, and without a certificate."""
        rough = replace(limits, tol=max(limits.tol, FOLD_TOL), certify=False)
        return active_set_search(self.kernels, self.loss, lam, beta, start, rough)

    def error(self, solution: GridSolution) -> float:
        with np.errstate(over="ignore"):  # polynomials may extrapolate wildly, and the standard error squares this
            return min(float(self.test_loss.error(solution.function.predict(self.test_positions))), 1e100)


def _score(
    beta: float, limits: ActiveSetLimits, fold: Fold, start: GridWarmStart | None, lams: Floats
) -> tuple[list[Score], GridWarmStart]:
    solution = fold.solve(lams.item(), beta, start or COLD_START, limits)
    unconverged = not (solution.is_settled or solution.is_capped)
    return [Score(fold.error(solution), len(solution.start.shares), unconverged, solution.is_capped)], solution.start


def walk_path(
    folds: Sequence[Fold],
    lams: Floats,
    beta: float,
    limits: ActiveSetLimits,
    *,
    stop_early: bool,
    n_jobs: int | None,
    advance: Callable[[float], None],
) -> pd.DataFrame:
    """A row for each of the descending `lams` that was tried, with the folds' warm ``starts``."""
    fit = partial(_score, beta, limits)
    expected, most = (_USUAL_SHARE * len(lams), 0.95) if stop_early else (len(lams), 1)
    walker, starts = PathWalker(fit, folds, n_jobs, lambda done: advance(min(most, done / expected))), []
    for k in range(len(lams)):
        path = walker.walk(lams[k : k + 1])
        starts.append(list(walker.starts))
        if stop_early and (path["capped"].any() or _has_turned(path, lams[: k + 1])):
            break
    return path.assign(beta=beta, lam=lams[: len(path)], starts=pd.Series(starts, dtype=object))


def _has_turned(path: pd.DataFrame, lams: Floats) -> bool:
    """Whether the last `decades` of the penalty gained under 1%, or the error is all but zero.

    An interaction without main effects may enter only after some noise has, so a path that has not yet gained 10%
    is given longer.
    """
    errors, n_kernels = path["error"].to_numpy(), path["size"].to_numpy()
    decades = 0.3 if n_kernels[-1] > _MANY_KERNELS else 0.6 if errors.min() < 0.9 * errors[0] else 2.4
    earlier = lams >= lams[-1] * 10**decades
    if not earlier.any():
        return False
    return bool(errors[~earlier].min() > 0.99 * errors[earlier].min() or errors[-1] <= NO_ERROR * errors[0])
