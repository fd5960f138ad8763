"""Plots of a sensitivity analysis. Each takes axes, or makes them, and returns them."""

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

_MOST_INPUTS, _MOST_POINTS = 25, 5000


def draw_indices(ax: "Axes | None", output: str, indices: pd.DataFrame, level: float) -> "Axes":
    return _draw_shares(ax, output, indices, level, {"S1": "alone (S1)", "ST": "in all (ST)"}, "ST")


def draw_dependent(ax: "Axes | None", output: str, effects: pd.DataFrame, level: float) -> "Axes":
    names = {"shapley": "fair share (shapley)", "full": "known alone (full)", "unique": "known last (unique)"}
    return _draw_shares(ax, output, effects, level, names, "shapley")


def draw_salib(axes: Any, tables: Sequence[pd.DataFrame]) -> Any:
    """Upright bars of each table's first column, with the second as their margins, on an array of axes."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(1, len(tables), figsize=(4 * len(tables), 4), layout="constrained")[1]
    if np.size(axes) != len(tables):
        raise ValueError(f"ax must hold {len(tables)} axes, one for each table of to_df()")
    for ax, table in zip(np.ravel(axes), tables, strict=True):
        places, (shares, margins) = np.arange(len(table)), table.to_numpy().T
        styled_axes(ax).bar(places, shares, yerr=margins, color=COLOURS[0])
        names = [label(":".join(name) if isinstance(name, tuple) else name) for name in table.index]
        ax.set_xticks(places, names, rotation=90)
        ax.set_ylabel(table.columns[0])
    return axes


def _draw_shares(
    ax: "Axes | None", output: str, indices: pd.DataFrame, level: float, names: dict[str, str], by: str
) -> "Axes":
    """A bar for each column in `names`, for the inputs that are largest `by` one of them."""
    table = indices.sort_values(by, ascending=False, kind="stable").head(_MOST_INPUTS).fillna(0)
    ax, rows, step = styled_axes(ax, 1.4 + 0.19 * len(names) * len(table)), np.arange(len(table)), 0.76 / len(names)
    for i, (key, name) in enumerate(names.items()):
        errors = np.abs([table[key] - table[f"{key}_low"], table[f"{key}_high"] - table[key]])
        places, style = rows + (i + 0.5) * step - 0.38, {"lw": 1, "capsize": 2}
        ax.barh(places, table[key], step - 0.02, xerr=errors, color=COLOURS[i], label=name, error_kw=style)
    ax.set_yticks(rows, map(label, table.index))
    shown = f"; the largest {len(table)} inputs" if len(table) < len(indices) else ""
    ax.set_xlabel(f"share of the variance of {label(output)}, with {100 * level:g}% intervals{shown}")
    ax.set(xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
    is_crowded = table[f"{by}_high"].iloc[-2:].max() > 0.6 * ax.get_xlim()[1]  # the lower right corner is in use
    above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(names), "borderaxespad": 0}
    ax.legend(frameon=False, **above if is_crowded else {"loc": "lower right"})
    return ax


def draw_effect(ax: "Axes | None", output: str, law: InputLaw, effect: pd.DataFrame, intercept: float) -> "Axes":
    ax = styled_axes(ax)
    mean, low, high = intercept + effect[["effect", "low", "high"]].to_numpy().T
    places = _place(ax.xaxis, law, law.grid(len(effect)))
    if law.is_listed:
        ax.errorbar(places, mean, [mean - low, high - mean], fmt="o", color=COLOURS[0], capsize=3)
        ax.margins(x=0.15)
    else:
        ax.fill_between(places, low, high, color=COLOURS[0], alpha=0.2, lw=0)
        ax.plot(places, mean, color=COLOURS[0])
    ax.axhline(intercept, color=GREY, lw=0.8, zorder=0)
    ax.set_ylabel(f"mean {label(output)}")
    return ax


def draw_surface(ax: "Axes | None", output: str, laws: list[InputLaw], grids: list[Floats], surface: Floats) -> "Axes":
    """`surface` has a column for each position of the first grid, and a row for each of the second."""
    ax = styled_axes(ax, 4.4)
    places = [_place(*spec) for spec in zip((ax.xaxis, ax.yaxis), laws, grids, strict=True)]
    is_tiled = any(law.is_listed for law in laws) or not np.ptp(surface)
    colours = ax.pcolormesh(*places, surface, shading="nearest") if is_tiled else ax.contourf(*places, surface, 14)
    ax.figure.colorbar(colours, ax=ax, label=f"mean {label(output)}")
    return ax


def draw_predictions(ax: "Axes | None", output: str, observed: Floats, predicted: Floats, q2: float) -> "Axes":
    ax, shown = styled_axes(ax, 4.4), slice(None, None, len(observed) // _MOST_POINTS + 1)
    ax.scatter(observed[shown], predicted[shown], 16 if len(observed) < 500 else 4, COLOURS[0], alpha=0.6, lw=0)
    ax.axline((float(observed.mean()),) * 2, slope=1, color=GREY, lw=0.8, zorder=0)
    ax.set(xlabel=f"observed {label(output)}", ylabel="predicted in cross-validation")
    if np.isfinite(q2):
        ax.text(0.04, 0.96, f"Q2 = {q2:.4f}", transform=ax.transAxes, va="top")
    return ax


def draw_chances(ax: "Axes | None", event: str, observed: Floats, predicted: Floats) -> "Axes":
    """Each run at its predicted chance, and how often the event came about among the runs of like chance."""
    ax, shown = styled_axes(ax, 4.4), slice(None, None, len(observed) // _MOST_POINTS + 1)
    ax.scatter(predicted[shown], observed[shown], 60, GREY, marker="|", lw=0.8, label="runs")
    bins = pd.DataFrame({"chance": predicted, "event": observed}).groupby(
        np.digitize(predicted, [0.1, 0.35, 0.65, 0.9])
    )
    means, counts = bins.mean(), bins.size()
    margins = np.sqrt((means["event"] * (1 - means["event"]) + 0.25 / counts) / counts)
    errors = np.minimum(margins.to_numpy(), [means["event"], 1 - means["event"]])
    ax.errorbar(
        means["chance"], means["event"], errors, fmt="o", color=COLOURS[0], capsize=3, label="runs of like chance"
    )
    ax.plot([0, 1], [0, 1], color=GREY, lw=0.8, zorder=0)
    ax.set(xlabel=f"chance of {label(event)}, in cross-validation", ylabel="how often it came about")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(0, 0.93))
    return ax


def draw_path(ax: "Axes | None", output: str, path: pd.DataFrame) -> "Axes":
    """`path` has a column for each term, and a row for each share of the largest penalty."""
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


def _place(axis: "Axis", law: InputLaw, grid: Floats) -> Floats:
    """Label an axis for an input, and say where its grid falls on it."""
    axis.set_label_text(label(law.name))
    values = law.values(grid)
    if law.is_listed:
        return name_ticks(axis, values.tolist())
    if law.axis.warp == "log":
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    return values.astype(float)
