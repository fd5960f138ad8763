"""The plots of an output that is a curve, with the curve's points along the horizontal axis.

Each `draw_` function draws on the axes that it is given, or on a new figure if they are None, and returns the axes.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._plot_style import COLOURS, GREY, label, styled_axes
from rkhsmetamod.data.curve_grid import Grid, evenly_spaced
from rkhsmetamod.inputs.laws import InputLaw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 1000  # a longer curve is thinned, since a figure has no more pixels across
_MOST_MARKED = 12  # with so few points each gets a marker, since the lines between them are no data
_LEAST_TICK_GAP = 1 / (2 * _MOST_MARKED)  # of the axis. Points that lie closer cannot each have a legible tick
_SINGLE_CURVES = 25  # in a fan: enough to show their variety, without hiding the bands
_MOST_MEAN_CURVES = 7  # as many as there are colours
# The characters that a legend shows of an input's name, and of a level. Longer ones would squeeze the plot.
_NAME_LENGTH = 24
_LEVEL_LENGTH = 14
_DARK_GREY = "#666666"
_LIGHT_GREY = "#D0D0D0"
_VIRIDIS_END = 0.85  # the yellow beyond this is too pale on white


def draw_pointwise(ax: "Axes | None", grid: Grid, kind: str, shares: dict[str, Floats], level: float) -> "Axes":
    """Draw each input's index along the curve, with its interval. `kind` is "S1" or "ST".

    `shares` has the most important input first, and three rows for each: estimates, lower bounds and upper bounds.
    """
    ax, x, shown = _curve_axes(ax, grid)
    for (name, rows), colour in zip(shares.items(), COLOURS, strict=False):
        share, low, high = rows[:, shown]
        ax.fill_between(x, low, high, color=colour, alpha=0.16, lw=0)
        ax.plot(x, share, color=colour, label=label(name, _NAME_LENGTH), marker=_marker(x))
    ax.set(ylim=(0, 1.02), ylabel=f"{kind}, with {100 * level:g}% intervals")
    return _with_legend(ax, f"the largest {len(COLOURS)}" if len(shares) > len(COLOURS) else None)


def draw_variance(ax: "Axes | None", grid: Grid, std: Floats, shares: dict[str, Floats]) -> "Axes":
    """Draw the variance along the curve, as stacked layers: each input's own part, and then the interactions.

    `std` is the curve's standard deviation at each point. `shares` has each input's S1 there, the most important first.
    """
    ax, x, shown = _curve_axes(ax, grid)
    layers = {label(name, _NAME_LENGTH): share for name, share in list(shares.items())[: len(COLOURS) - 1]}
    names, heights = list(layers), list(layers.values())
    colours = list(COLOURS[: len(layers)])
    if others := list(shares.values())[len(layers) :]:
        names.append("other inputs")
        heights.append(np.sum(others, axis=0))
        colours.append(_DARK_GREY)
    names.append("interactions")
    heights.append(np.maximum(0, 1 - np.sum(list(shares.values()), axis=0)))
    colours.append(_LIGHT_GREY)
    relative_variances = (std[shown] / (std.max() or 1)) ** 2
    ax.stackplot(x, np.nan_to_num(heights)[:, shown] * relative_variances, labels=names, colors=colours, lw=0)
    ax.set_ylabel("variance, over its largest")
    return _with_legend(ax)


def draw_fan(ax: "Axes | None", grid: Grid, output: str, curves: Floats, level: float) -> "Axes":
    """Draw a fan chart: the median of `curves`, two bands of their quantiles, and a few of the curves themselves.

    `curves` has a row for each curve, and a column for each point in `grid.thinned(MOST_POINTS)`.
    """
    ax, x, _ = _curve_axes(ax, grid)
    for share, alpha in (level, 0.15), (0.5, 0.35):
        low, high = np.quantile(curves, [(1 - share) / 2, (1 + share) / 2], axis=0)
        ax.fill_between(x, low, high, color=COLOURS[0], alpha=alpha, lw=0, label=f"middle {100 * share:g}%")
    lines = ax.plot(x, curves[:_SINGLE_CURVES].T, color=GREY, lw=0.5)
    lines[0].set_label("single curves")
    ax.plot(x, np.median(curves, axis=0), color=COLOURS[0], lw=2, label="median", marker=_marker(x))
    ax.set_ylabel(f"predicted {label(output)}")
    return _with_legend(ax)


def draw_mean_curves(ax: "Axes | None", grid: Grid, output: str, law: InputLaw, curves: pd.DataFrame) -> "Axes":
    """Draw the mean curve at several values of one input. `curves` has a row for each point, and a column a value."""
    from matplotlib import colormaps

    ax, x, shown = _curve_axes(ax, grid)
    curves = curves.iloc[shown, evenly_spaced(curves.shape[1], _MOST_MEAN_CURVES)]
    gradient = colormaps["viridis"](np.linspace(0, _VIRIDIS_END, curves.shape[1]))
    colours = COLOURS if law.kind == "categorical" else gradient
    for (value, curve), colour in zip(curves.items(), colours, strict=False):
        name = f"{value:.4g}" if isinstance(value, float) else label(value, _LEVEL_LENGTH)
        ax.plot(x, curve.to_numpy(), color=colour, label=name, marker=_marker(x))
    ax.set_ylabel(f"mean {label(output)}")
    return _with_legend(ax, label(law.name, _NAME_LENGTH))


def draw_runs(ax: "Axes | None", grid: Grid, output: str, observed: Floats, predicted: Floats) -> "Axes":
    """Draw three runs beside their predictions: those with the least, the median and the largest squared error."""
    ax, x, shown = _curve_axes(ax, grid)
    errors = predicted - observed
    relative_errors = errors / (np.abs(errors).max() or 1)  # so that no square overflows
    ranked = np.argsort(relative_errors**2 @ grid.weights)
    runs = {"best": ranked[0], "typical": ranked[len(ranked) // 2], "worst": ranked[-1]}
    for (name, row), colour in zip(runs.items(), COLOURS, strict=False):
        ax.plot(x, observed[row, shown], color=colour, label=f"{name} run", marker=_marker(x))
        ax.plot(x, predicted[row, shown], color=colour, ls="--")
    ax.plot(x[:0], [], color=GREY, ls="--", label="predicted")  # an empty line, for the legend alone
    ax.set_ylabel(label(output))
    return _with_legend(ax)


def _curve_axes(ax: "Axes | None", grid: Grid) -> tuple["Axes", np.ndarray, Indices]:
    """Set up the horizontal axis. Return the axes, the x values of the points that are shown, and their columns."""
    from matplotlib.dates import ConciseDateFormatter

    ax = styled_axes(ax)
    shown = grid.thinned(MOST_POINTS)
    x = grid.labels[shown]
    name = label(grid.labels.name)
    if x.dtype.kind == "m":  # durations
        x = pd.TimedeltaIndex(x).total_seconds()
        name = f"{name} (s)"
    ax.xaxis.update_units(x.to_numpy())
    if x.dtype.kind == "M":  # dates
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif grid.is_logarithmic:
        ax.set_xscale("log")
    elif len(x) <= _MOST_MARKED and np.diff(grid.unit_times[shown]).min() > _LEAST_TICK_GAP:
        ax.set_xticks(x)
    ax.set_xlabel(name)
    ax.margins(x=0.01)
    return ax, x.to_numpy(), shown


def _marker(x: np.ndarray) -> str:
    """Return matplotlib's marker for a line through these points: a dot if they are few, and otherwise none."""
    return "o" if len(x) <= _MOST_MARKED else ""


def _with_legend(ax: "Axes", title: str | None = None) -> "Axes":
    """Put a legend to the right of the plot, where it hides no curve, and return the axes."""
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), title=title, alignment="left")
    return ax
