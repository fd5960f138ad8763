"""A Gaussian process that kriges each point on its nearest runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.radial import radial_matrices
from rkhsmetamod._ext.vecchia import JITTER, local_weights
from rkhsmetamod._threads import threads
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.inputs.coordinates import Coordinates

from .neighbours import Neighbours

_POINTS_AT_ONCE = 1024  # a fraction of a second, after which Ctrl-C is heard
_ENTRIES_AT_ONCE = 1 << 20


def chunks(size: int, step: int = _POINTS_AT_ONCE) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, size, step))


def as_rows(coordinates: Coordinates, positions: Floats) -> Floats:
    return np.ascontiguousarray(coordinates.values(positions).T)


@dataclass(frozen=True)
class LocalKriging(FittedFunction, tag="local-kriged"):
    """Its prior has mean 0, the variance `prior`, and the Matern 5/2 kernel of the coordinates times `rates`.

    `runs` has a row of coordinates for each of `values`, whose errors have the variances `noises`.
    """

    coordinates: Coordinates
    rates: Floats
    prior: float
    runs: Floats
    values: Floats
    noises: Floats
    n_neighbours: int

    def predict(self, positions: Floats) -> Floats:
        means = np.empty(len(positions))
        for rows in chunks(len(positions)):
            sets, weights, _ = self._at(positions[rows])
            means[rows] = np.einsum("ij,ij->i", weights, self.values[sets])
        return means

    def variance(self, positions: Floats) -> Floats:
        variances = np.empty(len(positions))
        for rows in chunks(len(positions)):
            variances[rows] = self._at(positions[rows])[2]
        return variances

    def covariance(self, positions: Floats) -> Floats:
        """Of the predictions' errors. Each is a sum of the process at a point and its runs, so this is exact."""
        count, parts = len(positions), [self._at(positions[rows]) for rows in chunks(len(positions))]
        sets, weights, variances = map(np.concatenate, zip(*parts, strict=True))
        used, columns = np.unique(sets.ravel(), return_inverse=True)
        on_runs = sparse.csr_matrix((weights.ravel(), (np.repeat(np.arange(count), sets.shape[1]), columns)))
        errors = sparse.hstack([sparse.identity(count), -on_runs], "csr")
        points = np.vstack([as_rows(self.coordinates, positions), self.runs[used]]) * self.rates
        total = (on_runs.multiply(self.noises[used] / self.prior + JITTER) @ on_runs.T).toarray()
        by_column = errors.tocsc()
        for block in chunks(len(points), max(16, _ENTRIES_AT_ONCE // len(points))):
            kernel, part = radial_matrices(points, np.ascontiguousarray(points[block].T))[0], by_column[:, block]
            touched = np.unique(part.indices)
            total[touched] += part[touched] @ (errors @ kernel).T
        total = self.prior * (total + total.T) / 2
        np.fill_diagonal(total, variances)  # they differ by rounding alone
        return np.asarray(total)

    def left_out(self, rows: Indices) -> tuple[Indices, Floats, Floats]:
        """For these runs: the nearest others, their weights, and the variance that those leave."""
        if len(self.runs) == 1:
            return np.zeros((len(rows), 1), np.intp), np.zeros((len(rows), 1)), np.full(len(rows), self.prior)
        sets = self._neighbours.nearest(self.runs[rows], min(self.n_neighbours + 1, len(self.runs)))
        others = np.argsort(sets == rows[:, None], axis=1, kind="stable")[:, :-1]
        return self._krige(self.runs[rows], np.take_along_axis(sets, others, axis=1))

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.runs, self.rates, self.coordinates.owners)

    def _at(self, positions: Floats) -> tuple[Indices, Floats, Floats]:
        points = as_rows(self.coordinates, positions)
        return self._krige(points, self._neighbours.nearest(points, min(self.n_neighbours, len(self.runs))))

    def _krige(self, points: Floats, sets: Indices) -> tuple[Indices, Floats, Floats]:
        weights, left = local_weights(self.runs, self.rates, sets, self.noises[sets] / self.prior, points, threads())
        return sets, weights, self.prior * left
