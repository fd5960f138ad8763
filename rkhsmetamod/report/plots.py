"""Plots of an analysis. Each takes axes, or makes them, and returns them."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from .._resources import engine
from ..sensitivity.path import regularisation_path
from ..space.arrays import Floats
from ..space.declared import column_position
from ..space.laws import InputLaw
from .style import COLOURS, GREY, label, styled_axes

if TYPE_CHECKING:
    from ..sensitivity.result import Analysis

_MOST_INPUTS, _MOST_POINTS, _MOST_LEVELS = 25, 5000, 20


def plot_indices(result: "Analysis", ax: Axes | None = None) -> Axes:
    table = result.indices.sort_values("ST", ascending=False, kind="stable").head(_MOST_INPUTS).fillna(0)
    ax, rows = styled_axes(ax, 1.4 + 0.38 * len(table)), np.arange(len(table))
    for key, name, shift, colour in (("S1", "alone (S1)", -0.19, COLOURS[0]), ("ST", "in all (ST)", 0.19, COLOURS[1])):
        errors = np.abs([table[key] - table[f"{key}_low"], table[f"{key}_high"] - table[key]])
        ax.barh(rows + shift, table[key], 0.36, xerr=errors, color=colour, label=name, error_kw={"lw": 1, "capsize": 2})
    ax.set_yticks(rows, map(label, table.index))
    shown = f"; the largest {len(table)} inputs" if len(table) < len(result.indices) else ""
    ax.set_xlabel(f"share of the variance of {label(result.output)}, with {100 * result.level:g}% intervals{shown}")
    ax.set(xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
    ax.legend(frameon=False, loc="best")
    return ax


def plot_effect(result: "Analysis", name: str | int, ax: Axes | None = None) -> Axes:
    law = result._metamodel.inputs_[column_position(name, list(result.effects), "name")]
    ax, table = styled_axes(ax), result.effects[law.name]
    mean, low, high = result._metamodel.intercept_ + table[["effect", "low", "high"]].to_numpy().T
    places = _place(ax.xaxis, law, law.grid(len(table)))
    if law.is_listed:
        ax.errorbar(places, mean, [mean - low, high - mean], fmt="o", color=COLOURS[0], capsize=3)
        ax.margins(x=0.15)
    else:
        ax.fill_between(places, low, high, color=COLOURS[0], alpha=0.2, lw=0)
        ax.plot(places, mean, color=COLOURS[0])
    ax.axhline(result._metamodel.intercept_, color=GREY, lw=0.8, zorder=0)
    ax.set_ylabel(f"mean {label(result.output)}")
    return ax


def plot_pair(result: "Analysis", first: str | int, second: str | int, ax: Axes | None = None) -> Axes:
    model = result._metamodel
    a, b = (column_position(name, list(result.effects), "plot_pair") for name in (first, second))
    if a == b:
        raise ValueError("plot_pair needs two different inputs")
    laws = model.inputs_[a], model.inputs_[b]
    ax, grids = styled_axes(ax, 4.4), [law.grid(41) for law in laws]
    positions = np.zeros((len(grids[0]) * len(grids[1]), len(model.inputs_)))
    positions[:, a], positions[:, b] = (mesh.ravel() for mesh in np.meshgrid(*grids))
    with engine():
        surface = model.intercept_ + model._sum_of_terms(positions, [(a,), (b,), (min(a, b), max(a, b))])
    places = [_place(*spec) for spec in zip((ax.xaxis, ax.yaxis), laws, grids, strict=True)]
    surface = surface.reshape(len(grids[1]), -1)
    if any(law.is_listed for law in laws) or not np.ptp(surface):
        ax.figure.colorbar(
            ax.pcolormesh(*places, surface, shading="nearest"), ax=ax, label=f"mean {label(result.output)}"
        )
    else:
        ax.figure.colorbar(ax.contourf(*places, surface, 14), ax=ax, label=f"mean {label(result.output)}")
    return ax


def plot_predictions(result: "Analysis", ax: Axes | None = None) -> Axes:
    ax, shown = styled_axes(ax, 4.4), slice(None, None, result.n_runs // _MOST_POINTS + 1)
    size = 16 if result.n_runs < 500 else 4
    ax.scatter(result.observed[shown], result.predicted[shown], size, COLOURS[0], alpha=0.6, lw=0)
    ax.axline((float(result.observed.mean()),) * 2, slope=1, color=GREY, lw=0.8, zorder=0)
    ax.set(xlabel=f"observed {label(result.output)}", ylabel="predicted in cross-validation")
    if np.isfinite(result.q2):
        ax.text(0.04, 0.96, f"Q2 = {result.q2:.4f}", transform=ax.transAxes, va="top")
    return ax


def plot_path(result: "Analysis", ax: Axes | None = None) -> Axes:
    ax, path = styled_axes(ax), regularisation_path(result._metamodel, result._sample[:, :-1], result._sample[:, -1])
    for rank, term in enumerate(path.iloc[-1].sort_values(ascending=False).index):
        if rank < len(COLOURS):
            ax.plot(path[term], color=COLOURS[rank], label=label(term))
        else:
            ax.plot(path[term], color=GREY, lw=0.5, zorder=0)
    ax.set(xscale="log", xlim=(1, path.index[-1]), xlabel="penalty, mu / mu_max")
    ax.set_ylabel(f"standard deviation of the term, in {label(result.output)}")
    if len(path.columns):
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _place(axis: Axis, law: InputLaw, grid: Floats) -> Floats:
    """Label an axis for an input, and say where its grid falls on it."""
    axis.set_label_text(label(law.name))
    values = law.values(grid)
    if law.is_listed:
        every = len(grid) // _MOST_LEVELS + 1
        texts = [f"{value:.6g}" if isinstance(value, float) else label(value, 14) for value in values]
        axis.set_ticks(np.arange(len(grid))[::every], texts[::every])
        return np.arange(len(grid), dtype=float)
    if law.axis.warp == "log":
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    return values.astype(float)
