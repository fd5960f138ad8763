"""Where runs fail, as far as the runs so far can tell. This is known as a hidden constraint.

Success, as 1 or 0, is learnt by the default belief like any other result. So it finds the inputs that failure depends
on, or that failure is mere chance. The probability of success is the probability that this function exceeds one half.
A smooth function blurs a sharp edge, so a setting must also not be much nearer to a failed run than to a good one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr

from rkhsmetamod._arrays import Floats

from .beliefs.ensemble.belief import EnsembleBelief
from .region import Region
from .replicates import setting_keys


class RiskLimits(NamedTuple):
    least_probability: float  # of success
    least_distance_ratio: float  # the distance to the nearest failure, over that to the nearest success


_WORTH_TRYING = RiskLimits(0.7, 0.7)  # mild, since a failure costs only one run, and optima often lie near the edge
_WORTH_RECOMMENDING = RiskLimits(0.99, 10.0)  # strict, since the user will rely on that setting
_LEAST_VARIANCE = 1e-12  # so that a certain prediction is not divided by zero
_LEAST_INPUT_WEIGHT = 0.01  # an input that seems not to matter still counts a little in distances


@dataclass(frozen=True)
class Failures:
    """A campaign from release 1.0.0 has no `region`, and avoids only the very settings that failed."""

    region: Region | None
    positions: Floats  # a row for each run
    failed: np.ndarray  # a truth value for each run
    seed: int

    def log_success(self, positions: Floats, limits: RiskLimits = _WORTH_TRYING) -> Floats:
        """Return the logarithm of each setting's probability of success, or -inf where the risk is beyond the limits.

        A setting that has ever succeeded is sure to, and one that has only failed is sure to fail.
        """
        logs = np.zeros(len(positions))
        if not self.failed.any():
            return logs
        if self.region and self.region.varying and not self.failed.all():
            logs = self._predicted_log_success(positions, limits)
        keys = setting_keys(positions)
        logs[np.isin(keys, setting_keys(self.positions[self.failed]))] = -np.inf
        logs[np.isin(keys, setting_keys(self.positions[~self.failed]))] = 0
        return logs

    def is_worth_trying(self, positions: Floats) -> np.ndarray:
        return np.isfinite(self.log_success(positions))

    def is_worth_recommending(self, positions: Floats) -> np.ndarray:
        return np.isfinite(self.log_success(positions, _WORTH_RECOMMENDING))

    def _predicted_log_success(self, positions: Floats, limits: RiskLimits) -> Floats:
        """Return the log probability that a run succeeds at each position, or -inf where it is too risky to try.

        A position is too risky if that probability is too low, or if it is much nearer to a failed run than to a good
        one. `limits` has both thresholds.
        """
        success = self._belief.at(positions)
        logs = log_ndtr((success.mean() - 0.5) / np.sqrt(success.variances() + _LEAST_VARIANCE))
        coordinates = self._coordinates(positions)
        to_failure, to_success = (tree.query(coordinates)[0] for tree in self._trees)
        logs[logs < np.log(limits.least_probability)] = -np.inf
        logs[to_failure < limits.least_distance_ratio * to_success] = -np.inf
        return np.asarray(logs)

    @cached_property
    def _belief(self) -> EnsembleBelief:
        """The belief about the function that is 1 where runs succeed, and 0 where they fail."""
        assert self.region
        return EnsembleBelief(self.region, self.positions, 1.0 - self.failed, None, self.seed, may_warp=False)

    @cached_property
    def _trees(self) -> list[KDTree]:
        """Trees that find the nearest failed run, and the nearest successful one."""
        return [KDTree(self._coordinates(self.positions[rows])) for rows in (self.failed, ~self.failed)]

    def _coordinates(self, positions: Floats) -> Floats:
        """Return coordinates in whose distances each input weighs by its probability of affecting failure."""
        feature_map = self._belief.feature_map
        return feature_map.coordinates(feature_map(positions), self._belief.inclusion + _LEAST_INPUT_WEIGHT)
