"""Kriging on many runs: a global part of low rank, and a local part for what that leaves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction, PosteriorAround, TermErrors
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging

from .local import LocalKriging
from .low_rank import LowRank


def joint_variance(broad: Floats, local: Floats, prior: float) -> Floats:
    """Where the near runs pin the local part down, they also make up for the global part's error."""
    return local + broad * local / prior


@dataclass(frozen=True)
class VecchiaKriging(FittedFunction, tag="vecchia-kriged"):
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

    def covariance(self, positions: Floats) -> Floats:
        local = self.local.covariance(positions)
        left = np.sqrt(local.diagonal() / self.local.prior)
        return self.factor * (local + left[:, None] * self.broad.covariance(positions) * left)


@dataclass(frozen=True)
class DecomposedVecchia(PosteriorAround, tag="decomposed-vecchia"):
    """`mean` is `function` with its terms. Draws are those of `pilot`, an exact process on some of the runs, shrunk to
    the function's `mean_variance` under the input laws.
    """

    function: VecchiaKriging
    mean: FittedFunction
    pilot: AnovaKriging
    mean_variance: float

    def variance(self, positions: Floats) -> Floats:
        return self.function.variance(positions)

    def covariance(self, positions: Floats) -> Floats:
        return self.function.covariance(positions)

    def draws(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        draws = self.pilot.draws(count, grids, rng)
        return draws.scaled((self.mean_variance / (draws.variance or 1)) ** 0.5)
