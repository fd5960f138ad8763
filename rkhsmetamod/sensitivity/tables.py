"""The tables of an analysis: indices, terms, groups and main effects, each with its intervals."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._rounding import is_constant
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.core.validated_fit import ValidatedFit
from rkhsmetamod.data.dataset import Dataset

from .dependent.tables import dependent_tables
from .salib import group_pairs
from .shares import VarianceShares
from .uncertainty.design import design_uncertainty
from .uncertainty.inferred_laws import law_draws
from .uncertainty.intervals import Intervals, Jackknife, SampledErrors, Statistic, UncertaintySource, main_effect
from .uncertainty.unexplained import missed_share, weak_fit_share

_GRID = 61
_DRAWS = 600
_MOST_PAIRS = 5000  # beyond these, a pair's interval comes from its inputs'


def tabulate(fitted: ValidatedFit, study: Dataset, groups: dict[str, Group], level: float) -> dict[str, Any]:
    function, laws = fitted.function, study.laws
    shares, grids = VarianceShares(len(laws), function.terms, function.rest_within), [law.grid(_GRID) for law in laws]
    is_flat = bool(is_constant(study.y.min(), study.y.max()))
    intervals = (
        Intervals([Jackknife([function] * 2, grids, level)])
        if is_flat
        else _intervals(fitted, study, shares, grids, level)
    )

    def columns(name: str, statistic: Statistic) -> dict[str, Floats]:
        estimate = statistic(shares)[0]
        low, high = intervals.around(statistic, estimate)
        return {name: estimate, f"{name}_low": low, f"{name}_high": high}

    indices = pd.DataFrame(
        {**columns("S1", VarianceShares.first), **columns("ST", VarianceShares.total), "shapley": shares.shapley()[0]},
        pd.Index([law.name for law in laws], name="input"),
    )
    constants = [a for a in range(len(laws)) if a not in study.frame.inputs]
    indices.iloc[constants] = 0.0  # no error can belong to them
    if len(study.frame.inputs) == 1:  # there is nothing else for the variance to belong to
        indices.iloc[study.frame.inputs] = indices.iloc[study.frame.inputs]["ST"].item()
    listed, labels = function.terms.listed, function.terms.labelled(laws).index
    orders = np.array([len(group) for group in listed], dtype=int)
    terms = pd.DataFrame({"order": orders, **columns("S", lambda s: s.terms(listed))}, labels)
    terms = terms[(terms["order"] > 0) | (terms["S"] > 1e-12)]
    terms = terms.rename_axis("term").sort_values("S", ascending=False, kind="stable")
    sets, joint = list(groups.values()), None
    if sets:
        joint_columns = {**columns("S1", lambda s: s.closed(sets)), **columns("ST", lambda s: s.touching(sets))}
        joint = pd.DataFrame(joint_columns, pd.Index(list(groups), name="group"))
    for table in (indices, joint):
        if table is not None:
            table["ST_low"] = np.maximum(table["ST_low"], table["S1_low"])
            table["ST_high"] = np.maximum(table["ST_high"], table["S1_high"])
            table *= np.nan if is_flat else 1
    effects, (floor, ceiling) = {}, np.subtract(function.floor_and_ceiling(), function.terms.intercept)
    for a, (law, grid) in enumerate(zip(laws, grids, strict=True)):
        effect = main_effect(function, a, grids)
        low, high = np.clip(intervals.band(a, effect), np.minimum(floor, effect), np.maximum(ceiling, effect))
        effects[law.name] = pd.DataFrame({"value": law.values(grid), "effect": effect, "low": low, "high": high})
    # A pair that is not listed may hold what either of its inputs may have in interactions.
    room = (indices["ST_high"] - indices["S1_low"]).to_numpy()
    pairs, pair_highs = list(combinations(sorted(study.frame.inputs), 2)), np.minimum.outer(room, room)
    if 0 < len(pairs) <= _MOST_PAIRS:
        highs = np.maximum(columns("S", lambda s: s.terms(pairs))["S_high"], terms["S_high"].get("(other)", 0))
        pair_highs[tuple(np.transpose(pairs))] = np.minimum(pair_highs[tuple(np.transpose(pairs))], highs)
    return {
        "indices": indices,
        "terms": terms,
        "input_groups": joint,
        "effects": effects,
        "_pair_highs": pair_highs,
        "_group_pairs": group_pairs(sets, shares, intervals, terms["S"].get("(other)", 0)),
        **dependent_tables(study, [fitted], groups, level, intervals.unexplained, is_flat=is_flat),
    }


def _intervals(
    fitted: ValidatedFit, study: Dataset, shares: VarianceShares, grids: list[Floats], level: float
) -> Intervals:
    function, y, positions = fitted.function, study.y, study.positions
    unexplained = weak_fit_share(positions, y, fitted.predicted, 0.0 if study.noises is None else study.noises.mean())
    doubts: list[UncertaintySource]
    if function.has_posterior:
        draws = posterior_of(function).term_errors(_DRAWS, grids, np.random.RandomState(0))
        doubts = [SampledErrors(function.terms, draws.scaled(fitted.widening), level)]
    else:
        doubts, missed = [Jackknife(fitted.refits or [function] * 2, grids, level)], 1.0
        if shares.groups:
            missed = missed_share(positions, y, function.predict(positions), fitted.predicted, shares.total()[0])
        unexplained = max(unexplained, missed)
    if moves := law_draws(function, study.laws, study.frame, positions, grids):
        doubts.append(SampledErrors(function.terms, moves, level))
    doubts += design_uncertainty(function, study, y.var(), grids, level)
    return Intervals(doubts, unexplained, function.terms.error)
