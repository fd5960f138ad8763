"""One Gaussian process of the default belief, conditioned on the runs by `core.gaussian_process.Kriging`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.gaussian_process import GaussianProcess, Kriging, PointsGivenRuns

from .feature_map import SettingFeatures
from .prior import ProcessPrior

# This share of the largest prior variance is added to each run's noise, so that exact runs that lie close together do
# not make the matrix singular. The sampler in `_ext/ensemble.pyx` adds the same.
_JITTER = 1e-10


@dataclass(frozen=True)
class ConditionedProcess(GaussianProcess):
    """A prior after it has seen the values `y` at `runs`, with errors of the variances `noises`."""

    prior: ProcessPrior
    runs: SettingFeatures
    y: Floats
    noises: Floats

    @cached_property
    def kriging(self) -> Kriging[SettingFeatures]:
        jitter = _JITTER * self.prior.variance(self.runs).max(initial=0)
        return Kriging(self.prior, self.runs, self.noises + jitter, invert=True)

    def predict(self, positions: Floats) -> Floats:
        return self.forecast(self.prior.locate(positions)).mean

    def forecast(self, points: SettingFeatures) -> "Forecast":
        cross = self._covariance_with_runs(points)
        return Forecast(self._weights @ cross, self.kriging, points, cross)

    @cached_property
    def _weights(self) -> Floats:
        """K^-1 y: the prediction at a point is their dot product with its covariances with the runs."""
        return self.kriging.conditioning.solve(self.y)[1]

    @cached_property
    def _covariance_with_runs(self) -> Callable[[SettingFeatures], Floats]:
        return self.prior.covariance_with(self.runs)


@dataclass
class Forecast:
    """A process's `mean` at some points. Its uncertainty there costs more, so that is computed only if it is wanted."""

    mean: Floats
    kriging: Kriging[SettingFeatures]
    points: SettingFeatures
    cross: Floats  # the prior's covariance between the runs and the points, which both need

    @cached_property
    def uncertainty(self) -> PointsGivenRuns[SettingFeatures]:
        return self.kriging.at(self.points, self.cross)
