"""The default belief: Bayesian model averaging over Gaussian processes.

The belief does not assume that the result is linear, additive or a general smooth surface, nor which inputs matter.
`sampler.py` draws such hyperparameters from their posterior by MCMC. Each draw is a Gaussian process, which is
conditioned on the runs, and `posterior.py` averages these processes. Repeated runs enter by their mean.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved
from rkhsmetamod.campaign.region import Region
from rkhsmetamod.campaign.replicates import Replicates, setting_keys

from .feature_map import FeatureMap, SettingFeatures
from .input_scales import scales_of_inputs
from .posterior import BeliefAtPoints, EnsemblePosterior
from .prior import ProcessPrior
from .processes import ConditionedProcess
from .sampler import HyperparameterSample, sample_hyperparameters, typical_prior
from .scatter import has_notable_scatter, is_nearly_plane
from .warp import OutputWarp

# At most so many settings are spread out before the belief leads. Fewer say little about the hyperparameters, and more
# would spend runs with no regard to the results.
_FIRST_SETTINGS = 5
# With at least so many inputs, the runs lie far apart, and scatter is soon suspected of being noise. With fewer, tables
# of real experiments gave better campaigns when each result was believed, so the suspicion comes later.
_MANY_INPUTS = 8
# No run is repeated to test for noise before so many settings were run: the first number with many inputs, and the
# second with few. An earlier repeat finds noise sooner, but takes a larger share of a short campaign that has none.
_EARLY_REPEAT = 12
_LATE_REPEAT = 30
# The MCMC sees at most so many settings, since each of its thousands of moves costs the cube of their number. Most are
# taken at random, because the hyperparameters must describe the whole region.
_MOST_SAMPLED_SETTINGS = 160
_BEST_SHARE_SAMPLED = 0.125
# A process is conditioned on at most so many settings, whose matrix takes 128 MB. Half are the best ones, because the
# predictions matter most near the optimum.
_MOST_CONDITIONED_SETTINGS = 4000
_BEST_SHARE_CONDITIONED = 0.5
# Conditioning costs the cube of the number of settings. This much allows twelve processes at 1,000, and fewer beyond.
_CONDITIONING_BUDGET = 12 * 1000**3
_FEWEST_PROCESSES = 2  # with one, there would be no disagreement to count as uncertainty
_SIGNAL_TO_NOISE = 3  # until two settings differ, the signal's standard deviation is guessed as so many of the noise's


@dataclass(frozen=True)
class EnsembleBelief(Saved, tag="learnt-belief"):
    """It is a function of the runs and the seed alone, so a campaign that is replayed from its table is the same."""

    region: Region
    positions: Floats  # a row for each run
    y: Floats  # each run's result, with the sign that makes more better
    given_noise: float | None  # the variance of a run's error, or None to learn it
    seed: int
    may_warp: bool = True  # whether poor results may be drawn in, as `warp.py` explains
    is_table: bool = False  # whether settings stand apart, as candidates do, or can come as close as one likes
    learns_scales: bool = False  # whether an input may be read on another scale, as `input_scales.py` explains
    # Whether it looks for noise as `scatter.py` explains. One that release 1.1.0 saved does not, and goes on as it was.
    looks_for_noise: bool = False

    def told(self, positions: Floats, y: Floats) -> "EnsembleBelief":
        """Return the belief after these further runs."""
        return replace(self, positions=np.vstack([self.positions, positions]), y=np.append(self.y, y))

    def at(self, positions: Floats) -> BeliefAtPoints:
        return self.posterior.at(positions)

    @cached_property
    def posterior(self) -> EnsemblePosterior:
        """The posterior at any positions in the region, in the units and with the sign of `y`."""
        warp, replicates = self._warp, self.replicates
        offset = float(warp.latent(replicates.means).mean()) if len(self.y) else 0.0
        settings = self._some_settings(_MOST_CONDITIONED_SETTINGS, _BEST_SHARE_CONDITIONED)
        runs = self._run_features.take(settings)
        latent = warp.latent(replicates.means[settings])
        noise_factors = warp.slopes(latent) ** 2 / replicates.counts[settings]
        n_processes = max(_FEWEST_PROCESSES, _CONDITIONING_BUDGET // max(1, len(settings)) ** 3)
        processes = [
            ConditionedProcess(prior, runs, latent - offset, prior.noise * noise_factors)
            for prior in self._sample.priors[-n_processes:]
        ]
        return EnsemblePosterior(processes, warp, offset)

    @cached_property
    def feature_map(self) -> FeatureMap:
        if not (self.learns_scales and self.is_ready):
            return FeatureMap(self.region)
        settings = self.positions[self.replicates.first_runs]
        results = self._standardisation.latent(self.replicates.means)
        return FeatureMap(self.region, scales_of_inputs(self.region, settings, results))

    @cached_property
    def replicates(self) -> Replicates:
        return Replicates.by_key(setting_keys(self.positions), self.y)

    @property
    def is_informed(self) -> bool:
        """Whether two settings have given different results."""
        return len(self.y) > 1 and bool(np.ptp(self.replicates.means) > 0)

    @property
    def is_ready(self) -> bool:
        """Whether it has seen enough settings to choose the next run. Until then, runs are spread out."""
        enough = min(_FIRST_SETTINGS, len(self.region.varying) + 2)  # one more than a plane needs
        return self.is_informed and len(self.replicates) >= enough

    @property
    def wants_repeat(self) -> bool:
        """Whether one repeated run is needed, to learn if the scatter among the results is noise."""
        if not (self.looks_for_noise and self.is_table and self.is_informed):
            return False
        is_noise_known = self.given_noise is not None or self.replicates.noise is not None
        enough = _EARLY_REPEAT if self._suspects_noise_early else _LATE_REPEAT
        if is_noise_known or len(self.replicates) < enough:
            return False
        return has_notable_scatter(self._sample.priors, float(self._warp.latent(self.y).var()))

    @property
    def noise(self) -> float:
        """The variance of a run's error in the units of y: as given, or else its posterior mean."""
        if self.given_noise is not None:
            return self.given_noise
        return float(np.mean([prior.noise for prior in self._sample.priors])) * self._warp.unit**2

    @property
    def inclusion(self) -> Floats:
        """Each input's posterior probability of mattering."""
        return self._sample.inclusion

    @property
    def _suspects_noise_early(self) -> bool:
        return self.looks_for_noise and len(self.region.varying) >= _MANY_INPUTS

    @cached_property
    def _warp(self) -> OutputWarp:
        return replace(self._standardisation, strength=self._sample.warp_strength)

    @cached_property
    def _standardisation(self) -> OutputWarp:
        """The warp's anchor and unit, which come before the MCMC. Its strength is 0."""
        if self.is_informed:
            return OutputWarp.of(self.replicates.means)
        mean, variance = (self.y.mean(), self.y.var()) if len(self.y) else (0.0, 0.0)
        noise_std = float(np.sqrt(max(self.given_noise or 0, variance)))
        return OutputWarp(float(mean), _SIGNAL_TO_NOISE * noise_std or 1.0)

    @cached_property
    def _run_features(self) -> SettingFeatures:
        """The features of each distinct setting that was run."""
        return self.feature_map(self.positions[self.replicates.first_runs])

    @cached_property
    def _sample(self) -> HyperparameterSample:
        """The hyperparameters that the MCMC draws, or one typical choice while the runs say nothing."""
        replicates, unit = self.replicates, self._standardisation.unit
        noise = None if self.given_noise is None else self.given_noise / unit**2
        if not self.is_informed:
            return typical_prior(self.feature_map, replicates.pooled_variance / unit**2 if noise is None else noise)
        settings = self._some_settings(_MOST_SAMPLED_SETTINGS, _BEST_SHARE_SAMPLED)
        runs = self._run_features.take(settings)
        sample = sample_hyperparameters(
            self.feature_map,
            runs,
            means=self._standardisation.latent(replicates.means[settings]),
            counts=replicates.counts[settings].astype(float),
            sum_of_squares=replicates.sums_of_squares[settings].sum() / unit**2,
            noise=noise,
            may_warp=self.may_warp,
            rng=np.random.default_rng([self.seed, len(self.y), 3]),  # a stream that no `RandomStream` has
        )
        if noise is None and replicates.noise is None:
            return replace(sample, priors=[self._as_nugget_or_noise(prior, runs) for prior in sample.priors])
        return sample

    def _as_nugget_or_noise(self, prior: ProcessPrior, runs: SettingFeatures) -> ProcessPrior:
        """Return the prior with its nugget and its noise counted together as one or the other.

        Only a repeated run can tell the two apart. Until there is one, scatter about a curved surface in a table is
        taken as a nugget, so each result is believed. About a plane, or where runs can be close, it is taken as noise.
        """
        total = prior.nugget + prior.noise
        if self.is_table:
            is_plane = is_nearly_plane(prior, runs) if self._suspects_noise_early else prior.is_linear
            if not is_plane:
                return replace(prior, nugget=total, noise=0.0)
        return replace(prior, nugget=0.0, noise=total)

    def _some_settings(self, most: int, best_share: float) -> Indices:
        """Return the numbers of all distinct settings; or if over `most`, of the best and a sample of the others."""
        means = self.replicates.means
        if len(means) <= most:
            return np.arange(len(means))
        n_best = int(best_share * most)
        order = np.argsort(-means, kind="stable")
        others = np.random.default_rng(self.seed).permutation(np.sort(order[n_best:]))
        return np.r_[order[:n_best], others[: most - n_best]]
