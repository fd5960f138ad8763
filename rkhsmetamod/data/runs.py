"""A table of runs that is visited chunk by chunk, whether it is in memory or on a cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import engine, parallel_map

from .columns import column_labels, require_finite
from .dask_chunks import check_chunk, paired_chunks

T = TypeVar("T")
_CHUNK_ROWS = 16384


def add(left: Any, right: Any) -> Any:
    """Sums results of the same shape: arrays, summaries, and tuples or lists of them."""
    if isinstance(left, tuple | list):
        return [add(*pair) for pair in zip(left, right, strict=True)]
    return left + right


class Runs(ABC):
    """`labels` are the columns' own names, if they have any."""

    n_inputs: int
    labels: list[str] | None

    @abstractmethod
    def total(self, task: Callable[[Any, Floats], T]) -> T:
        """The sum of `task(X, y)` over the chunks. X is an array or a data frame, and y is finite."""


class LocalRuns(Runs):
    def __init__(self, X: Any, y: Floats) -> None:
        self.X, self.y, self.n_inputs, self.labels = X, y, X.shape[1], column_labels(X)

    def total(self, task: Callable[[Any, Floats], T]) -> T:
        rows = getattr(self.X, "iloc", self.X)
        count = max(-(-len(self.y) // _CHUNK_ROWS), 2 if len(self.y) > _CHUNK_ROWS // 4 else 1)
        ends = np.linspace(0, len(self.y), count + 1).astype(int)
        chunks = map(slice, ends[:-1], ends[1:])
        return reduce(add, parallel_map(lambda chunk: task(rows[chunk], self.y[chunk]), list(chunks)))


class DaskRuns(Runs):
    """Only sums leave the workers. Every pass is a pure task graph, so Dask can redo what a lost worker held."""

    def __init__(self, X: Any, y: Any) -> None:
        if X.ndim != 2:
            raise ValueError(f"X must have a row for each run and a column for each input; it has {X.ndim} axes")
        self.labels = column_labels(X)
        self.n_inputs = len(X.columns) if hasattr(X, "columns") else X.shape[1]
        self._chunks = paired_chunks(X, y)

    def total(self, task: Callable[[Any, Floats], T]) -> T:
        import dask

        shared = dask.delayed(_Checked(task), traverse=False)
        sums = [shared(X, y) for X, y in self._chunks]
        while len(sums) > 1:
            sums = [dask.delayed(_add_all)(*sums[i : i + 4]) for i in range(0, len(sums), 4)]
        result: T = sums[0].compute()
        return result


class _Checked:
    """A task, run on one thread of a worker with the checks that a table in memory gets at the start."""

    def __init__(self, task: Callable[[Any, Floats], Any]) -> None:
        self.task = task

    def __call__(self, X: Any, y: Any) -> Any:
        check_chunk(X, y)
        values = np.asarray(y, dtype=float)
        require_finite(values.ravel(), "a chunk of y", getattr(y, "index", None))
        with engine(max_threads=1):
            return self.task(X, values.ravel())


def _add_all(*results: Any) -> Any:
    return reduce(add, results)
