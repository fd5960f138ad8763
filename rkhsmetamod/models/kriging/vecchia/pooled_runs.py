"""The runs, with those at the same point averaged: as neighbours they would crowd out all others."""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows


@dataclass(frozen=True)
class PooledRuns:
    """In a random order, so that the first few are a sample. Run i is at place `of_runs[i]`.

    The error of a place's `y` has the variance `known`, plus `shares` times a run's unknown noise. `scatter` is the
    variance among repeats, with `freedom` degrees of it. `mean_known` is the runs' mean noise, if that was given.
    """

    positions: Floats
    y: Floats
    known: Floats
    shares: Floats
    of_runs: Indices
    scatter: float
    freedom: int
    mean_known: float | None

    @classmethod
    def of(cls, positions: Floats, y: Floats, noises: Floats | None) -> "PooledRuns":
        ranks = distinct_rows(positions)
        size = int(ranks.max()) + 1
        where, examples = np.random.RandomState(0).permutation(size)[ranks], np.empty(size, np.intp)
        examples[where] = np.arange(len(y))
        precisions = np.ones(len(y)) if noises is None else 1 / (noises + 1e-100)
        totals = np.bincount(where, precisions)
        means, nothing = np.bincount(where, precisions * y) / totals, np.zeros(size)
        if noises is not None:
            return cls(positions[examples], means, 1 / totals, nothing, where, 0.0, 0, float(noises.mean()))
        scatter = float(np.sum((y - means[where]) ** 2)) / max(1, len(y) - size)
        return cls(positions[examples], means, nothing, 1 / totals, where, scatter, len(y) - size, None)

    def __len__(self) -> int:
        return len(self.y)

    def noises(self, noise: float) -> Floats:
        return self.known + noise * self.shares
