"""What a campaign chooses from: a table of candidates, or ranges and levels.

All that differs between the two is decided here: how the user names a setting, how the runs are listed, and which kind
of search finds the next ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import warn
from rkhsmetamod._state import Saved

from . import arguments
from .beliefs.ensemble.belief import EnsembleBelief
from .beliefs.kinds import Belief
from .region import Region
from .replicates import setting_keys
from .run_log import RunLog
from .search import CandidateSearch, Chosen, RangeSearch, Search


@dataclass(frozen=True)
class Domain(Saved, tag="campaign-domain"):
    region: Region | None  # None in a campaign from release 1.0.0, whose candidates' positions are their row numbers
    candidates: Floats | None  # their positions in the region, or None if all of the region may be run

    def search(self, belief: Belief, log: RunLog) -> Search:
        """Return the search for the next settings and the best one, given this belief and these runs."""
        if self.candidates is not None:
            return CandidateSearch(belief, log, self.candidates)
        assert isinstance(belief, EnsembleBelief)
        return RangeSearch(belief, log)

    def is_single(self, settings: Any) -> bool:
        """Return whether the user gave one setting, and not a list or a table of them."""
        return np.isscalar(settings) or bool(self.region and self.region.is_point(settings))

    def read(self, settings: Any, argument: str) -> Chosen:
        """Read one setting or several, given by row position or by name. Errors name the `argument`."""
        first = settings[0] if isinstance(settings, list | tuple) and len(settings) else settings
        by_name = self.region and (self.region.is_point(first) or hasattr(settings, "columns"))
        if self.candidates is not None and not by_name:
            rows = arguments.read_rows(settings, len(self.candidates), argument)
            return Chosen(rows, self.candidates[rows])
        assert self.region
        if np.isscalar(first):
            raise ValueError(
                f"with no candidates, {argument} takes points by name, as ask gives them; got {settings!r:.80}"
            )
        table, positions = self.region.read(settings, argument)
        return Chosen(self._rows_of(positions), positions, table)

    def warn_if_outside(self, runs: Chosen) -> None:
        """Warn of the first run that lies outside the declared ranges or levels. Candidates declare none."""
        if self.candidates is not None:
            return
        assert self.region
        assert runs.table is not None
        outside = np.flatnonzero(~self.region.contains(runs.positions))
        if len(outside):
            setting = runs.table.iloc[outside[:1]].to_dict("records")[0]
            warn(f"The run at {setting} is outside the ranges or levels. It is used all the same; check its units.")

    def history(self, rows: Indices, table: pd.DataFrame | None, y: Floats) -> pd.DataFrame:
        """Return a row for each run: its candidate from `rows` or its inputs from `table`, and its result `y`."""
        if self.candidates is not None:
            is_candidate = rows < len(self.candidates)
            return pd.DataFrame({"candidate": np.where(is_candidate, rows, -1), "y": y})
        assert table is not None
        name = "y"
        while name in table:
            name = "result" if name == "y" else f"{name}_"
        return table.assign(**{name: y})

    def _rows_of(self, positions: Floats) -> Indices:
        """Return the row of the first candidate at each position, or -1 if there is none."""
        if self.candidates is None:
            return np.full(len(positions), -1, np.intp)
        keys, first_rows = np.unique(setting_keys(self.candidates), return_index=True)
        found = pd.Index(keys).get_indexer(pd.Index(setting_keys(positions)))
        return np.where(found >= 0, first_rows[found], -1)

    def __str__(self) -> str:
        if self.candidates is not None:
            return f"among {len(self.candidates)} candidate(s)"
        assert self.region
        return f"in the ranges of {len(self.region.laws)} input(s)"
