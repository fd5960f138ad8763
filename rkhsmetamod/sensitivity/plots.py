"""The plots of a sensitivity analysis, drawn from plain tables and arrays.

Each function draws on the matplotlib axes that it is given, or on new ones if it is given None, and returns them.
`output` is the name of the output, for the labels. Matplotlib is imported only when something is drawn.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._plot_style import COLOURS, GREY, label, name_ticks, styled_axes
from rkhsmetamod.inputs.laws import InputLaw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# A bar chart shows at most this many inputs, and a scatter plot this many runs. More could not be read.
_MAX_INPUTS = 25
_MAX_POINTS = 5000
# From this many runs, a scatter plot has small markers, so that they do not hide each other.
_MANY_POINTS = 500
# The height in inches of a plot whose two axes matter equally.
_TALL_HEIGHT = 4.4
# A bar chart's height in inches: this much for its labels, and this much for each bar, so that bars stay legible.
_LABELS_HEIGHT = 1.4
_HEIGHT_PER_BAR = 0.19
# The bars of one input fill this share of its row, with this gap between them. The rest sets the inputs apart.
_ROW_FILL = 0.76
_BAR_GAP = 0.02
# A legend in the lower right corner would cover bars that reach beyond this share of the axis.
_LEGEND_START = 0.6
# A contour plot has about this many colours.
_CONTOUR_LEVELS = 14
# The edges of the bins of predicted probability. More bins would show finer detail, with fewer runs in each.
_CHANCE_EDGES = (0.1, 0.35, 0.65, 0.9)


def draw_indices(ax: "Axes | None", output: str, indices: pd.DataFrame, level: float) -> "Axes":
    """Draw each input's first-order and total Sobol indices as bars, with their intervals of confidence `level`."""
    return _draw_shares(ax, output, indices, level, {"S1": "alone (S1)", "ST": "in all (ST)"}, sort_by="ST")


def draw_dependent(ax: "Axes | None", output: str, effects: pd.DataFrame, level: float) -> "Axes":
    """Draw each input's Shapley, full and unique effects as bars, with their intervals of confidence `level`."""
    legends = {"shapley": "fair share (shapley)", "full": "known alone (full)", "unique": "known last (unique)"}
    return _draw_shares(ax, output, effects, level, legends, sort_by="shapley")


def draw_salib(axes: Any, tables: Sequence[pd.DataFrame]) -> Any:
    """Draw each table on one of the `axes`, as upright bars of its first column, with its second as error bars."""
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(1, len(tables), figsize=(4 * len(tables), 4), layout="constrained")
    if np.size(axes) != len(tables):
        raise ValueError(f"ax must hold {len(tables)} axes, one for each table of to_df()")
    for ax, table in zip(np.ravel(axes), tables, strict=True):
        x = np.arange(len(table))
        shares, margins = table.to_numpy().T
        styled_axes(ax).bar(x, shares, yerr=margins, color=COLOURS[0])
        names = [label(":".join(name) if isinstance(name, tuple) else name) for name in table.index]
        ax.set_xticks(x, names, rotation=90)
        ax.set_ylabel(table.columns[0])
    return axes


def _draw_shares(
    ax: "Axes | None", output: str, indices: pd.DataFrame, level: float, legends: dict[str, str], sort_by: str
) -> "Axes":
    """Draw a row of horizontal bars for each of the inputs that are largest in the column `sort_by`, largest on top.

    `legends` maps each column to draw to its text in the legend. Its bounds are in the columns `_low` and `_high`.
    """
    table = indices.sort_values(sort_by, ascending=False, kind="stable").head(_MAX_INPUTS).fillna(0)
    ax = styled_axes(ax, _LABELS_HEIGHT + _HEIGHT_PER_BAR * len(legends) * len(table))
    rows = np.arange(len(table))
    step = _ROW_FILL / len(legends)
    for i, (key, legend) in enumerate(legends.items()):
        y = rows + (i + 0.5) * step - _ROW_FILL / 2
        errors = np.abs([table[key] - table[f"{key}_low"], table[f"{key}_high"] - table[key]])
        error_style = {"lw": 1, "capsize": 2}
        ax.barh(y, table[key], step - _BAR_GAP, xerr=errors, color=COLOURS[i], label=legend, error_kw=error_style)
    ax.set_yticks(rows, map(label, table.index))
    note = f"; the largest {len(table)} inputs" if len(table) < len(indices) else ""
    ax.set_xlabel(f"share of the variance of {label(output)}, with {100 * level:g}% intervals{note}")
    ax.set(xlim=(0, None), ylim=(len(table) - 0.5, -0.5))

    longest_of_last_rows = table[f"{sort_by}_high"].iloc[-2:].max()
    if longest_of_last_rows > _LEGEND_START * ax.get_xlim()[1]:  # the corner is in use, so the legend goes above
        ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(legends), borderaxespad=0)
    else:
        ax.legend(frameon=False, loc="lower right")
    return ax


def draw_effect(ax: "Axes | None", output: str, law: InputLaw, effect: pd.DataFrame, intercept: float) -> "Axes":
    """Draw the mean output against one input: its main `effect` plus the `intercept`, with the effect's interval.

    An input with few values gets points with error bars. Any other gets a curve in a band.
    """
    ax = styled_axes(ax)
    mean, low, high = intercept + effect[["effect", "low", "high"]].to_numpy().T
    x = _set_up_axis(ax.xaxis, law, law.grid(len(effect)))
    if law.is_listed:
        ax.errorbar(x, mean, [mean - low, high - mean], fmt="o", color=COLOURS[0], capsize=3)
        ax.margins(x=0.15)
    else:
        ax.fill_between(x, low, high, color=COLOURS[0], alpha=0.2, lw=0)
        ax.plot(x, mean, color=COLOURS[0])
    ax.axhline(intercept, color=GREY, lw=0.8, zorder=0)
    ax.set_ylabel(f"mean {label(output)}")
    return ax


def draw_surface(ax: "Axes | None", output: str, laws: list[InputLaw], grids: list[Floats], surface: Floats) -> "Axes":
    """Draw the mean output against two inputs: as contours, or as tiles if it is flat or an input has few values.

    `surface` has a column for each position of the first input's grid, and a row for each of the second's.
    """
    ax = styled_axes(ax, _TALL_HEIGHT)
    x = _set_up_axis(ax.xaxis, laws[0], grids[0])
    y = _set_up_axis(ax.yaxis, laws[1], grids[1])
    is_tiled = any(law.is_listed for law in laws) or not np.ptp(surface)
    image = ax.pcolormesh(x, y, surface, shading="nearest") if is_tiled else ax.contourf(x, y, surface, _CONTOUR_LEVELS)
    ax.figure.colorbar(image, ax=ax, label=f"mean {label(output)}")
    return ax


def draw_predictions(ax: "Axes | None", output: str, observed: Floats, predicted: Floats, q2: float) -> "Axes":
    """Draw cross-validated predictions against the observed outputs, with the diagonal and the score `q2`."""
    ax = styled_axes(ax, _TALL_HEIGHT)
    shown = _shown_runs(len(observed))
    marker_area = 16 if len(observed) < _MANY_POINTS else 4
    ax.scatter(observed[shown], predicted[shown], marker_area, COLOURS[0], alpha=0.6, lw=0)
    mean = float(observed.mean())
    ax.axline((mean, mean), slope=1, color=GREY, lw=0.8, zorder=0)
    ax.set(xlabel=f"observed {label(output)}", ylabel="predicted in cross-validation")
    if np.isfinite(q2):
        ax.text(0.04, 0.96, f"Q2 = {q2:.4f}", transform=ax.transAxes, va="top")
    return ax


def draw_chances(ax: "Axes | None", event: str, observed: Floats, predicted: Floats) -> "Axes":
    """Draw a calibration plot (reliability diagram) for an `event` whose `observed` outcomes are 0 or 1.

    Each run is a tick at its `predicted` probability. The runs are also put in bins by that probability, and each bin's
    frequency of the event is drawn with one standard error. A well calibrated model lies on the diagonal.
    """
    ax = styled_axes(ax, _TALL_HEIGHT)
    shown = _shown_runs(len(observed))
    ax.scatter(predicted[shown], observed[shown], 60, GREY, marker="|", lw=0.8, label="runs")
    bins = pd.DataFrame({"chance": predicted, "event": observed}).groupby(np.digitize(predicted, _CHANCE_EDGES))
    means = bins.mean()
    counts = bins.size()
    frequencies = means["event"]
    # As in Wilson's interval, the term 0.25 / counts gives a frequency of 0 or 1 an error too.
    standard_errors = np.sqrt((frequencies * (1 - frequencies) + 0.25 / counts) / counts)
    errors = np.minimum(standard_errors.to_numpy(), [frequencies, 1 - frequencies])  # the bars stay within [0, 1]
    ax.errorbar(means["chance"], frequencies, errors, fmt="o", color=COLOURS[0], capsize=3, label="runs of like chance")
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.8, zorder=0)
    ax.set(xlabel=f"chance of {label(event)}, in cross-validation", ylabel="how often it came about")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(0, 0.93))
    return ax


def draw_path(ax: "Axes | None", output: str, path: pd.DataFrame) -> "Axes":
    """Draw a regularisation path: each term's standard deviation as the penalty falls. The largest terms are named.

    `path` has a column for each term, and is indexed by the penalty as a descending share of the largest penalty.
    """
    ax = styled_axes(ax)
    for rank, term in enumerate(path.iloc[-1].sort_values(ascending=False).index):
        if rank < len(COLOURS):
            ax.plot(path[term], color=COLOURS[rank], label=label(term))
        else:
            ax.plot(path[term], color=GREY, lw=0.5, zorder=0)
    ax.set(xscale="log", xlim=(1, path.index[-1]), xlabel="penalty, mu / mu_max")
    ax.set_ylabel(f"standard deviation of the term, in {label(output)}")
    if len(path.columns):
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _shown_runs(n_runs: int) -> slice:
    """Return a slice that takes every k-th run, so that at most `_MAX_POINTS` are drawn."""
    return slice(None, None, n_runs // _MAX_POINTS + 1)


def _set_up_axis(axis: "Axis", law: InputLaw, grid: Floats) -> Floats:
    """Give a plot's axis the name, ticks and scale of an input. Return where the positions `grid` fall on it."""
    axis.set_label_text(label(law.name))
    values = law.values(grid)
    if law.is_listed:
        return name_ticks(axis, values.tolist())
    if law.axis.warp == "log":
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    return values.astype(float)
