"""Cross-validation's folds, and running them side by side."""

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
from rkhsmetamod._messages import some, warn
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod._seeds import random_stream
from rkhsmetamod._threads import Cancellable, engine, parallel_map
from rkhsmetamod.data.linked_runs import linked_runs

S = TypeVar("S")
T = TypeVar("T")
Split = tuple[Indices, Indices]

FOLD_TOL = 3e-3  # a fold only ranks the penalties
_DEFAULT_FOLDS = 5
_MANY_REPEATS = 20


def fold_count(cv: Any) -> int | None:
    """How many folds `cv` asks for, unless it is a splitter. As in scikit-learn, None means the default."""
    if cv is None:
        return _DEFAULT_FOLDS
    return parameters.count(cv, "cv", least=2) if isinstance(cv, Real) else None


def splits(cv: Any, X: Any, y: Any, positions: Floats, groups: Any = None, *, stratify: bool = False) -> list[Split]:
    """Training and test rows. A number of folds shuffles with a fixed seed, and keeps repeated rows together.

    With `stratify` and no `groups`, each of y's classes 0 and 1 is dealt to the folds in turn.
    """
    count, rows = fold_count(cv), np.arange(len(positions))
    if count is None:
        folds = [(rows[train], rows[test]) for train, test in check_cv(cv).split(X, y, groups)]
        if not folds or not all(len(train) and len(test) for train, test in folds):
            raise ValueError("cv must give at least one split, and each needs training rows and test rows")
        return folds
    ranks = distinct_rows(positions) if groups is None else group_numbers(groups, len(rows))
    if ranks.max() + 1 < count:
        what = "distinct rows" if groups is None else "groups"
        raise ValueError(f"cv = {count} needs that many {what}; got {ranks.max() + 1} of n_samples={len(ranks)}")
    turns = np.random.RandomState(0).permutation(ranks.max() + 1)  # its stream is frozen for good
    if stratify and groups is None:
        classes = np.bincount(ranks, y) > np.bincount(ranks) / 2  # repeats go with the class that most of them have
        turns = np.argsort(np.lexsort((turns, classes)))
    return [(rows[turns[ranks] % count != fold], rows[turns[ranks] % count == fold]) for fold in range(count)]


def group_numbers(groups: Any, n: int) -> Indices:
    labels = np.asarray(groups)
    if labels.shape not in ((n,), (n, 1)):
        raise ValueError(f"groups must have one label for each of the {n} rows; its shape is {labels.shape}")
    numbers = pd.factorize(labels.ravel(), sort=True)[0]
    if numbers.min() < 0:
        raise ValueError(f"groups lacks a label in row(s) {some(np.flatnonzero(numbers < 0))} (counting from 0)")
    return np.asarray(numbers)


def evaluation_splits(positions: Floats, groups: Any = None, seed: int = 0) -> list[Split]:
    """Folds for judging a fit. Too few distinct rows to hold any out, and it is their repeats that are predicted.

    Rows that share a label in `groups` share a fold. By default those do that `linked_runs` links.
    """
    folds = available_splits(positions, groups, seed)
    if groups is None and len(folds) < _DEFAULT_FOLDS:
        return splits(None, None, None, positions, np.arange(len(positions)))
    return folds


def nested_cv(positions: Floats, groups: Any = None) -> Any:
    """A `cv` that can be used within each of `evaluation_splits`. A number keeps groups whole if `fit` is given them.

    Where a few settings were run many times each, their means are what a penalty must not shrink, so repeats part.
    """
    ranks, numbers = _ranks_and_groups(positions, groups)
    distinct = ranks.max() + 1
    has_few = distinct < _DEFAULT_FOLDS or len(ranks) >= _MANY_REPEATS * distinct
    if not (has_few and np.array_equal(numbers, ranks)):
        fewest = min(len(np.unique(numbers[train])) for train, _ in _dealt(ranks, numbers))
        if fewest > 1:
            return min(_DEFAULT_FOLDS, fewest)
    return KFold(_DEFAULT_FOLDS - 1, shuffle=True, random_state=0)


def available_splits(positions: Floats, groups: Any = None, seed: int = 0) -> list[Split]:
    """The default folds. With too few distinct rows or groups there are fewer, and with one distinct row none."""
    ranks, numbers = _ranks_and_groups(positions, groups)
    return _dealt(ranks, numbers, seed) if numbers.max() else []


def _ranks_and_groups(positions: Floats, groups: Any) -> tuple[Indices, Indices]:
    """Each row's distinct row and group. Groups are numbered by the rows that they hold, and not by their labels."""
    ranks = distinct_rows(positions)
    if groups is None:
        return ranks, linked_runs(positions, ranks)
    numbers = pd.factorize(group_numbers(groups, len(ranks)))[0]
    if not numbers.max():
        raise ValueError("groups has the same label in every row; cross-validation needs at least two groups")
    least = pd.Series(ranks).groupby(numbers).min().to_numpy()
    contents = np.bincount(numbers, np.random.RandomState(0).randint(2**30, size=ranks.max() + 1)[ranks])
    return ranks, np.argsort(np.lexsort((contents, least)))[numbers]


def _dealt(ranks: Indices, numbers: Indices, seed: int = 0) -> list[Split]:
    """Groups may differ widely in size, so the largest go first, each to the fold that has fewest rows."""
    sizes, rows = np.bincount(numbers), np.arange(len(numbers))
    count = min(_DEFAULT_FOLDS, len(sizes))
    turns = random_stream(seed).permutation(len(sizes))
    folds = turns % count
    if not np.array_equal(numbers, ranks):
        loads = [0] * count
        for group in np.lexsort((turns, -sizes)).tolist():
            folds[group] = fold = loads.index(min(loads))
            loads[fold] += int(sizes[group])
    return [(rows[folds[numbers] != fold], rows[folds[numbers] == fold]) for fold in range(count)]


def warn_unconverged(count: int, penalties: str) -> None:
    if count:
        warn(f"{count} fit(s) of the folds did not converge; raise max_iter or {penalties}", ConvergenceWarning)


def run_jobs(job: Callable[[S], T], items: Sequence[S], n_jobs: int | None) -> Iterator[T]:
    """Through joblib if `n_jobs` or a joblib backend asks for it; otherwise on the engine's own threads."""
    n_jobs = parameters.jobs(n_jobs)
    (backend, configured), cancellable = get_active_backend(), Cancellable(job)
    try:
        if n_jobs is None and configured in (None, 1) and backend.default_n_jobs == 1:
            yield from parallel_map(cancellable, items)
        else:
            form = "generator" if backend.supports_return_generator else "list"
            # A preference for threads makes joblib forget the n_jobs of parallel_config.
            parallel = Parallel(n_jobs or configured, prefer="threads", return_as=form)
            yield from parallel(delayed(partial(_in_engine, cancellable))(item) for item in items)
    finally:
        cancellable.is_cancelled = True


def _in_engine(job: Callable[[S], T], item: S) -> T:
    with engine():
        return job(item)
