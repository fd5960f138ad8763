"""Cross-validate the blend's members, and fit them to all the runs.

Everything that a member learns, from the inputs' screening and scales to its link and hyperparameters, is learnt anew
in each fold, so a held-out run never informs its own prediction. The folds are a race: after the first two, the members
that cannot win are dropped.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.anova.expansion import Expansion
from rkhsmetamod.core.folds import Split, evaluation_splits, run_jobs
from rkhsmetamod.core.function import FittedFunction, split_rows
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.posterior import Posterior, posterior_of
from rkhsmetamod.core.rescaled import on_usual_positions
from rkhsmetamod.inputs.scales import Scales

from .extrapolation import tail_errors
from .member import Member, MemberFit, Task
from .members import MEMBERS, linked, ordinary
from .output_scales import own_scale
from .scale_choice import likeliest_scales, on_scales
from .screening import screen
from .stacking import stack, with_relative_errors

_FIRST_FOLDS = 2  # one for each of two cores
# A member with no weight is dropped if its squared error is this many times that of the best member,
_FAR_WORSE = 2.5
_SURELY_WORSE = 2.0  # or if it exceeds that error by this many standard errors
_EXACT = 1e-7  # of the variance: an error so small moves no index by 0.001
_TESTED_ROWS = 2000  # the most runs at which a costly check is made
_FOLDS_SHARE = 0.9  # of the progress bar; the rest is for the terms


@dataclass(frozen=True)
class AllRunsFit:
    """What the blend needs from the fit to all the runs, whichever members win."""

    posterior: Posterior  # the process whose error bars the blend scales
    ordinary_kriging: MemberFit  # with its likeliest kernel
    left_out_error: float  # that fit's mean squared leave-one-out error
    noise_pattern: Floats | None  # in proportion to each run's noise variance, if that was seen to vary
    scales: Scales  # on which the members read the inputs


@dataclass(frozen=True)
class MemberValidation:
    """The members that stayed in the race, fitted to all the runs, and how they did in cross-validation."""

    folds: list[Split]
    fits: list[MemberFit]
    predictions: Floats  # a row for each run and a column for each fit: the prediction when that run was held out
    tail_errors: Floats  # a column for each fit; see extrapolation.py
    variances: Floats  # the variance of `on_all_runs.posterior`'s member at each held-out run; NaN where not computed
    on_all_runs: AllRunsFit


def weighted_errors(task: Task, predictions: Floats) -> Floats:
    """Return the errors that stacking minimises, with a column for each column of `predictions`.

    If the output spans decades, the errors at its small values are enlarged, so that relative errors count too.
    """
    errors = predictions - task.runs.y[:, None]
    return with_relative_errors(errors, np.abs(task.runs.y - task.zero)) if task.is_over_decades else errors


def validate_members(
    task: Task, limits: tuple[float, float], n_jobs: int | None, advance: Callable[[float], None]
) -> MemberValidation:
    """Cross-validate the members, so that the blend can weigh them.

    Return each surviving member's final fit, its held-out predictions (clipped to `limits`), and how much its refits
    disagree beyond the runs. Also return the linked process's held-out variances, for the error bars, and the kriging
    fits that the blend needs whichever members win. A *pooled* member is not fitted to all the runs: its fits to the
    folds are averaged. `advance` is told the share of the work that is done.
    """
    folds = evaluation_splits(task.runs.positions, task.runs.groups, task.seed, task.runs.axes)
    trainings = [*enumerate(folds), (len(folds), None)]  # the last is on all the runs
    members = MEMBERS
    results: list[_FoldResult] = []
    for stage in trainings[:_FIRST_FOLDS], trainings[_FIRST_FOLDS:]:
        if results:
            predictions = _held_out_predictions(task, folds, results, members, limits)
            tested = ~np.isnan(predictions[:, 0])
            errors = weighted_errors(replace(task, runs=task.runs[tested]), predictions[tested])
            # The linked process is fitted in any case, for the error bars, so it may as well stay.
            members = [
                m for m, can_win in zip(members, _can_still_win(errors), strict=True) if can_win or m is linked.fit
            ]
        pooled = {member for result in results for member, fit in result.fits.items() if fit.is_pooled}
        for result in run_jobs(partial(_train, task, members, pooled), stage, n_jobs):
            results.append(result)
            advance(_FOLDS_SHARE * len(results) / len(trainings))

    *by_fold, whole = results
    predictions = _held_out_predictions(task, folds, by_fold, members, limits)
    # One member may return another's fit, as all do if kriging is exact. Only the first of equal columns is kept.
    distinct = np.sort(np.unique(predictions[:: len(predictions) // _TESTED_ROWS + 1], axis=1, return_index=True)[1])
    fits = [_final_fit(members[i], whole, by_fold, task, predictions[:, i]) for i in distinct]
    variances = np.full(len(task.runs), np.nan)
    for (_, test), result in zip(folds, by_fold, strict=True):
        variances[test] = result.variances
    refits = [
        [fit.function, *(result.fits[members[i]].function for result in by_fold)]
        for i, fit in zip(distinct, fits, strict=True)
    ]
    clipped = [[Mixture(np.ones(1), [refit], limits).predict for refit in of_member] for of_member in refits]
    in_tails = tail_errors(task.runs.axes, task.runs.positions, clipped)
    assert whole.on_all_runs
    return MemberValidation(folds, fits, predictions[:, distinct], in_tails, variances, whole.on_all_runs)


@dataclass(frozen=True)
class _FoldResult:
    """The members' fits to one set of training runs. A fold also has their predictions of its held-out runs."""

    fits: dict[Member, MemberFit]
    predictions: dict[Member, Floats]
    variances: Floats
    on_all_runs: AllRunsFit | None = None


def _held_out_predictions(
    task: Task, folds: list[Split], results: list[_FoldResult], members: Sequence[Member], limits: tuple[float, float]
) -> Floats:
    """Return each member's prediction of each run, from the fold that held that run out, clipped to `limits`.

    The shape is (runs, members). A row is NaN if its fold has no result yet.
    """
    predictions = np.full((len(task.runs), len(members)), np.nan)
    for (_, test), result in zip(folds, results, strict=False):
        predictions[test] = np.column_stack([result.predictions[member] for member in members])
    return np.clip(predictions, *limits)


def _can_still_win(errors: Floats) -> np.ndarray:
    """Return a mask of the members that have some weight so far, or whose errors are not clearly worse."""
    squares = errors**2
    best = squares[:, [np.argmin(squares.sum(axis=0))]]
    excess = squares - best
    is_surely_worse = excess.mean(axis=0) > _SURELY_WORSE * excess.std(axis=0) / np.sqrt(len(errors))
    is_far_worse = squares.sum(axis=0) > _FAR_WORSE * best.sum()
    return np.asarray((stack(errors) > 0) | ~(is_surely_worse | is_far_worse))


def _final_fit(
    member: Member, whole: _FoldResult, by_fold: list[_FoldResult], task: Task, held_out: Floats
) -> MemberFit:
    """Return the member's fit to all the runs, or else the mean of its fits to the folds.

    The folds stand in for a pooled member, and for a fit that went astray: one whose squared error on its own
    training runs is more than twice that of the folds on runs that they never saw.
    """
    if member in whole.fits:
        rows = slice(None, None, len(held_out) // _TESTED_ROWS + 1)
        y = task.runs.y[rows]
        misfit = np.sum((whole.fits[member].function.predict(task.runs.positions[rows]) - y) ** 2)
        if misfit <= 2 * np.sum((held_out[rows] - y) ** 2) + 1e-6:
            return whole.fits[member]
    return MemberFit.mean_of([result.fits[member] for result in by_fold])


def _train(
    whole: Task, members: Sequence[Member], pooled: set[Member], training: tuple[int, Split | None]
) -> _FoldResult:
    """Fit the members to one fold's training runs, and predict its held-out runs. This is one parallel job.

    `training` is the fold's number and its split. The inputs are screened and their scales chosen first, from the
    training runs alone. If the split is None, all the runs are fitted: the `pooled` members are then skipped, and the
    result has an `AllRunsFit` in place of predictions.
    """
    number, fold = training
    runs = (whole.runs if fold is None else whole.runs[fold[0]]).averaged()
    if fold is not None and not np.ptp(runs.y):  # this fold holds out the only run that differs
        return _constant_result(runs.y, members, len(fold[1]))
    task, inputs, widened = _screened(replace(whole, runs=runs, fold=number))
    scales = likeliest_scales(task)
    if any(scales):
        task = replace(task, runs=on_scales(task.runs, scales))

    def of_all_inputs(function: FittedFunction) -> FittedFunction:
        return widened(on_usual_positions(function, scales))

    wanted = [member for member in members if fold is not None or member not in pooled]
    is_exact = _is_kriged_exactly(task)
    fits = {member: task.once(ordinary.fit if is_exact else member) for member in wanted}
    functions = {id(fit): of_all_inputs(fit.function) for fit in fits.values()}  # one for members that share a fit
    complete_fits = {member: replace(fit, function=functions[id(fit)]) for member, fit in fits.items()}
    posterior = posterior_of(of_all_inputs(task.once(linked.fit).function))
    if fold is None:
        kriging = MemberFit.kriged(task.once(ordinary.processes)[0], "kriging")
        scale_of = dict(zip(inputs, scales, strict=True))
        on_all_runs = AllRunsFit(
            posterior,
            replace(kriging, function=of_all_inputs(kriging.function)),
            task.once(_left_out_error),
            task.once(own_scale).runs.noises if len(runs) == len(whole.runs) else None,
            [scale_of.get(a) for a in range(runs.positions.shape[1])],
        )
        return _FoldResult(complete_fits, {}, np.zeros(0), on_all_runs)

    points = whole.runs.positions[fold[1]]
    values = {key: np.concatenate([f.predict(chunk) for chunk in split_rows(points)]) for key, f in functions.items()}
    variances = np.full(len(points), np.nan)
    tested = slice(None, None, len(points) // _TESTED_ROWS + 1)
    variances[tested] = posterior.variance(points[tested])
    return _FoldResult(complete_fits, {member: values[id(fit)] for member, fit in fits.items()}, variances)


def _constant_result(y: Floats, members: Sequence[Member], n_held_out: int) -> _FoldResult:
    """Return the result of a fold whose training outputs `y` are all equal: every member predicts that value."""
    constant = MemberFit(Expansion(float(y[0]), [], []), "a constant", 0.0)
    predictions = dict.fromkeys(members, np.full(n_held_out, y[0]))
    return _FoldResult(dict.fromkeys(members, constant), predictions, np.full(n_held_out, 1 / len(y)))


def _screened(task: Task) -> tuple[Task, Sequence[int], Callable[[FittedFunction], FittedFunction]]:
    """Return the task on the inputs that pass screening, and those inputs' numbers.

    The third result turns a function that was fitted to that task into a function of all the inputs.
    """
    screening = screen(task.runs)
    if screening is None:
        return task, range(task.runs.positions.shape[1]), lambda function: function
    # Once other inputs' effects are taken out of the output, a floor is no longer flat.
    reached = (-np.inf, np.inf) if len(screening.coefficients) else task.reached
    scales = [task.scales[a] for a in screening.inputs] if task.scales else []
    return replace(task, runs=screening.runs, reached=reached, scales=scales), screening.inputs, screening.widened


def _is_kriged_exactly(task: Task) -> bool:
    """Whether ordinary kriging leaves no error worth the other members' time. It then stands in for them all."""
    return bool(not task.is_over_decades and np.isinf(task.reached).all() and task.once(_left_out_error) < _EXACT)


def _left_out_error(task: Task) -> float:
    """Return the mean squared leave-one-out error of ordinary kriging with its likeliest kernel."""
    return float(np.mean(task.once(ordinary.processes)[0].mean.left_out_errors() ** 2))
