"""Exact Gaussian process regression (kriging) for any prior, and the conditioning of any posterior on more runs.

A method supplies a `Prior`: its kernel, its trend, and a way to draw functions from it. `Kriging` does the rest.

Sample paths follow Matheron's rule (Wilson and others, *Efficiently sampling functions from Gaussian process
posteriors*, 2020). Draw a function g from the prior, and pretend to have observed it, with noise, at the runs. Then

    g - (the kriging of those observations)

is distributed as the real prediction's error is. It is a whole function, which can be evaluated anywhere later.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats

from .conditioning import Conditioning
from .function import split_rows
from .posterior import Paths, Posterior

Points = TypeVar("Points")

# The variances that are tried in turn on top of new runs' noise, as shares of the largest variance among those runs.
# Exact runs that repeat each other make the covariance singular, and a posterior's covariance carries rounding errors.
_JITTERS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-2)


class Prior(ABC, Generic[Points]):
    """A Gaussian process of mean zero, plus a trend with unknown coefficients.

    `Points` is whatever form of the positions its kernel reads fastest.
    """

    @abstractmethod
    def locate(self, positions: Floats) -> Points:
        """Return the positions in the form that the other methods take."""

    @abstractmethod
    def covariance(self, rows: Points, columns: Points) -> Floats:
        """Return the kernel's matrix, as a new array."""

    @abstractmethod
    def variance(self, points: Points) -> Floats:
        """Return the kernel's diagonal."""

    @abstractmethod
    def paths(self, count: int, rng: np.random.RandomState) -> Callable[[Points], Floats]:
        """Draw `count` functions without the trend. Their values have a row for each point and a column for each."""

    def trend_columns(self, points: Points) -> Floats | None:
        """Return the trend's regressors, with a row for each point, or None if there is no trend."""
        return None


@dataclass(frozen=True)
class PointsGivenRuns(Generic[Points]):
    """What the runs say about some points. Keep it to get several covariances without repeating the costly solve."""

    prior: Prior[Points]
    points: Points
    explained: Floats  # a column for each point; the runs take explained' explained from the prior's covariance
    trend_errors: Floats  # likewise; the unknown trend adds trend_errors' trend_errors

    def variance(self) -> Floats:
        """Return the posterior variance at each point, clipped at 0 against rounding errors."""
        variances = self.prior.variance(self.points) - _column_squares(self.explained)
        return np.maximum(0, variances + _column_squares(self.trend_errors))

    def covariance(self, other: "PointsGivenRuns[Points]") -> Floats:
        """Return the posterior covariance between these points (rows) and the points of `other` (columns)."""
        covariance = self.prior.covariance(self.points, other.points)
        covariance -= self.explained.T @ other.explained
        if len(self.trend_errors):
            covariance += self.trend_errors.T @ other.trend_errors
        return covariance


def _column_squares(matrix: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix))


class Kriging(Generic[Points]):
    """A prior that was observed at `runs`, with errors of the variances `noises`. `invert` is as for `Conditioning`.

    A prediction's uncertainty does not depend on the observed values, so this does not hold them.
    """

    def __init__(self, prior: Prior[Points], runs: Points, noises: Floats, *, invert: bool = False) -> None:
        """Factorise the runs' covariance, with the noise on its diagonal, once for all later predictions."""
        self.prior = prior
        self.runs = runs
        self.noises = noises
        matrix = prior.covariance(runs, runs)
        matrix[np.diag_indices_from(matrix)] += noises
        self.conditioning = Conditioning(matrix, prior.trend_columns(runs), invert=invert)

    def at(self, points: Points, cross: Floats | None = None) -> PointsGivenRuns[Points]:
        """Return what the runs say about `points`, from which their posterior variances and covariances follow.

        `cross` is the prior's covariance between the runs and the points, if the caller already has it.
        """
        cross = self.prior.covariance(self.runs, points) if cross is None else cross
        return PointsGivenRuns(self.prior, points, *self.conditioning.roots(cross, self.prior.trend_columns(points)))

    def predict(self, points: Points, coefficients: Floats, weights: Floats) -> Floats:
        """Return the kriging mean, given what `conditioning.solve` returned for some observations."""
        values = self.prior.covariance(points, self.runs) @ weights
        trend = self.prior.trend_columns(points)
        return values if trend is None else values + trend @ coefficients

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw errors of the kriging mean by Matheron's rule."""
        prior_paths = self.prior.paths(count, rng)
        noise = np.sqrt(self.noises)[:, None] * rng.standard_normal((len(self.noises), count))
        coefficients, weights = self.conditioning.solve(prior_paths(self.runs) + noise)

        def errors(positions: Floats) -> Floats:
            """Return the prior's draws less their own kriging, with shape (positions, paths)."""
            points = self.prior.locate(positions)
            return prior_paths(points) - self.predict(points, coefficients, weights)

        return errors


class GaussianProcess(Posterior):
    """A posterior whose uncertainty is that of exact kriging. A subclass gives `kriging` and `predict`."""

    @property
    @abstractmethod
    def kriging(self) -> Kriging[Any]: ...

    def variance(self, positions: Floats) -> Floats:
        return np.concatenate([self._given_runs(chunk).variance() for chunk in split_rows(positions)])

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        left = self._given_runs(rows)
        return left.covariance(left if columns is None else self._given_runs(columns))

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        return self.kriging.error_paths(count, rng)

    def _given_runs(self, positions: Floats) -> PointsGivenRuns[Any]:
        return self.kriging.at(self.kriging.prior.locate(positions))


@dataclass(frozen=True)
class _ErrorAsPrior(Prior[Floats]):
    """The error of an earlier posterior, as the prior that new runs inform."""

    earlier: Posterior

    def locate(self, positions: Floats) -> Floats:
        return positions

    def covariance(self, rows: Floats, columns: Floats) -> Floats:
        return self.earlier.covariance(rows, None if columns is rows else columns)

    def variance(self, points: Floats) -> Floats:
        return self.earlier.variance(points)

    def paths(self, count: int, rng: np.random.RandomState) -> Paths:
        return self.earlier.error_paths(count, rng)


@dataclass(frozen=True)
class Conditioned(GaussianProcess):
    """The posterior `earlier` after more runs, whose outputs exceeded its predictions by `residuals`."""

    earlier: Posterior
    positions: Floats
    residuals: Floats
    noises: Floats

    @cached_property
    def kriging(self) -> Kriging[Floats]:
        """The kriging of the earlier posterior's error from the new runs, with the least jitter that factorises."""
        prior = _ErrorAsPrior(self.earlier)
        largest = float(self.earlier.variance(self.positions).max()) or 1.0
        for jitter in _JITTERS[:-1]:
            try:
                return Kriging(prior, self.positions, self.noises + jitter * largest)
            except linalg.LinAlgError:
                continue
        return Kriging(prior, self.positions, self.noises + _JITTERS[-1] * largest)

    def predict(self, positions: Floats) -> Floats:
        """Return the earlier prediction plus the kriging of the new runs' residuals, within the output's bounds."""
        values = self.earlier.predict(positions)
        if self.residuals.any():
            solution = self.kriging.conditioning.solve(self.residuals)
            values = values + np.concatenate([self.kriging.predict(part, *solution) for part in split_rows(positions)])
        return np.clip(values, *self.floor_and_ceiling())

    def floor_and_ceiling(self) -> tuple[float, float]:
        return self.earlier.floor_and_ceiling()


def condition(posterior: Posterior, positions: Floats, y: Floats | None, noises: Floats | float) -> Posterior:
    """Return the posterior after more runs, with its hyperparameters held. `noises` are those runs' variances.

    For pending runs, whose outputs are not known yet, `y` is None: the uncertainty falls, and the mean stays.
    """
    if not len(positions):
        return posterior
    residuals = np.zeros(len(positions)) if y is None else y - posterior.predict(positions)
    return Conditioned(posterior, positions, residuals, np.zeros(len(positions)) + noises)
