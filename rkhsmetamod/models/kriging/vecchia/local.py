"""A Gaussian process that kriges each point on its nearest runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.radial import radial_matrices
from rkhsmetamod._ext.vecchia import JITTER, local_weights
from rkhsmetamod._threads import threads
from rkhsmetamod.core.posterior import Paths, Posterior
from rkhsmetamod.core.random_features import radial_features
from rkhsmetamod.inputs.coordinates import Coordinates

from .neighbours import Neighbours

_POINTS_AT_ONCE = 1024  # a fraction of a second, after which Ctrl-C is heard
_ENTRIES_AT_ONCE = 1 << 20
_NOISE_ROWS = 4096  # so many that two runs among the neighbours of a point seldom share a row


def chunks(size: int, step: int = _POINTS_AT_ONCE) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, size, step))


def as_rows(coordinates: Coordinates, positions: Floats) -> Floats:
    return np.ascontiguousarray(coordinates.values(positions).T)


@dataclass(frozen=True)
class LocalKriging(Posterior, tag="local-kriged"):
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

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Each error is a fixed sum of the process at a point and at its nearest runs, so this is exact."""
        positions = rows if columns is None else np.vstack([rows, columns])
        used, on_runs, variances = self._weights_on_runs(positions)
        points = np.vstack([as_rows(self.coordinates, positions), self.runs[used]]) * self.rates
        # Row i of `errors` gives the error at position i as a combination of the process at `points`.
        errors = sparse.hstack([sparse.identity(len(positions)), -on_runs], "csr")
        left = slice(len(rows))
        right = left if columns is None else slice(len(rows), None)
        total = (on_runs[left].multiply(self.noises[used] / self.prior + JITTER) @ on_runs[right].T).toarray()
        left_errors, right_errors = errors[left].tocsc(), errors[right]
        for block in chunks(len(points), max(16, _ENTRIES_AT_ONCE // len(points))):
            part = left_errors[:, block]
            touched = np.unique(part.indices)
            if len(touched):
                kernel = radial_matrices(points, np.ascontiguousarray(points[block].T))[0]
                total[touched] += part[touched] @ (right_errors @ kernel).T
        total *= self.prior
        if columns is None:
            total = (total + total.T) / 2
            np.fill_diagonal(total, variances)  # they differ by rounding alone
        return np.asarray(total)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Matheron's rule, with each point kriged on its own nearest runs. Only those runs are ever evaluated."""
        features = radial_features("matern52", len(self.rates), rng)
        feature_weights = np.sqrt(self.prior) * rng.standard_normal((features.size, count))
        unit_noise = _noise_by_run(len(self.runs), count, rng)

        def prior_paths(points: Floats) -> Floats:
            return np.vstack([features(points[part] * self.rates) @ feature_weights for part in chunks(len(points))])

        def errors(positions: Floats) -> Floats:
            used, on_runs, _ = self._weights_on_runs(positions)
            noise_stds = np.sqrt(self.noises[used] + JITTER * self.prior)
            observed = prior_paths(self.runs[used]) + noise_stds[:, None] * unit_noise(used)
            return np.asarray(prior_paths(as_rows(self.coordinates, positions)) - on_runs @ observed)

        return errors

    def _weights_on_runs(self, positions: Floats) -> tuple[Indices, sparse.csr_matrix, Floats]:
        """Return the runs that the predictions use, the kriging weights on those runs, and the errors' variances."""
        parts = [self._at(positions[rows]) for rows in chunks(len(positions))]
        sets, weights, variances = map(np.concatenate, zip(*parts, strict=True))
        used, columns = np.unique(sets.ravel(), return_inverse=True)
        rows = np.repeat(np.arange(len(positions)), sets.shape[1])
        return used, sparse.csr_matrix((weights.ravel(), (rows, columns))), variances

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


def _noise_by_run(n_runs: int, count: int, rng: np.random.RandomState) -> Callable[[Indices], Floats]:
    """Return a function that gives `count` standard normal values for each run that it is asked about.

    A run always gets the same values, and those of two runs are uncorrelated. A table for a million runs would be
    too large, so each row is a row of a small normal table times a row of a small table of signs.
    """
    normals = rng.standard_normal((min(n_runs, _NOISE_ROWS), count))
    signs = rng.choice([-1.0, 1.0], (n_runs // _NOISE_ROWS + 1, count))
    return lambda runs: normals[runs % _NOISE_ROWS] * signs[runs // _NOISE_ROWS]
