"""The estimators' stopping rule: a duality gap, reached on working sets with Anderson acceleration.

A residual is a dual point once it is scaled until every group passes its zero test. Its value,
2 y'r - |r|^2, is then a lower bound on the objective.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._threads import threads

from .anderson import Anderson
from .barrier import leap
from .descent import Descent, Tolerances

_DEPTH = 8  # sweeps that Anderson acceleration remembers
_HISTORY = 4_000_000  # or fewer, down to three, so as to hold about this many fitted values
_INNER = 0.1  # each working set is solved to this share of the last gap
_STEP = 1e-3  # a block step may err by this share of the gap
_PATIENCE = 24  # sweeps after which a working set counts as slow
_FEW_ROWS = 100  # up to which every block holds its whole spectrum


@dataclass
class Budget:
    """Counts sweeps. `report` hears each new gap."""

    max_sweeps: int
    report: Callable[[float], None] = lambda gap: None
    sweeps: int = field(default=0, init=False)

    @property
    def spent(self) -> bool:
        return self.sweeps >= self.max_sweeps


def relative_gap(objective: float, y: Floats, residual: Floats, violation: float) -> float:
    """`violation` is the largest r'K r over its threshold."""
    size, overlap = float(residual @ residual), float(y @ residual)
    if objective == 0 or size == 0:
        return 0.0 if objective == 0 else 1.0
    scale = max(0.0, min(overlap / size, max(violation, 1.0) ** -0.5))
    return max(0.0, 1 - (2 * scale * overlap - scale**2 * size) / objective)


def working_gap(descent: Descent, groups: Indices) -> float:
    """The gap of the problem with these groups only, and with the operators that they now have."""
    sweeper = descent.sweeper
    sweeper.centre()
    known, stand_in, _ = sweeper.violations(groups, threads()).T
    return relative_gap(sweeper.objective(), descent.y, sweeper.residual, (known + stand_in).max(initial=0))


def converge(descent: Descent, tol: float, budget: Budget, refine: Callable[[float], bool] | None = None) -> float:
    """Sweep until the gap over all groups is at most `tol`, and return it.

    `refine` is told the accuracy that is wanted next, and says whether it changed an operator.
    """
    target = _INNER
    while True:
        _set_accuracy(descent, max(tol, target))
        descent.sweep(descent.all_groups)
        budget.sweeps += 1
        gap = _accelerate(descent, descent.sweeper.engaged(), max(tol, target), budget)
        changed = refine is not None and refine(max(tol, min(gap, target)))
        if not changed or budget.spent:
            gap = working_gap(descent, descent.all_groups) if gap <= tol or budget.spent else gap
            budget.report(gap)
            if gap <= tol or budget.spent:
                return gap
        target = _INNER * min(target, max(gap, tol))


def _set_accuracy(descent: Descent, gap: float) -> None:
    # What a zero test cannot see is typically 1 / n of its bracket.
    step, doubt = np.clip([_STEP * gap, descent.grams.n * gap], [1e-13, 0.02], [1e-4, 4]).tolist()
    descent.set_tolerances(Tolerances(step=step, kernel=inf, doubt=doubt))


def _accelerate(descent: Descent, groups: Indices, target: float, budget: Budget) -> float:
    """Solve on a working set."""
    # Low orders go last: their tests are the most sensitive, so the residual that they leave is the best dual point.
    groups = np.ascontiguousarray(groups[::-1])
    sweeper, n = descent.sweeper, descent.grams.n
    milestone = sweeper.export(groups)
    anderson = Anderson(int(np.clip(_HISTORY // (1 + len(groups) * n), 3, _DEPTH)), len(groups) * n)
    check_below, fallback, least, fits, sweeps = inf, None, inf, milestone[1], 0
    while True:
        sweeps += 1
        descent.sweep(groups)
        budget.sweeps += 1
        image = sweeper.export(groups)
        step = (image[1] - fits).ravel()
        length, objective = float(np.linalg.norm(step)), sweeper.objective()
        if fallback is not None and objective > least * (1 + _STEP * target):
            sweeper.assign(groups, fallback[0], fallback[1])
            anderson.reset()
            image, fallback = fallback, None
            if sweeps % _PATIENCE and not budget.spent:
                fits = image[1]
                continue
            descent.sweep(groups)
            image, objective = sweeper.export(groups), sweeper.objective()
        least = objective
        # The gap falls about as the steps do, which says when it is worth computing again.
        if length <= check_below or sweeps % _PATIENCE == 0 or budget.spent:
            gap = working_gap(descent, groups)
            if gap <= target or budget.spent:
                return gap
            check_below = length * max(target / gap, 0.1)
        if sweeps % _PATIENCE == 0:
            if _is_time_to_leap(descent, groups, sweeps):
                leap(descent, groups)
                milestone = sweeper.export(groups)
            else:
                milestone = _line_search(descent, groups, image, image - milestone)
            fits, fallback, least = milestone[1], None, inf
            anderson.reset()
            continue
        # A sweep reads only the fits, so the coefficients need no mixing.
        mixed = anderson.extrapolate(step, image[1].ravel())
        fits, fallback = image[1], None
        if mixed is not None:
            fits, fallback = mixed.reshape(-1, n), image
            fits[~image[0].any(axis=1)] = 0
            sweeper.assign(groups, image[0], fits)


def _is_time_to_leap(descent: Descent, groups: Indices, sweeps: int) -> bool:
    """Whether the sweeps have cost about as much as an interior-point method would: it takes n times more a step."""
    n, heads = descent.grams.n, (descent.blocks[v].head for v in groups)
    is_due = sweeps % (_PATIENCE * (2 + n // 3)) == 0
    return is_due and n <= _FEW_ROWS and all(head is not None and head.rank == n for head in heads)


def _line_search(descent: Descent, groups: Indices, point: Floats, direction: Floats) -> Floats:
    """Go on in the direction of the last sweeps while the objective falls.

    Groups that can stand in for each other trade places at a steady crawl, which has no curvature to extrapolate.
    """
    sweeper = descent.sweeper
    direction[:, ~point[0].any(axis=1)] = 0
    least = sweeper.objective()
    while True:
        trial = point + direction
        sweeper.assign(groups, trial[0], trial[1])
        sweeper.centre()
        if not sweeper.objective() < least:
            sweeper.assign(groups, point[0], point[1])
            return point
        point, least, direction = trial, sweeper.objective(), 2 * direction
