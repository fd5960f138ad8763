"""The default belief: an average over the linear, additive and kriging shapes that the runs leave plausible."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved
from rkhsmetamod.campaign.acquisition.knowledge_gradient import OPTIMISM, Joint, log_values_against
from rkhsmetamod.campaign.region import Region
from rkhsmetamod.campaign.replicates import Replicates, setting_keys
from rkhsmetamod.core.function import split_rows

from .processes import BENDS, ConditionedProcess, Forecast, ProcessPrior, SettingFeatures
from .sampler import HyperparameterSample, OutputWarp, sample_hyperparameters

_FIRST_RUNS = 5  # at most: so many are spread out before the belief is trusted to lead
_SHAPE_ROWS = 160  # settings from which shapes are sampled: a move's cost grows as their cube
_MOST_ROWS = 4000  # settings on which a shape is conditioned
_WORK = 1000**3 * 12  # beyond 1,000 settings, fewer shapes are
_CONTENDERS = 128  # candidates that are thought able to become the best, where there are over twice as many
_ENTRIES = 1 << 19  # of a matrix between points and runs that is formed at once


@dataclass(frozen=True)
class EnsembleBelief(Saved, tag="learnt-belief"):
    """It is a function of the runs and the seed alone, so a campaign that is replayed from its table is the same."""

    region: Region
    positions: Floats
    y: Floats
    given_noise: float | None
    seed: int
    may_warp: bool = True
    is_table: bool = False  # whether settings stand apart, as candidates do, or can come as close as one likes

    def told(self, positions: Floats, y: Floats) -> "EnsembleBelief":
        return replace(self, positions=np.vstack([self.positions, positions]), y=np.append(self.y, y))

    def at(self, positions: Floats) -> "BeliefAtPoints":
        return BeliefAtPoints(self, positions)

    @cached_property
    def replicates(self) -> Replicates:
        return Replicates.of(setting_keys(self.positions), self.y)

    @property
    def is_informed(self) -> bool:
        """Whether two settings have given different results."""
        return len(self.y) > 1 and bool(np.ptp(self.replicates.means) > 0)

    @property
    def is_ready(self) -> bool:
        return self.is_informed and len(self.replicates.keys) >= min(_FIRST_RUNS, len(self.region.varying) + 2)

    @property
    def noise(self) -> float:
        if self.given_noise is not None:
            return self.given_noise
        return float(np.mean([shape.noise for shape in self._sample.shapes])) * self.scale.unit**2

    @property
    def inclusion(self) -> Floats:
        return self._sample.inclusion

    @cached_property
    def scale(self) -> OutputWarp:
        return replace(self._plain_scale, warp=self._sample.warp)

    @cached_property
    def conditioned(self) -> list[ConditionedProcess]:
        rows = self._some_settings(_MOST_ROWS, 0.5)
        runs, z = self._runs.take(rows), self.scale.warped(self.replicates.means[rows])
        shares = self.scale.slopes(z) ** 2 / self.replicates.counts[rows]
        shapes = self._sample.shapes[-max(2, _WORK // max(1, len(rows)) ** 3) :]
        return [ConditionedProcess(shape, runs, z - self.centre, shape.noise * shares) for shape in shapes]

    @cached_property
    def centre(self) -> float:
        return float(self.scale.warped(self.replicates.means).mean()) if len(self.y) else 0.0

    @cached_property
    def _plain_scale(self) -> OutputWarp:
        if self.is_informed:
            return OutputWarp.of(self.replicates.means)
        spread = np.sqrt(max(self.given_noise or 0, self.y.var() if len(self.y) else 0))
        return OutputWarp(float(self.y.mean()) if len(self.y) else 0.0, 3 * float(spread) or 1.0)

    @cached_property
    def _runs(self) -> SettingFeatures:
        return SettingFeatures.of(self.region, self.positions[self.replicates.firsts])

    @cached_property
    def _sample(self) -> HyperparameterSample:
        unit, d, replicates = self._plain_scale.unit, len(self.region.laws), self.replicates
        noise = None if self.given_noise is None else self.given_noise / unit**2
        if not self.is_informed:
            varies = np.isin(np.arange(d), self.region.varying)
            weights = np.outer([0, 0, 40], varies) / max(1, varies.sum())
            noise = (replicates.variance or 0) / unit**2 if noise is None else noise
            return HyperparameterSample([ProcessPrior(weights, 1, False, 1, 0.01, noise)], 0, varies / 2)
        rows = self._some_settings(_SHAPE_ROWS, 0.125)
        z, scatter = self._plain_scale.warped(replicates.means[rows]), replicates.scatters[rows].sum() / unit**2
        rng = np.random.default_rng([self.seed, len(self.y), 3])
        counts = replicates.counts[rows]
        sample = sample_hyperparameters(self._runs.take(rows), d, z, counts, scatter, noise, self.may_warp, rng)
        if noise is None and replicates.variance is None:
            return replace(sample, shapes=[self._with_one_nugget(shape) for shape in sample.shapes])
        return sample

    def _with_one_nugget(self, shape: ProcessPrior) -> ProcessPrior:
        """Only a repeat can tell noise from detail that is too fine to resolve. Until then, a table that bends is
        taken to have such detail, and its results at their word. About a plane, or between close runs, it is noise.
        """
        nugget, is_detail = shape.roughness + shape.noise, self.is_table and bool(shape.weights[BENDS:].any())
        return replace(shape, roughness=nugget * is_detail, noise=nugget * (not is_detail))

    def _some_settings(self, most: int, best_share: float) -> Indices:
        """All; or if they are too many, the best ones and a random sample of the others."""
        means, best = self.replicates.means, int(best_share * most)
        if len(means) <= most:
            return np.arange(len(means))
        order = np.argsort(-means, kind="stable")
        return np.r_[order[:best], np.random.default_rng(self.seed).permutation(np.sort(order[best:]))[: most - best]]


@dataclass(frozen=True)
class BeliefAtPoints:
    """The belief about some settings, as the normal law with the mean and covariance of the shapes' mixture.

    That law is on the belief's own scale. `mean` and `variances` are in the units of y.
    """

    belief: EnsembleBelief
    positions: Floats

    def mean(self) -> Floats:
        return self.belief.scale.results(self.centres)

    def variances(self) -> Floats:
        return (self.spreads * self.belief.scale.unit / self.belief.scale.slopes(self.centres)) ** 2

    @cached_property
    def centres(self) -> Floats:
        means = [np.mean([f.mean for f in forecasts], axis=0) for forecasts in self._chunks()]
        return self.belief.centre + np.concatenate(means)

    @cached_property
    def spreads(self) -> Floats:
        parts = [
            np.mean([f.variances() for f in forecasts], axis=0) + np.var([f.mean for f in forecasts], axis=0)
            for forecasts in self._chunks()
        ]
        return np.sqrt(np.concatenate(parts))

    def log_values(self) -> Floats:
        return self._log_values

    def joint(self, rows: Indices) -> Joint:
        forecasts = self._forecasts(self.positions[rows])
        return Joint(self.centres[rows], _covariance(forecasts, forecasts), self._noises[rows], self._magnitude)

    @cached_property
    def _log_values(self) -> Floats:
        leaders = np.argsort(-self.centres)[: _CONTENDERS // 4]
        rows = np.union1d(
            leaders,
            np.argsort(-self.centres - OPTIMISM * self.spreads)[
                : _CONTENDERS if len(self.centres) > 2 * _CONTENDERS else None
            ],
        )
        contenders = self._forecasts(self.positions[rows])
        covariances = (_covariance(forecasts, contenders) for forecasts in self._chunks())
        spreads = np.sqrt(self.spreads**2 + self._noises)
        return log_values_against(self.centres[rows], covariances, spreads, self._magnitude) + np.log(
            self.belief.scale.unit
        )

    @cached_property
    def _noises(self) -> Floats:
        noise = np.mean([source.shape.noise for source in self.belief.conditioned])
        return np.asarray(noise * self.belief.scale.slopes(self.centres) ** 2 + 1e-10 * self._magnitude)

    @cached_property
    def _magnitude(self) -> float:
        return float(np.mean([source.shape.kriging + source.shape.level for source in self.belief.conditioned]))

    def _chunks(self) -> Iterable[list[Forecast]]:
        """Those of a small table are kept, and those of a large one are made again, to bound the memory."""
        most = _ENTRIES // min(_MOST_ROWS, max(2 * _CONTENDERS, len(self.belief.y)))
        return self._whole if len(self.positions) <= most else map(self._forecasts, split_rows(self.positions, most))

    @cached_property
    def _whole(self) -> list[list[Forecast]]:
        return [self._forecasts(self.positions)]

    def _forecasts(self, positions: Floats) -> list[Forecast]:
        points = SettingFeatures.of(self.belief.region, positions)
        return [Forecast(source, points) for source in self.belief.conditioned]


def _covariance(left: list[Forecast], right: list[Forecast]) -> Floats:
    """The shapes' own, and that of their disagreement."""
    means = [np.array([forecast.mean for forecast in side]) for side in (left, right)]
    total = (means[0] - means[0].mean(axis=0)).T @ (means[1] - means[1].mean(axis=0))
    for one, other in zip(left, right, strict=True):
        total += one.covariance(other)
    return np.asarray(total / len(left))
