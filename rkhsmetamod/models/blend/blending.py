"""From the members' cross-validation to one posterior: their weights, the noise, the error bars and the terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.core.anova.projection import POINTS, with_terms
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.core.rescaled import on_usual_positions
from rkhsmetamod.core.run_bounds import RunBounds
from rkhsmetamod.core.variance_scaling import effective_degrees_of_freedom, variance_factors
from rkhsmetamod.data.repeats import Repeats
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.scales import Scales
from rkhsmetamod.models.kriging.anova.decomposition import AnovaMixture
from rkhsmetamod.models.kriging.observations import Observations

from .cross_validation import MemberValidation, validate_members, weighted_errors
from .exact_polynomial import exact_polynomial
from .member import DENSE_ROWS, MemberFit, Task
from .posterior import Blend, anova_processes
from .scale_choice import on_scales
from .stacking import stack

_EXACT_CENTRES = 3000  # over all the processes; beyond these, exact terms cost more than a projection
_FEW_RUNS = 30  # with more, a fold has nearly all that the whole table can teach
# Between these ratios of the two errors, ordinary kriging's share grows from none to all. On very small designs, that
# took 30% off the squared error on near-polynomials, and left the development simulators' error as it was.
_LEFT_OUT_ADVANTAGE = (3, 10)
_LEAST_REPEATS = 10  # with so many, the repeats measure the noise better than the members guess it
# The errors' robust variance over their mean square is 1 for normal noise, and far less for misfit in a few spots.
# Between these two ratios, the errors pass from being all misfit to being what the members take them for.
_MISFIT_TO_NOISE = (0.25, 0.6)


@dataclass(frozen=True)
class FittedBlend:
    """The blend's posterior, with what the estimator reports about it. Outputs are in the task's standard units."""

    posterior: Blend
    fits: list[MemberFit]  # of the members that have some weight
    held_out: Floats  # each run's prediction by members, and with weights, that never saw it
    noise: float  # the runs' mean noise variance
    has_varying_noise: bool  # whether the noise was learnt, and found to be heteroscedastic
    scales: Scales  # on which the members read the inputs


def fit_blend(
    task: Task, limits: tuple[float, float], n_jobs: int | None, advance: Callable[[float], None]
) -> FittedBlend:
    """Return the blend: cross-validate the members, weight them by stacking, and scale the error bars to its errors.

    If a polynomial passes exactly through the runs, it is returned instead. Predictions stay within `limits`, and
    `advance` is told the share of the work that is done.
    """
    runs = task.runs
    polynomial = _polynomial_blend(task, limits)
    if polynomial:
        return polynomial
    validation = validate_members(task, limits, n_jobs, advance)
    whole = validation.on_all_runs
    errors = weighted_errors(task, validation.predictions)
    held_out, disagreements = _held_out_blend(validation, errors)
    residuals = runs.y - held_out

    kriging_share = _share_of_kriging(task, whole.left_out_error, float(np.mean(residuals**2)))
    weights = np.append((1 - kriging_share) * stack(np.vstack([errors, validation.tail_errors])), kriging_share)
    fits = [fit for fit, weight in zip([*validation.fits, whole.ordinary_kriging], weights, strict=True) if weight]
    members = Mixture(weights[weights > 0], [fit.function for fit in fits], limits, task.reached)
    members_noise = float(members.weights @ [fit.noise for fit in fits])
    noises = _noise_variances(runs, residuals, members_noise, whole.noise_pattern)

    # The process behind the error bars saw only some of many runs, and errors that come from noise fall as runs grow.
    expected = np.array([min(1, DENSE_ROWS / task.n_runs), 1])
    tested = ~np.isnan(validation.variances)
    components = np.array([validation.variances, disagreements])
    factors = variance_factors(residuals[tested], components[:, tested], noises[tested], expected)
    posterior = Blend(
        _mean_with_terms(members, runs.axes, float(np.mean(residuals**2))),
        members,
        whole.posterior,
        factors,
        posterior_of(whole.ordinary_kriging.function),
        runs.axes,
        effective_degrees_of_freedom(residuals),
        RunBounds.of(runs.positions),
    )
    has_varying_noise = whole.noise_pattern is not None and runs.noises is None
    return FittedBlend(posterior, fits, held_out, noises.mean(), has_varying_noise, whole.scales)


def _polynomial_blend(task: Task, limits: tuple[float, float]) -> FittedBlend | None:
    """Return a blend whose only member is kriging on an exact polynomial in the inputs' values, if there is one."""
    has_repeats = distinct_rows(task.runs.positions).max() + 1 < len(task.runs)
    if has_repeats or task.runs.known_noises.any() or np.isfinite(task.reached).any():
        return None
    scales = [candidates.get("value") for candidates in task.scales] or [None] * task.runs.positions.shape[1]
    runs = on_scales(task.runs, scales)
    trend = exact_polynomial(runs)
    if trend is None:
        return None
    kriging = task.krige(runs, trend, ["matern52"])
    errors = kriging.mean.left_out_errors()
    if np.isnan(errors).any():  # some term rests on one run alone, which nothing confirms
        return None
    process = posterior_of(on_usual_positions(kriging.mean, scales))
    fit = replace(MemberFit.kriged(kriging, "kriging on an exact polynomial"), function=process)
    members = Mixture(np.ones(1), [process], limits, task.reached)
    mean = _mean_with_terms(members, task.runs.axes, 0.0)
    posterior = Blend(
        mean, members, process, np.ones(2), process, task.runs.axes, len(runs), RunBounds.of(task.runs.positions)
    )
    return FittedBlend(posterior, [fit], runs.y - errors, fit.noise, False, scales)


def _share_of_kriging(task: Task, left_out_error: float, blend_error: float) -> float:
    """Return the weight that is set aside for ordinary kriging before stacking shares out the rest.

    With very few runs, the fifth that a fold lacks can decide whether a process finds the simulator's form. Kriging's
    mean squared `left_out_error` on all the runs then shows what the folds cannot. That error is optimistic, since the
    hyperparameters have seen every run, so it counts only if it is far below the cross-validated `blend_error`.
    """
    if task.n_runs > _FEW_RUNS or task.is_over_decades or not left_out_error > 0:
        return 0.0
    return float(np.interp(np.log(blend_error / left_out_error + 1e-300), np.log(_LEFT_OUT_ADVANTAGE), [0, 1]))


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
    found = anova_processes(members)
    scales = found[0].scales if found else ()
    are_all = np.isclose(sum(member.weight for member in found), 1) and all(m.scales == scales for m in found)
    is_affordable = sum(len(member.process.y) for member in found) <= _EXACT_CENTRES
    if are_all and is_affordable and np.isinf(members.limits).all():
        mixture = AnovaMixture(np.array([member.weight for member in found]), [member.process for member in found])
        return on_usual_positions(mixture, scales)
    if error > 1e-2:
        return with_terms(members, axes, POINTS // 4)
    return with_terms(members, axes, POINTS // 2 if error > 1e-3 else POINTS)
