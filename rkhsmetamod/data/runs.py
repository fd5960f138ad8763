"""A table of runs that is visited chunk by chunk, whether it is in memory or on a cluster.

The only operation is a map-reduce: run a task on each chunk of rows, and add up the results.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from math import ceil
from typing import Any, TypeVar

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import engine, parallel_map

from .columns import take_rows
from .dask_chunks import check_chunk, paired_chunks
from .output_cells import chunk_output

T = TypeVar("T")

# The most rows in a chunk of a table in memory. Larger chunks have less overhead, but each thread holds one.
_CHUNK_ROWS = 16384
# A table with more rows than this has at least two chunks, so that two threads can share the work.
_SHARED_ROWS = _CHUNK_ROWS // 4
# How many partial sums one Dask task adds. A tree of small sums keeps any worker from holding all the results.
_FAN_IN = 4


class Runs(ABC):
    """The inputs X and the output y of some runs, in chunks."""

    @abstractmethod
    def total(self, task: Callable[[Any, Floats], T]) -> T:
        """Return the sum of `task(X, y)` over the chunks. X is a table that `encode` takes, and y is finite."""


class LocalRuns(Runs):
    """Runs in memory, whose chunks are shared among threads. X is a data frame, an array or an `InputTable`."""

    def __init__(self, X: Any, y: Floats) -> None:
        self.X = X
        self.y = y

    def total(self, task: Callable[[Any, Floats], T]) -> T:
        return sum_over_chunks(lambda rows: task(take_rows(self.X, rows), self.y[rows]), len(self.y))


class DaskRuns(Runs):
    """Runs in a Dask table. Only the sums leave the workers.

    Every pass is a graph of tasks without side effects, so Dask can redo what a lost worker held.
    """

    def __init__(self, X: Any, y: Any) -> None:
        self._chunks = paired_chunks(X, y)

    def total(self, task: Callable[[Any, Floats], T]) -> T:
        """Return the sum of `task(X, y)` over the chunks. The workers add their results in a tree, a few at a time."""
        import dask

        shared_task = dask.delayed(_WorkerTask(task), traverse=False)
        sums = [shared_task(X, y) for X, y in self._chunks]
        while len(sums) > 1:
            sums = [dask.delayed(_add_all)(*sums[i : i + _FAN_IN]) for i in range(0, len(sums), _FAN_IN)]
        result: T = sums[0].compute()
        return result


def sum_over_chunks(task: Callable[[slice], T], n_rows: int) -> T:
    """Cut `n_rows` rows into equal slices, run `task` on each in the engine's threads, and return the sum.

    The slices depend on the number of rows alone, so the number of threads cannot change how the sum is rounded.
    """
    least_chunks = 2 if n_rows > _SHARED_ROWS else 1
    n_chunks = max(ceil(n_rows / _CHUNK_ROWS), least_chunks)
    ends = np.linspace(0, n_rows, n_chunks + 1).astype(int)
    return reduce(_add, parallel_map(task, [slice(start, stop) for start, stop in pairwise(ends)]))


class _WorkerTask:
    """A task as a Dask worker runs it: on one thread, after the checks that a table in memory gets at the start."""

    def __init__(self, task: Callable[[Any, Floats], Any]) -> None:
        self.task = task

    def __call__(self, X: Any, y: Any) -> Any:
        """Check one chunk of the table, and return the task's result on it."""
        check_chunk(X, y)
        values = chunk_output(y)
        with engine(max_threads=1):
            return self.task(X, values)


def _add(left: Any, right: Any) -> Any:
    """Return the sum of two chunks' results. Tuples and lists are added entry by entry."""
    if isinstance(left, tuple | list):
        return [_add(*pair) for pair in zip(left, right, strict=True)]
    return left + right


def _add_all(*results: Any) -> Any:
    return reduce(_add, results)
