"""The global part: a Gaussian process of low rank, which any number of runs can inform.

The process is cut down to a linear combination of its trend, and of its kernel at a few *inducing points*, here called
centres. This is the subset of regressors approximation (Rasmussen and Williams, *Gaussian processes for machine
learning*, 2006, section 8.3). `low_rank_fit.py` fits the combination.
"""

from dataclasses import dataclass, replace

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.radial import radial_matrices
from rkhsmetamod._state import Saved
from rkhsmetamod.core.posterior import Paths, Posterior, root_covariance
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.anova.prior import AnovaPrior

from .local import as_rows, chunks

_CACHED_ROWS = 256  # the basis is evaluated at so many points at a time, so that its columns stay in the cache


@dataclass(frozen=True)
class RadialBasis(Saved, tag="radial-basis"):
    """A constant trend, and the Matern 5/2 kernel of the scaled distance to each centre."""

    coordinates: Coordinates
    rates: Floats  # for each coordinate, the inverse of its length scale
    centres: Floats  # the inducing points' positions, with shape (centres, inputs)

    def __getitem__(self, rows: Indices) -> "RadialBasis":
        """Return the basis with only these centres."""
        return replace(self, centres=self.centres[rows])

    def columns(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return the trend's columns, and the kernel's column for each centre. Both have a row for each position."""
        scaled_centres = self.rates[:, None] * self.coordinates.values(self.centres)
        kernel = radial_matrices(as_rows(self.coordinates, positions) * self.rates, scaled_centres)[0]
        return np.ones((len(positions), 1)), kernel


@dataclass(frozen=True)
class AnovaBasis(Saved, tag="anova-basis"):
    """The trend and the ANOVA kernel of an exact process, whose runs are the centres."""

    process: AnovaPrior

    @property
    def centres(self) -> Floats:
        return self.process.centres

    def __getitem__(self, rows: Indices) -> "AnovaBasis":
        """Return the basis with only these centres."""
        return AnovaBasis(replace(self.process, centres=self.centres[rows], noises=None))

    def columns(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return the trend's columns, and the kernel's column for each centre. Both have a row for each position."""
        process = self.process
        return process.trend.values(positions), process.covariance(process.locate(positions), process.points)


Basis = RadialBasis | AnovaBasis


@dataclass(frozen=True)
class LowRank(Posterior, tag="low-rank"):
    """A linear combination of a basis's columns, the trend's first, whose coefficients have a normal posterior."""

    basis: Basis
    weights: Floats  # the coefficients' mean
    root: Floats  # the coefficients' covariance is root @ root.T

    def predict(self, positions: Floats) -> Floats:
        return self.combined(positions, self.weights)

    def variance(self, positions: Floats) -> Floats:
        """Return the variance at each position that comes from the uncertainty in the coefficients."""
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
        """Return the basis's columns at `positions` times `weights`, which may be a vector or a matrix."""
        values = np.empty((len(positions), *weights.shape[1:]))
        for rows in chunks(len(positions), _CACHED_ROWS):
            trend, kernel = self.basis.columns(positions[rows])
            n_trend = trend.shape[1]
            values[rows] = trend @ weights[:n_trend] + kernel @ weights[n_trend:]
        return values
