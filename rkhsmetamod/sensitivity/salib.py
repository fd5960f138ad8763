"""Present an analysis in the form that SALib's `sobol.analyze` returns, so that code written for SALib can read it.

SALib gives each index one number for its uncertainty, ``_conf``. Here that is half the width of the index's interval.
"""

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
    """A dict with the keys ``names``, ``S1``, ``ST`` and ``S2``, and ``S1_conf``, ``ST_conf`` and ``S2_conf``.

    As in SALib, ``S2`` is a square matrix that holds NaN on and below its diagonal.
    """

    @classmethod
    def of(cls, indices: pd.DataFrame, pairs: Floats | None) -> "SalibResult":
        """Build the result from a table of `indices`, and the second-order indices from `input_pairs` or `group_pairs`.

        Without `pairs` there is no ``S2``, as after SALib's ``calc_second_order=False``.
        """
        result = cls(names=list(indices.index))
        for key in ("S1", "ST"):
            result[key] = indices[key].to_numpy(copy=True)
            result[f"{key}_conf"] = (indices[f"{key}_high"] - indices[f"{key}_low"]).to_numpy() / 2
        if pairs is not None:
            is_above_diagonal = np.triu(np.ones(pairs.shape[1:], dtype=bool), 1)
            is_given = is_above_diagonal & np.isfinite(result["S1"])  # a constant output has no indices
            result["S2"], result["S2_conf"] = np.where(is_given, pairs, np.nan)
        return result

    def to_df(self) -> list[pd.DataFrame]:
        """Return tables of the total, first-order and second-order indices, in that order, each with its ``_conf``."""
        names = self["names"]
        tables = [pd.DataFrame({key: self[key], f"{key}_conf": self[f"{key}_conf"]}, names) for key in ("ST", "S1")]
        if "S2" in self:
            above_diagonal = np.triu_indices(len(names), 1)
            pairs = pd.Index(list(combinations(names, 2)), tupleize_cols=False)
            tables.append(pd.DataFrame({key: self[key][above_diagonal] for key in ("S2", "S2_conf")}, pairs))
        return tables

    def plot(self, ax: Any = None) -> Any:
        """Draw a bar chart of each table of `to_df`, and return the axes. `ax`, if given, holds one for each table."""
        return draw_salib(ax, self.to_df())


def input_pairs(terms: pd.DataFrame, labels: Mapping[Group, str], highs: Floats | None, n_inputs: int) -> Floats:
    """Return ``S2`` and ``S2_conf`` for the pairs of inputs, above the diagonal of an array (2, inputs, inputs).

    `labels` names the row of `terms` for each listed group. A pair that is not listed has the index 0, and an interval
    from 0 up to its entry in the matrix `highs`.
    """
    pairs = np.zeros((2, n_inputs, n_inputs))
    if highs is not None:
        pairs[1] = highs / 2
    rows = dict(zip(terms.index, terms[["S", "S_low", "S_high"]].to_numpy(), strict=True))
    for group, label in labels.items():
        if len(group) == 2:
            share, low, high = rows[label]
            pairs[:, group[0], group[1]] = share, (high - low) / 2
    return pairs


def group_pairs(sets: Sequence[Group], shares: VarianceShares, intervals: Intervals, unlisted: float) -> Floats | None:
    """Return ``S2`` and ``S2_conf`` for the pairs of `sets`, with shape (2, sets, sets), or None if there is no set.

    Only entries above the diagonal, for sets that do not overlap, are filled in. The others are NaN. Any pair may also
    hold the share `unlisted` of the terms that are not listed, so that is added to its upper bound.
    """
    if not sets:
        return None
    pairs = np.full((2, len(sets), len(sets)), np.nan)
    entries = [(i, j) for i, j in combinations(range(len(sets)), 2) if set(sets[i]).isdisjoint(sets[j])]
    if entries:
        disjoint_pairs = [(sets[i], sets[j]) for i, j in entries]
        estimates = shares.between(disjoint_pairs)[0]
        low, high = intervals.around(lambda drawn: drawn.between(disjoint_pairs), estimates)
        rows, columns = np.transpose(entries)
        pairs[:, rows, columns] = estimates, (high + unlisted - low) / 2
    return pairs
