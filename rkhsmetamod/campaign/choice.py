"""Which settings of a list to run next, and which one is the best, given a belief and the runs so far.

The acquisition function proposes, and a few rules that need no model have the last word: keep away from failures, do
not repeat an exact run, and never recommend a setting that has plainly done worse than another.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices

from .acquisition.batches import choose_batch
from .acquisition.knowledge_gradient import View
from .acquisition.space_filling import LARGEST_POOL, fill
from .beliefs.ensemble.belief import EnsembleBelief
from .beliefs.kinds import Belief
from .region import Region
from .replicates import setting_keys
from .run_log import RandomStream, RunLog

_MOST_UNDER_WAY = 100  # a longer list of exclusions is taken to be of settings that cannot be run at all
_TIE = 1e-9  # log values that are this close are equal, so that rounding does not decide
# The first runs are spread over a random sample of the settings, since the cost grows as the square of its size.
_FIRST_RUNS_SAMPLE = LARGEST_POOL // 4
_SAMPLE_PER_RUN = 4  # a large batch still has so many settings to choose from for each run


@dataclass(frozen=True)
class Pool:
    """The settings to choose among: the candidates, or those that a search of the ranges has found."""

    belief: Belief
    positions: Floats

    @cached_property
    def view(self) -> View:
        """The belief about these settings. Any belief but the default one is about the candidates already."""
        return self.belief.at(self.positions) if isinstance(self.belief, EnsembleBelief) else self.belief

    def require_left(self, n_excluded: int, count: int) -> None:
        """Raise an error unless `count` settings are left once so many are excluded."""
        left = len(self.positions) - n_excluded
        if not left:
            raise ValueError("every candidate is excluded")
        if left < count:
            raise ValueError(f"count is {count}, but only {left} settings are left")


def next_rows(pool: Pool, log: RunLog, excluded: Indices, count: int) -> list[int]:
    """Return the `count` rows of the pool to run next, none of which is `excluded`.

    The default belief spreads out its first runs, and may repeat one run to test for noise. It makes other repeats only
    once noise is given or has been seen.
    """
    belief, positions = pool.belief, pool.positions
    keys = setting_keys(positions)
    log_success = log.failures.log_success(positions)
    is_safe = np.isfinite(log_success)
    under_way = _under_way(log, keys, excluded)

    def ranks_of_rows(may_repeat: bool) -> Floats:
        ranks = log.ranks(keys, is_safe, may_repeat)
        ranks[excluded] = np.inf
        return ranks

    if isinstance(belief, EnsembleBelief) and not belief.is_ready:
        return _spread_out(belief.region, log, positions, under_way, ranks_of_rows(may_repeat=False), count)
    ranks = ranks_of_rows(may_repeat=log.is_noisy or not isinstance(belief, EnsembleBelief))
    repeat = _row_to_test_for_noise(belief, log, keys, excluded)
    if repeat is not None:
        if count == 1:
            return [repeat]
        ranks[repeat] = np.inf
        return [
            repeat,
            *choose_batch(pool.view, count - 1, under_way, ranks, log_success, log.rng(RandomStream.FANTASIES)),
        ]
    if count > 1 or len(under_way) or log.failures.failed.any():
        return choose_batch(pool.view, count, under_way, ranks, log_success, log.rng(RandomStream.FANTASIES))
    run_rows = pd.Index(keys).get_indexer_for(pd.Index(log.keys[np.isin(log.keys, keys)]))
    allowed = np.flatnonzero(ranks == ranks.min())
    return [most_valuable(pool.view.log_values(), allowed, run_rows, log.rng(RandomStream.TIES))]


def _row_to_test_for_noise(belief: Belief, log: RunLog, keys: np.ndarray, excluded: Indices) -> int | None:
    """Return the row to run a second time, if the belief wants a repeat, or else None. `keys` are the pool's.

    It is the row with the best result, since that is the likeliest to have been flattered by noise. It is not asked for
    if it is excluded, as it is while the repeat is under way, nor if a second run of it has failed.
    """
    if not (isinstance(belief, EnsembleBelief) and belief.wants_repeat):
        return None
    runs = log.replicates
    results_in_pool = np.where(np.isin(runs.keys, keys), runs.means, -np.inf)
    best_key = runs.keys[results_in_pool.argmax()]
    rows = np.flatnonzero(keys == best_key)
    if not len(rows) or np.isin(rows, excluded).any() or np.count_nonzero(log.keys == best_key) > 1:
        return None
    return int(rows[0])


def most_valuable(log_values: Floats, allowed: Indices, run_rows: Indices, rng: np.random.Generator) -> int:
    """Return the allowed row with the highest value. Of equal ones, take at random one that has been run least.

    `run_rows` has the row of each run so far, or -1 if it has none.
    """
    logs = log_values[allowed]
    tied = allowed[logs >= logs.max() - _TIE]
    counts = np.bincount(run_rows[run_rows >= 0], minlength=len(log_values))[tied]
    return int(rng.choice(tied[counts == counts.min()]))


def best_row(pool: Pool, log: RunLog) -> int:
    """Return the row with the best prediction, among those that are very unlikely to fail.

    If that setting was run, and plainly did worse than another, the belief is wrong there. Then return the best
    predicted of the settings that were run and not beaten.
    """
    means, keys, runs = pool.view.mean(), setting_keys(pool.positions), log.replicates
    ranks = log.ranks(keys, log.failures.is_worth_recommending(pool.positions), may_repeat=True)
    row = int(np.lexsort((-means, ranks))[0])
    noise = log.given_noise
    if noise is None and runs.noise is None:
        noise = pool.belief.noise
    unbeaten = runs.keys[runs.unbeaten(np.isin(runs.keys, keys), noise)]
    if keys[row] in runs.keys and keys[row] not in unbeaten:
        return int(np.lexsort((-means, ~np.isin(keys, unbeaten)))[0])
    return row


def _under_way(log: RunLog, keys: np.ndarray, excluded: Indices) -> Indices:
    """Return the excluded rows whose results are expected to come: those that have not been run yet, if few."""
    not_run = excluded[~np.isin(keys[excluded], log.keys)]
    return not_run if len(not_run) <= _MOST_UNDER_WAY else not_run[:0]


def _spread_out(
    region: Region, log: RunLog, positions: Floats, under_way: Indices, ranks: Floats, count: int
) -> list[int]:
    """Return `count` rows that fill the space left by the runs, lowest rank first. It overwrites `ranks`."""
    rng = log.rng(RandomStream.FIRST_RUNS)
    chosen: list[int] = []
    while len(chosen) < count:
        allowed = rng.permutation(np.flatnonzero(ranks == ranks.min()))
        sample = allowed[: max(_FIRST_RUNS_SAMPLE, _SAMPLE_PER_RUN * count)]
        seen = np.vstack([log.positions, positions[under_way], positions[chosen]])
        if len(seen):
            rows = sample[fill(region, seen, positions[sample], min(len(sample), count - len(chosen)))]
        else:
            rows = sample[:1]  # the very first run is a random one
        ranks[rows] = np.inf
        chosen += rows.tolist()
    return chosen
