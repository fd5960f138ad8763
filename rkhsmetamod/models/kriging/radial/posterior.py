"""Kriging with a radial kernel on learnt coordinates.

The kernel is the Matern 5/2 function of the distance between points. The coordinates are the inputs, each with a scale
of its own (automatic relevance determination, ARD), and optionally *ridges*: sums of cubics in the inputs. A ridge
lets the process vary quickly across a valley or a front that lies along no axis, and slowly along it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.radial import radial_matrices, radial_sums
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import threads
from rkhsmetamod.core.gaussian_process import GaussianProcess, Kriging, Prior
from rkhsmetamod.core.random_features import radial_features
from rkhsmetamod.inputs.coordinates import Coordinates


def cubics(values: Floats) -> Floats:
    """Return the Legendre polynomials of degrees 1, 2 and 3 of each row, stacked by degree.

    They are orthonormal for a uniform coordinate of variance 1. Beyond its range, only the first goes on growing.
    """
    inside = np.clip(values, -(3**0.5), 3**0.5)
    return np.vstack([values, (inside**2 - 1) * 1.25**0.5, inside * (inside**2 - 1.8) * (175 / 108) ** 0.5])


@dataclass(frozen=True)
class Warp(Saved, tag="warp"):
    """The map from positions to the learnt coordinates."""

    coordinates: Coordinates
    rates: Floats  # for each plain coordinate, the inverse of its length scale
    ridges: Floats  # a row for each ridge, with its coefficients on the `cubics`

    def values(self, positions: Floats) -> Floats:
        """Return a row for each learnt coordinate, and a column for each position."""
        plain = self.coordinates.values(positions)
        return np.vstack([self.rates[:, None] * plain, self.ridges @ cubics(plain)])


@dataclass(frozen=True)
class RadialPrior(Prior[Floats]):
    """An unknown constant, plus a process of the variance `size`. Its points are the columns that `warp` gives."""

    warp: Warp
    size: float

    def locate(self, positions: Floats) -> Floats:
        return self.warp.values(positions)

    def covariance(self, rows: Floats, columns: Floats) -> Floats:
        """Return `size` times the radial kernel's correlations. Both sets of points have a column for each point."""
        correlations = radial_matrices(np.ascontiguousarray(rows.T), np.ascontiguousarray(columns))[0]
        covariance = np.asarray(self.size * correlations)
        # A symmetric matrix is its own transpose, which is in the order that LAPACK can factorise without a copy.
        return covariance.T if columns is rows else covariance

    def variance(self, points: Floats) -> Floats:
        return np.full(points.shape[1], self.size)

    def trend_columns(self, points: Floats) -> Floats:
        return np.ones((points.shape[1], 1))

    def paths(self, count: int, rng: np.random.RandomState) -> Callable[[Floats], Floats]:
        features = radial_features("matern52", len(self.warp.rates) + len(self.warp.ridges), rng)
        weights = np.sqrt(self.size) * rng.standard_normal((features.size, count))
        return lambda points: features(points.T) @ weights


@dataclass(frozen=True)
class RadialKriging(GaussianProcess, tag="radial-kriged"):
    """The posterior mean is `intercept` plus the correlations with the runs, times `weights`."""

    warp: Warp
    centres: Floats  # the runs' learnt coordinates, a column for each run
    intercept: float
    weights: Floats
    noise: float  # the variance of the learnt noise
    # Files of format 2 lack these two, so such a function has no posterior.
    prior_variance: float | None = None  # the process's variance before the runs
    run_noises: Floats | None = None  # the whole variance of each run's error

    def predict(self, positions: Floats) -> Floats:
        points = np.ascontiguousarray(self.warp.values(positions).T)
        return self.intercept + radial_sums(points, self.centres, self.weights, threads())

    @property
    def has_posterior(self) -> bool:
        return self.prior_variance is not None

    @cached_property
    def kriging(self) -> Kriging[Floats]:
        assert self.prior_variance is not None
        assert self.run_noises is not None
        return Kriging(RadialPrior(self.warp, self.prior_variance), self.centres, self.run_noises)
