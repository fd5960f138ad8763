"""Cross-validate the blend's members, and fit them to all the runs.

Everything that a member learns, from the screening of inputs to its link and its hyperparameters, is learnt anew in
each fold, so a held-out run never informs its own prediction. The folds are a race: after the first two, the members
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
from rkhsmetamod.core.posterior import Posterior, posterior_of

from .member import Member, MemberFit, Task
from .members import MEMBERS, linked, ordinary
from .output_scales import own_scale
from .screening import screen
from .stacking import stack, with_relative_errors

_FIRST_FOLDS = 2  # one for each of two cores
# A member with no weight is dropped if its squared error is this many times the best member's,
_FAR_WORSE = 2.5
_SURELY_WORSE = 2.0  # or if it exceeds the best member's by this many standard errors
_EXACT = 1e-7  # of the variance: an error so small moves no index by 0.001
_TESTED_ROWS = 2000  # the most runs at which a costly check is made
_FOLDS_SHARE = 0.9  # of the progress bar; the rest is for the terms


@dataclass(frozen=True)
class MemberValidation:
    """The members that stayed in the race, fitted to all the runs, and how they did in cross-validation."""

    folds: list[Split]
    fits: list[MemberFit]
    predictions: Floats  # a row for each run and a column for each fit: the prediction when that run was held out
    posterior: Posterior  # the process whose error bars the blend scales
    variances: Floats  # that process's variance at each run when it was held out; NaN where it was not computed
    ordinary_kriging: Posterior
    noise_pattern: Floats | None  # in proportion to each run's noise variance, if that was seen to vary


def weighted_errors(task: Task, predictions: Floats) -> Floats:
    """Return the errors that stacking minimises, with a column for each column of `predictions`."""
    errors = predictions - task.runs.y[:, None]
    return with_relative_errors(errors, np.abs(task.runs.y - task.zero)) if task.is_over_decades else errors


def validate_members(
    task: Task, limits: tuple[float, float], n_jobs: int | None, advance: Callable[[float], None]
) -> MemberValidation:
    """Run the race. Predictions are clipped to `limits`, and `advance` is told the share of the work that is done."""
    folds = evaluation_splits(task.runs.positions, task.runs.groups, task.seed)
    trainings = [*enumerate(folds), (len(folds), None)]  # the last is on all the runs
    members = MEMBERS
    results: list[_FoldResult] = []
    for stage in trainings[:_FIRST_FOLDS], trainings[_FIRST_FOLDS:]:
        if results:
            predictions = _held_out_predictions(task, folds, results, members, limits)
            tested = ~np.isnan(predictions[:, 0])
            errors = weighted_errors(replace(task, runs=task.runs[tested]), predictions[tested])
            members = [members[i] for i in np.flatnonzero(_can_still_win(errors))]
        pooled = {member for result in results for member, fit in result.fits.items() if fit.is_pooled}
        for result in run_jobs(partial(_train, task, members, pooled), stage, n_jobs):
            results.append(result)
            advance(_FOLDS_SHARE * len(results) / len(trainings))

    *by_fold, whole = results
    predictions = _held_out_predictions(task, folds, by_fold, members, limits)
    # A member may have stood in for another, and then only the first of them is kept.
    distinct = np.sort(np.unique(predictions[:_TESTED_ROWS], axis=1, return_index=True)[1])
    fits = [_final_fit(members[i], whole, by_fold, task, predictions[:, i]) for i in distinct]
    variances = np.full(len(task.runs), np.nan)
    for (_, test), result in zip(folds, by_fold, strict=True):
        variances[test] = result.variances
    assert whole.posterior
    assert whole.ordinary_kriging
    return MemberValidation(
        folds, fits, predictions[:, distinct], whole.posterior, variances, whole.ordinary_kriging, whole.noise_pattern
    )


@dataclass(frozen=True)
class _FoldResult:
    """The members' fits to one set of training runs. The other fields are as in `MemberValidation`."""

    fits: dict[Member, MemberFit]
    # A fold has these, for its held-out runs.
    predictions: dict[Member, Floats]
    variances: Floats
    # The fit to all the runs has these.
    posterior: Posterior | None = None
    ordinary_kriging: Posterior | None = None
    noise_pattern: Floats | None = None


def _held_out_predictions(
    task: Task, folds: list[Split], results: list[_FoldResult], members: Sequence[Member], limits: tuple[float, float]
) -> Floats:
    """Return a row for each run and a column for each member. A row is NaN if its fold has no result yet."""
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
    """Fit the members to a numbered fold and predict its held-out runs; or, for the fold None, fit them to all runs."""
    number, fold = training
    runs = (whole.runs if fold is None else whole.runs[fold[0]]).averaged()
    if fold is not None and not np.ptp(runs.y):  # this fold holds out the only run that differs
        return _constant_result(runs.y, members, len(fold[1]))
    task, of_all_inputs = _screened(replace(whole, runs=runs, fold=number))

    wanted = [member for member in members if fold is not None or member not in pooled]
    is_exact = _is_kriged_exactly(task)
    fits = {member: task.once(ordinary.fit if is_exact else member) for member in wanted}
    functions = {id(fit): of_all_inputs(fit.function) for fit in fits.values()}  # one for members that share a fit
    complete_fits = {member: replace(fit, function=functions[id(fit)]) for member, fit in fits.items()}
    posterior = posterior_of(of_all_inputs(task.once(linked.fit).function))
    if fold is None:
        ordinary_kriging = posterior_of(of_all_inputs(task.once(ordinary.processes)[0].mean))
        noise_pattern = task.once(own_scale).runs.noises if len(runs) == len(whole.runs) else None
        return _FoldResult(complete_fits, {}, np.zeros(0), posterior, ordinary_kriging, noise_pattern)

    points = whole.runs.positions[fold[1]]
    values = {key: np.concatenate([f.predict(chunk) for chunk in split_rows(points)]) for key, f in functions.items()}
    variances = np.full(len(points), np.nan)
    tested = slice(None, None, len(points) // _TESTED_ROWS + 1)
    variances[tested] = posterior.variance(points[tested])
    return _FoldResult(complete_fits, {member: values[id(fit)] for member, fit in fits.items()}, variances)


def _constant_result(y: Floats, members: Sequence[Member], n_held_out: int) -> _FoldResult:
    constant = MemberFit(Expansion(float(y[0]), [], []), "a constant", 0.0)
    predictions = dict.fromkeys(members, np.full(n_held_out, y[0]))
    return _FoldResult(dict.fromkeys(members, constant), predictions, np.full(n_held_out, 1 / len(y)))


def _screened(task: Task) -> tuple[Task, Callable[[FittedFunction], FittedFunction]]:
    """Return the task on the inputs that pass screening, and what turns a function of those into one of all inputs."""
    screening = screen(task.runs)
    if screening is None:
        return task, lambda function: function
    # Once other inputs' effects are taken out of the output, a floor is no longer flat.
    reached = (-np.inf, np.inf) if len(screening.coefficients) else task.reached
    return replace(task, runs=screening.runs, reached=reached), screening.widened


def _is_kriged_exactly(task: Task) -> bool:
    """Whether ordinary kriging leaves no error worth the other members' time. It then stands in for them all."""
    errors = task.once(ordinary.processes)[0].mean.left_out_errors()
    return bool(not task.is_over_decades and np.isinf(task.reached).all() and np.mean(errors**2) < _EXACT)
