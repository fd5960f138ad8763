"""Plots of an output that is a curve. Tables have a row for each point. Each takes axes, or makes them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._plot_style import COLOURS, GREY, label, styled_axes
from rkhsmetamod.data.curve_grid import Grid, evenly_spaced
from rkhsmetamod.inputs.laws import InputLaw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 1000
_MARKED = 12  # so few points are each marked, since the lines between them are no data
_STRANDS, _MOST_VALUES = 25, 7


def draw_pointwise(ax: "Axes | None", grid: Grid, kind: str, shares: dict[str, Floats], level: float) -> "Axes":
    """`shares` has each input's estimates, lower bounds and upper bounds, with the most important input first."""
    ax, x, shown = _along(ax, grid)
    for (name, rows), colour in zip(shares.items(), COLOURS, strict=False):
        share, low, high = rows[:, shown]
        ax.fill_between(x, low, high, color=colour, alpha=0.16, lw=0)
        ax.plot(x, share, color=colour, label=label(name, 24), marker=_marker(x))
    ax.set(ylim=(0, 1.02), ylabel=f"{kind}, with {100 * level:g}% intervals")
    return _with_legend(ax, f"the largest {len(COLOURS)}" if len(shares) > len(COLOURS) else None)


def draw_variance(ax: "Axes | None", grid: Grid, std: Floats, shares: dict[str, Floats]) -> "Axes":
    """`shares` has each input's S1, with the most important input first."""
    ax, x, shown = _along(ax, grid)
    layers = {label(name, 24): share for name, share in list(shares.items())[: len(COLOURS) - 1]}
    colours, rest = list(COLOURS[: len(layers)]), list(shares.values())[len(layers) :]
    names, heights = list(layers), list(layers.values())
    if rest:
        names, heights, colours = [*names, "other inputs"], [*heights, np.sum(rest, axis=0)], [*colours, "#666666"]
    heights.append(np.maximum(0, 1 - np.sum(list(shares.values()), axis=0)))
    stacked = np.nan_to_num(heights)[:, shown] * (std[shown] / (std.max() or 1)) ** 2
    ax.stackplot(x, stacked, labels=[*names, "interactions"], colors=[*colours, "#D0D0D0"], lw=0)
    ax.set_ylabel("variance, over its largest")
    return _with_legend(ax)


def draw_fan(ax: "Axes | None", grid: Grid, output: str, curves: Floats, level: float) -> "Axes":
    """`curves` have a column for each of the grid's `MOST_POINTS`."""
    ax, x, _ = _along(ax, grid)
    for share, alpha in (level, 0.15), (0.5, 0.35):
        low, high = np.quantile(curves, [(1 - share) / 2, (1 + share) / 2], axis=0)
        ax.fill_between(x, low, high, color=COLOURS[0], alpha=alpha, lw=0, label=f"middle {100 * share:g}%")
    ax.plot(x, curves[:_STRANDS].T, color=GREY, lw=0.5)[0].set_label("single curves")
    ax.plot(x, np.median(curves, axis=0), color=COLOURS[0], lw=2, label="median", marker=_marker(x))
    ax.set_ylabel(f"predicted {label(output)}")
    return _with_legend(ax)


def draw_mean_curves(ax: "Axes | None", grid: Grid, output: str, law: InputLaw, curves: pd.DataFrame) -> "Axes":
    """`curves` has a column for each of some values of the input."""
    from matplotlib import colormaps

    ax, x, shown = _along(ax, grid)
    curves = curves.iloc[shown, evenly_spaced(curves.shape[1], _MOST_VALUES)]
    colours = COLOURS if law.kind == "categorical" else colormaps["viridis"](np.linspace(0, 0.85, curves.shape[1]))
    for (value, curve), colour in zip(curves.items(), colours, strict=False):
        name = f"{value:.4g}" if isinstance(value, float) else label(value, 14)
        ax.plot(x, curve.to_numpy(), color=colour, label=name, marker=_marker(x))
    ax.set_ylabel(f"mean {label(output)}")
    return _with_legend(ax, label(law.name, 24))


def draw_runs(ax: "Axes | None", grid: Grid, output: str, observed: Floats, predicted: Floats) -> "Axes":
    """The runs whose errors are the least, the median and the largest."""
    ax, x, shown = _along(ax, grid)
    errors = predicted - observed
    ranked = np.argsort((errors / (np.abs(errors).max() or 1)) ** 2 @ grid.weights)
    for row, name, colour in zip(
        ranked[[0, len(ranked) // 2, -1]], ("best", "typical", "worst"), COLOURS, strict=False
    ):
        ax.plot(x, observed[row, shown], color=colour, label=f"{name} run", marker=_marker(x))
        ax.plot(x, predicted[row, shown], color=colour, ls="--")
    ax.plot(x[:0], [], color=GREY, ls="--", label="predicted")
    ax.set_ylabel(label(output))
    return _with_legend(ax)


def _along(ax: "Axes | None", grid: Grid) -> tuple["Axes", np.ndarray, np.ndarray]:
    """Axes along the curve, the places of the points that are shown, and which those are."""
    from matplotlib.dates import ConciseDateFormatter

    ax, shown, name = styled_axes(ax), grid.thinned(MOST_POINTS), label(grid.labels.name)
    x = grid.labels[shown]
    if x.dtype.kind == "m":
        x, name = pd.TimedeltaIndex(x).total_seconds(), f"{name} (s)"
    ax.xaxis.update_units(x.to_numpy())
    if x.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif grid.is_logarithmic:
        ax.set_xscale("log")
    elif len(x) <= _MARKED and np.diff(grid.unit_times[shown]).min() > 1 / (2 * _MARKED):
        ax.set_xticks(x)
    ax.set_xlabel(name)
    ax.margins(x=0.01)
    return ax, x.to_numpy(), shown


def _marker(x: np.ndarray) -> str:
    return "o" if len(x) <= _MARKED else ""


def _with_legend(ax: "Axes", title: str | None = None) -> "Axes":
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), title=title, alignment="left")
    return ax
