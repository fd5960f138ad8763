"""Where runs fail, as far as the runs so far can tell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr

from rkhsmetamod._arrays import Floats

from .beliefs.ensemble.belief import EnsembleBelief
from .beliefs.ensemble.processes import SettingFeatures
from .region import Region
from .replicates import setting_keys

# The least chance of success, and the least ratio of the distances to the nearest failure and the nearest success.
_WORTH_TRYING = 0.7, 0.7
_WORTH_RECOMMENDING = 0.99, 10.0


@dataclass(frozen=True)
class Failures:
    """Success is learnt as any result is, so it finds the inputs that failure depends on, or that it is chance.

    A campaign from release 1.0.0 has no `region`, and avoids only the very runs that failed.
    """

    region: Region | None
    positions: Floats
    failed: np.ndarray
    seed: int

    def log_chances(self, positions: Floats, limits: tuple[float, float] = _WORTH_TRYING) -> Floats:
        """Of success. It is -inf where the risk is beyond the `limits`."""
        logs = np.zeros(len(positions))
        if not self.failed.any():
            return logs
        keys = setting_keys(positions)
        if self.region and not self.failed.all() and self.region.varying:
            outlook, places = self._belief.at(positions), self._places(positions)
            logs = log_ndtr((outlook.mean() - 0.5) / np.sqrt(outlook.variances() + 1e-12))
            to_failure, to_success = (tree.query(places)[0] for tree in self._trees)
            logs[(logs < np.log(limits[0])) | (to_failure < limits[1] * to_success)] = -np.inf
        logs[np.isin(keys, setting_keys(self.positions[self.failed]))] = -np.inf
        logs[np.isin(keys, setting_keys(self.positions[~self.failed]))] = 0
        return logs

    def is_safe(self, positions: Floats) -> np.ndarray:
        return np.isfinite(self.log_chances(positions))

    def is_sure(self, positions: Floats) -> np.ndarray:
        return np.isfinite(self.log_chances(positions, _WORTH_RECOMMENDING))

    @cached_property
    def _belief(self) -> EnsembleBelief:
        assert self.region
        return EnsembleBelief(self.region, self.positions, 1.0 - self.failed, None, self.seed, may_warp=False)

    @cached_property
    def _trees(self) -> list[KDTree]:
        return [KDTree(self._places(self.positions[rows])) for rows in (self.failed, ~self.failed)]

    def _places(self, positions: Floats) -> Floats:
        return SettingFeatures.of(self._belief.region, positions).places(self._belief.inclusion + 0.01)
