"""Descend to a stationary point of the sail objective at one lambda. `problem.py` defines points, blocks and factors.

A *sweep* of block coordinate descent, by the compiled `SailSweeper`, updates each block of a working set of groups in
turn. Sweeps soon find which blocks are nonzero, but then converge slowly, so they alternate with Newton steps.

The descent ends when each block meets its optimality (KKT) condition to within a tolerance. A block's *violation* is
the distance from minus the loss's gradient to the subdifferential of the block's penalty. It is negative for a block
that is zero with room to spare. Below, `penalties` holds lambda times each block's factor.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.heredity import SailSweeper
from rkhsmetamod.core.estimators.losses import Loss

from .newton import MAX_UNKNOWNS, newton_trials
from .problem import SailDesign, block_factors

# The rounding error of a residual, relative to the response's spread: about ten machine epsilons.
_RESIDUAL_ROUNDING = 2e-15
# An objective that rises by less than this fraction has risen only by rounding, and the move is accepted.
_OBJECTIVE_ROUNDING = 1e-14
# The relative tolerance of the unpenalised fit. It is tight, since that fit's gradients give lambda_max, and so every
# lambda of the path.
_NULL_TOL = 1e-9
# The unpenalised terms leave nothing to fit if they bring the loss below this fraction of the intercept's. The logistic
# loss of separated classes only tends to zero, so its fraction is larger.
_SATURATED_SQUARED_LOSS = 1e-14
_SATURATED_LOGISTIC_LOSS = 1e-6

# Sweeps minimise a quadratic model of the logistic loss, in which a sure prediction has no curvature. So each row's
# curvature has a floor, which is never below this.
_LEAST_CURVATURE_FLOOR = 1e-6
# If sweeps raise the true objective, the floor is multiplied by `_FLOOR_RISE`, and is then at least `_RAISED_FLOOR`.
# After each success it is divided by `_FLOOR_FALL`. It rises faster than it falls, since a failure wastes its sweeps.
_FLOOR_RISE = 10
_RAISED_FLOOR = 1e-3
_FLOOR_FALL = 3

# A rough model of costs, which sets how many sweeps come between Newton steps. It does not affect the tolerance.
# Each row and unknown costs a sweep as much as this many of the operations in a Newton step's matrix products.
_SWEEP_COST = 30
# A Newton step also has a fixed cost in Python. This is that cost, in units of one row and unknown of a sweep.
_NEWTON_OVERHEAD = 2e5
# That fixed cost counts as at most this many sweeps, or a tiny problem would hardly ever take a Newton step.
_MAX_OVERHEAD_SWEEPS = 30
# A sweep costs as much as this many more unknowns, for the blocks that it visits and leaves at zero.
_SWEEP_OVERHEAD_UNKNOWNS = 20
# However cheap a Newton step is, this many sweeps come first, to settle which blocks are nonzero.
_LEAST_SWEEPS = 4
# After a full Newton step has succeeded, Newton's method is doing well, and only this many sweeps precede the next.
_POLISHING_SWEEPS = 2
# That shortcut ends after this many Newton steps at one lambda: if so many were not enough, they are not doing well.
_MAX_POLISHING_STEPS = 100

# The joint move of this many Newton steps shows the direction of a valley. Most lambdas need fewer steps.
_STEPS_PER_VALLEY_MOVE = 4
# A move along a valley must lower the objective by this fraction. It is above rounding, so that the moves end.
_LEAST_VALLEY_GAIN = 1e-12


class SailDescent:
    """Holds a point, and moves it downhill. It starts at the *null fit*, which has only the unpenalised terms.

    `lambda_weights` has a weight for the exposure, each main effect and each interaction. A weight may be zero or
    infinite. `max_iter` bounds the sweeps at each lambda, and `check_cancelled` is called every few sweeps.

    Attributes
    ----------
    point
        The current coefficients. The intercept is counted from `loss.offset`. A move replaces the array with a new one.
    factors, is_penalised
        Each block's factor in the penalty, and whether that factor is positive and finite.
    violation_scales
        For each block, the violation that is allowed, over the tolerance times lambda.
    lambda_max
        The least lambda at which the null fit is stationary. Below it, a penalised block leaves zero.
    null_violation
        The null fit's largest violation, relative to the largest gradient before that fit.
    is_saturated
        Whether the null fit leaves no loss for other terms to reduce.
    sweeps
        The number of sweeps so far.
    """

    def __init__(
        self,
        design: SailDesign,
        loss: Loss,
        lambda_weights: Floats,
        alpha: float,
        max_iter: int,
        check_cancelled: Callable[[], None] = lambda: None,
    ) -> None:
        """Set each block's penalty factor and the scale of its optimality test, and fit the unpenalised terms."""
        self.design = design
        self.layout = design.layout
        self.loss = loss.centred()
        self.n = len(design.exposure)
        self.max_iter = max_iter
        self.check_cancelled = check_cancelled
        self.sweeps = 0
        self.factors = block_factors(lambda_weights, alpha)
        self.is_penalised = (self.factors > 0) & (self.factors < np.inf)
        response_sd = float(np.std(self.loss.residual(np.zeros(self.n))))
        self.violation_scales = self._violation_scales(lambda_weights, response_sd)
        self._is_unbounded = self._unbounded_gammas()
        self._curvature_floor = _LEAST_CURVATURE_FLOOR
        score_rounding = _RESIDUAL_ROUNDING * response_sd / sqrt(self.n)
        self._sweeper = SailSweeper(
            design.columns, self.layout.starts, design.exposure, self.layout.strong, score_rounding
        )
        self.move_to(np.zeros(self.layout.size))
        self._fit_unpenalised()

    def move_to(self, point: Floats) -> None:
        """Make this the current point, whether or not it is lower."""
        self.point = point
        self._predictor = self._sweeper.predictor(point)

    def objective(self, lam: float) -> float:
        """Return the objective of the current point at this lambda."""
        return self._current_objective(lam * self.factors)

    def mean_loss(self) -> float:
        """Return the objective of the current point without its penalty."""
        return self.loss.value(self._predictor)

    def gradient_norms(self) -> Floats:
        """Return the norm of the loss's gradient in each block, which is the block's violation under no penalty."""
        return np.maximum(self._violations(np.zeros(len(self.factors))), 0)

    def solve(self, lam: float, tol: float, candidates: np.ndarray | None = None) -> Floats:
        """Descend at `lam` to the relative tolerance `tol`, and return each block's violation.

        `candidates` is a boolean mask of the groups that are likely to become nonzero.

        An unpenalised gamma could grow for ever while its penalised main effects shrink. So half of its tolerance is
        spent on a small penalty, which gives the objective a minimum.
        """
        tolerances = tol * lam * self.violation_scales
        stabiliser = np.where(self._is_unbounded, tolerances / 2, 0)
        return self._descend(lam * self.factors + stabiliser, tolerances - stabiliser, candidates) + stabiliser

    def extrapolate(self, earlier_point: Floats, ratio: float, lam: float) -> None:
        """Go on by `ratio` times the move from `earlier_point` to here, if that lowers the objective at `lam`.

        A block that is zero stays so, and a block that would reverse its direction stops at zero.
        """
        trial = self.point + ratio * (self.point - earlier_point)
        keeps_direction = np.bincount(self.layout.blocks, trial * self.point) > 0
        trial *= keeps_direction[self.layout.blocks]
        penalties = lam * self.factors
        self._move_if_lower(trial, penalties, self._current_objective(penalties))

    def _violation_scales(self, lambda_weights: Floats, response_sd: float) -> Floats:
        """Return what each block's violation is measured against: its weight, if that is positive and finite.

        Any other block gets the least such weight. A gamma's gradient is smaller than a main effect's by a factor of
        the response's size, or of its square under strong heredity. So for a small response such a gamma gets less.
        """
        weights = np.r_[0, lambda_weights]
        least_weight = weights[self.is_penalised].min() if self.is_penalised.any() else 1.0
        fallbacks = np.full(len(weights), least_weight)
        if 0 < response_sd < 1:
            fallbacks[self.layout.gamma_blocks] *= response_sd**2 if self.layout.strong else response_sd
        return np.where(self.is_penalised, weights, fallbacks)

    def _unbounded_gammas(self) -> np.ndarray:
        """Return a boolean mask of the blocks gamma_j that are unpenalised, while beta or theta_j is penalised."""
        gammas = self.layout.gamma_blocks
        has_penalised_main_effect = self.is_penalised[1] | self.is_penalised[self.layout.theta_blocks]
        is_unbounded = np.zeros(len(self.factors), dtype=bool)
        is_unbounded[gammas] = (self.factors[gammas] == 0) & has_penalised_main_effect
        return is_unbounded

    def _fit_unpenalised(self) -> None:
        """Move from zero to the null fit, and set `null_violation`, `is_saturated` and `lambda_max`."""
        intercept_loss = self.loss.value(self._predictor)
        gradient_norms = self.gradient_norms()
        self.null_violation = 0.0
        has_unpenalised_term = not self.factors[1:].all()
        largest_gradient = gradient_norms[self.factors < np.inf].max()
        if has_unpenalised_term and largest_gradient != 0:
            penalties = np.where(self.factors > 0, np.inf, 0)
            tolerances = np.full(len(self.factors), _NULL_TOL * largest_gradient)
            violations = self._descend(penalties, tolerances, None)
            self.null_violation = max(0, violations.max() / largest_gradient)
            gradient_norms = self.gradient_norms()

        saturated_fraction = _SATURATED_SQUARED_LOSS if self.loss.is_quadratic else _SATURATED_LOGISTIC_LOSS
        self.is_saturated = self.loss.value(self._predictor) < saturated_fraction * intercept_loss
        entry_lambdas = gradient_norms[self.is_penalised] / self.factors[self.is_penalised]
        self.lambda_max = 0.0 if self.is_saturated else float(entry_lambdas.max(initial=0))

    def _descend(self, penalties: Floats, tolerances: Floats, candidates: np.ndarray | None) -> Floats:
        """Alternate sweeps and Newton steps until every violation is within its tolerance, and return the violations.

        Sweeps cover a working set: the nonzero groups and the `candidates`. Whenever they converge, all the groups are
        checked, and those that violate join the set. The descent also ends after `max_iter` sweeps.
        """
        working_set = self.layout.groups_of(self.layout.norms(self.point) > 0)
        if candidates is not None:
            working_set |= candidates
        last_sweep = self.sweeps + self.max_iter
        is_polishing = False
        newton_steps = 0
        milestone = None  # the point of a few Newton steps ago
        while True:
            self.check_cancelled()
            planned_sweeps = _POLISHING_SWEEPS if is_polishing else self._sweeps_per_newton_step()
            max_sweeps = min(planned_sweeps, last_sweep - self.sweeps)
            have_converged = self._sweep(penalties, tolerances, np.flatnonzero(working_set), max_sweeps)
            if have_converged or self.sweeps >= last_sweep:
                violations = self._violations(penalties)
                if (violations <= tolerances).all() or self.sweeps >= last_sweep:
                    return violations
                joining = self.layout.groups_of(violations > 0) & ~working_set
                if joining.any():
                    working_set |= joining
                    continue
            # Sweeps can seem to converge on a quadratic model that is too stiff, so a Newton step follows those too.
            if np.count_nonzero(self.point) > MAX_UNKNOWNS:
                continue
            took_full_step = self._newton_step(penalties)
            is_polishing = took_full_step and newton_steps < _MAX_POLISHING_STEPS
            newton_steps += 1
            if newton_steps % _STEPS_PER_VALLEY_MOVE == 0:
                if milestone is not None:
                    self._follow_valley(milestone, penalties)
                milestone = self.point

    def _sweeps_per_newton_step(self) -> int:
        """Return about as many sweeps as cost one Newton step, so that neither method can waste over half of the time.

        With m unknowns and n rows, a sweep's cost grows as n m, and a Newton step's as n m^2 + m^3 / 3.
        """
        unknowns = int(np.count_nonzero(self.point))
        for_arithmetic = unknowns * (1 + unknowns / (3 * self.n)) / _SWEEP_COST
        for_overhead = _NEWTON_OVERHEAD / (self.n * (unknowns + _SWEEP_OVERHEAD_UNKNOWNS))
        return _LEAST_SWEEPS + int(for_arithmetic + min(_MAX_OVERHEAD_SWEEPS, for_overhead))

    def _sweep(self, penalties: Floats, tolerances: Floats, groups: np.ndarray, max_sweeps: int) -> bool:
        """Sweep over these groups, on a quadratic model of the loss. Return whether the sweeps converged.

        For the logistic loss the model may mislead. The move is then discarded, and the floor on the model's curvature
        is raised. Once the floor is the loss's largest curvature, the model lies above the loss, and cannot mislead.
        """
        point = self.point.copy()
        score = self._score()
        if not self.loss.is_quadratic:
            self._sweeper.reweight(np.maximum(self.loss.curvature(self._predictor), self._curvature_floor) / self.n)
        n_sweeps, have_converged = self._sweeper.sweep(point, score, penalties, tolerances, groups, max_sweeps)
        self.sweeps += n_sweeps
        if self.loss.is_quadratic or self._curvature_floor >= self.loss.largest_curvature:
            self.move_to(point)
        elif not self._move_if_lower(point, penalties, self._current_objective(penalties)):
            raised = max(_FLOOR_RISE * self._curvature_floor, _RAISED_FLOOR)
            self._curvature_floor = min(raised, self.loss.largest_curvature)
            return False
        self._curvature_floor = max(self._curvature_floor / _FLOOR_FALL, _LEAST_CURVATURE_FLOOR)
        return have_converged

    def _newton_step(self, penalties: Floats) -> bool:
        """Move to the farthest trial along Newton's step that is downhill, if any. Return whether it was the first."""
        curvatures = self.loss.curvature(self._predictor) / self.n
        objective = self._current_objective(penalties)
        for attempt, trial in enumerate(newton_trials(self.design, self.point, penalties, self._score(), curvatures)):
            if self._move_if_lower(trial, penalties, objective):
                return attempt == 0
        return False

    @np.errstate(over="ignore", invalid="ignore")  # a move that overflows is refused like any other that does not gain
    def _follow_valley(self, earlier_point: Floats, penalties: Floats) -> None:
        """Repeat the move from `earlier_point` to here, and so double it, for as long as that lowers the objective.

        Collinear columns make straight valleys. A gamma that grows as its main effects shrink makes a hyperbola, which
        is straight in the logarithms. So the move is tried both as a difference and as a ratio.
        """
        while True:
            point = self.point
            to_beat = (1 - _LEAST_VALLEY_GAIN) * self._current_objective(penalties)
            by_difference = np.where(point == 0, 0, 2 * point - earlier_point)
            ratios = np.divide(point, earlier_point, out=np.ones(len(point)), where=point * earlier_point > 0)
            by_ratio = point * ratios
            if not any(self._move_if_lower(trial, penalties, to_beat) for trial in (by_difference, by_ratio)):
                return

    def _move_if_lower(self, trial: Floats, penalties: Floats, to_beat: float) -> bool:
        """Move to `trial` if its objective is at most `to_beat`, to within rounding. Return whether it was."""
        predictor = self._sweeper.predictor(trial)
        is_lower = self._objective_at(trial, predictor, penalties) <= to_beat * (1 + _OBJECTIVE_ROUNDING)
        if is_lower:
            self.point = trial
            self._predictor = predictor
        return is_lower

    def _current_objective(self, penalties: Floats) -> float:
        return self._objective_at(self.point, self._predictor, penalties)

    def _objective_at(self, point: Floats, predictor: Floats, penalties: Floats) -> float:
        """Return the mean loss of a point's predictor, plus the point's penalty."""
        norms = self.layout.norms(point)
        is_nonzero = norms > 0  # a block that is zero costs nothing, even if its penalty is infinite
        return self.loss.value(predictor) + float(norms[is_nonzero] @ penalties[is_nonzero])

    def _score(self) -> Floats:
        """Return minus the gradient of the mean loss with respect to the current predictor, at each row."""
        return self.loss.residual(self._predictor) / self.n

    def _violations(self, penalties: Floats) -> Floats:
        """Return every block's violation of its optimality condition at the current point."""
        return self._sweeper.check(self.point, self._score(), penalties)
