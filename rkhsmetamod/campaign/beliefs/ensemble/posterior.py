"""The default belief's posterior: an equal mixture of Gaussian processes on a warped scale.

On the latent scale, the mixture is replaced by the normal law with its mean and covariance. By the law of total
covariance, that is the processes' mean covariance, plus the covariance among their predictions. The mean is then taken
to the units of y by the inverse warp, and the errors by that inverse's slope (the delta method).

`EnsemblePosterior` is the `Posterior`, for any positions. `BeliefAtPoints` is the same law at fixed positions. It
keeps what it has computed, since an acquisition function asks several things about the same settings.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.campaign.acquisition.knowledge_gradient import OPTIMISM, Joint, log_values_against
from rkhsmetamod.core.function import split_rows
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.posterior import Paths, Posterior

from .processes import ConditionedProcess, Forecast
from .warp import OutputWarp

# The knowledge gradient costs the number of settings times the number that may become the best. So in a table of over
# twice this size, only so many settings, those with the highest upper bounds, are contenders...
_CONTENDERS = 128
_LEADERS = 32  # ...and so many with the best predictions, whose upper bounds are low if they are well known
_ENTRIES_AT_ONCE = 1 << 19  # of a matrix between settings and runs, which then takes 4 MB for each process
_LEAST_NOISE = 1e-10  # as a share of the prior's variance: the value of an exact repeat must not be 0 / 0


@dataclass(frozen=True)
class EnsemblePosterior(Posterior):
    """The posterior of the results that the belief was told, in their units."""

    processes: Sequence[ConditionedProcess]  # each models the latent value less `latent_offset`
    warp: OutputWarp
    latent_offset: float

    def at(self, positions: Floats) -> "BeliefAtPoints":
        return BeliefAtPoints(self, positions)

    def forecasts(self, positions: Floats) -> list[Forecast]:
        """Return each process's forecast at these positions. The processes share their features."""
        points = self.processes[0].prior.locate(positions)
        return [process.forecast(points) for process in self.processes]

    def predict(self, positions: Floats) -> Floats:
        return self.at(positions).mean()

    def variance(self, positions: Floats) -> Floats:
        return self.at(positions).variances()

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Return the covariance of the processes' mixture, taken from the latent scale to the units of y.

        Each point's latent error is multiplied by a factor that the warp gives at that point's prediction.
        """
        left = self.forecasts(rows)
        right = left if columns is None else self.forecasts(columns)
        left_scales = self._error_scales(self.latent_offset + _mixture_mean(left))
        right_scales = self._error_scales(self.latent_offset + _mixture_mean(right))
        return np.asarray(left_scales[:, None] * _mixture_covariance(left, right) * right_scales)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        weights = np.full(len(self.processes), 1 / len(self.processes))
        latent_errors = Mixture(weights, self.processes).error_paths(count, rng)
        return lambda positions: self._error_scales(self.at(positions).latent_mean)[:, None] * latent_errors(positions)

    def _error_scales(self, latent_mean: Floats) -> Floats:
        """Return, for each prediction, the factor that takes a latent error to the units of y."""
        return self.warp.output_errors(latent_mean, 1.0)


@dataclass(frozen=True)
class BeliefAtPoints:
    """The posterior at fixed positions, as a `View` for the acquisition functions.

    `mean`, `variances` and `log_values` are in the units of y. All else, and `joint`, is on the latent scale.
    """

    posterior: EnsemblePosterior
    positions: Floats

    def mean(self) -> Floats:
        return self.posterior.warp.output(self.latent_mean)

    def variances(self) -> Floats:
        return self.posterior.warp.output_errors(self.latent_mean, self.latent_std) ** 2

    @cached_property
    def latent_mean(self) -> Floats:
        means = [_mixture_mean(forecasts) for forecasts in self._chunks()]
        return self.posterior.latent_offset + np.concatenate(means)

    @cached_property
    def latent_std(self) -> Floats:
        return np.sqrt(np.concatenate([_mixture_variance(forecasts) for forecasts in self._chunks()]))

    def log_values(self) -> Floats:
        return self._log_values

    def joint(self, rows: Indices) -> Joint:
        forecasts = self.posterior.forecasts(self.positions[rows])
        covariance = _mixture_covariance(forecasts, forecasts)
        return Joint(self.latent_mean[rows], covariance, self._latent_noises[rows], self._magnitude)

    @cached_property
    def _log_values(self) -> Floats:
        """The logarithm of each setting's knowledge gradient. A gain is among good results, which are not warped."""
        rows = self._contenders()
        contenders = self.posterior.forecasts(self.positions[rows])
        covariances = (_mixture_covariance(forecasts, contenders) for forecasts in self._chunks())
        result_stds = np.sqrt(self.latent_std**2 + self._latent_noises)
        latent_logs = log_values_against(self.latent_mean[rows], covariances, result_stds, self._magnitude)
        return np.asarray(latent_logs + np.log(self.posterior.warp.unit))

    def _contenders(self) -> Indices:
        """Return the rows of the settings that one more run could plausibly make the best."""
        if len(self.positions) <= 2 * _CONTENDERS:
            return np.arange(len(self.positions))
        leaders = np.argsort(-self.latent_mean)[:_LEADERS]
        upper_bounds = self.latent_mean + OPTIMISM * self.latent_std
        return np.union1d(leaders, np.argsort(-upper_bounds)[:_CONTENDERS])

    @cached_property
    def _latent_noises(self) -> Floats:
        """The variance of a run's error at each setting. The warp shrinks it where the results are poor."""
        noise = np.mean([process.prior.noise for process in self.posterior.processes])
        return np.asarray(noise * self.posterior.warp.slopes(self.latent_mean) ** 2 + _LEAST_NOISE * self._magnitude)

    @cached_property
    def _magnitude(self) -> float:
        """The size of the prior's covariances, which sets the rounding error in the posterior's covariances."""
        priors = [process.prior for process in self.posterior.processes]
        return float(np.mean([prior.stationary_variance + prior.constant_variance for prior in priors]))

    def _chunks(self) -> Iterable[list[Forecast]]:
        """Return the processes' forecasts for one chunk of the positions after another.

        A table that fits in one chunk keeps its forecasts. A larger one makes them again, which bounds the memory.
        """
        n_runs = len(self.posterior.processes[0].runs)
        chunk_size = _ENTRIES_AT_ONCE // max(2 * _CONTENDERS, n_runs)
        if len(self.positions) <= chunk_size:
            return [self._all_forecasts]
        return map(self.posterior.forecasts, split_rows(self.positions, chunk_size))

    @cached_property
    def _all_forecasts(self) -> list[Forecast]:
        return self.posterior.forecasts(self.positions)


def _mixture_mean(forecasts: list[Forecast]) -> Floats:
    return np.asarray(np.mean([forecast.mean for forecast in forecasts], axis=0))


def _mixture_variance(forecasts: list[Forecast]) -> Floats:
    """Return the processes' mean variance at each point, plus the variance among their predictions."""
    within = np.mean([forecast.uncertainty.variance() for forecast in forecasts], axis=0)
    between = np.var([forecast.mean for forecast in forecasts], axis=0)
    return np.asarray(within + between)


def _mixture_covariance(left: list[Forecast], right: list[Forecast]) -> Floats:
    """Return the covariance between two sets of points, given each process's forecast at each set."""
    total = _disagreements(left).T @ _disagreements(right)
    for one, other in zip(left, right, strict=True):
        total += one.uncertainty.covariance(other.uncertainty)
    return np.asarray(total / len(left))


def _disagreements(forecasts: list[Forecast]) -> Floats:
    """Return each process's predictions less those of the mixture, with a row for each process."""
    means = np.array([forecast.mean for forecast in forecasts])
    return np.asarray(means - means.mean(axis=0))
