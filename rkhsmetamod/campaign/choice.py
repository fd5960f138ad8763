"""Which settings to run next, and which one is the best, given a belief and the log of runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices

from .acquisition.batches import View, together
from .acquisition.space_filling import MOST_POOL, fill
from .beliefs.ensemble.belief import EnsembleBelief
from .failures import Failures
from .region import Region
from .replicates import Replicates, setting_keys

_MOST_UNDER_WAY = 100  # a longer list of exclusions is one of candidates that are out of bounds


@dataclass(frozen=True)
class Log:
    """The runs so far. A failed one has the result NaN, and more is better. `noise` is the variance, if given."""

    region: Region | None
    positions: Floats
    y: Floats
    noise: float | None
    seed: int

    @cached_property
    def failures(self) -> Failures:
        return Failures(self.region, self.positions, np.isnan(self.y), self.seed)

    @cached_property
    def keys(self) -> np.ndarray:
        return setting_keys(self.positions)

    @cached_property
    def replicates(self) -> Replicates:
        done = ~np.isnan(self.y)
        return Replicates.of(self.keys[done], self.y[done])

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, len(self.y), purpose])

    def reluctance(self, positions: Floats, is_safe: np.ndarray, may_repeat: bool) -> Floats:
        """Least for a setting that is safe and new, and most for one that has failed."""
        is_known = np.isin(keys := setting_keys(positions), self.keys)
        has_failed = is_known & ~np.isin(keys, self.replicates.keys)
        return 4.0 * has_failed + 2 * (is_known & (not may_repeat)) + ~is_safe


def next_rows(
    view: View,
    learnt: EnsembleBelief | None,
    log: Log,
    positions: Floats,
    excluded: Indices,
    count: int,
) -> list[int]:
    """Rows of `positions`. The default belief, `learnt`, repeats a run only once noise is given or has been seen."""
    noise = log.replicates.variance if log.noise is None else log.noise
    log_chances = log.failures.log_chances(positions)
    reluctance = log.reluctance(positions, np.isfinite(log_chances), may_repeat=learnt is None or bool(noise))
    reluctance[excluded] = np.inf
    under_way = excluded[~np.isin(setting_keys(positions[excluded]), log.keys)]
    if len(under_way) > _MOST_UNDER_WAY:
        under_way = under_way[:0]
    if learnt and not learnt.is_ready:
        reluctance = np.maximum(reluctance, log.reluctance(positions, np.isfinite(log_chances), may_repeat=False))
        return _spread_out(learnt.region, log, positions, under_way, reluctance, count)
    if count > 1 or len(under_way) or log.failures.failed.any():
        return together(view, count, under_way, reluctance, log_chances, log.rng(4))
    run_rows = pd.Index(keys := setting_keys(positions)).get_indexer_for(pd.Index(log.keys[np.isin(log.keys, keys)]))
    return [most_valuable(view.log_values(), np.flatnonzero(reluctance == reluctance.min()), run_rows, log.rng(2))]


def most_valuable(log_values: Floats, allowed: Indices, run_rows: Indices, rng: np.random.Generator) -> int:
    """Of equal values, the row that has been run least is taken."""
    logs = log_values[allowed]
    tied = allowed[logs >= logs.max() - 1e-9]  # so that rounding does not decide
    counts = np.bincount(run_rows[run_rows >= 0], minlength=len(log_values))[tied]
    return int(rng.choice(tied[counts == counts.min()]))


def best_row(means: Floats, log: Log, positions: Floats, believed_noise: float) -> int:
    """The best prediction that is not expected to fail. If the runs refute it, the best one that they bear out."""
    keys, runs = setting_keys(positions), log.replicates
    row = int(np.lexsort((-means, log.reluctance(positions, log.failures.is_sure(positions), may_repeat=True)))[0])
    noise = believed_noise if log.noise is None and runs.variance is None else log.noise
    standing = runs.keys[runs.standing(np.isin(runs.keys, keys), noise)]
    if keys[row] in runs.keys and keys[row] not in standing:
        return int(np.lexsort((-means, ~np.isin(keys, standing)))[0])
    return row


def _spread_out(
    region: Region, log: Log, positions: Floats, under_way: Indices, reluctance: Floats, count: int
) -> list[int]:
    """The very first run is a random one."""
    rng, chosen = log.rng(5), list[int]()
    while len(chosen) < count:
        pool = rng.permutation(np.flatnonzero(reluctance == reluctance.min()))[: max(MOST_POOL // 4, 4 * count)]
        seen = np.vstack([log.positions, positions[under_way], positions[chosen]])
        rows = pool[fill(region, seen, positions[pool], min(len(pool), count - len(chosen))) if len(seen) else [0]]
        reluctance[rows] = np.inf
        chosen += rows.tolist()
    return chosen
