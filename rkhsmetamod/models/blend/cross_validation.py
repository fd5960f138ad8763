"""Fits the members to each fold and to all the runs, and drops early those that cannot win."""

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
from .stacking import emphasis, stack

_FIRST_FOLDS = 2  # one for each of two cores; then the hopeless members are dropped
_FAR, _SURELY = 2.5, 2.0  # times the least squared error; standard errors
_EXACT = 1e-7  # of the variance, which moves no index by 0.001
_TESTED_ROWS = 2000  # of a fold, at which the posterior's variance is taken


@dataclass(frozen=True)
class MemberValidation:
    """`values` has a column for each of `candidates`: its member's predictions of runs that it had not seen.

    `variances` are those of `posterior`'s member, likewise; NaN where they were not taken. `shape` is a process on the
    output's own scale. `noises` are in proportion to the runs' variances, if those were seen to vary.
    """

    folds: list[Split]
    candidates: list[MemberFit]
    values: Floats
    posterior: Posterior
    variances: Floats
    shape: Posterior
    noises: Floats | None


def weighted_errors(task: Task, values: Floats) -> Floats:
    y = task.runs.y
    return emphasis(values - y[:, None], np.abs(y - task.zero) if task.is_over_decades else None)


def validate_members(
    task: Task, limits: tuple[float, float], n_jobs: int | None, advance: Callable[[float], None]
) -> MemberValidation:
    folds, members = evaluation_splits(task.runs.positions, task.runs.groups, task.seed), MEMBERS
    values, variances = np.full((len(task.runs), len(members)), np.nan), np.full(len(task.runs), np.nan)
    pools: dict[Member, list[MemberFit]] = {}
    items: list[tuple[int, Split | None]] = [*enumerate(folds), (len(folds), None)]
    for stage in items[:_FIRST_FOLDS], items[_FIRST_FOLDS:]:
        pooled = {member for member, fits in pools.items() if any(fit.is_pooled for fit in fits)}
        for (number, fold), result in zip(
            stage, run_jobs(partial(_try, task, members, pooled), stage, n_jobs), strict=True
        ):
            advance(0.9 * (1 + number) / len(items))
            if fold is not None:
                values[fold[1]], variances[fold[1]] = np.clip(result.values, *limits), result.variances
                for member, candidate in result.candidates.items():
                    pools.setdefault(member, []).append(candidate)
        if fold is not None:
            tried = ~np.isnan(values[:, 0])
            hopeful = np.flatnonzero(_hopeful(weighted_errors(replace(task, runs=task.runs[tried]), values[tried])))
            members, values = [members[i] for i in hopeful], values[:, hopeful]
    distinct = np.sort(np.unique(values[:_TESTED_ROWS], axis=1, return_index=True)[1])  # one may stand in for another
    members, values = [members[i] for i in distinct], values[:, distinct]
    candidates = [_final(result.candidates.get(m), pools[m], task, values[:, i]) for i, m in enumerate(members)]
    assert result.posterior
    assert result.shape
    return MemberValidation(folds, candidates, values, result.posterior, variances, result.shape, result.noises)


def _hopeful(errors: Floats) -> np.ndarray:
    """A member is out if it has no weight, and its errors are either far larger than the best one's, or surely so."""
    squares = errors**2
    best = squares[:, [np.argmin(squares.sum(axis=0))]]
    is_surely_worse = (squares - best).mean(axis=0) > _SURELY * (squares - best).std(axis=0) / np.sqrt(len(errors))
    return np.asarray((stack(errors) > 0) | ~(is_surely_worse | (squares.sum(axis=0) > _FAR * best.sum())))


def _final(whole: MemberFit | None, folds: list[MemberFit], task: Task, predicted: Floats) -> MemberFit:
    """A fit to all the runs that misses them by more than the folds' did is lost, and they stand in."""
    rows = slice(None, None, len(predicted) // _TESTED_ROWS + 1)
    y, positions = task.runs.y[rows], task.runs.positions[rows]
    if whole and np.sum((whole.function.predict(positions) - y) ** 2) <= 2 * np.sum((predicted[rows] - y) ** 2) + 1e-6:
        return whole
    return MemberFit.mean_of(folds)


@dataclass(frozen=True)
class _Result:
    """A fold gives predictions and their variances. All the runs give the last three."""

    candidates: dict[Member, MemberFit]
    values: Floats
    variances: Floats
    posterior: Posterior | None = None
    shape: Posterior | None = None
    noises: Floats | None = None


def _try(whole: Task, members: Sequence[Member], pooled: set[Member], item: tuple[int, Split | None]) -> _Result:
    number, fold = item
    runs = (whole.runs if fold is None else whole.runs[fold[0]]).averaged()
    if fold is not None and not np.ptp(runs.y):  # it holds out the only run that differs
        constant, size = MemberFit(Expansion(float(runs.y[0]), [], []), "a constant", 0.0), len(fold[1])
        return _Result(
            dict.fromkeys(members, constant), np.full((size, len(members)), runs.y[0]), np.full(size, 1 / len(runs))
        )
    task, screening = replace(whole, runs=runs, fold=number), screen(runs)
    if screening:  # with other inputs' effects taken out, a floor is no longer flat
        reached = (-np.inf, np.inf) if len(screening.coefficients) else task.reached
        task = replace(task, runs=screening.runs, reached=reached)

    def widened(function: FittedFunction) -> FittedFunction:
        return screening.widened(function) if screening else function

    # Where plain kriging leaves nothing, it stands in for every member.
    left = task.once(ordinary.processes)[0].mean.left_out_errors()
    is_exact = not task.is_over_decades and np.isinf(task.reached).all() and np.mean(left**2) < _EXACT
    fits = {
        member: task.once(ordinary.fit if is_exact else member)
        for member in members
        if fold is not None or member not in pooled
    }
    candidates = {member: replace(fit, function=widened(fit.function)) for member, fit in fits.items()}
    posterior, empty = posterior_of(widened(task.once(linked.fit).function)), np.zeros(0)
    if fold is None:
        noises = task.once(own_scale).runs.noises if len(runs) == len(whole.runs) else None
        return _Result(
            candidates, empty, empty, posterior, posterior_of(widened(task.once(ordinary.processes)[0].mean)), noises
        )
    points, variances = whole.runs.positions[fold[1]], np.full(len(fold[1]), np.nan)
    chunks, tested = split_rows(points), slice(None, None, len(points) // _TESTED_ROWS + 1)
    distinct = {id(fits[member]): candidates[member].function for member in members}  # one may stand in for another
    columns = {key: np.concatenate([function.predict(chunk) for chunk in chunks]) for key, function in distinct.items()}
    variances[tested] = posterior.variance(points[tested])
    values = np.column_stack([columns[id(fits[member])] for member in members])
    return _Result(candidates, values, variances)
