"""The estimators' stopping rule: a duality gap, reached on working sets with Anderson acceleration.

A residual r is a feasible dual point once it is scaled until every group passes its zero test. Its dual value,
2 y'r - |r|^2, is then a lower bound on the objective, and the distance between the two is the duality gap.

A sweep over all the groups finds the working set: those that fail their zero test. Sweeps over that set alone then
reduce its own gap, and the two alternate until the gap over all the groups is small enough.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._threads import threads

from .anderson import Anderson
from .barrier import solve_by_interior_point
from .descent import Descent, Tolerances

# Each working set is solved to this share of the last gap. A smaller share wastes sweeps on a set that may yet change,
# and a larger one takes more sweeps over all the groups.
_GAP_REDUCTION = 0.1

# A block step may err by this share of the gap that is sought, so that its errors do not hold the gap up.
_STEP_SHARE = 1e-3
# But it is asked for nothing that rounding would hide,
_FINEST_STEP = 1e-13
# and is kept accurate enough for the differences between sweeps to be worth extrapolating.
_COARSEST_STEP = 1e-4
# The range of `Tolerances.zero_test`. A sharper test takes more features, and a looser one finds a group later.
_SHARPEST_ZERO_TEST = 0.02
_LOOSEST_ZERO_TEST = 4

# Anderson acceleration remembers at most this many sweeps. More would extrapolate better, at more work a sweep.
_MOST_DEPTH = 8
# It remembers fewer if they would hold more fitted values than this, which takes 64 MB with their steps,
_MOST_REMEMBERED_VALUES = 4_000_000
# but never so few that there is little to extrapolate from.
_LEAST_DEPTH = 3
# The gap is computed again, at the latest, when the sweeps' steps have shrunk to this share of their length.
_RECHECK_SHARE = 0.1
# After every so many sweeps a working set counts as slow: a longer move is tried, and the acceleration starts afresh.
# A shorter period tries such moves sooner, but discards the history more often.
_RESTART_PERIOD = 24
# The most rows for the interior-point method. It needs whole spectra, which every block holds up to this n.
_FEW_ROWS = 100

# A point, as `Sweeper.export` gives it, has the shape (2, groups, n). These index its first axis.
_THETAS = 0
_FITS = 1


@dataclass
class Budget:
    """The sweeps that one fit may do, and has done."""

    max_sweeps: int
    report: Callable[[float], None] = lambda gap: None  # is called with each new duality gap
    sweeps: int = field(default=0, init=False)

    @property
    def spent(self) -> bool:
        return self.sweeps >= self.max_sweeps


def relative_gap(objective: float, y: Floats, residual: Floats, violation: float) -> float:
    """Return the duality gap as a share of `objective`, taking the best feasible multiple of `residual` as dual point.

    `violation` is the largest over the groups of r'K r over its threshold.
    """
    if objective == 0:
        return 0.0
    squared_norm = float(residual @ residual)
    if squared_norm == 0:
        return 1.0
    overlap = float(y @ residual)
    largest_feasible_scale = max(violation, 1.0) ** -0.5
    scale = max(0.0, min(overlap / squared_norm, largest_feasible_scale))
    dual_value = 2 * scale * overlap - scale**2 * squared_norm
    return max(0.0, 1 - dual_value / objective)


def _gap_over(descent: Descent, groups: Indices) -> float:
    """Return the relative gap of the problem that has only `groups`, with their kernels as now truncated."""
    sweeper = descent.sweeper
    sweeper.centre()
    from_features, from_nugget, _ = sweeper.violations(groups, threads()).T
    violation = (from_features + from_nugget).max(initial=0)
    return relative_gap(sweeper.objective(), descent.y, sweeper.residual, violation)


def converge(descent: Descent, tol: float, budget: Budget, refine: Callable[[float], bool] | None = None) -> float:
    """Sweep until the relative gap over all the groups is at most `tol`, or the budget is spent. Return the gap.

    After each working set, `refine` may improve the truncated kernels. It is given the share of the objective that
    truncation may cost, and returns whether it changed a kernel, in which case the descent must go on.
    """
    target = _GAP_REDUCTION
    while True:
        _set_accuracy(descent, max(tol, target))
        descent.sweep(descent.all_groups)
        budget.sweeps += 1
        gap = _WorkingSet(descent, descent.sweeper.engaged()).solve(max(tol, target), budget)
        has_refined = refine is not None and refine(max(tol, min(gap, target)))
        if not has_refined or budget.spent:
            if gap <= tol or budget.spent:  # only a gap that may be returned is worth testing every group for
                gap = _gap_over(descent, descent.all_groups)
            budget.report(gap)
            if gap <= tol or budget.spent:
                return gap
        target = _GAP_REDUCTION * min(target, max(gap, tol))


def _set_accuracy(descent: Descent, gap: float) -> None:
    """Make the block steps just accurate enough to reach the relative `gap`, so that early sweeps are cheap."""
    step = float(np.clip(_STEP_SHARE * gap, _FINEST_STEP, _COARSEST_STEP))
    # What a zero test cannot see is typically 1 / n of its bound on that.
    zero_test = float(np.clip(descent.grams.n * gap, _SHARPEST_ZERO_TEST, _LOOSEST_ZERO_TEST))
    # The blocks do not check their own truncations: that is left to the `refine` of `converge`.
    descent.set_tolerances(Tolerances(step=step, kernel=inf, zero_test=zero_test))


class _WorkingSet:
    """Sweeps over some groups only, with Anderson acceleration. An extrapolation that does harm is undone."""

    def __init__(self, descent: Descent, groups: Indices) -> None:
        self.descent = descent
        self.sweeper = descent.sweeper
        # Low orders go last: their tests are the most sensitive, so the residual they leave is the best dual point.
        self.groups = np.ascontiguousarray(groups[::-1])
        n_values = len(groups) * descent.grams.n
        depth = int(np.clip(_MOST_REMEMBERED_VALUES // (1 + n_values), _LEAST_DEPTH, _MOST_DEPTH))
        self.anderson = Anderson(depth, n_values)
        self.restart_point = self.sweeper.export(self.groups)  # where the acceleration last started afresh
        self.start_fits = self.restart_point[_FITS]  # where the next sweep starts
        self.fallback: Floats | None = None  # the point that an extrapolation has just replaced

    def solve(self, target: float, budget: Budget) -> float:
        """Sweep until the relative gap over these groups is at most `target`, or the budget is spent. Return the gap.

        Each sweep is followed by an extrapolation, or at intervals by a restart. An extrapolation is undone if the next
        sweep ends with a higher objective than the sweep before it.
        """
        previous_objective = inf
        recheck_length = inf  # the gap is computed when a sweep's step is no longer than this
        sweeps = 0
        while True:
            point, objective = self._sweep()
            sweeps += 1
            budget.sweeps += 1
            step = (point[_FITS] - self.start_fits).ravel()
            step_length = float(np.linalg.norm(step))
            is_restart_due = sweeps % _RESTART_PERIOD == 0
            must_check = is_restart_due or budget.spent

            if self.fallback is not None and objective > previous_objective * (1 + _STEP_SHARE * target):
                self._undo_extrapolation(self.fallback)
                if not must_check:
                    continue
                point, objective = self._sweep()  # the gap needs blocks that have just been minimised
            previous_objective = objective

            if must_check or step_length <= recheck_length:
                gap = _gap_over(self.descent, self.groups)
                if gap <= target or budget.spent:
                    return gap
                # The gap falls about as the steps do, which says when it is worth computing again.
                recheck_length = step_length * max(target / gap, _RECHECK_SHARE)

            if is_restart_due:
                self._restart(point, sweeps)
            else:
                self._extrapolate(point, step)

    def _sweep(self) -> tuple[Floats, float]:
        """Sweep once, and return the point that is reached and its objective."""
        self.descent.sweep(self.groups)
        return self.sweeper.export(self.groups), self.sweeper.objective()

    def _move_to(self, point: Floats) -> None:
        """Give the working set's groups the coefficients and the fits in `point`."""
        self.sweeper.assign(self.groups, point[_THETAS], point[_FITS])

    def _extrapolate(self, point: Floats, step: Floats) -> None:
        """Move on from `point`, which a sweep has reached by `step`, to Anderson's extrapolation, if there is one.

        Groups that are zero stay zero. `point` is kept as the `fallback`, in case the extrapolation does harm.
        """
        # A sweep reads only the fits, so the coefficients need no extrapolating.
        extrapolated = self.anderson.extrapolate(step, point[_FITS].ravel())
        if extrapolated is None:
            self.start_fits = point[_FITS]
            self.fallback = None
            return
        self.start_fits = extrapolated.reshape(-1, self.descent.grams.n)
        self.start_fits[_is_zero(point)] = 0
        self.fallback = point
        self.sweeper.assign(self.groups, point[_THETAS], self.start_fits)

    def _undo_extrapolation(self, fallback: Floats) -> None:
        """Go back to `fallback`, the point before an extrapolation that raised the objective, and start afresh."""
        self._move_to(fallback)
        self._start_afresh(fallback)

    def _start_afresh(self, point: Floats) -> None:
        """Record that the next sweep starts at `point`, with no history of sweeps and no extrapolation to undo.

        It is called after an undo or a restart. Both have just moved the descent to `point` by other means than a
        sweep, so the remembered steps would mislead Anderson acceleration.
        """
        self.anderson.reset()
        self.start_fits = point[_FITS]
        self.fallback = None

    def _restart(self, point: Floats, sweeps: int) -> None:
        """Try a longer move from `point` than slow sweeps can make, and start the acceleration afresh from there."""
        if self._is_interior_point_due(sweeps):
            solve_by_interior_point(self.descent, self.groups)
            self.restart_point = self.sweeper.export(self.groups)
        else:
            self.restart_point = self._line_search(point, point - self.restart_point)
        self._start_afresh(self.restart_point)

    def _is_interior_point_due(self, sweeps: int) -> bool:
        """Return whether the interior-point method applies, and the sweeps have cost about as much as it would."""
        n = self.descent.grams.n
        restarts_between_tries = 2 + n // 3  # one of its steps costs about n sweeps
        if n > _FEW_ROWS or sweeps % (_RESTART_PERIOD * restarts_between_tries):
            return False
        spectra = (self.descent.blocks[v].preconditioner for v in self.groups)
        return all(spectrum is not None and spectrum.rank == n for spectrum in spectra)

    def _line_search(self, point: Floats, direction: Floats) -> Floats:
        """Move from `point` along `direction`, in doubling steps, while the objective falls. Return the point reached.

        Groups that can stand in for each other exchange their fits at a slow and steady rate. Anderson acceleration
        finds no curvature to extrapolate there, but the direction of the last sweeps holds for a long way.
        """
        direction[:, _is_zero(point)] = 0
        least_objective = self.sweeper.objective()
        while True:
            trial = point + direction
            self._move_to(trial)
            self.sweeper.centre()
            objective = self.sweeper.objective()
            if not objective < least_objective:
                self._move_to(point)
                return point
            point, least_objective = trial, objective
            direction = 2 * direction


def _is_zero(point: Floats) -> np.ndarray:
    """Return a mask of the groups whose coefficients are all zero. Only a sweep may bring those into the model."""
    return np.asarray(~point[_THETAS].any(axis=1))
