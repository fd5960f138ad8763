"""A campaign's runs gathered by their setting, and what they say with no model at all.

A campaign must know a setting again in other tables, such as the candidates or the settings under way. So it names each
setting by a *key*, which is a hash of its position.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.data.repeats import Repeats

_KEY_DECIMALS = 10  # a setting that goes to the user's units and back must keep its key
_FALSE_ALARM_RATE = 1e-3  # shared among all the settings. It is low, since an alarm overrules the belief


def setting_keys(positions: Floats) -> np.ndarray:
    """Return a 64-bit hash of each row. Rows that differ only by rounding error have the same hash."""
    rounded = positions.round(_KEY_DECIMALS) + 0.0  # adding 0 turns -0.0 into 0.0
    hashes = pd.util.hash_array(rounded.ravel()).reshape(positions.shape)
    column_factors = pd.util.hash_array(np.arange(1, positions.shape[1] + 1))
    return np.asarray(hashes @ column_factors)


def is_repeat(positions: Floats) -> np.ndarray:
    """Return which rows have the setting of an earlier one."""
    return np.asarray(pd.Index(setting_keys(positions)).duplicated())


@dataclass(frozen=True)
class Replicates(Repeats):
    """`Repeats` whose settings are numbered in the order of their first runs, and have `keys`."""

    keys: np.ndarray

    @classmethod
    def by_key(cls, keys: np.ndarray, y: Floats) -> "Replicates":
        """Gather runs, given each one's key and result."""
        settings, distinct_keys = pd.factorize(keys)
        return cls(settings, y, distinct_keys)

    @property
    def noise(self) -> float | None:
        """The variance of a run's error as the repeats show it, or None if no run was repeated."""
        return self.pooled_variance if self.degrees_of_freedom else None

    def unbeaten(self, is_rival: np.ndarray, noise: float | None) -> np.ndarray:
        """Return which settings are rivals, and did not do worse than another rival by more than noise can explain.

        A setting is beaten if the confidence interval of its mean lies wholly below another's. The intervals have
        Bonferroni's correction. `noise` is a run's variance, or None to take it from the repeats, with Student's law.
        """
        tail = _FALSE_ALARM_RATE / max(1, is_rival.sum())
        if noise is None:
            noise = self.pooled_variance
            quantile = stats.t.isf(tail, self.degrees_of_freedom)
        else:
            quantile = stats.norm.isf(tail)
        margins = quantile * np.sqrt(noise / self.counts)
        best_lower_bound = np.max((self.means - margins)[is_rival], initial=-np.inf)
        return np.asarray(is_rival & (self.means + margins >= best_lower_bound))
