"""The folds of cross-validation, and running jobs such as their fits side by side.

`splits` serves an estimator's `cv` parameter, which tunes a penalty. `evaluation_splits` serves `analyze`, which
reports Q2. There, runs that would give each other away stay in one fold, by the rule of `linked_runs`.
A number of folds gives the same folds whatever the order of the rows.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib.parallel import get_active_backend
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, check_cv
from sklearn.utils.parallel import Parallel, delayed

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import warn
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod._seeds import random_stream
from rkhsmetamod._threads import Cancellable, engine, parallel_map
from rkhsmetamod.data.linked_runs import linked_runs
from rkhsmetamod.data.row_groups import group_numbers
from rkhsmetamod.inputs.axes import Axes

S = TypeVar("S")
T = TypeVar("T")
Split = tuple[Indices, Indices]  # the row numbers to train on, and those to test on

# The accuracy to which a fold is fitted. It can be loose, since a fold only ranks the penalties.
FOLD_TOL = 3e-3
# scikit-learn's default. More folds train on more of the rows, and each costs a fit.
_DEFAULT_FOLDS = 5
# With this many runs for each setting, on average, the settings' means are well known and the task is to keep them.
_MANY_REPEATS = 20


def fold_count(cv: Any) -> int | None:
    """Return how many folds `cv` asks for, or None if it is a splitter. As in scikit-learn, None means the default."""
    if cv is None:
        return _DEFAULT_FOLDS
    return parameters.count(cv, "cv", least=2) if isinstance(cv, Real) else None


def splits(
    cv: Any, X: Any, y: Any, positions: Floats, groups: Any = None, *, stratify: bool = False, seed: int = 0
) -> list[Split]:
    """Return the folds that an estimator's `cv` asks for. A splitter is given X, y and `groups`.

    For a number of folds, the `groups`, or else the distinct rows of `positions`, are shuffled and dealt out in turn.
    With `stratify` and no `groups`, those of class y = 0 are dealt first and then those of class 1, so that every
    fold gets its share of each.
    """
    n_folds = fold_count(cv)
    if n_folds is None:
        return _splitter_folds(cv, X, y, groups, len(positions))
    units = distinct_rows(positions) if groups is None else group_numbers(groups, len(positions))
    n_units = units.max() + 1
    if n_units < n_folds:
        what = "distinct rows" if groups is None else "groups"
        raise ValueError(f"cv = {n_folds} needs that many {what}; got {n_units} of n_samples={len(units)}")
    turns = random_stream(seed).permutation(n_units)
    if stratify and groups is None:
        classes = np.bincount(units, y) > np.bincount(units) / 2  # repeats go with the class that most of them have
        turns = np.argsort(np.lexsort((turns, classes)))
    return _as_splits(turns[units] % n_folds, n_folds)


def evaluation_splits(positions: Floats, groups: Any = None, seed: int = 0, axes: Axes | None = None) -> list[Split]:
    """Return the folds by which a fit is judged: those of `available_splits`, if they are enough.

    If no `groups` are given and the distinct rows are too few to fill the folds, repeats of a row are parted, so that
    they predict each other.
    """
    folds = available_splits(positions, groups, seed, axes)
    if groups is None and len(folds) < _DEFAULT_FOLDS and distinct_rows(positions).max() + 1 < _DEFAULT_FOLDS:
        each_row_alone = np.arange(len(positions))
        return splits(None, None, None, positions, each_row_alone, seed=seed)
    return folds


def available_splits(positions: Floats, groups: Any = None, seed: int = 0, axes: Axes | None = None) -> list[Split]:
    """Return the default number of folds, or as many as there are groups. A table of one distinct row gets none.

    Rows that share a label in `groups` share a fold. By default, the groups are those that `linked_runs` finds
    under the input laws `axes`.
    """
    settings, numbers = _settings_and_groups(positions, groups, axes)
    return _deal_groups(settings, numbers, seed) if numbers.max() else []


def nested_cv(positions: Floats, groups: Any = None, seed: int = 0, axes: Axes | None = None) -> Any:
    """Return a `cv` with which a model can tune itself on the training rows of each of `evaluation_splits`.

    Usually that is a number of folds, no more than the groups in any training set. It is a shuffling splitter, which
    separates repeats, if groups are too few, or if a few settings were run many times each: holding out whole settings
    would then choose a penalty that shrinks their well-known means.
    """
    settings, numbers = _settings_and_groups(positions, groups, axes)
    n_settings = settings.max() + 1
    has_few_settings = n_settings < _DEFAULT_FOLDS or len(settings) >= _MANY_REPEATS * n_settings
    should_separate_repeats = has_few_settings and np.array_equal(numbers, settings)
    if not should_separate_repeats:
        fewest_groups = min(len(np.unique(numbers[train])) for train, _ in _deal_groups(settings, numbers, seed))
        if fewest_groups > 1:
            return min(_DEFAULT_FOLDS, fewest_groups)
    # One fold fewer than the default, since the smallest table has one row for each fold, and one is held out.
    return KFold(_DEFAULT_FOLDS - 1, shuffle=True, random_state=seed % 2**32)


def _splitter_folds(cv: Any, X: Any, y: Any, groups: Any, n_rows: int) -> list[Split]:
    """Return the folds of a scikit-learn splitter, or of a list of splits, as row numbers."""
    rows = np.arange(n_rows)
    folds = [(rows[train], rows[test]) for train, test in check_cv(cv).split(X, y, groups)]
    if not folds or not all(len(train) and len(test) for train, test in folds):
        raise ValueError("cv must give at least one split, and each needs training rows and test rows")
    return folds


def _settings_and_groups(positions: Floats, groups: Any, axes: Axes | None) -> tuple[Indices, Indices]:
    """Return the number of each row's distinct setting, and the number of its group.

    The user's groups are numbered by the settings that they hold, so that neither their labels nor the order of the
    rows can change the folds. Without `groups`, those of `linked_runs` are taken.
    """
    settings = distinct_rows(positions)
    if groups is None:
        return settings, linked_runs(positions, axes, settings)
    numbers = pd.factorize(group_numbers(groups, len(settings)))[0]
    if not numbers.max():
        raise ValueError("groups has the same label in every row; cross-validation needs at least two groups")
    # Groups are sorted by their least setting. A hash of all their settings breaks ties.
    least_settings = pd.Series(settings).groupby(numbers).min().to_numpy()
    setting_hashes = np.random.RandomState(0).randint(2**30, size=settings.max() + 1)
    group_hashes = np.bincount(numbers, setting_hashes[settings])
    group_ranks = np.argsort(np.lexsort((group_hashes, least_settings)))
    return settings, group_ranks[numbers]


def _deal_groups(settings: Indices, numbers: Indices, seed: int) -> list[Split]:
    """Return folds that keep each group whole. The arguments give each row's setting and group, as numbers.

    If the groups are just the distinct settings, they are shuffled and dealt out in turn. Other groups may differ
    widely in size, so the largest go first, each to the fold that has the fewest rows so far.
    """
    sizes = np.bincount(numbers)
    n_folds = min(_DEFAULT_FOLDS, len(sizes))
    turns = random_stream(seed).permutation(len(sizes))
    fold_of_group = turns % n_folds
    if not np.array_equal(numbers, settings):
        rows_in_fold = [0] * n_folds
        for group in np.lexsort((turns, -sizes)).tolist():
            emptiest = rows_in_fold.index(min(rows_in_fold))
            fold_of_group[group] = emptiest
            rows_in_fold[emptiest] += int(sizes[group])
    return _as_splits(fold_of_group[numbers], n_folds)


def _as_splits(fold_of_row: Indices, n_folds: int) -> list[Split]:
    """Return each fold's training rows and test rows, given the fold in which each row is tested."""
    return [(np.flatnonzero(fold_of_row != fold), np.flatnonzero(fold_of_row == fold)) for fold in range(n_folds)]


def warn_unconverged(count: int, penalties: str) -> None:
    """Warn if `count` fits of the folds stopped short. `penalties` names the parameter that the user could raise."""
    if count:
        warn(f"{count} fit(s) of the folds did not converge; raise max_iter or {penalties}", ConvergenceWarning)


def run_jobs(job: Callable[[S], T], items: Sequence[S], n_jobs: int | None) -> Iterator[T]:
    """Yield `job(item)` for each item in order, while later ones run. If the caller stops, the rest are cancelled.

    The jobs go through joblib if `n_jobs` or an active joblib backend asks for it. Otherwise they share the engine's
    own threads.
    """
    n_jobs = parameters.jobs(n_jobs)
    backend, configured_jobs = get_active_backend()
    wants_joblib = n_jobs is not None or configured_jobs not in (None, 1) or backend.default_n_jobs != 1
    cancellable = Cancellable(job)
    try:
        if wants_joblib:
            return_as = "generator" if backend.supports_return_generator else "list"
            # A preference for threads makes joblib forget the n_jobs of parallel_config, so that is passed again.
            parallel = Parallel(n_jobs or configured_jobs, prefer="threads", return_as=return_as)
            yield from parallel(delayed(partial(_in_engine, cancellable))(item) for item in items)
        else:
            yield from parallel_map(cancellable, items)
    finally:
        cancellable.is_cancelled = True


def _in_engine(job: Callable[[S], T], item: S) -> T:
    """Run a job under the engine's limits on threads, which a joblib worker does not inherit."""
    with engine():
        return job(item)
