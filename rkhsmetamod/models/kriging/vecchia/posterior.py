"""The posterior of kriging on many runs: a global part of low rank, plus a local part for its residuals.

Where the nearest runs pin the local part down, they also make up for the global part's error. So the whole error is
taken to be

    the local part's error  +  s * the global part's error,

where s is the local part's posterior standard deviation over its prior one: near 0 among close runs, and 1 far away.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import AroundMean, FittedFunction
from rkhsmetamod.core.posterior import Paths, Posterior, TermErrors
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging

from .local import LocalKriging
from .low_rank import LowRank


def joint_variance(global_variances: Floats, local_variances: Floats, local_prior_variance: float) -> Floats:
    """Return the variance of the whole error at some points, given each part's own posterior variance there."""
    return local_variances + global_variances * local_variances / local_prior_variance


@dataclass(frozen=True)
class VecchiaKriging(Posterior, tag="vecchia-kriged"):
    """The sum of the two parts."""

    broad: LowRank  # the global part
    local: LocalKriging
    factor: float  # every variance is multiplied by this, which was calibrated on leave-one-out errors
    noise: float  # the variance of a run's error, averaged over the runs

    def predict(self, positions: Floats) -> Floats:
        return self.broad.predict(positions) + self.local.predict(positions)

    def variance(self, positions: Floats) -> Floats:
        """Return the local variance plus s^2 times the global variance, all times the calibration `factor`."""
        variances = joint_variance(
            self.broad.variance(positions), self.local.variance(positions), self.local.prior_variance
        )
        return self.factor * variances

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Return the local covariance plus the global covariance times s at both points, all times `factor`."""
        local = self.local.covariance(rows, columns)
        if columns is None:  # the local variances are at hand, which saves a search for neighbours
            row_shares = column_shares = np.sqrt(local.diagonal() / self.local.prior_variance)
        else:
            row_shares, column_shares = self._uncorrected_share(rows), self._uncorrected_share(columns)
        uncorrected = row_shares[:, None] * self.broad.covariance(rows, columns) * column_shares
        return self.factor * (local + uncorrected)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw errors by the module's formula, from independent errors of the two parts, calibrated by `factor`."""
        local_errors = self.local.error_paths(count, rng)
        global_errors = self.broad.error_paths(count, rng)

        def errors(positions: Floats) -> Floats:
            total = local_errors(positions) + self._uncorrected_share(positions)[:, None] * global_errors(positions)
            return np.asarray(np.sqrt(self.factor) * total)

        return errors

    def _uncorrected_share(self, positions: Floats) -> Floats:
        """Return s at each position: the share of the global part's error that the nearest runs do not make up for."""
        return np.sqrt(self.local.variance(positions) / self.local.prior_variance)


@dataclass(frozen=True)
class DecomposedVecchia(AroundMean, Posterior, tag="decomposed-vecchia"):
    """A `VecchiaKriging` together with its ANOVA terms and their errors, which it cannot give by itself."""

    function: VecchiaKriging
    mean: FittedFunction  # the same predictions, with terms that were computed from them
    pilot: AnovaKriging  # exact kriging on a sample of the runs
    mean_variance: float  # the posterior variance of `function`, averaged under the input laws

    def variance(self, positions: Floats) -> Floats:
        return self.function.variance(positions)

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        return self.function.covariance(rows, columns)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        return self.function.error_paths(count, rng)

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        """Sample the errors of the pilot's terms, and rescale them so that their variance is `mean_variance`."""
        errors = self.pilot.term_errors(count, grids, rng)
        return errors.scaled((self.mean_variance / (errors.variance or 1)) ** 0.5)
