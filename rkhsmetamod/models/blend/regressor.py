"""Unlike models, averaged by their cross-validated errors. It is what `analyze` fits by default."""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod._seeds import seed_of
from rkhsmetamod.core.anova.projection import POINTS, with_terms
from rkhsmetamod.core.estimators.base import with_constructor
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.variance_scaling import effective_degrees_of_freedom, variance_factors
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.models.kriging.anova.decomposition import AnovaMixture
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging
from rkhsmetamod.models.kriging.model import GaussianModel, StandardisedData
from rkhsmetamod.models.kriging.observations import Observations, replicates_noise

from .cross_validation import validate_members, weighted_errors
from .limits import output_limits, reached_limits
from .member import DENSE_ROWS, MemberFit, Task
from .posterior import Blend
from .stacking import stack

_DECADES = 2  # over which an output must also be right in proportion
_EXACT_CENTRES = 3000  # beyond these, exact terms cost more than a projection
_REPLICATES = 10  # that measure the noise better than the members guess it
# The errors' robust variance over their mean square, which is 1 for normal noise. Far less shows misfit in places.
_BELL_SHAPED = (0.25, 0.6)


@with_constructor
class BlendRegressor(GaussianModel, tag="blended-kriging", version=2):
    """Processes and networks, on the output's own scale and behind a link, stacked by cross-validation.

    `description_` says what it holds, and `cv_predictions_` has each run's prediction by members that never saw it.
    """

    inputs: Any = None
    _: KW_ONLY
    max_iter: int = 10000
    n_jobs: int | None = None
    verbose: bool = False
    noise_variance: Any = None
    random_state: Any = 0
    _unsaved = "description_ cv_predictions_"

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to a table of runs. Rows with the same value of `groups` stay in one fold."""
        with self._fitting("Fitting") as advance:
            table = self._observe(X, y, groups, keep_zero=True)
            table.units = replace(table.units, limits=output_limits(table.y))
            if table.can_learn:
                self._fit_blend(table, advance)
            else:
                self.description_, self.cv_predictions_ = "a constant", np.full(len(table.y), table.y.mean())
                self._set_constant(table)
        return self

    def _fit_blend(self, table: StandardisedData, advance: Callable[[float], None]) -> None:
        runs, units, sizes = table.runs, table.units, np.abs(table.y)
        marks = (0, 1, *units.limits, *reached_limits(table.y))
        zero, one, low, high, floor, ceiling = ((mark - units.shift) / units.scale for mark in marks)
        is_over_decades = not np.ptp(np.sign(table.y)) and sizes.max() > 10**_DECADES * sizes.min()
        task = Task(
            runs,
            zero,
            one,
            (floor, ceiling),
            self.max_iter,
            len(runs.averaged()),
            bool(is_over_decades),
            seed=seed_of(self.random_state),
        )
        trials = validate_members(task, (low, high), self.n_jobs, advance)

        errors, (predictions, spreads) = weighted_errors(task, trials.values), np.empty((2, len(runs)))
        for train, test in trials.folds:
            weights = stack(errors[train])
            predictions[test] = trials.values[test] @ weights
            spreads[test] = (trials.values[test] - predictions[test, None]) ** 2 @ weights
        weights, residuals = stack(errors), runs.y - predictions
        kept, weights = [trials.candidates[i] for i in np.flatnonzero(weights)], weights[weights > 0]
        members, guess = (
            Mixture(weights, [c.function for c in kept], (low, high), task.reached),
            float(weights @ [c.noise for c in kept]),
        )

        noises, tested = _noises(runs, residuals, guess, trials.noises), ~np.isnan(trials.variances)
        # The posterior saw only some of many runs, and errors that come from noise fall as the runs grow.
        expected = np.array([min(1, DENSE_ROWS / task.n_runs), 1])
        factors = variance_factors(
            residuals[tested], np.array([trials.variances, spreads])[:, tested], noises[tested], expected
        )
        mean = _with_terms(members, runs.axes, float(np.mean(residuals**2)))
        blend = Blend(
            mean, members, trials.posterior, factors, trials.shape, runs.axes, effective_degrees_of_freedom(residuals)
        )
        self.description_ = _describe(kept, weights, table, trials.noises is not None and runs.noises is None)
        self.cv_predictions_ = np.clip(units.shift + units.scale * predictions[table.rows], *units.limits)
        self._set_function(table, blend, noises.mean(), [optimum for candidate in kept for optimum in candidate.optima])


def _noises(runs: Observations, residuals: Floats, guess: float, pattern: Floats | None) -> Floats:
    """Each run's variance: as given, or as replicates show, or as the members `guess`, in proportion to `pattern`."""
    if runs.noises is not None:
        return runs.noises
    places, pattern = distinct_rows(runs.positions), np.ones(len(runs)) if pattern is None else pattern / pattern.mean()
    if len(runs) - places.max() > _REPLICATES:
        noises = replicates_noise(places, runs.y)
        return pattern * noises.mean() if np.ptp(pattern) else noises
    squares = residuals**2 / pattern + 1e-30
    likeness = np.median(squares) / stats.chi2.median(1) / squares.mean()
    return np.asarray(pattern * min(guess, float(np.mean(residuals**2))) * np.interp(likeness, _BELL_SHAPED, [0, 1]))


def _with_terms(mixture: Mixture, axes: Axes, error: float) -> FittedFunction:
    """Exact ones, if it is nothing but processes on the output's own scale. Else to well within its own `error`."""
    weights, parts = mixture.flattened()
    processes = [part for part in parts if isinstance(part, AnovaKriging)]
    is_plain = np.isinf(mixture.limits).all() and len(processes) == len(parts)
    if is_plain and sum(len(part.y) for part in processes) <= _EXACT_CENTRES:
        return AnovaMixture(weights, processes)
    return with_terms(mixture, axes, POINTS // (4 if error > 1e-2 else 2 if error > 1e-3 else 1))


def _describe(kept: list[MemberFit], weights: Floats, table: StandardisedData, has_varying_noise: bool) -> str:
    shares = pd.Series(weights, [candidate.description for candidate in kept]).groupby(level=0).sum()
    facts = [f"{share:.0%} {name}" for name, share in shares.sort_values(ascending=False, kind="stable").items()]
    for limit, end, side in zip(table.units.limits, (table.y.min(), table.y.max()), ("below", "above"), strict=True):
        if limit == end:
            facts.append(f"never {side} {limit:.6g}")
        elif np.isfinite(limit):
            facts.append(f"taken never to go {side} {round(limit) if abs(limit) > abs(end) else 0}")
    return "; ".join(facts + ["with noise that varies"] * has_varying_noise)
