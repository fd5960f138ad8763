"""The local part: a Gaussian process that kriges each point from its nearest runs alone.

This is nearest-neighbour kriging, the prediction that goes with Vecchia's approximation. Each point costs one small
factorisation, however many runs there are. The prediction jumps a little wherever the set of nearest runs changes.
"""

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

_POINTS_AT_ONCE = 1024  # so many take a fraction of a second, after which Ctrl-C is heard
_ENTRIES_AT_ONCE = 1 << 20  # of a kernel matrix: 8 MB
_LEAST_COLUMNS = 16  # of such a matrix, however many rows it has, so that the loop's overhead stays small
_NOISE_ROWS = 4096  # so many that two runs among the neighbours of a point seldom share a row


def chunks(size: int, step: int = _POINTS_AT_ONCE) -> Iterator[slice]:
    """Return slices that cover `size` rows, `step` rows at a time."""
    return (slice(start, start + step) for start in range(0, size, step))


def as_rows(coordinates: Coordinates, positions: Floats) -> Floats:
    """Return the positions' coordinates with shape (points, coordinates), as the compiled loops take them."""
    return np.ascontiguousarray(coordinates.values(positions).T)


@dataclass(frozen=True)
class LocalKriging(Posterior, tag="local-kriged", version=2):
    """The posterior of a process of mean zero, whose kernel is the Matern 5/2 function of the scaled distance."""

    coordinates: Coordinates
    rates: Floats  # for each coordinate, the inverse of its length scale
    prior_variance: float
    runs: Floats  # the runs' coordinates before scaling, with shape (runs, coordinates)
    values: Floats  # what was observed at each run
    noises: Floats  # the variance of each value's error
    n_neighbours: int

    def predict(self, positions: Floats) -> Floats:
        """Return the posterior mean at each position, as a weighted sum of the values at its nearest runs."""
        means = np.empty(len(positions))
        for rows in chunks(len(positions)):
            sets, weights, _ = self._at(positions[rows])
            means[rows] = np.einsum("ij,ij->i", weights, self.values[sets])
        return means

    def variance(self, positions: Floats) -> Floats:
        """Return the posterior variance at each position, given only its nearest runs."""
        variances = np.empty(len(positions))
        for rows in chunks(len(positions)):
            _, _, variances[rows] = self._at(positions[rows])
        return variances

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Return the exact covariances of the errors that `predict` makes.

        An error is the process at a point, less a weighted sum of the process and the noise at that point's nearest
        runs. The weights are fixed, so the covariance of two errors follows from the kernel.
        """
        positions = rows if columns is None else np.vstack([rows, columns])
        left = slice(len(rows))
        right = left if columns is None else slice(len(rows), None)
        used, on_runs, variances = self._weights_on_runs(positions)

        # The noise's part, and then the process's, both in units of the prior variance.
        nuggets = self.noises[used] / self.prior_variance + JITTER
        total = (on_runs[left].multiply(nuggets) @ on_runs[right].T).toarray()
        points = np.vstack([as_rows(self.coordinates, positions), self.runs[used]]) * self.rates
        # Row i of `errors` gives the error at position i as a combination of the process at `points`.
        errors = sparse.hstack([sparse.identity(len(positions)), -on_runs], "csr")
        _add_covariances(total, errors[left].tocsc(), errors[right], points)

        total *= self.prior_variance
        if columns is None:
            total = (total + total.T) / 2
            np.fill_diagonal(total, variances)  # they differ by rounding alone
        return np.asarray(total)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw errors by Matheron's rule. The prior's paths are evaluated only at the runs that a point needs."""
        features = radial_features("matern52", len(self.rates), rng)
        feature_weights = np.sqrt(self.prior_variance) * rng.standard_normal((features.size, count))
        unit_noise = _noise_by_run(len(self.runs), count, rng)

        def prior_paths(points: Floats) -> Floats:
            return np.vstack([features(points[part] * self.rates) @ feature_weights for part in chunks(len(points))])

        def errors(positions: Floats) -> Floats:
            """Return the prior's draws at `positions`, less their kriging from noisy values at the nearest runs."""
            used, on_runs, _ = self._weights_on_runs(positions)
            noise_stds = np.sqrt(self.noises[used] + JITTER * self.prior_variance)
            observed = prior_paths(self.runs[used]) + noise_stds[:, None] * unit_noise(used)
            return np.asarray(prior_paths(as_rows(self.coordinates, positions)) - on_runs @ observed)

        return errors

    def _weights_on_runs(self, positions: Floats) -> tuple[Indices, sparse.csr_matrix, Floats]:
        """Return the runs that the predictions use, the kriging weights on those runs, and the errors' variances.

        The weights are a sparse matrix of shape (positions, runs used).
        """
        parts = [self._at(positions[rows]) for rows in chunks(len(positions))]
        sets, weights, variances = map(np.concatenate, zip(*parts, strict=True))
        used, columns = np.unique(sets.ravel(), return_inverse=True)
        rows = np.repeat(np.arange(len(positions)), sets.shape[1])
        return used, sparse.csr_matrix((weights.ravel(), (rows, columns))), variances

    def left_out(self, rows: Indices) -> tuple[Indices, Floats, Floats]:
        """Krige each of the runs in `rows` from its nearest other runs (leave-one-out). Return what `_krige` does."""
        if len(self.runs) == 1:  # there is no other run, so the prior stands
            return np.zeros((len(rows), 1), np.intp), np.zeros((len(rows), 1)), np.full(len(rows), self.prior_variance)
        sets = self._neighbours.nearest(self.runs[rows], min(self.n_neighbours + 1, len(self.runs)))
        # Drop the run itself from its set, or the farthest neighbour if the search did not return the run.
        others = np.argsort(sets == rows[:, None], axis=1, kind="stable")[:, :-1]
        return self._krige(self.runs[rows], np.take_along_axis(sets, others, axis=1))

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.runs, self.rates, self.coordinates.owners)

    def _at(self, positions: Floats) -> tuple[Indices, Floats, Floats]:
        """Krige each position from its nearest runs. Return what `_krige` does."""
        points = as_rows(self.coordinates, positions)
        return self._krige(points, self._neighbours.nearest(points, min(self.n_neighbours, len(self.runs))))

    def _krige(self, points: Floats, sets: Indices) -> tuple[Indices, Floats, Floats]:
        """Krige each point from the runs that are numbered in its row of `sets`.

        Return `sets`, the kriging weights in the same shape, and each point's posterior variance.
        """
        nuggets = self.noises[sets] / self.prior_variance
        weights, unexplained_shares = local_weights(self.runs, self.rates, sets, nuggets, points, threads())
        return sets, weights, self.prior_variance * unexplained_shares


def _add_covariances(total: Floats, left: sparse.csc_matrix, right: sparse.csr_matrix, points: Floats) -> None:
    """Add left K right' to `total`, where K is the kernel matrix of `points`, which is formed a block at a time."""
    for block in chunks(len(points), max(_LEAST_COLUMNS, _ENTRIES_AT_ONCE // len(points))):
        part = left[:, block]
        nonzero_rows = np.unique(part.indices)
        if len(nonzero_rows):
            kernel = radial_matrices(points, np.ascontiguousarray(points[block].T))[0]
            total[nonzero_rows] += part[nonzero_rows] @ (right @ kernel).T


def _noise_by_run(n_runs: int, count: int, rng: np.random.RandomState) -> Callable[[Indices], Floats]:
    """Return a function that gives `count` standard normal values for each run that it is asked about.

    A run always gets the same values, and those of two runs are uncorrelated. A table for a million runs would be
    too large, so each row is a row of a small normal table times a row of a small table of signs.
    """
    normals = rng.standard_normal((min(n_runs, _NOISE_ROWS), count))
    signs = rng.choice([-1.0, 1.0], (n_runs // _NOISE_ROWS + 1, count))
    return lambda runs: normals[runs % _NOISE_ROWS] * signs[runs // _NOISE_ROWS]
