"""Cross-validation of hierarchical kernel learning, along warm-started paths of its penalty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.models.folds import FOLD_TOL, run_jobs
from rkhsmetamod.solver.hierarchical.search import COLD, Limits, Start, search
from rkhsmetamod.solver.losses import Loss
from rkhsmetamod.solver.selection import mean_and_error
from rkhsmetamod.space.hierarchical.kernels import GridKernels, GridPoints

_MANY_KERNELS = 100
_USUAL_SHARE = 0.4  # of the path that is walked, for the progress bar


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


@dataclass(frozen=True)
class _Score:
    error: float
    is_capped: bool
    has_converged: bool
    start: Start


def _score(lam: float, beta: float, limits: Limits, job: tuple[Fold, Start]) -> _Score:
    fold, start = job
    solution = search(fold.kernels, fold.loss, lam, beta, start, limits)
    with np.errstate(over="ignore"):
        error = float(fold.test_loss.error(solution.function.predict(fold.test_positions)))
    return _Score(error, solution.is_capped, solution.is_settled, solution.start)


def walk_path(
    folds: Sequence[Fold],
    lams: Floats,
    beta: float,
    limits: Limits,
    *,
    stop_early: bool,
    n_jobs: int | None,
    advance: Callable[[float], None],
) -> pd.DataFrame:
    """A row for each of the descending `lams` that was tried. Its `start` suits a fit to all the rows."""
    limits = replace(limits, tol=max(limits.tol, FOLD_TOL), certify=False)
    starts, rows = [COLD] * len(folds), []
    for lam in lams.tolist():
        scores = list(run_jobs(partial(_score, lam, beta, limits), list(zip(folds, starts, strict=True)), n_jobs))
        starts, errors = [score.start for score in scores], np.array([score.error for score in scores])
        error, spread = mean_and_error(errors.clip(max=1e100))  # polynomials may extrapolate wildly
        rows.append(
            {
                "beta": beta,
                "lam": lam,
                "error": float(error),
                "se": float(spread),
                "n_kernels": np.mean([len(start.shares) for start in starts]),
                "capped": sum(score.is_capped for score in scores),
                "unconverged": sum(not (score.has_converged or score.is_capped) for score in scores),
                "start": Start(starts[0].shares),
            }
        )
        advance(min(0.95, len(rows) / len(lams) / _USUAL_SHARE) if stop_early else len(rows) / len(lams))
        if stop_early and (rows[-1]["capped"] or _has_turned(pd.DataFrame(rows))):
            break
    return pd.DataFrame(rows)


def _has_turned(path: pd.DataFrame) -> bool:
    """Whether smaller penalties have nothing more to give.

    An interaction without main effects may enter only after some noise has, so a path that has found nothing yet
    is given longer.
    """
    errors, lams, n_kernels = path[["error", "lam", "n_kernels"]].to_numpy().T
    decades = 0.3 if n_kernels[-1] > _MANY_KERNELS else 0.6 if errors.min() < 0.9 * errors[0] else 2.4
    earlier = lams >= lams[-1] * 10**decades
    if not earlier.any():
        return False
    return bool(errors[~earlier].min() > 0.99 * errors[earlier].min() or errors[-1] <= 1e-7 * errors[0])
