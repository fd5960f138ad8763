"""The regularisation path of sail: a stationary point of the objective at each of a falling sequence of lambdas.

Each lambda starts from the last solution, extrapolated along the line through the last two. The sequential strong rule
(Tibshirani et al., 2012) guesses which groups may enter. The descent still checks every group, so a wrong guess costs
only time. `problem.py` defines points, blocks and factors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log
from typing import NamedTuple

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved

from .descent import SailDescent

# Lambda never falls below this fraction of its last value in one stride. The objective is not convex, so a long jump
# could end in a poor local minimum. A larger ratio follows the path more closely, but solves at more lambdas.
_LEAST_STRIDE_RATIO = 0.75


@dataclass(frozen=True)
class SailPath(Saved, tag="sail-path"):
    """The solutions along a path. Each field but `kept` and `sweeps` has an entry or a row for each lambda.

    Attributes
    ----------
    lambdas
        The penalties, in descending order.
    kept
        A boolean mask of the groups that are nonzero at some lambda.
    points
        The coefficients, laid out as if the `kept` groups were the only ones.
    objectives
        The mean loss plus the penalty.
    violations
        The largest violation of any block's optimality (KKT) condition, relative to lambda times the block's weight.
    n_terms
        How many terms are nonzero.
    sweeps
        The sweeps of coordinate descent that the whole path took.
    deviance_explained
        The share of the best constant's deviance that the fit removes, on the training rows. It is None in a model
        that was saved by release 1.1.0 or earlier.
    """

    lambdas: Floats
    kept: np.ndarray
    points: Floats
    objectives: Floats
    violations: Floats
    n_terms: np.ndarray
    sweeps: int
    deviance_explained: Floats | None = None


class _SparseFit(NamedTuple):
    """The solution at one lambda. To save memory it holds only its point's nonzero `values`, and their `indices`."""

    lam: float
    indices: Indices
    values: Floats
    objective: float
    violation: float
    n_terms: int
    deviance_explained: float


def follow_path(
    descent: SailDescent,
    lambdas: Floats,
    tol: float,
    max_terms: int | None = None,
    advance: Callable[[int], None] = lambda n_done: None,
) -> SailPath:
    """Return the solutions at the descending `lambdas`. `descent` must be new, and so still at its `lambda_max`.

    The path ends before the first solution with more than `max_terms` terms. `advance` is called with the number of
    lambdas that are done.
    """
    fits: list[_SparseFit] = []
    last_lam = descent.lambda_max
    violations = descent.gradient_norms() - last_lam * np.where(descent.is_penalised, descent.factors, 0)
    worst_violation = descent.null_violation
    earlier_lam = last_lam  # with `earlier_point`, the solution before the last
    earlier_point = None
    for target in lambdas.tolist():
        for lam in _strides(last_lam, target):
            candidates = _strong_rule(descent, violations, last_lam - lam)
            last_point = descent.point
            if earlier_point is not None:
                descent.extrapolate(earlier_point, (last_lam - lam) / (earlier_lam - last_lam), lam)
            violations = descent.solve(lam, tol, candidates)
            worst_violation = max(0, float((violations / descent.violation_scales).max()) / lam)
            earlier_lam, earlier_point = last_lam, last_point
            last_lam = lam

        n_terms = int(np.count_nonzero(descent.layout.term_norms(descent.point)))
        if max_terms is not None and n_terms > max_terms:
            if not fits:
                raise ValueError(f"the first lambda already gives {n_terms} terms, over max_terms = {max_terms}")
            break
        # Lambda is 0 only if no penalised block can enter. Any other value then gives the same objective, without
        # multiplying an infinite factor by 0.
        objective = descent.objective(target or 1)
        indices = np.flatnonzero(descent.point)
        explained = _deviance_explained(descent)
        fits.append(_SparseFit(target, indices, descent.point[indices], objective, worst_violation, n_terms, explained))
        advance(len(fits))
    return _assemble_path(descent, fits)


def _deviance_explained(descent: SailDescent) -> float:
    """Return 1 - deviance / null deviance at the descent's point. For the squared loss, that is R^2.

    Both losses are proportional to their deviance. The loss is centred, so a predictor of zero is the best constant.
    A constant y has nothing to explain, and gives 0.
    """
    null_loss = descent.loss.value(np.zeros(len(descent.loss.y)))
    if null_loss == 0:
        return 0.0
    return 1 - descent.mean_loss() / null_loss


def _strides(start: float, end: float) -> list[float]:
    """Return the lambdas at which to solve on the way from `start` down to `end`: in equal ratios, ending at `end`."""
    if end >= start:
        return []
    count = ceil(log(end / start) / log(_LEAST_STRIDE_RATIO))
    between = [start * (end / start) ** (k / count) for k in range(1, count)]
    return [*between, end]


def _strong_rule(descent: SailDescent, violations: Floats, lambda_fall: float) -> np.ndarray:
    """Return a boolean mask of the groups that may be nonzero once lambda has fallen by `lambda_fall`.

    A block that is zero has a negative violation: its gradient's norm less its penalty. The rule supposes that the
    gradient moves no faster than the penalty does, so that the violation rises by at most twice the penalty's fall.
    """
    thresholds = -2 * lambda_fall * np.where(descent.is_penalised, descent.factors, -np.inf)
    return descent.layout.groups_of(violations > thresholds)


def _assemble_path(descent: SailDescent, fits: list[_SparseFit]) -> SailPath:
    """Return the fits as a `SailPath`, whose points omit the groups that are zero in every fit."""
    layout = descent.layout
    is_used_block = np.zeros(len(descent.factors), dtype=bool)
    for fit in fits:
        is_used_block[layout.blocks[fit.indices]] = True
    kept = layout.groups_of(is_used_block)
    kept_indices = np.flatnonzero(layout.entry_mask(kept))
    points = np.zeros((len(fits), len(kept_indices)))
    for point, fit in zip(points, fits, strict=True):
        point[np.searchsorted(kept_indices, fit.indices)] = fit.values
    points[:, 0] += descent.loss.offset
    return SailPath(
        lambdas=np.array([fit.lam for fit in fits], dtype=float),
        kept=kept,
        points=points,
        objectives=np.array([fit.objective for fit in fits], dtype=float),
        violations=np.array([fit.violation for fit in fits], dtype=float),
        n_terms=np.array([fit.n_terms for fit in fits], dtype=np.intp),
        sweeps=descent.sweeps,
        deviance_explained=np.array([fit.deviance_explained for fit in fits], dtype=float),
    )
