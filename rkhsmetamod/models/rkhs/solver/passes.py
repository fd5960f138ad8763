"""Sums over all rows, taken chunk by chunk: in threads, or on the workers of a cluster."""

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

Features = Sequence[tuple[Group, Pattern]]
_TILE_ROWS = 2048


@dataclass(frozen=True)
class Reading:
    """How a chunk becomes positions and a standardised response.

    With `folds`, it keeps the rows of fold `held_out` if `testing`, and all others if not.
    """

    laws: Laws
    shift: float
    scale: float
    folds: int = 0
    held_out: int = 0
    testing: bool = False

    def __call__(self, table: Any, y: Floats) -> tuple[Floats, Floats]:
        positions, y = encode(table, self.laws), (y - self.shift) / self.scale
        if not self.folds:
            return positions, y
        kept = (_row_hashes(positions) % self.folds == self.held_out) == self.testing
        return positions[kept], y[kept]


def _row_hashes(positions: Floats) -> np.ndarray:
    """A row's fold depends on its values alone: not on its chunk or its place, and repeats stay together."""
    hashes = np.zeros(len(positions), dtype=np.uint64)
    for column in np.rint(positions.T * 2**20).astype(np.int64).view(np.uint64):
        hashes = (hashes ^ column) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return hashes >> np.uint64(11)


@dataclass(frozen=True)
class Passes:
    runs: Runs
    reading: Reading
    bases: Sequence[MercerBasis]

    def gram(self, features: Features, first: int) -> Floats:
        """Rows `first` and on of the Gram matrix of the columns: ones, y, then `features`."""
        return self.runs.total(partial(_gram, self.reading, self.bases, features, first))

    def gradients(self, model: Expansion, features: Features) -> list[Floats]:
        """F'r for each of `features`, with r the model's residual."""
        flat = self.runs.total(partial(_gradients, self.reading, model, features))
        return np.split(flat, np.cumsum([pattern.size for _, pattern in features])[:-1]) if features else []

    def errors(self, models: Sequence[Expansion]) -> Floats:
        """Each model's mean squared error."""
        *sums, count = self.runs.total(partial(_squared_errors, self.reading, models))
        if not count:
            raise ValueError("a fold is empty, because too few rows differ; lower cv")
        return np.array(sums) / count


def _tiles(reading: Reading, bases: Sequence[MercerBasis], table: Any, y: Floats) -> Iterator[tuple[Sample, Floats]]:
    positions, y = reading(table, y)
    for start in range(0, len(y), _TILE_ROWS):
        yield Sample(bases, positions[start : start + _TILE_ROWS]), y[start : start + _TILE_ROWS]


def _gram(
    reading: Reading, bases: Sequence[MercerBasis], features: Features, first: int, table: Any, y: Floats
) -> Floats:
    ends = np.cumsum([2] + [pattern.size for _, pattern in features])
    gram, buffer = np.zeros((ends[-1] - first, ends[-1])), np.empty(ends[-1] * _TILE_ROWS)
    for sample, response in _tiles(reading, bases, table, y):
        columns = buffer[: ends[-1] * sample.n].reshape(ends[-1], sample.n)
        columns[0], columns[1] = 1, response
        for (group, pattern), start, end in zip(features, ends, ends[1:], strict=False):
            sample.products(group, pattern).fill(columns[start:end], threads())
        new = columns[first:]
        gram[:, :first] += new @ columns[:first].T
        gram[:, first:] += new @ new.T
    return gram


def _gradients(reading: Reading, model: Expansion, features: Features, table: Any, y: Floats) -> Floats:
    ends = np.cumsum([0] + [pattern.size for _, pattern in features])
    sums, n_threads = np.zeros(ends[-1]), threads()
    for sample, response in _tiles(reading, model.bases, table, y):
        residual = response - model.intercept - model.values_on(sample, None).sum(axis=0)
        for (group, pattern), start, end in zip(features, ends, ends[1:], strict=False):
            sums[start:end] += sample.products(group, pattern).project(residual, n_threads)
    return sums


def _squared_errors(reading: Reading, models: Sequence[Expansion], table: Any, y: Floats) -> Floats:
    sums = np.zeros(len(models) + 1)
    centres = models[0].centres
    train = None if centres is None else Sample(models[0].bases, centres)
    for sample, response in _tiles(reading, models[0].bases, table, y):
        residuals = (response - model.intercept - model.values_on(sample, train).sum(axis=0) for model in models)
        sums += [*(residual @ residual for residual in residuals), sample.n]
    return sums
