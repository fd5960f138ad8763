"""Runs gathered by their setting, and what they say with no model at all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from rkhsmetamod._arrays import Floats, Indices

_FALSE_ALARMS = 1e-3


def setting_keys(positions: Floats) -> np.ndarray:
    """A hash of each row, so that repeats can be found across tables."""
    hashes = pd.util.hash_array((positions.round(10) + 0.0).ravel()).reshape(positions.shape)
    return np.asarray(hashes @ pd.util.hash_array(np.arange(1, positions.shape[1] + 1)))


def is_repeat(positions: Floats) -> np.ndarray:
    """Which rows have the setting of an earlier one."""
    return np.asarray(pd.Index(setting_keys(positions)).duplicated())


@dataclass(frozen=True)
class Replicates:
    """For each distinct setting, in the order of its first run: that run, and the count, mean and sum of squares."""

    keys: np.ndarray
    firsts: Indices
    counts: Floats
    means: Floats
    scatters: Floats

    @classmethod
    def of(cls, keys: np.ndarray, y: Floats) -> "Replicates":
        labels, distinct = pd.factorize(keys)
        firsts, counts = np.unique(labels, return_index=True)[1], np.bincount(labels).astype(float)
        excess = y - y[firsts][labels]  # so that equal results have no scatter at all
        shifts = np.bincount(labels, excess) / counts
        scatters = np.bincount(labels, (excess - shifts[labels]) ** 2).astype(float)
        return cls(distinct, firsts, counts, y[firsts] + shifts, scatters)

    @property
    def degrees(self) -> int:
        return int(self.counts.sum()) - len(self.counts)

    @property
    def variance(self) -> float | None:
        """Of a run's error, if any run was repeated."""
        return float(self.scatters.sum()) / self.degrees if self.degrees else None

    def standing(self, rivals: np.ndarray, noise: float | None) -> np.ndarray:
        """Which of the `rivals` did not do worse than another by more than noise can explain.

        With no `noise`, the repeats must give it.
        """
        chance = _FALSE_ALARMS / max(1, rivals.sum())
        factor = stats.t.isf(chance, self.degrees) if noise is None else stats.norm.isf(chance)
        margins = factor * np.sqrt(((self.variance or 0) if noise is None else noise) / self.counts)
        return np.asarray(rivals & (self.means + margins >= np.max((self.means - margins)[rivals], initial=-np.inf)))
