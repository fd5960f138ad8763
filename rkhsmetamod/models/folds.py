"""Cross-validation's folds, and running them side by side."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib.parallel import get_active_backend
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from .._resources import engine, parallel_map
from ..space.arrays import Floats, Indices
from . import parameters

S = TypeVar("S")
T = TypeVar("T")


def distinct_rows(positions: Floats) -> Indices:
    """Numbers the rows by their rank among the distinct ones, which neither row order nor units can change."""
    return np.unique(positions.round(9), axis=0, return_inverse=True)[1].ravel()


def splits(cv: Any, X: Any, y: Any, positions: Floats, groups: Any = None) -> list[tuple[Indices, Indices]]:
    """Training and test rows. A number of folds shuffles with a fixed seed, and keeps repeated rows together."""
    if not isinstance(cv, Integral):
        return list(check_cv(cv).split(X, y, groups))
    count = parameters.count(cv, "cv", least=2)
    if groups is not None and len(groups) != len(positions):
        raise ValueError(f"groups has {len(groups)} values, but X has {len(positions)} rows")
    ranks = distinct_rows(positions) if groups is None else np.unique(groups, return_inverse=True)[1]
    if ranks.max() + 1 < count:
        raise ValueError(f"cv = {count} needs that many distinct rows; got {ranks.max() + 1} of n_samples={len(ranks)}")
    folds = np.random.RandomState(0).permutation(ranks.max() + 1)[ranks] % count  # its stream is frozen for good
    return [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(count)]


def evaluation_splits(positions: Floats, count: int = 5) -> list[tuple[Indices, Indices]]:
    """Folds for judging a fit. Too few distinct rows to hold any out, and it is their repeats that are predicted."""
    if distinct_rows(positions).max() + 1 >= count:
        return splits(count, None, None, positions)
    return splits(count, None, None, positions, np.arange(len(positions)))


def run_jobs(job: Callable[[S], T], items: Sequence[S], n_jobs: int | None) -> Iterator[T]:
    """Through joblib if `n_jobs` or a joblib backend asks for it; otherwise on the engine's own threads."""
    backend, configured = get_active_backend()
    if n_jobs is None and configured in (None, 1) and backend.default_n_jobs == 1:
        return parallel_map(job, items)
    parallel = Parallel(
        n_jobs, prefer="threads", return_as="generator" if backend.supports_return_generator else "list"
    )
    return iter(parallel(delayed(partial(_in_engine, job))(item) for item in items))


def _in_engine(job: Callable[[S], T], item: S) -> T:
    with engine():
        return job(item)
