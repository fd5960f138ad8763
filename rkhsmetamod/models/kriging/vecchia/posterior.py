"""Kriging on many runs: a global part of low rank, and a local part for what that leaves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import AroundMean, FittedFunction
from rkhsmetamod.core.posterior import Paths, Posterior, TermErrors
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging

from .local import LocalKriging
from .low_rank import LowRank


def joint_variance(broad: Floats, local: Floats, prior: float) -> Floats:
    """Where the near runs pin the local part down, they also make up for the global part's error."""
    return local + broad * local / prior


@dataclass(frozen=True)
class VecchiaKriging(Posterior, tag="vecchia-kriged"):
    """`factor` corrects its variances. `noise` is the variance of a run's error, on average."""

    broad: LowRank
    local: LocalKriging
    factor: float
    noise: float

    def predict(self, positions: Floats) -> Floats:
        return self.broad.predict(positions) + self.local.predict(positions)

    def variance(self, positions: Floats) -> Floats:
        broad, local = self.broad.variance(positions), self.local.variance(positions)
        return self.factor * joint_variance(broad, local, self.local.prior)

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        local = self.local.covariance(rows, columns)
        if columns is None:
            left = right = np.sqrt(local.diagonal() / self.local.prior)
        else:
            left, right = self._uncorrected_share(rows), self._uncorrected_share(columns)
        return self.factor * (local + left[:, None] * self.broad.covariance(rows, columns) * right)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        local, broad = self.local.error_paths(count, rng), self.broad.error_paths(count, rng)

        def errors(positions: Floats) -> Floats:
            total = local(positions) + self._uncorrected_share(positions)[:, None] * broad(positions)
            return np.asarray(np.sqrt(self.factor) * total)

        return errors

    def _uncorrected_share(self, positions: Floats) -> Floats:
        """Return the share of the global part's error that the nearest runs do not make up for, at each position."""
        return np.sqrt(self.local.variance(positions) / self.local.prior)


@dataclass(frozen=True)
class DecomposedVecchia(AroundMean, Posterior, tag="decomposed-vecchia"):
    """`mean` is `function` with its terms. Draws are those of `pilot`, an exact process on some of the runs, shrunk to
    the function's `mean_variance` under the input laws.
    """

    function: VecchiaKriging
    mean: FittedFunction
    pilot: AnovaKriging
    mean_variance: float

    def variance(self, positions: Floats) -> Floats:
        return self.function.variance(positions)

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        return self.function.covariance(rows, columns)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        return self.function.error_paths(count, rng)

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        draws = self.pilot.term_errors(count, grids, rng)
        return draws.scaled((self.mean_variance / (draws.variance or 1)) ** 0.5)
