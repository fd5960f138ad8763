"""Stationary points of the sail objective, along a path of falling lambdas."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log, sqrt

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.heredity import SailSweeper
from rkhsmetamod._state import Saved
from rkhsmetamod.core.estimators.losses import Loss

from .newton import MAX_UNKNOWNS, newton_trials
from .problem import SailDesign, block_factors

_LONGEST_STRIDE = 0.75  # the objective is not convex, so a longer way down is walked in several strides
_ROUNDING = 2e-15  # of the response
_SLACK = 1 + 1e-14  # an objective that rises by less has not risen
_LEAST_WEIGHT = 1e-6  # of a row in the logistic loss's quadratic model: a sure prediction has no curvature
_NULL_TOL = 1e-9  # of the unpenalised fit, whose gradients give lambda_max and so the whole grid
_POLISHING_STEPS = 100  # Newton steps at one lambda that may follow each other with hardly a sweep between
_SLOW_STEPS = 4  # Newton steps whose joint move shows the way along a valley; most lambdas need fewer


@dataclass(frozen=True)
class SailPath(Saved, tag="sail-path"):
    """A row for each lambda. `points` hold only the groups marked in `kept`: the others are zero throughout.

    `violations` are the largest distance of a block from its subgradient equation, over lambda times its factor.
    """

    lambdas: Floats
    kept: np.ndarray
    points: Floats
    objectives: Floats
    violations: Floats
    n_terms: np.ndarray
    sweeps: int


class SailDescent:
    """Holds a point, and moves it downhill. It starts at the fit of the unpenalised terms.

    `lambda_weights` are for the exposure, the main effects and the interactions, and may be zero or infinite.
    `max_iter` bounds the sweeps at each lambda, and `check_cancelled` is called every few of them.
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
        self.design, self.layout, self.loss, self.n = design, design.layout, loss.centred(), len(design.exposure)
        self.factors = block_factors(lambda_weights, alpha)
        self.max_iter, self.check_cancelled = max_iter, check_cancelled
        self._penalised = (self.factors > 0) & (self.factors < np.inf)
        spread, p = float(np.std(self.loss.residual(np.zeros(self.n)))), self.layout.n_groups
        # Violations are measured against a block's factor, or else the least one, in gamma's units if need be.
        units = np.r_[0, lambda_weights]
        spare = np.full(len(units), units[self._penalised].min(initial=np.inf) if self._penalised.any() else 1.0)
        spare[2 + p :] *= min(1, spread or 1) ** (1 + self.layout.strong)
        self._units = np.where(self._penalised, units, spare)
        self._is_unbounded = self.factors == 0
        self._is_unbounded[: 2 + p] = False
        self._is_unbounded[2 + p :] &= self._penalised[1] | self._penalised[2 : 2 + p]
        noise = _ROUNDING * spread / sqrt(self.n)
        self._sweeper = SailSweeper(design.columns, self.layout.starts, design.exposure, self.layout.strong, noise)
        self.sweeps, self._least_weight = 0, _LEAST_WEIGHT
        self.move_to(np.zeros(self.layout.size))
        self._fit_unpenalised()

    def move_to(self, point: Floats) -> None:
        """Start from here. The intercept is counted from the loss's offset."""
        self.point, self._predictor = point, self._sweeper.predictor(point)

    def objective(self, lam: float) -> float:
        return self._value(self.point, self._predictor, lam * self.factors)

    def pulls(self) -> Floats:
        """The norm of the loss's gradient in each block."""
        return np.maximum(self._check(np.zeros(len(self.factors))), 0)

    def solve(self, lam: float, tol: float, candidates: np.ndarray | None = None) -> Floats:
        """Descend at `lam`, and return each block's violation. Sweeps begin with the marked groups.

        An unpenalised gamma could grow for ever while its penalised main effects shrink. So half of its tolerance
        is spent on a penalty, which gives the objective a minimum.
        """
        limits = tol * lam * self._units
        stabiliser = 0.5 * limits * self._is_unbounded
        return self._descend(lam * self.factors + stabiliser, limits - stabiliser, candidates) + stabiliser

    def path(
        self, lambdas: Floats, tol: float, max_terms: int | None = None, advance: Callable[[int], None] = lambda _: None
    ) -> SailPath:
        """Walk down from `lambda_max`, once. The path ends before the first fit with over `max_terms` terms."""
        entries, values, rows = [], [], list[tuple[float, ...]]()
        last, violation = self.lambda_max, self._null_violation
        slack = self.pulls() - last * np.where(self._penalised, self.factors, 0)
        before = None
        for target in lambdas.tolist():
            for lam in _strides(last, target):
                # The strong rule: a gradient is taken to move no faster than its penalty.
                likely = slack > -2 * (last - lam) * np.where(self._penalised, self.factors, -np.inf)
                point = self.point
                if before is not None:
                    self._extrapolate(before[1], (last - lam) / (before[0] - last), lam * self.factors)
                before = last, point
                slack, last = self.solve(lam, tol, self.layout.groups_of(likely)), lam
                violation = max(0, float((slack / self._units).max()) / lam)
            n_terms = int(np.count_nonzero(self.layout.term_norms(self.point)))
            if max_terms is not None and n_terms > max_terms:
                if not rows:
                    raise ValueError(f"the first lambda already gives {n_terms} terms, over max_terms = {max_terms}")
                break
            entries.append(np.flatnonzero(self.point))
            values.append(self.point[entries[-1]])
            rows.append((target, self.objective(target or 1), violation, n_terms))
            advance(len(rows))
        return self._gather(entries, values, np.array(rows))

    def _gather(self, entries: list[np.ndarray], values: list[Floats], rows: Floats) -> SailPath:
        used = np.bincount(self.layout.blocks[np.concatenate(entries)], minlength=len(self.factors))
        kept = self.layout.groups_of(used > 0)
        places = np.flatnonzero(self.layout.entry_mask(kept))
        points = np.zeros((len(rows), len(places)))
        for point, nonzero, numbers in zip(points, entries, values, strict=True):
            point[np.searchsorted(places, nonzero)] = numbers
        points[:, 0] += self.loss.offset
        lambdas, objectives, violations, n_terms = rows.T.copy()
        return SailPath(lambdas, kept, points, objectives, violations, n_terms.astype(np.intp), self.sweeps)

    def _fit_unpenalised(self) -> None:
        """Also finds `lambda_max`, below which a penalised block leaves zero."""
        null_loss, pulls, self._null_violation = self.loss.value(self._predictor), self.pulls(), 0.0
        if not self.factors[1:].all() and (scale := pulls[self.factors < np.inf].max()):
            limits = np.full(len(pulls), _NULL_TOL * scale)
            violations = self._descend(np.where(self.factors > 0, np.inf, 0), limits, None)
            self._null_violation, pulls = max(0, violations.max() / scale), self.pulls()
        self.is_saturated = self.loss.value(self._predictor) < (1e-14 if self.loss.is_quadratic else 1e-6) * null_loss
        levels = pulls[self._penalised] / self.factors[self._penalised]
        self.lambda_max = 0.0 if self.is_saturated else float(levels.max(initial=0))

    def _descend(self, penalties: Floats, limits: Floats, candidates: np.ndarray | None) -> Floats:
        working = self.layout.groups_of(self.layout.norms(self.point) > 0)
        if candidates is not None:
            working |= candidates
        end, is_polishing, steps, milestone = self.sweeps + self.max_iter, False, 0, None
        while True:
            self.check_cancelled()
            unknowns = int(np.count_nonzero(self.point))
            most = min(2 if is_polishing else self._sweeps_per_newton_step(unknowns), end - self.sweeps)
            is_calm = self._sweep(penalties, limits, np.flatnonzero(working), most)
            if is_calm or self.sweeps >= end:
                violations = self._check(penalties)
                if (violations <= limits).all() or self.sweeps >= end:
                    return violations
                if (joining := self.layout.groups_of(violations > 0) & ~working).any():
                    working |= joining
                    continue
            # Sweeps can be calm on a quadratic model that is too stiff, so Newton's method follows those too.
            if np.count_nonzero(self.point) <= MAX_UNKNOWNS:
                is_polishing, steps = self._newton(penalties) and steps < _POLISHING_STEPS, steps + 1
                if steps % _SLOW_STEPS == 0:
                    if milestone is not None:
                        self._follow_valley(milestone, penalties)
                    milestone = self.point

    def _sweeps_per_newton_step(self, unknowns: int) -> int:
        """About as many as cost the same, so that neither method can waste more than half of the time."""
        return 4 + int(unknowns * (1 + unknowns / (3 * self.n)) / 30 + min(30, 2e5 / (self.n * (unknowns + 20))))

    def _sweep(self, penalties: Floats, limits: Floats, groups: np.ndarray, most: int) -> bool:
        """Sweeps on the loss's quadratic model. If that misleads, the next is stiffer, up to one that cannot."""
        point, score = self.point.copy(), self._score()
        if not self.loss.is_quadratic:
            self._sweeper.reweight(np.maximum(self.loss.curvature(self._predictor), self._least_weight) / self.n)
        done, is_calm = self._sweeper.sweep(point, score, penalties, limits, groups, most)
        self.sweeps += done
        if self.loss.is_quadratic or self._least_weight >= self.loss.largest_curvature:
            self.move_to(point)
        elif not self._accept(point, penalties, self._value(self.point, self._predictor, penalties)):
            self._least_weight = min(max(10 * self._least_weight, 1e-3), self.loss.largest_curvature)
            return False
        self._least_weight = max(self._least_weight / 3, _LEAST_WEIGHT)
        return is_calm

    def _newton(self, penalties: Floats) -> bool:
        """Whether the whole step went downhill."""
        weights = self.loss.curvature(self._predictor) / self.n
        current = self._value(self.point, self._predictor, penalties)
        for attempt, trial in enumerate(newton_trials(self.design, self.point, penalties, self._score(), weights)):
            if self._accept(trial, penalties, current):
                return attempt == 0
        return False

    def _extrapolate(self, before: Floats, ratio: float, penalties: Floats) -> None:
        """Carry on along the line through the last two solutions, if that is downhill."""
        trial = self.point + ratio * (self.point - before)
        trial *= (np.bincount(self.layout.blocks, trial * self.point) > 0)[self.layout.blocks]
        self._accept(trial, penalties, self._value(self.point, self._predictor, penalties))

    @np.errstate(over="ignore", invalid="ignore")  # a move that overflows is refused like any other that does not gain
    def _follow_valley(self, before: Floats, penalties: Floats) -> None:
        """Repeat the move from `before`, and double it for as long as that gains.

        Collinear columns make straight valleys. A gamma that grows as its main effects shrink makes a hyperbola,
        which is straight in the logarithms.
        """
        while True:
            point, current = self.point, self._value(self.point, self._predictor, penalties)
            ratios = np.divide(point, before, out=np.ones(len(point)), where=point * before > 0)
            trials = np.where(point == 0, 0, 2 * point - before), point * ratios
            if not any(self._accept(trial, penalties, (1 - 1e-12) * current) for trial in trials):
                return

    def _accept(self, trial: Floats, penalties: Floats, current: float) -> bool:
        predictor = self._sweeper.predictor(trial)
        is_lower = self._value(trial, predictor, penalties) <= current * _SLACK
        if is_lower:
            self.point, self._predictor = trial, predictor
        return is_lower

    def _value(self, point: Floats, predictor: Floats, penalties: Floats) -> float:
        norms = self.layout.norms(point)
        return self.loss.value(predictor) + float(norms[norms > 0] @ penalties[norms > 0])

    def _score(self) -> Floats:
        return self.loss.residual(self._predictor) / self.n

    def _check(self, penalties: Floats) -> Floats:
        return self._sweeper.check(self.point, self._score(), penalties)


def _strides(start: float, end: float) -> list[float]:
    """The lambdas at which to solve on the way down."""
    if end >= start:
        return []
    count = ceil(log(end / start) / log(_LONGEST_STRIDE))
    return [*(start * (end / start) ** (k / count) for k in range(1, count)), end]
