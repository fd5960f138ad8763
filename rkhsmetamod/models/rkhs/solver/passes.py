"""Passes over the data: the sums over all rows that the streamed solver and cross-validation need.

There are three: the Gram matrix of some features, the features' products with a residual, and squared errors. Each is
summed chunk by chunk, in threads or on the workers of a cluster, so the features of all rows are never held at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.products import Pattern
from rkhsmetamod._threads import threads
from rkhsmetamod.core.anova.expansion import Expansion
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.core.kernels.sample import Sample
from rkhsmetamod.data.encoding import encode
from rkhsmetamod.data.runs import Runs
from rkhsmetamod.inputs.laws import Laws

# For each of several groups, the group's inputs and the pattern that says which of its features are wanted.
Features = Sequence[tuple[Group, Pattern]]

# The rows whose features are formed at once. More make the matrix products more efficient, but take more memory.
_TILE_ROWS = 2048

# Positions are rounded to this many steps a unit before hashing, so that rounding errors seldom separate repeats.
_HASH_STEPS = 2**20
# 2^64 over the golden ratio, the multiplier of Fibonacci hashing. It spreads each bit over the higher ones.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# A shift by about half the word then mixes the high bits back into the low ones.
_HASH_SHIFT = np.uint64(29)
# The lowest bits are the least well mixed, so this many are dropped.
_HASH_DROPPED_BITS = np.uint64(11)


@dataclass(frozen=True)
class ChunkReader:
    """Turns a chunk of the user's table into what the solvers see. For cross-validation, it also selects rows."""

    laws: Laws  # of the inputs; they give each value's position on its kernel's axis
    shift: float  # the standardised response is (y - shift) / scale
    scale: float
    n_folds: int = 0  # how many folds the rows are hashed into; 0 keeps all rows
    held_out: int = 0  # the number of the test fold
    testing: bool = False  # whether to keep the test fold's rows, and not all the others

    def __call__(self, table: Any, y: Floats) -> tuple[Floats, Floats]:
        """Return the kept rows' positions, of shape (rows, inputs), and their standardised response."""
        positions = encode(table, self.laws)
        y = (y - self.shift) / self.scale
        if not self.n_folds:
            return positions, y
        is_held_out = _row_hashes(positions) % self.n_folds == self.held_out
        kept = is_held_out if self.testing else ~is_held_out
        return positions[kept], y[kept]


def _row_hashes(positions: Floats) -> np.ndarray:
    """Return an integer hash of each row's values, from which the row's fold is taken.

    So a row's fold does not depend on its chunk or on the order of the rows, and repeated runs share a fold.
    """
    hashes = np.zeros(len(positions), dtype=np.uint64)
    for column in np.rint(positions.T * _HASH_STEPS).astype(np.int64).view(np.uint64):
        hashes = (hashes ^ column) * _HASH_MULTIPLIER
        hashes ^= hashes >> _HASH_SHIFT
    return hashes >> _HASH_DROPPED_BITS


@dataclass(frozen=True)
class Passes:
    """The rows of `runs` that `reader` keeps. Each method reads them all once."""

    runs: Runs
    reader: ChunkReader
    bases: Sequence[MercerBasis]  # one for each input

    def gram(self, features: Features, first: int) -> Floats:
        """Return the rows of A'A from `first` on, where A's columns are ones, y, and then `features`.

        A caller that adds features has the earlier rows already.
        """
        return self.runs.total(partial(_chunk_gram, self.reader, self.bases, features, first))

    def gradients(self, model: Expansion, features: Features) -> list[Floats]:
        """Return F'r for each group's matrix F of `features`, where r is the residual of `model`.

        That is minus half the gradient of the squared error in the group's coefficients.
        """
        joined = self.runs.total(partial(_chunk_gradients, self.reader, model, features))
        if not features:
            return []
        ends = np.cumsum([pattern.size for _, pattern in features])
        return np.split(joined, ends[:-1])

    def mean_squared_errors(self, models: Sequence[Expansion]) -> Floats:
        """Return each model's mean squared error on the standardised response. All must come from one problem."""
        *sums, n_rows = self.runs.total(partial(_chunk_squared_errors, self.reader, models))
        if not n_rows:
            raise ValueError("a fold is empty, because too few rows differ; lower cv")
        return np.array(sums) / n_rows


def _tiles(reader: ChunkReader, bases: Sequence[MercerBasis], table: Any, y: Floats) -> Iterator[tuple[Sample, Floats]]:
    """Read one chunk, and yield its inputs and its standardised response, `_TILE_ROWS` rows at a time."""
    positions, y = reader(table, y)
    for start in range(0, len(y), _TILE_ROWS):
        rows = slice(start, start + _TILE_ROWS)
        yield Sample(bases, positions[rows]), y[rows]


def _chunk_gram(
    reader: ChunkReader, bases: Sequence[MercerBasis], features: Features, first: int, table: Any, y: Floats
) -> Floats:
    """Return one chunk's contribution to `Passes.gram`."""
    edges = np.cumsum([2] + [pattern.size for _, pattern in features])  # the ones and y come first
    n_columns = edges[-1]
    gram = np.zeros((n_columns - first, n_columns))
    buffer = np.empty(n_columns * _TILE_ROWS)
    for sample, response in _tiles(reader, bases, table, y):
        columns = buffer[: n_columns * sample.n].reshape(n_columns, sample.n)
        columns[0] = 1
        columns[1] = response
        for (group, pattern), start, end in zip(features, edges, edges[1:], strict=False):
            sample.products(group, pattern).fill(columns[start:end], threads())
        new = columns[first:]
        gram[:, :first] += new @ columns[:first].T
        gram[:, first:] += new @ new.T
    return gram


def _chunk_gradients(reader: ChunkReader, model: Expansion, features: Features, table: Any, y: Floats) -> Floats:
    """Return one chunk's contribution to `Passes.gradients`, with all the groups joined in one vector."""
    edges = np.cumsum([0] + [pattern.size for _, pattern in features])
    sums = np.zeros(edges[-1])
    n_threads = threads()
    for sample, response in _tiles(reader, model.bases, table, y):
        residual = response - model.intercept - model.values_on(sample, None).sum(axis=0)
        for (group, pattern), start, end in zip(features, edges, edges[1:], strict=False):
            sums[start:end] += sample.products(group, pattern).project(residual, n_threads)
    return sums


def _chunk_squared_errors(reader: ChunkReader, models: Sequence[Expansion], table: Any, y: Floats) -> Floats:
    """Return each model's sum of squared errors on one chunk, followed by the number of rows that were kept."""
    sums = np.zeros(len(models) + 1)
    bases, centres = models[0].bases, models[0].centres
    train = None if centres is None else Sample(bases, centres)
    for sample, response in _tiles(reader, bases, table, y):
        for number, model in enumerate(models):
            residual = response - model.intercept - model.values_on(sample, train).sum(axis=0)
            sums[number] += residual @ residual
        sums[-1] += sample.n
    return sums
