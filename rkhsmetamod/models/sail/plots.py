"""Plots of a sail model. Each takes axes, or makes them, and returns them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._plot_style import COLOURS, GREY, label, name_ticks, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 10


@dataclass(frozen=True)
class Effect:
    """A main effect, and its change for a unit of the centred exposure: along `places`, or at each of `ticks`."""

    name: str
    quantity: str
    places: Floats
    main: Floats
    slope: Floats
    ticks: Sequence[Any] = ()


def draw_path(ax: "Axes | None", lambdas: Floats, chosen: int, names: Sequence[str], norms: Floats) -> "Axes":
    """`norms` has a row for the exposure, for each main effect and for each interaction."""
    order = [k for k in np.lexsort((-norms[:, -1], -norms[:, chosen])).tolist() if norms[k].any()]
    ax, colours, n_groups = _lambda_axes(ax, lambdas), dict[int, str](), len(norms) // 2
    named = min(int(np.count_nonzero(norms[:, chosen])), _MOST_NAMED)
    for rank, k in enumerate(order):
        is_interaction = k > n_groups
        main = k - n_groups * is_interaction  # an interaction has the colour of its main effect
        style: dict[str, Any] = {"ls": "--" if is_interaction else "-", "marker": "o" if len(lambdas) == 1 else ""}
        if rank < named and (main in colours or len(colours) < len(COLOURS)):
            colour = colours.setdefault(main, COLOURS[len(colours) % len(COLOURS)])
            ax.plot(lambdas, norms[k], color=colour, label=label(names[k]), **style)
        else:
            ax.plot(lambdas, norms[k], color=GREY, lw=0.5, zorder=0, **style)
    ax.axvline(lambdas[chosen], color=GREY, ls=":")
    ax.set_ylabel("norm of the term's coefficients")
    if named:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def draw_errors(
    ax: "Axes | None", lambdas: Floats, errors: Floats, spread: Floats, quantity: str, choices: Mapping[str, int]
) -> "Axes":
    """`choices` gives the position of each lambda that is marked, by its text in the legend."""
    ax = _lambda_axes(ax, lambdas)
    ax.fill_between(lambdas, errors - spread, errors + spread, color=COLOURS[0], alpha=0.2, lw=0)
    ax.plot(lambdas, errors, color=COLOURS[0])
    for (text, k), colour in zip(choices.items(), COLOURS[1:], strict=False):
        ax.axvline(lambdas[k], color=colour, ls=":", label=text)
    ax.set_ylabel(f"cross-validated {quantity}")
    ax.legend(frameon=False, loc="best")
    return ax


def draw_effect(ax: "Axes | None", effect: Effect) -> "Axes":
    ax = _effect_axes(ax, effect)
    ax.plot(effect.places, effect.main, "o" if effect.ticks else "-", color=COLOURS[0])
    return ax


def draw_interaction(ax: "Axes | None", effect: Effect, exposure: str, values: Mapping[Any, float]) -> "Axes":
    """`values` takes some of the exposure's own values to their centred ones."""
    ax = _effect_axes(ax, effect)
    for (value, centred), colour in zip(values.items(), COLOURS, strict=False):
        text = f"{value:.4g}" if isinstance(value, float) else label(value)
        curve = effect.main + centred * effect.slope
        ax.plot(effect.places, curve, "o" if effect.ticks else "-", color=colour, label=text)
    ax.legend(frameon=False, loc="best", title=label(exposure))
    return ax


def _lambda_axes(ax: "Axes | None", lambdas: Floats) -> "Axes":
    ax = styled_axes(ax)
    ax.set(xscale="log" if lambdas[-1] > 0 else "linear", xlabel="penalty, lambda")
    ax.xaxis.set_inverted(True)
    return ax


def _effect_axes(ax: "Axes | None", effect: Effect) -> "Axes":
    ax = styled_axes(ax)
    ax.set(xlabel=label(effect.name), ylabel=effect.quantity)
    ax.axhline(0, color=GREY, lw=0.8, zorder=0)
    if effect.ticks:
        name_ticks(ax.xaxis, effect.ticks)
        ax.margins(x=0.15)
    return ax
