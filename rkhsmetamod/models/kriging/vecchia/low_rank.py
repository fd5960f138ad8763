"""A Gaussian process cut down to its kernel at a few centres, so that any number of runs can inform it."""

from dataclasses import dataclass, replace

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.radial import radial_matrices
from rkhsmetamod._state import Saved
from rkhsmetamod.core.posterior import Paths, Posterior, root_covariance
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.anova.prior import AnovaPrior

from .local import as_rows, chunks


@dataclass(frozen=True)
class RadialBasis(Saved, tag="radial-basis"):
    """A constant, and the Matern 5/2 kernel of the coordinates times `rates`. `centres` are positions."""

    coordinates: Coordinates
    rates: Floats
    centres: Floats

    def __getitem__(self, rows: Indices) -> "RadialBasis":
        return replace(self, centres=self.centres[rows])

    def columns(self, positions: Floats) -> tuple[Floats, Floats]:
        """The trend's, and the kernel's."""
        centres = self.rates[:, None] * self.coordinates.values(self.centres)
        kernel = radial_matrices(as_rows(self.coordinates, positions) * self.rates, centres)[0]
        return np.ones((len(positions), 1)), kernel


@dataclass(frozen=True)
class AnovaBasis(Saved, tag="anova-basis"):
    """The trend and the kernel of an exact process."""

    process: AnovaPrior

    @property
    def centres(self) -> Floats:
        return self.process.centres

    def __getitem__(self, rows: Indices) -> "AnovaBasis":
        return AnovaBasis(replace(self.process, centres=self.centres[rows], noises=None))

    def columns(self, positions: Floats) -> tuple[Floats, Floats]:
        process = self.process
        return process.trend.values(positions), process.covariance(process.locate(positions), process.points)


Basis = RadialBasis | AnovaBasis


@dataclass(frozen=True)
class LowRank(Posterior, tag="low-rank"):
    """The coefficients of the basis' columns have the mean `weights`, and the covariance `root` times its transpose."""

    basis: Basis
    weights: Floats
    root: Floats

    def predict(self, positions: Floats) -> Floats:
        return self.combined(positions, self.weights)

    def variance(self, positions: Floats) -> Floats:
        variances = np.empty(len(positions))
        for rows in chunks(len(positions)):
            variances[rows] = np.sum(self.combined(positions[rows], self.root) ** 2, axis=1)
        return variances

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        return root_covariance(lambda positions: self.combined(positions, self.root), rows, columns)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        weights = self.root @ rng.standard_normal((self.root.shape[1], count))
        return lambda positions: self.combined(positions, weights)

    def combined(self, positions: Floats, weights: Floats) -> Floats:
        """The basis' columns times `weights`, which may be a matrix."""
        values = np.empty((len(positions), *weights.shape[1:]))
        for rows in chunks(len(positions), 256):  # so that the columns stay in the cache
            trend, kernel = self.basis.columns(positions[rows])
            values[rows] = trend @ weights[: trend.shape[1]] + kernel @ weights[trend.shape[1] :]
        return values
