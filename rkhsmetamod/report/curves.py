"""What the report adds for an output that is a curve."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rkhsmetamod.analysis.curve_result import CurveAnalysis, totals_along
from rkhsmetamod.data.curve_grid import point_text

from .image import image
from .phrases import OPEN, listed, percent

_TABLE_POINTS, _TABLE_INPUTS = 9, 10
_TELLING = 0.01  # of the largest variance: a point with less says little of what matters
_WEAK_Q2 = 0.8
_MOST_STRETCHES = 4  # more are a to and fro that a sentence cannot follow


def curve_plots(result: CurveAnalysis, names: list[str]) -> dict[str, Any]:
    """`names` are the inputs whose effects are shown."""
    span = np.concatenate([np.zeros(0), *(result.effects[name].to_numpy().ravel() for name in names)])

    def effect(name: str, ax: Axes) -> None:
        result.plot_effect(name, ax).set_ylim(span.min() - 0.05 * np.ptp(span), span.max() + 0.05 * np.ptp(span))

    curve = {
        "fan": image(result.plot_fan, 8, 3.4),
        "totals": image(partial(result.plot_pointwise, "ST"), 8, 3.4),
        "variance": image(result.plot_variance, 8, 3.2),
        "table": totals_along(result, _TABLE_POINTS, _TABLE_INPUTS),
        "effects": [(name, image(partial(effect, name), 4.9, 2.9)) for name in names],
    }
    return {"curve": curve, "pair_plots": [], "predictions_plot": image(result.plot_predictions, 5.4, 3.8)}


def along_the_curve(result: CurveAnalysis) -> str:
    """Which input leads where."""
    points = _telling(result)
    points, name = points[points["q2"] >= _WEAK_Q2], result.over.name
    if points.empty or len(result.indices) == 1:
        return ""
    totals = result.pointwise["ST"].unstack().loc[points.index]
    leaders = totals.idxmax(axis=1)
    stretches = [stretch for _, stretch in leaders.groupby((leaders != leaders.shift()).cumsum().to_numpy())]
    text = f"These are shares of the whole curve, which varies most at {name} {point_text(points['std'].idxmax())}."
    if len(stretches) == 1:
        return (
            f"{text} {leaders.iloc[0]} has the largest share {_span(leaders.index)}.{_rival(totals, leaders.iloc[0])}"
        )
    if len(stretches) > _MOST_STRETCHES:
        return f"{text} Along it, the lead passes back and forth between {listed(list(leaders.unique()))}."
    return f"{text} The lead goes to {listed([f'{stretch.iloc[0]} {_span(stretch.index)}' for stretch in stretches])}."


def weak_stretch(result: CurveAnalysis) -> str:
    """Where a fit that is good on the whole is not."""
    points = _telling(result)
    if result.q2 < _WEAK_Q2 or (weak := points[points["q2"] < _WEAK_Q2]).empty:
        return ""
    share = percent(weak["weight"].sum())
    return f" It is below {_WEAK_Q2} along {share} of the curve, most of all at {point_text(weak['q2'].idxmin())}."


def _rival(totals: pd.DataFrame, leader: Any) -> str:
    """The input, beside the one that leads throughout, whose share changes most."""
    shares: Any = totals[(totals.max() - totals.min()).drop(leader).idxmax()]
    if shares.max() - shares.min() < OPEN / 2:
        return ""
    first, last = (f"{percent(shares[at])} at {point_text(at)}" for at in sorted([shares.idxmin(), shares.idxmax()]))
    return f" That of {shares.name} goes from {first} to {last}."


def _telling(result: CurveAnalysis) -> pd.DataFrame:
    return result.points[result.points["std"] >= _TELLING**0.5 * result.points["std"].max()].sort_index()


def _span(points: pd.Index) -> str:
    first, last = point_text(points[0]), point_text(points[-1])
    return f"at {first}" if len(points) == 1 else f"from {first} to {last}"
