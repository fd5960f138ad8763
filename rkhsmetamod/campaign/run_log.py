"""The runs of a campaign so far, with what follows from them before any belief about the results."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices

from .failures import Failures
from .region import Region
from .replicates import Replicates, setting_keys


class RandomStream(IntEnum):
    """Each use of random numbers has a stream of its own, so that none disturbs another. The beliefs use 0, 1 and 3."""

    TIES = 2
    FANTASIES = 4
    FIRST_RUNS = 5
    BEST_POSITION = 6
    TRIAL_POSITIONS = 7


@dataclass(frozen=True)
class RunLog:
    """`rows`, `positions`, `table` and `y` have an entry for each run, oldest first."""

    region: Region | None
    rows: Indices  # as in `Chosen`
    positions: Floats
    table: pd.DataFrame | None  # with ranges, the inputs as they were told
    y: Floats  # with the sign that makes more better, and NaN for a run that failed
    given_noise: float | None  # the variance of a run's error, if the user gave it
    seed: int

    @cached_property
    def failures(self) -> Failures:
        return Failures(self.region, self.positions, np.isnan(self.y), self.seed)

    @cached_property
    def keys(self) -> np.ndarray:
        """The key of each run's setting."""
        return setting_keys(self.positions)

    @cached_property
    def replicates(self) -> Replicates:
        """The runs that gave a result, gathered by their setting."""
        succeeded = ~np.isnan(self.y)
        return Replicates.by_key(self.keys[succeeded], self.y[succeeded])

    @property
    def is_noisy(self) -> bool:
        """Whether the user has given a noise above 0; or has given none, and repeated runs have differed."""
        return bool(self.replicates.noise if self.given_noise is None else self.given_noise)

    def rng(self, stream: RandomStream) -> np.random.Generator:
        """Return a generator that depends only on the seed and the number of runs, so asking twice gives the same."""
        return np.random.default_rng([self.seed, len(self.y), int(stream)])

    def ranks(self, keys: np.ndarray, is_safe: np.ndarray, may_repeat: bool) -> Floats:
        """Return a rank for the setting of each key. One is chosen only if none of a lower rank is left.

        The rank is 0 for a setting with nothing against it. Three objections raise it, and each outweighs those
        before it together: a run is likely to fail; it would be a repeat, unless `may_repeat`; it has only ever failed.
        """
        was_run = np.isin(keys, self.keys)
        ranks = np.where(is_safe, 0.0, 1.0)
        if not may_repeat:
            ranks[was_run] += 2
        ranks[was_run & ~np.isin(keys, self.replicates.keys)] += 4
        return ranks
