"""The tables of a curve's analysis: its Sobol indices over the whole curve and at each point, with their intervals.

An array that is called *bounded* has a first axis of three: the estimates, their lower bounds and their upper bounds.
For the indices of sets of inputs, its next axis has S1 and ST, the next the sets, and the last, if any, the points.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import combinations
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._threads import parallel_map
from rkhsmetamod.core.anova.projection import importance_widenings
from rkhsmetamod.data.curve_grid import EVERY, Grid
from rkhsmetamod.data.curve_outputs import CurveOutput
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.joint.law import JointSample
from rkhsmetamod.inputs.laws import InputLaw
from rkhsmetamod.models.curves.blending import ValidatedCurveFit
from rkhsmetamod.models.curves.function import CurveFunction
from rkhsmetamod.sensitivity.dependent.tables import dependent_tables

from .intervals import CurveUncertainty, Margins, missed_shares, with_bounds
from .sampling import PairedSample, Variances, pick_freeze, shapley_shares
from .scores import leading_scores

_BATCHES = 8  # their spread gives the sampling error. A power of 2, so that each is a balanced set of Sobol points
# The rows that pick-freeze sampling takes if the metamodel misses more than each share of the variance. A better
# metamodel gets more, so that the sampling errs less than it does.
_ROWS_BY_MISSED_SHARE = ((1e-2, 2048), (1e-3, 4096))
_MOST_ROWS = 8192
# The sampling asks the metamodel for no more curves, and no more values, than these. They bound its time.
_MOST_CURVES = 1 << 17
_MOST_VALUES = 1 << 29
_FAN_CURVES = 512  # settings under the input laws, for the fan's quantiles and for principal components; each is stored
_EFFECT_VALUES = 5  # of an input, each of which gives a mean curve; more would crowd the plot
_EFFECT_ROWS = 128  # Sobol points of the other inputs, for each of those means: enough for a picture
_LEAST_PAIR = 1e-4  # a smaller share is within the sampling's error, and is not listed
_SUFFIXES = ("", "_low", "_high")


def tabulate_curves(
    fitted: ValidatedCurveFit,
    output: CurveOutput,
    study: Dataset,
    groups: dict[str, Group],
    level: float,
    for_new_designs: Floats | None = None,
) -> dict[str, Any]:
    """Return the fields of a `CurveAnalysis` that hold indices, effects and Q2. They are NaN where no run differs.

    For a catalogue, `for_new_designs` has each run's prediction by a fit that has not seen its design.
    """
    grid, laws = output.grid, study.laws
    # The work is done in standard units, so that no square overflows.
    scale = fitted.function.scale
    function = replace(fitted.function, scale=1.0)
    refits = [replace(refit, scale=1.0) for refit in fitted.refits]
    varying = function.varying
    is_flat = not varying.any()

    variances = (output.curves / scale).var(axis=0) * varying
    errors = np.mean(((output.curves - fitted.predicted) / scale) ** 2, axis=0) * varying
    noises = (fitted.noise_std / scale) ** 2
    missed, missed_at_points = missed_shares(variances, errors, noises, len(study.y), grid.weights)
    missed_under_joint_law = missed
    if for_new_designs is not None:  # Sobol indices combine the designs' values freely, and so rest on new designs
        new_errors = np.maximum(errors, np.mean(((output.curves - for_new_designs) / scale) ** 2, axis=0) * varying)
        missed, missed_at_points = missed_shares(variances, new_errors, noises, len(study.y), grid.weights)
    with np.errstate(invalid="ignore", divide="ignore"):
        q2 = 1 - (errors @ grid.weights) / (variances @ grid.weights)
        q2_at_points = 1 - errors / variances

    sets = [*((a,) for a in range(len(laws))), *groups.values()]
    a_and_b = _independent_samples(study, _sample_size(missed, len(sets), len(grid)))
    columns, weights = grid.quadrature(varying | is_flat)  # every point, if none varies
    sample = _reaching_into_tails(a_and_b, study, lambda positions: function.predict(positions, columns) * weights)
    estimate = partial(pick_freeze, function, sets=sets, columns=EVERY, weights=grid.weights)
    batches = list(parallel_map(estimate, sample.split(_BATCHES)))
    estimates = Variances.mean_of(batches)

    fan = a_and_b[0, :_FAN_CURVES] if study.joint_law is None else JointSample(study.joint_law, _FAN_CURVES, 1).points
    scores, left_out = leading_scores(function, refits, fan, columns, weights)
    uncertainty = CurveUncertainty(study, grid, columns, weights, sets, sample, level)
    sources = [uncertainty.of_sampling(batches), uncertainty.of_fit(refits), *uncertainty.of_laws(function)]
    if not is_flat:
        sources += uncertainty.of_design(scores[0].function)
    margins: Margins = reduce(add, sources)

    overall = with_bounds(estimates.overall(), margins.overall, missed)
    pointwise = _made_consistent(with_bounds(estimates.pointwise(), margins.pointwise, missed_at_points), study)
    pointwise[..., ~varying] = np.nan
    points = {"weight": grid.weights, "std": scale * np.sqrt(estimates.whole), "q2": q2_at_points}
    return {
        "q2": float(q2),
        **_overall_tables(overall, study, list(groups), is_flat=is_flat),
        "effects": {law.name: scale * _mean_curves(function, a_and_b[0], a, law, grid) for a, law in enumerate(laws)},
        "points": pd.DataFrame(points, grid.labels),
        "_pointwise": pointwise[:, :, : len(laws)],
        "_fan": fan,
        **dependent_tables(study, scores, groups, level, min(1, missed_under_joint_law + left_out), is_flat=is_flat),
    }


def pointwise_frame(pointwise: Floats, points: pd.Index, inputs: pd.Index) -> pd.DataFrame:
    """Return the bounded indices at each point as a table, with a row for each point and input."""
    # With its levels in our order, the index counts as sorted, and pandas looks rows up without a warning.
    codes = [np.repeat(np.arange(len(points)), len(inputs)), np.tile(np.arange(len(inputs)), len(points))]
    index = pd.MultiIndex([points, inputs], codes, names=[points.name, inputs.name])  # type: ignore[arg-type, list-item]
    return _index_table(pointwise.swapaxes(2, 3).reshape(3, 2, -1), index)


def _sample_size(missed: float, n_sets: int, n_points: int) -> int:
    """Return the number of rows for pick-freeze sampling: a power of 2 that suits the metamodel, as time allows."""
    wanted = next((rows for share, rows in _ROWS_BY_MISSED_SHARE if missed > share), _MOST_ROWS)
    curves_per_row = 2 * n_sets + 2  # A and B, as they are and after each swap
    affordable = min(_MOST_CURVES / curves_per_row, _MOST_VALUES / curves_per_row / n_points)
    return 1 << int(np.log2(max(_FAN_CURVES, min(wanted, affordable))))


def _independent_samples(study: Dataset, n_rows: int) -> Floats:
    """Return the samples A and B, of Sobol points under independent input laws, with the shape (2, rows, inputs)."""
    return np.array([study.frame.outer(inner) for inner in study.frame.axes(study.laws).sample(n_rows, 2)])


def _reaching_into_tails(a_and_b: Floats, study: Dataset, predict: Callable[[Floats], Floats]) -> PairedSample:
    """Return an importance sample as large as `a_and_b`; or that sample itself, if no input that matters has tails.

    Much of a skewed output's variance lies in tails that plain points hardly reach.
    """
    frame, n_rows = study.frame, a_and_b.shape[1]
    axes = frame.axes(study.laws)
    widenings = importance_widenings(lambda inner: predict(frame.outer(inner)), axes)
    if (widenings == 1).all():
        return PairedSample(a_and_b, np.ones(n_rows))
    both = Axes([*axes.measures] * 2, [*axes.categorical] * 2)
    positions, row_weights = both.importance_sample(n_rows, np.tile(widenings, 2))
    return PairedSample(np.array([frame.outer(inner) for inner in np.hsplit(positions, 2)]), row_weights)


def _overall_tables(overall: Floats, study: Dataset, group_names: list[str], *, is_flat: bool) -> dict[str, Any]:
    """Return the tables `indices`, `terms` and `input_groups`, from the bounded form of `Variances.overall`."""
    names = [law.name for law in study.laws]
    of_sets, interactions = np.hsplit(overall, [2 * (len(names) + len(group_names))])
    of_sets = _made_consistent(of_sets.reshape(3, 2, -1), study)
    of_inputs, of_groups = np.split(of_sets, [len(names)], axis=2)

    first, total = of_inputs[0]
    shapley = shapley_shares(first, total, squareform(interactions[0, :-1]))
    indices = _index_table(of_inputs, pd.Index(names, name="input")).assign(shapley=shapley)
    input_groups = _index_table(of_groups, pd.Index(group_names, name="group"))
    terms = _term_table(of_inputs[:, 0], interactions, names)
    if is_flat:
        indices, input_groups, terms = indices * np.nan, input_groups * np.nan, terms.iloc[:0]
    return {"indices": indices, "terms": terms, "input_groups": input_groups if group_names else None}


def _made_consistent(bounded: Floats, study: Dataset) -> Floats:
    """Correct the bounded indices of sets, in place, by what holds for certain, and return them."""
    bounded[:, 1] = np.maximum(bounded[:, 0], bounded[:, 1])  # ST is at least S1
    varying_inputs = study.frame.inputs
    fixed_inputs = [a for a in range(len(study.laws)) if a not in varying_inputs]
    bounded[:, :, fixed_inputs] = 0
    if len(varying_inputs) == 1:  # that input owns all the variance, so its S1 and every bound equal its ST
        bounded[:, :, varying_inputs] = bounded[0, 1, varying_inputs]
    return bounded


def _index_table(bounded: Floats, index: pd.Index) -> pd.DataFrame:
    """Return the bounded indices of sets as a table with the columns S1, S1_low, S1_high, ST, ST_low and ST_high."""
    columns = [kind + suffix for kind in ("S1", "ST") for suffix in _SUFFIXES]
    return pd.DataFrame(bounded.swapaxes(0, 1).reshape(len(columns), -1).T, index, columns)


def _term_table(main_effects: Floats, interactions: Floats, names: Sequence[str]) -> pd.DataFrame:
    """Return the table of terms, largest first, from their bounded shares. Tiny interactions are left out.

    `interactions` has a column for each pair of inputs, and a last one for all larger interactions, of order 0.
    """
    labels = pd.Index([*names, *map(":".join, combinations(names, 2)), "(other)"], name="term")
    terms = pd.DataFrame(np.hstack([main_effects, interactions]).T, labels, ["S" + suffix for suffix in _SUFFIXES])
    terms.insert(0, "order", np.repeat([1, 2, 0], [len(names), interactions.shape[1] - 1, 1]))
    return terms[(terms["order"] == 1) | (terms["S"] > _LEAST_PAIR)].sort_values("S", ascending=False, kind="stable")


def _mean_curves(function: CurveFunction, sample: Floats, a: int, law: InputLaw, grid: Grid) -> pd.DataFrame:
    """Return the mean curve with input `a` held at each of a few values: a row for each point, a column a value.

    The other inputs are averaged over the first rows of `sample`. This is the input's partial dependence.
    """
    held_at = law.grid(_EFFECT_VALUES)
    positions = sample[:_EFFECT_ROWS].copy()
    curves = []
    for position in held_at:
        positions[:, a] = position
        curves.append(function.predict(positions).mean(axis=0))
    return pd.DataFrame(np.transpose(curves), grid.labels, pd.Index(law.values(held_at), name=law.name))
