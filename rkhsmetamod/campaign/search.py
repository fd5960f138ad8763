"""The two ways to find the next settings and the best one: among a table of candidates, or within ranges and levels.

A search belongs to one state of a campaign, and `Domain.search` makes the right kind. Both kinds draw up a `Pool` of
settings and leave the choice among them to `choice.py`. Both return settings as the user names them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices

from .acquisition.knowledge_gradient import View
from .acquisition.range_search import best_position, trial_positions
from .beliefs.ensemble.belief import EnsembleBelief
from .beliefs.kinds import Belief
from .choice import Pool, best_row, most_valuable, next_rows
from .run_log import RandomStream, RunLog


class Chosen(NamedTuple):
    """Some settings that the user has named."""

    # Each setting's row among the candidates, or -1 if it is none of them. Past runs that are no candidates have rows
    # beyond the last candidate's, since a linear belief holds their features there.
    rows: Indices
    positions: Floats
    table: pd.DataFrame | None = None  # their inputs in the user's units, if they were given by name


class Search(ABC):
    @property
    @abstractmethod
    def pool(self) -> Pool:
        """The settings among which one run is chosen, if none is excluded. It is kept, since `values_` reads it too."""

    @abstractmethod
    def next_settings(self, excluded: Chosen, count: int | None) -> list[Any]:
        """Return `count` settings to run together, or with None a list of one."""

    @abstractmethod
    def best_setting(self) -> Any:
        """Return the setting to recommend."""

    @abstractmethod
    def candidates_view(self, attribute: str) -> View:
        """Return the belief about the candidates. With none, raise an error about the campaign's `attribute`."""


@dataclass(frozen=True)
class CandidateSearch(Search):
    """A setting is a row of the `candidates`, which are held as positions."""

    belief: Belief
    log: RunLog
    candidates: Floats

    @cached_property
    def pool(self) -> Pool:
        return Pool(self.belief, self.candidates)

    def next_settings(self, excluded: Chosen, count: int | None) -> list[int]:
        """Return the row numbers of the candidates to run next, none of which is `excluded`."""
        excluded_rows = np.unique(excluded.rows[excluded.rows >= 0])
        self.pool.require_left(len(excluded_rows), count or 1)
        if isinstance(self.belief, EnsembleBelief) or count or self.log.failures.failed.any():
            return next_rows(self.pool, self.log, excluded_rows, count or 1)
        # One run for any other belief is the plain knowledge gradient's, which expects no results of excluded rows.
        allowed = np.delete(np.arange(len(self.candidates)), excluded_rows)
        return [most_valuable(self.pool.view.log_values(), allowed, self.log.rows, self.log.rng(RandomStream.TIES))]

    def best_setting(self) -> int:
        return best_row(self.pool, self.log)

    def candidates_view(self, attribute: str) -> View:
        return self.pool.view


@dataclass(frozen=True)
class RangeSearch(Search):
    """A setting is a dict of the inputs' values, anywhere in the belief's region."""

    belief: EnsembleBelief
    log: RunLog

    @cached_property
    def pool(self) -> Pool:
        return self._new_pool(under_way=self.log.positions[:0], count=1)

    def next_settings(self, excluded: Chosen, count: int | None) -> list[Any]:
        """Return the settings to run next, as dicts, chosen from a pool of points in the ranges.

        The usual pool serves a single run. A batch, or any `excluded` setting, needs a new pool that starts with the
        excluded settings.
        """
        count = count or 1
        n_excluded = len(excluded.positions)
        pool = self.pool if count == 1 and not n_excluded else self._new_pool(excluded.positions, count)
        pool.require_left(n_excluded, count)
        rows = next_rows(pool, self.log, np.arange(n_excluded), count)
        return self._by_name(pool.positions[rows])

    def best_setting(self) -> Any:
        """Return the setting to recommend: the predicted optimum, or a past run in the region if that is better.

        A past run is returned just as it was told.
        """
        log = self.log
        runs = np.flatnonzero(self.belief.region.contains(log.positions))
        optimum = best_position(self.belief, log.failures.is_worth_recommending, log.rng(RandomStream.BEST_POSITION))
        row = best_row(Pool(self.belief, np.vstack([log.positions[runs], optimum])), log)
        if row == len(runs):
            return self._by_name(optimum[None])[0]
        assert log.table is not None
        return log.table.iloc[runs[[row]]].to_dict("records")[0]

    def candidates_view(self, attribute: str) -> View:
        raise AttributeError(f"a campaign with no candidates has no {attribute}: use predict(points, return_std=True)")

    def _new_pool(self, under_way: Floats, count: int) -> Pool:
        """Search the ranges for a pool to choose `count` runs from. Its first rows are the settings under way."""
        rng = self.log.rng(RandomStream.TRIAL_POSITIONS)
        return Pool(self.belief, trial_positions(self.belief, self.log.failures.is_worth_trying, under_way, count, rng))

    def _by_name(self, positions: Floats) -> list[Any]:
        return self.belief.region.table(positions).to_dict("records")
