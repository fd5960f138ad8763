"""What a campaign chooses from: a table of candidates, or ranges and levels."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved

from . import arguments
from .region import Region
from .replicates import setting_keys


class Chosen(NamedTuple):
    """Some settings. A row is -1 for one that is no candidate. There is a `table` if they were given by name."""

    rows: Indices
    positions: Floats
    table: pd.DataFrame | None = None


@dataclass(frozen=True)
class Domain(Saved, tag="campaign-domain"):
    """`candidates` are positions in the `region`. A campaign from release 1.0.0 has no region, and only row numbers."""

    region: Region | None
    candidates: Floats | None

    def is_single(self, setting: Any) -> bool:
        return np.isscalar(setting) or bool(self.region and self.region.is_point(setting))

    def read(self, settings: Any, argument: str) -> Chosen:
        """One setting or several, by row position or by name."""
        first = settings[0] if isinstance(settings, list | tuple) and len(settings) else settings
        by_name = self.region and (self.region.is_point(first) or hasattr(settings, "columns"))
        if self.candidates is not None and not by_name:
            rows = arguments.positions(settings, len(self.candidates), argument)
            return Chosen(rows, self.candidates[rows])
        assert self.region
        if np.isscalar(first):
            raise ValueError(
                f"with no candidates, {argument} takes points by name, as ask gives them; got {settings!r:.80}"
            )
        table, positions = self.region.read(settings, argument)
        if self.candidates is None:
            return Chosen(np.full(len(table), -1, np.intp), positions, table)
        keys, firsts = np.unique(setting_keys(self.candidates), return_index=True)
        found = pd.Index(keys).get_indexer(pd.Index(setting_keys(positions)))
        return Chosen(np.append(firsts, -1)[found], positions, table)

    def named(self, positions: Floats) -> list[Any]:
        assert self.region
        return self.region.table(positions).to_dict("records")

    def __str__(self) -> str:
        if self.candidates is not None:
            return f"among {len(self.candidates)} candidate(s)"
        assert self.region
        return f"in the ranges of {len(self.region.laws)} input(s)"
