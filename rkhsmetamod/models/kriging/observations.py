"""The runs as kriging and the blend see them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows, row_ranks
from rkhsmetamod.core.folds import available_splits
from rkhsmetamod.core.polynomials import Basis, Trend, basis_of
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.repeated_values import without_copies

from .anova.lasso_trend import lasso_trend

_CANDIDATES = 800  # polynomials for the lasso, at most; with few runs, six for each
_LONG = 400
_POOLED_FREEDOM = 8  # a variance from fewer replicates than this is too erratic to weigh a run by


def sampled_rows(n: int, size: int) -> np.ndarray:
    """A mask. A smaller sample lies within a larger."""
    return np.random.RandomState(0).permutation(n) < size


def replicates_noise(places: Indices, y: Floats) -> Floats:
    """Each run's variance: that of its setting's replicates, drawn towards that of all."""
    counts = np.bincount(places)
    squares = np.bincount(places, (y - (np.bincount(places, y) / counts)[places]) ** 2)
    pooled = squares.sum() / max(1, len(y) - len(counts))
    return np.asarray(((squares + _POOLED_FREEDOM * pooled) / (counts - 1 + _POOLED_FREEDOM))[places])


@dataclass(frozen=True)
class Observations:
    """The varying inputs' positions, and the output in standard units.

    Rows that share a number in `groups` share a fold. `noises` are the runs' variances, if they are known.
    """

    axes: Axes
    positions: Floats
    y: Floats
    groups: Indices | None = None
    noises: Floats | None = None

    def __getitem__(self, rows: Any) -> "Observations":
        groups, noises = (None if column is None else column[rows] for column in (self.groups, self.noises))
        return replace(self, positions=self.positions[rows], y=self.y[rows], groups=groups, noises=noises)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def known_noises(self) -> Floats:
        return np.zeros(len(self)) if self.noises is None else self.noises

    def distinct(self) -> tuple["Observations", Indices]:
        """Sorted, so that the table's order cannot matter, and without copies; and where each of our rows went.

        A copy of a run would pass for proof that there is no noise. But counts and other coarse outputs tie by
        chance, and those ties are evidence. They show in replicates that differ, and in ties between settings.
        """
        places = distinct_rows(self.positions)
        keys = np.column_stack([places, self.y, self.known_noises])
        _, first, where, counts = np.unique(row_ranks(keys), return_index=True, return_inverse=True, return_counts=True)
        are_ties = len(first) > places.max() + 1 and len(np.unique(self.y)) < 0.9 * len(first)
        kept = without_copies(counts) if are_ties else np.ones(len(first), dtype=np.intp)
        if are_ties and self.groups is not None:
            order = np.lexsort([self.groups, where.ravel()])
            return self[order], np.argsort(order)
        return self[np.repeat(first, kept)], (np.cumsum(kept) - kept)[where.ravel()]

    def sample(self, size: int) -> "Observations":
        return self if len(self) <= size else self[sampled_rows(len(self), size)]

    def averaged(self) -> "Observations":
        """Where many replicates make a table long: each setting's mean, with its variance."""
        if len(self) <= _LONG or 2 * (places := distinct_rows(self.positions)).max() >= len(self):
            return self
        _, first, counts = np.unique(places, return_index=True, return_counts=True)
        weights = 1 / (self.known_noises + 1e-12)
        means = np.bincount(places, weights * self.y) / np.bincount(places, weights)
        noises = (
            replicates_noise(places, self.y)[first] / counts
            if self.noises is None
            else 1 / np.bincount(places, weights)
        )
        return replace(self[first], y=means, noises=noises)

    def bases(self) -> list[Basis]:
        return [basis_of(*spec) for spec in zip(self.axes.measures, self.axes.categorical, strict=True)]

    def constant_trend(self) -> Trend:
        return Trend.full(self.bases(), 0)

    def lasso_trend(self) -> Trend:
        count = max(min(_CANDIDATES, 6 * len(self)), self.positions.shape[1] + 1)
        folds = available_splits(
            self.positions, self.groups if self.groups is not None and np.ptp(self.groups) else None
        )
        return lasso_trend(Trend.candidates(self.bases(), count), self.positions, self.y, folds)
