"""Make the plots and the sentences that the report adds for an output that is a curve."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rkhsmetamod.analysis.curve_result import CurveAnalysis, totals_along
from rkhsmetamod.data.curve_grid import point_text

from .image import AXIS_MARGIN, FULL_WIDTH, HALF_WIDTH, image
from .phrases import WIDE_INTERVAL, join_with_and, percent

_TABLE_POINTS = 9  # as many columns as fit across the page
_TABLE_INPUTS = 10  # the leading ones, so that the table stays short
# At a point with less than this share of the largest variance, the runs hardly differ, so its indices say little.
_LEAST_VARIANCE_SHARE = 0.01
_WEAK_Q2 = 0.8  # below this, the report calls a fit poor
_MOST_STRETCHES = 4  # if the lead changes hands more often, a sentence cannot follow it
_NOTABLE_CHANGE = WIDE_INTERVAL / 2  # an input's ST must change by this much along the curve to be mentioned


def curve_plots(result: CurveAnalysis, names: list[str]) -> dict[str, Any]:
    """Return the template's entries for a curve's plots and table. `names` are the inputs whose effects are shown."""
    all_effects = np.concatenate([np.zeros(0), *(result.effects[name].to_numpy().ravel() for name in names)])

    def plot_effect_on_shared_scale(name: str, ax: Axes) -> None:
        margin = AXIS_MARGIN * np.ptp(all_effects)
        result.plot_effect(name, ax).set_ylim(all_effects.min() - margin, all_effects.max() + margin)

    curve = {
        "fan": image(result.plot_fan, FULL_WIDTH, height=3.4),
        "totals": image(partial(result.plot_pointwise, "ST"), FULL_WIDTH, height=3.4),
        "variance": image(result.plot_variance, FULL_WIDTH, height=3.2),
        "table": totals_along(result, _TABLE_POINTS, _TABLE_INPUTS),
        "effects": [
            (name, image(partial(plot_effect_on_shared_scale, name), HALF_WIDTH, height=2.9)) for name in names
        ],
    }
    predictions_plot = image(result.plot_predictions, width=5.4, height=3.8)
    return {"curve": curve, "pair_plots": [], "predictions_plot": predictions_plot}


def leaders_along_curve(result: CurveAnalysis) -> str:
    """Return a paragraph on which input has the largest total index (ST) on each stretch of the curve.

    Only points at which the runs differ and the fit is good count. With none, or only one input, return "".
    """
    points = _points_that_vary(result)
    points = points[points["q2"] >= _WEAK_Q2]
    if points.empty or len(result.indices) == 1:
        return ""
    totals = result.pointwise["ST"].unstack().loc[points.index]  # (points, inputs)
    leaders = totals.idxmax(axis=1)
    stretch_numbers = (leaders != leaders.shift()).cumsum().to_numpy()
    stretches = [stretch for _, stretch in leaders.groupby(stretch_numbers)]

    most_variable = point_text(points["std"].idxmax())
    text = f"These are shares of the whole curve, which varies most at {result.over.name} {most_variable}."
    if len(stretches) == 1:
        leader = leaders.iloc[0]
        return f"{text} {leader} has the largest share {_range_text(leaders.index)}.{_largest_change(totals, leader)}"
    if len(stretches) > _MOST_STRETCHES:
        return f"{text} Along it, the lead passes back and forth between {join_with_and(list(leaders.unique()))}."
    turns = [f"{stretch.iloc[0]} {_range_text(stretch.index)}" for stretch in stretches]
    return f"{text} The lead goes to {join_with_and(turns)}."


def poorly_fitted_stretch(result: CurveAnalysis) -> str:
    """Return a sentence, with a leading space, on where Q2 is poor although it is good for the whole curve; or ""."""
    points = _points_that_vary(result)
    weak = points[points["q2"] < _WEAK_Q2]
    if result.q2 < _WEAK_Q2 or weak.empty:
        return ""
    share = percent(weak["weight"].sum())
    return f" It is below {_WEAK_Q2} along {share} of the curve, most of all at {point_text(weak['q2'].idxmin())}."


def _largest_change(totals: pd.DataFrame, leader: Any) -> str:
    """Return a sentence on the input, other than the `leader`, whose ST changes most; or "" if it changes little.

    `totals` has ST for each point (row) and input (column).
    """
    changes = totals.max() - totals.min()
    shares: Any = totals[changes.drop(leader).idxmax()]
    if shares.max() - shares.min() < _NOTABLE_CHANGE:
        return ""
    extremes = sorted([shares.idxmin(), shares.idxmax()])
    first, last = (f"{percent(shares[point])} at {point_text(point)}" for point in extremes)
    return f" That of {shares.name} goes from {first} to {last}."


def _points_that_vary(result: CurveAnalysis) -> pd.DataFrame:
    """Return the rows of `result.points` at which the runs differ enough for indices to mean something, in order."""
    std = result.points["std"]
    return result.points[std >= _LEAST_VARIANCE_SHARE**0.5 * std.max()].sort_index()


def _range_text(points: pd.Index) -> str:
    """Return "from 0 to 5" for a stretch of points, or "at 5" for a single one."""
    first, last = point_text(points[0]), point_text(points[-1])
    return f"at {first}" if len(points) == 1 else f"from {first} to {last}"
