"""The tables of an analysis: Sobol indices, terms, groups of inputs and main effects, each with its intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._rounding import is_constant
from rkhsmetamod._seeds import random_stream
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.core.validated_fit import ValidatedFit
from rkhsmetamod.data.dataset import Dataset

from .dependent.tables import dependent_tables
from .salib import group_pairs
from .shares import VarianceShares
from .uncertainty.design import design_uncertainty
from .uncertainty.inferred_laws import errors_from_inferred_laws
from .uncertainty.intervals import Intervals, Jackknife, SampledErrors, Statistic, UncertaintySource, main_effect
from .uncertainty.unexplained import missed_share, weak_fit_share

_GRID = 61  # points of a main effect's curve, which then looks smooth in a plot
_SAMPLES = 600  # of the posterior's errors: 15 then lie beyond each end of a 95% interval
_MOST_PAIRS = 5000  # beyond these, a pair's interval is bounded from those of its two inputs, which costs nothing


def tabulate(
    fitted: ValidatedFit, data: Dataset, groups: dict[str, Group], level: float, for_new_designs: Floats | None = None
) -> dict[str, Any]:
    """Return the fields of `Analysis` that hold indices and effects. `level` is the intervals' probability.

    For a catalogue, `for_new_designs` has each run's prediction by a fit that has not seen its design.
    """
    function = fitted.function
    shares = VarianceShares(len(data.laws), function.terms, function.rest_within)
    grids = [law.grid(_GRID) for law in data.laws]
    is_flat = bool(is_constant(data.y.min(), data.y.max()))
    if is_flat:
        intervals = Intervals([_no_uncertainty(function, grids, level)])
    else:
        intervals = _intervals(fitted, data, shares, grids, level)
    unexplained = intervals.unexplained
    if for_new_designs is not None:  # Sobol indices combine the designs' values freely, and so rest on new designs
        intervals = replace(intervals, unexplained=max(unexplained, _weak_fit_share(data, for_new_designs)))

    tables = _Tables(function, data, shares, intervals)
    indices, terms = tables.of_inputs(), tables.of_terms()
    input_groups = tables.of_groups(groups) if groups else None
    for table in (indices, input_groups):
        if table is not None:
            # A total index is never below its first-order index, so neither are its interval's ends.
            table["ST_low"] = np.maximum(table["ST_low"], table["S1_low"])
            table["ST_high"] = np.maximum(table["ST_high"], table["S1_high"])
            if is_flat:
                table *= np.nan
    return {
        "indices": indices,
        "terms": terms,
        "input_groups": input_groups,
        "effects": tables.of_main_effects(grids),
        "_pair_highs": tables.pair_upper_bounds(indices, terms),
        "_group_pairs": group_pairs(list(groups.values()), shares, intervals, terms["S"].get("(other)", 0)),
        **dependent_tables(data, [fitted], groups, level, unexplained, is_flat=is_flat),
    }


@dataclass(frozen=True)
class _Tables:
    function: FittedFunction
    data: Dataset
    shares: VarianceShares
    intervals: Intervals

    def of_inputs(self) -> pd.DataFrame:
        """Return a row for each input: its first-order and total indices with intervals, and its Shapley share."""
        columns = self._columns("S1", VarianceShares.first) | self._columns("ST", VarianceShares.total)
        names = pd.Index([law.name for law in self.data.laws], name="input")
        table = pd.DataFrame(columns | {"shapley": self.shares.shapley()[0]}, names)
        varying = self.data.frame.inputs
        table.iloc[[a for a in range(len(names)) if a not in varying]] = 0.0  # no error can belong to a constant
        if len(varying) == 1:  # there is nothing else for the variance to belong to
            table.iloc[varying] = table.iloc[varying]["ST"].item()
        return table

    def of_terms(self) -> pd.DataFrame:
        """Return the terms, largest first. The unlisted terms share a row of order 0, unless they are nothing."""
        listed = self.function.terms.listed
        orders = np.array([len(group) for group in listed], dtype=int)
        columns = self._columns("S", lambda shares: shares.terms(listed))
        table = pd.DataFrame({"order": orders, **columns}, self.function.terms.labelled(self.data.laws).index)
        table = table[(table["order"] > 0) | (table["S"] > 1e-12)]
        return table.rename_axis("term").sort_values("S", ascending=False, kind="stable")

    def of_groups(self, groups: dict[str, Group]) -> pd.DataFrame:
        """Return a row for each named set of inputs, with two indices and their intervals.

        S1 is the share of the terms that lie wholly within the set, and ST the share of all terms that involve it.
        """
        sets = list(groups.values())
        closed = self._columns("S1", lambda shares: shares.closed(sets))
        total = self._columns("ST", lambda shares: shares.touching(sets))
        return pd.DataFrame(closed | total, pd.Index(list(groups), name="group"))

    def of_main_effects(self, grids: Sequence[Floats]) -> dict[str, pd.DataFrame]:
        """Return each input's main effect with its band, which stays within the output's floor and ceiling."""
        floor, ceiling = np.subtract(self.function.floor_and_ceiling(), self.function.terms.intercept)
        tables = {}
        for a, (law, grid) in enumerate(zip(self.data.laws, grids, strict=True)):
            effect = main_effect(self.function, a, grids)
            low, high = np.clip(self.intervals.band(a, effect), np.minimum(floor, effect), np.maximum(ceiling, effect))
            tables[law.name] = pd.DataFrame({"value": law.values(grid), "effect": effect, "low": low, "high": high})
        return tables

    def pair_upper_bounds(self, indices: pd.DataFrame, terms: pd.DataFrame) -> Floats:
        """Return a matrix of the largest share that each pair's interaction may have, for pairs that are not listed."""
        # A pair holds no more than either of its inputs may have in all interactions.
        in_interactions = (indices["ST_high"] - indices["S1_low"]).to_numpy()
        bounds = np.minimum.outer(in_interactions, in_interactions)
        pairs = list(combinations(sorted(self.data.frame.inputs), 2))
        if 0 < len(pairs) <= _MOST_PAIRS:
            highs = self._columns("S", lambda shares: shares.terms(pairs))["S_high"]
            highs = np.maximum(highs, terms["S_high"].get("(other)", 0))
            cells = tuple(np.transpose(pairs))
            bounds[cells] = np.minimum(bounds[cells], highs)
        return np.asarray(bounds)

    def _columns(self, name: str, statistic: Statistic) -> dict[str, Floats]:
        """Return three columns: the indices, and their intervals' ends."""
        estimate = statistic(self.shares)[0]
        low, high = self.intervals.around(statistic, estimate)
        return {name: estimate, f"{name}_low": low, f"{name}_high": high}


def _intervals(
    fitted: ValidatedFit, data: Dataset, shares: VarianceShares, grids: list[Floats], level: float
) -> Intervals:
    """Gather the sources of uncertainty: the metamodel's error, the inferred laws, and the gaps in the design."""
    function, y, positions = fitted.function, data.y, data.positions
    unexplained = _weak_fit_share(data, fitted.predicted)
    sources: list[UncertaintySource] = []
    if function.has_posterior:
        errors = posterior_of(function).term_errors(_SAMPLES, grids, random_stream(data.seed))
        sources.append(SampledErrors(function.terms, errors.scaled(fitted.widening), level))
    else:
        sources.append(
            Jackknife(fitted.refits, grids, level) if fitted.refits else _no_uncertainty(function, grids, level)
        )
        if shares.groups:
            missed = missed_share(positions, y, function.predict(positions), fitted.predicted, shares.total()[0])
            unexplained = max(unexplained, missed)
        else:  # the fit is a constant, so it lacks everything
            unexplained = 1.0
    law_errors = errors_from_inferred_laws(function, data, grids, random_stream(data.seed))
    if law_errors:
        sources.append(SampledErrors(function.terms, law_errors, level))
    sources += design_uncertainty(function, data, y.var(), grids, level)
    return Intervals(sources, unexplained, function.terms.error)


def _weak_fit_share(data: Dataset, predicted: Floats) -> float:
    return weak_fit_share(data.positions, data.y, predicted, 0.0 if data.noises is None else data.noises.mean())


def _no_uncertainty(function: FittedFunction, grids: Sequence[Floats], level: float) -> UncertaintySource:
    """Return a source whose margins are all zero: the spread between a function and itself."""
    return Jackknife([function, function], grids, level)
