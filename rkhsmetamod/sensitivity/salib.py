"""An analysis in the form of SALib's `sobol.analyze`."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Group

from .plots import draw_salib
from .shares import VarianceShares
from .uncertainty.intervals import Intervals


class SalibResult(dict[str, Any]):
    """``names``; and ``S1``, ``ST`` and ``S2``, each with its ``_conf``."""

    @classmethod
    def of(cls, indices: pd.DataFrame, pairs: Floats | None) -> "SalibResult":
        """`pairs` stacks S2 and its margins. Without them there is no S2, as after ``calc_second_order=False``."""
        result = cls(names=list(indices.index))
        for key in ("S1", "ST"):
            result[key] = indices[key].to_numpy(copy=True)
            result[f"{key}_conf"] = (indices[f"{key}_high"] - indices[f"{key}_low"]).to_numpy() / 2
        if pairs is not None:
            is_given = np.triu(np.ones(pairs.shape[1:], dtype=bool), 1) & np.isfinite(result["S1"])
            result["S2"], result["S2_conf"] = np.where(is_given, pairs, np.nan)
        return result

    def to_df(self) -> list[pd.DataFrame]:
        """The total, first-order and second-order indices, in that order, each beside its ``_conf``."""
        names = self["names"]
        tables = [pd.DataFrame({key: self[key], f"{key}_conf": self[f"{key}_conf"]}, names) for key in ("ST", "S1")]
        if "S2" in self:
            above, pairs = np.triu_indices(len(names), 1), pd.Index(list(combinations(names, 2)), tupleize_cols=False)
            tables.append(pd.DataFrame({key: self[key][above] for key in ("S2", "S2_conf")}, pairs))
        return tables

    def plot(self, ax: Any = None) -> Any:
        """A bar chart of each table of `to_df`, on as many axes. They are returned."""
        return draw_salib(ax, self.to_df())


def input_pairs(terms: pd.DataFrame, labels: Mapping[Group, str], highs: Floats | None, n_inputs: int) -> Floats:
    """A pair that is not among the `terms` has the share 0, and may hold up to its entry in `highs`."""
    pairs = np.zeros((2, n_inputs, n_inputs))
    pairs[1] = 0.0 if highs is None else highs / 2
    rows = dict(zip(terms.index, terms[["S", "S_low", "S_high"]].to_numpy(), strict=True))
    for group, label in labels.items():
        if len(group) == 2:
            share, low, high = rows[label]
            pairs[:, group[0], group[1]] = share, (high - low) / 2
    return pairs


def group_pairs(sets: Sequence[Group], shares: VarianceShares, intervals: Intervals, unlisted: float) -> Floats | None:
    """Any two sets may also hold the share of the `unlisted` terms. Sets that overlap have no interaction: NaN."""
    if not sets:
        return None
    pairs = np.full((2, len(sets), len(sets)), np.nan)
    if places := [(i, j) for i, j in combinations(range(len(sets)), 2) if not set(sets[i]) & set(sets[j])]:
        apart, (rows, columns) = [(sets[i], sets[j]) for i, j in places], np.transpose(places)
        estimates = shares.between(apart)[0]
        low, high = intervals.around(lambda drawn: drawn.between(apart), estimates)
        pairs[:, rows, columns] = estimates, (high + unlisted - low) / 2
    return pairs
