"""From the members' cross-validation to one posterior: their weights, the noise, the error bars and the terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.anova.projection import POINTS, with_terms
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.variance_scaling import effective_degrees_of_freedom, variance_factors
from rkhsmetamod.data.repeats import Repeats
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.models.kriging.anova.decomposition import AnovaMixture
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging
from rkhsmetamod.models.kriging.observations import Observations

from .cross_validation import MemberValidation, validate_members, weighted_errors
from .member import DENSE_ROWS, MemberFit, Task
from .posterior import Blend
from .stacking import stack

_EXACT_CENTRES = 3000  # over all the processes; beyond these, exact terms cost more than a projection
_LEAST_REPEATS = 10  # with so many, the repeats measure the noise better than the members guess it
# The errors' robust variance over their mean square is 1 for normal noise, and far less for misfit in a few spots.
# Between these two ratios, the errors pass from being all misfit to being what the members take them for.
_MISFIT_TO_NOISE = (0.25, 0.6)


@dataclass(frozen=True)
class FittedBlend:
    """All in the task's standard units."""

    posterior: Blend
    fits: list[MemberFit]  # of the members that have some weight
    held_out: Floats  # each run's prediction by members, and with weights, that never saw it
    noise: float  # the runs' mean noise variance
    has_varying_noise: bool  # whether the noise was learnt, and found to be heteroscedastic


def fit_blend(
    task: Task, limits: tuple[float, float], n_jobs: int | None, advance: Callable[[float], None]
) -> FittedBlend:
    """Cross-validate the members and stack them. Predictions stay within `limits`."""
    runs = task.runs
    validation = validate_members(task, limits, n_jobs, advance)
    errors = weighted_errors(task, validation.predictions)
    held_out, disagreements = _held_out_blend(validation, errors)
    residuals = runs.y - held_out

    weights = stack(errors)
    fits = [validation.fits[i] for i in np.flatnonzero(weights)]
    members = Mixture(weights[weights > 0], [fit.function for fit in fits], limits, task.reached)
    members_noise = float(members.weights @ [fit.noise for fit in fits])
    noises = _noise_variances(runs, residuals, members_noise, validation.noise_pattern)

    # The process behind the error bars saw only some of many runs, and errors that come from noise fall as runs grow.
    expected = np.array([min(1, DENSE_ROWS / task.n_runs), 1])
    tested = ~np.isnan(validation.variances)
    components = np.array([validation.variances, disagreements])
    factors = variance_factors(residuals[tested], components[:, tested], noises[tested], expected)
    posterior = Blend(
        _mean_with_terms(members, runs.axes, float(np.mean(residuals**2))),
        members,
        validation.posterior,
        factors,
        validation.ordinary_kriging,
        runs.axes,
        effective_degrees_of_freedom(residuals),
    )
    has_varying_noise = validation.noise_pattern is not None and runs.noises is None
    return FittedBlend(posterior, fits, held_out, noises.mean(), has_varying_noise)


def _held_out_blend(validation: MemberValidation, errors: Floats) -> tuple[Floats, Floats]:
    """Return each run's blended prediction, and the variance among the members there.

    A fold's weights come from the other folds' errors, so that the choice of weights cannot flatter Q2.
    """
    blended, disagreements = np.empty((2, len(errors)))
    for train, test in validation.folds:
        weights = stack(errors[train])
        blended[test] = validation.predictions[test] @ weights
        disagreements[test] = (validation.predictions[test] - blended[test, None]) ** 2 @ weights
    return blended, disagreements


def _noise_variances(runs: Observations, residuals: Floats, members_noise: float, pattern: Floats | None) -> Floats:
    """Return each run's noise variance: as the user gave it, or as repeats show it, or else as the members guess it.

    If the noise is heteroscedastic, the variances are in proportion to `pattern`.
    """
    if runs.noises is not None:
        return runs.noises
    pattern = np.ones(len(runs)) if pattern is None else pattern / pattern.mean()
    repeats = Repeats.of(runs.positions, runs.y)
    if repeats.degrees_of_freedom >= _LEAST_REPEATS:
        noises = repeats.shrunken_variances()[repeats.settings]
        return pattern * noises.mean() if np.ptp(pattern) else noises
    squares = residuals**2 / pattern + 1e-30
    robust_ratio = np.median(squares) / stats.chi2.median(1) / squares.mean()
    guess = min(members_noise, float(np.mean(residuals**2)))
    return np.asarray(pattern * guess * np.interp(robust_ratio, _MISFIT_TO_NOISE, [0, 1]))


def _mean_with_terms(members: Mixture, axes: Axes, error: float) -> FittedFunction:
    """Return the members' weighted mean, with its ANOVA terms.

    The terms are exact if every member is an ANOVA process on the output's own scale. Otherwise they are projected,
    from enough points to err far less than the blend does, whose mean squared `error` is given.
    """
    weights, parts = members.flattened()
    processes = [part for part in parts if isinstance(part, AnovaKriging)]
    are_exact = np.isinf(members.limits).all() and len(processes) == len(parts)
    if are_exact and sum(len(process.y) for process in processes) <= _EXACT_CENTRES:
        return AnovaMixture(weights, processes)
    if error > 1e-2:
        return with_terms(members, axes, POINTS // 4)
    return with_terms(members, axes, POINTS // 2 if error > 1e-3 else POINTS)
