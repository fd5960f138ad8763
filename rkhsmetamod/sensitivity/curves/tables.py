"""The tables of a curve's analysis: its indices over all points and at each, with their intervals."""

from dataclasses import replace
from functools import reduce
from itertools import combinations
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._threads import parallel_map
from rkhsmetamod.data.curve_grid import EVERY, Grid
from rkhsmetamod.data.curve_outputs import CurveOutput
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.inputs.joint.law import JointSample
from rkhsmetamod.inputs.laws import InputLaw
from rkhsmetamod.models.curves.blending import ValidatedCurveFit
from rkhsmetamod.models.curves.function import CurveFunction
from rkhsmetamod.sensitivity.dependent.tables import dependent_tables

from .intervals import Doubts, around, missed_shares
from .sampling import Variances, pick_freeze, shapley_shares
from .scores import leading_scores

_BATCHES = 8  # whose spread gives the sampling error
_MOST_CURVES, _MOST_VALUES = 1 << 17, 1 << 29  # that the sampling may ask of the metamodel
_FAN = 512  # curves under the input laws, which also give their principal components
_EFFECT_VALUES, _EFFECT_POINTS = 5, 128
_LEAST_PAIR = 1e-4  # a smaller share is within the sampling's error, and is not listed
_ENDS = ("", "_low", "_high")


def tabulate_curves(
    fitted: ValidatedCurveFit, output: CurveOutput, study: Dataset, groups: dict[str, Group], level: float
) -> dict[str, Any]:
    """The fields of a result, with Q2. They are NaN wherever the runs do not differ."""
    grid, laws, scale, d = output.grid, study.laws, fitted.function.scale, len(study.laws)
    function, *refits = (replace(part, scale=1.0) for part in (fitted.function, *fitted.refits))  # no square overflows
    varying = function.limits[1] > function.limits[0]
    variances = (output.curves / scale).var(axis=0) * varying
    errors = np.mean(((output.curves - fitted.predicted) / scale) ** 2, axis=0) * varying
    missed, each_missed = missed_shares(variances, errors, (fitted.noise_std / scale) ** 2, len(study.y), grid.weights)

    sets, axes = [*((a,) for a in range(d)), *groups.values()], study.frame.axes(laws)
    size = _twins(missed, 2 * len(sets) + 2, len(grid))
    twins = np.array([study.frame.outer(inner) for inner in axes.sample(size, 2)])
    batches = list(
        parallel_map(lambda some: pick_freeze(function, some, sets, EVERY, grid.weights), np.split(twins, _BATCHES, 1))
    )
    fan = twins[0, :_FAN] if study.joint_law is None else JointSample(study.joint_law, _FAN, 1).points
    doubts = Doubts(study, grid, *grid.quadrature(varying | ~varying.any()), sets, twins, level)
    scores, left_out = leading_scores(function, refits, fan, doubts.columns, doubts.weights)
    sources = [doubts.of_sampling(batches), doubts.of_fit(refits), *doubts.of_laws(function)]
    margins = reduce(add, sources + (doubts.of_design(scores[0].function) if varying.any() else []))

    estimates = Variances.mean_of(batches)
    overall = around(estimates.overall(), margins.overall, missed)
    parts, shares = _settled(overall[:, : 2 * len(sets)].reshape(3, 2, -1), study), overall[:, 2 * len(sets) :]
    pointwise = _settled(around(estimates.pointwise(), margins.pointwise, each_missed), study)
    pointwise[..., ~varying], flat = np.nan, 1 if varying.any() else np.nan
    shapley = shapley_shares(parts[0, 0, :d], parts[0, 1, :d], squareform(shares[0, :-1]))
    names = pd.Index([law.name for law in laws], name="input")
    with np.errstate(invalid="ignore", divide="ignore"):
        q2, each_q2 = 1 - (errors @ grid.weights) / (variances @ grid.weights), 1 - errors / variances
    return {
        "q2": float(q2),
        "indices": _frame(parts[:, :, :d], names).assign(shapley=shapley) * flat,
        "terms": _terms(parts[:, 0, :d], shares, list(names)).iloc[: None if varying.any() else 0],
        "input_groups": _frame(parts[:, :, d:], pd.Index(list(groups), name="group")) * flat if groups else None,
        "effects": {law.name: scale * _mean_curves(function, twins[0], a, law, grid) for a, law in enumerate(laws)},
        "points": pd.DataFrame(
            {"weight": grid.weights, "std": scale * np.sqrt(estimates.whole), "q2": each_q2}, grid.labels
        ),
        "_pointwise": pointwise[:, :, :d],
        "_fan": fan,
        **dependent_tables(study, scores, groups, level, min(1, missed + left_out), is_flat=not varying.any()),
    }


def pointwise_frame(pointwise: Floats, points: pd.Index, inputs: pd.Index) -> pd.DataFrame:
    # With its levels in our order, the index counts as sorted, and pandas looks rows up without a warning.
    codes = [np.repeat(np.arange(len(points)), len(inputs)), np.tile(np.arange(len(inputs)), len(points))]
    index = pd.MultiIndex([points, inputs], codes, names=[points.name, inputs.name])  # type: ignore[arg-type, list-item]
    return _frame(pointwise.swapaxes(2, 3).reshape(3, 2, -1), index)


def _twins(missed: float, curves: int, points: int) -> int:
    """So many that the sampling errs less than the metamodel, as far as time allows. Each costs so many `curves`."""
    wanted = 2048 if missed > 1e-2 else 4096 if missed > 1e-3 else 8192
    return 1 << int(np.log2(max(_FAN, min(wanted, _MOST_CURVES / curves, _MOST_VALUES / curves / points))))


def _settled(parts: Floats, study: Dataset) -> Floats:
    """With what is certain: by estimate and bound, by S1 and ST, and by set."""
    parts[:, 1] = np.maximum(parts[:, 0], parts[:, 1])
    parts[:, :, [a for a in range(len(study.laws)) if a not in study.frame.inputs]] = 0  # no error can belong to them
    if len(study.frame.inputs) == 1:  # there is nothing else for the variance to belong to
        parts[:, :, study.frame.inputs] = parts[0, 1, study.frame.inputs]
    return parts


def _frame(parts: Floats, index: pd.Index) -> pd.DataFrame:
    """`parts` has the estimates and both bounds, each for S1 and ST."""
    columns = [kind + end for kind in ("S1", "ST") for end in _ENDS]
    return pd.DataFrame(parts.swapaxes(0, 1).reshape(len(columns), -1).T, index, columns)


def _terms(mains: Floats, shares: Floats, names: list[str]) -> pd.DataFrame:
    labels = pd.Index([*names, *map(":".join, combinations(names, 2)), "(other)"], name="term")
    terms = pd.DataFrame(np.hstack([mains, shares]).T, labels, ["S" + end for end in _ENDS])
    terms.insert(0, "order", np.repeat([1, 2, 0], [len(names), shares.shape[1] - 1, 1]))
    return terms[(terms["order"] == 1) | (terms["S"] > _LEAST_PAIR)].sort_values("S", ascending=False, kind="stable")


def _mean_curves(function: CurveFunction, sample: Floats, a: int, law: InputLaw, grid: Grid) -> pd.DataFrame:
    """A column for each of some values of input a."""
    places, positions, curves = law.grid(_EFFECT_VALUES), sample[:_EFFECT_POINTS].copy(), []
    for positions[:, a] in places:
        curves.append(function.predict(positions).mean(axis=0))
    return pd.DataFrame(np.transpose(curves), grid.labels, pd.Index(law.values(places), name=law.name))
