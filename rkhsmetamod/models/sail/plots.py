"""Draw a sail model's path, its cross-validated errors, and the effects that `effects.py` computes.

Each function draws on the axes `ax`, or on new axes if that is None, and returns them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._plot_style import COLOURS, GREY, label, name_ticks, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most terms that the legend of a path names. More would crowd the plot.
_MAX_NAMED_TERMS = 10


@dataclass(frozen=True)
class Effect:
    """The effect of a column or a group, ready to plot. At the centred exposure e it is main + e * slope.

    Attributes
    ----------
    name, quantity
        The labels of the horizontal and the vertical axis.
    x
        The positions along the horizontal axis.
    main, slope
        At each position, the main effect, and the change in the effect for one unit of the exposure.
    ticks
        A label for each position, if the positions are levels or coefficients. Empty for a curve.
    """

    name: str
    quantity: str
    x: Floats
    main: Floats
    slope: Floats
    ticks: Sequence[Any] = ()


def draw_path(ax: "Axes | None", lambdas: Floats, chosen: int, names: Sequence[str], norms: Floats) -> "Axes":
    """Draw each term's norm against lambda, and mark the lambda at the index `chosen`.

    `norms` has shape (terms, lambdas), with the exposure first, then the main effects, then the interactions. The
    chosen model's largest terms are coloured and named, and an interaction is dashed in its main effect's colour.
    """
    ax = _lambda_axes(ax, lambdas)
    n_groups = len(norms) // 2
    largest_first = np.lexsort((-norms[:, -1], -norms[:, chosen])).tolist()  # ties go by the norm at the last lambda
    drawn_terms = [term for term in largest_first if norms[term].any()]
    n_named = min(int(np.count_nonzero(norms[:, chosen])), _MAX_NAMED_TERMS)
    marker = "o" if len(lambdas) == 1 else ""
    colours: dict[int, str] = {}  # by main effect
    for rank, term in enumerate(drawn_terms):
        is_interaction = term > n_groups
        main_effect = term - n_groups if is_interaction else term
        style: dict[str, Any] = {"ls": "--" if is_interaction else "-", "marker": marker}
        if rank < n_named and main_effect not in colours and len(colours) < len(COLOURS):
            colours[main_effect] = COLOURS[len(colours)]
        if rank < n_named and main_effect in colours:
            ax.plot(lambdas, norms[term], color=colours[main_effect], label=label(names[term]), **style)
        else:
            ax.plot(lambdas, norms[term], color=GREY, lw=0.5, zorder=0, **style)
    ax.axvline(lambdas[chosen], color=GREY, ls=":")
    ax.set_ylabel("norm of the term's coefficients")
    if n_named:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def draw_errors(
    ax: "Axes | None",
    lambdas: Floats,
    errors: Floats,
    standard_errors: Floats,
    quantity: str,
    choices: Mapping[str, int],
) -> "Axes":
    """Draw the cross-validated error, named `quantity`, against lambda, in a band of one standard error.

    `choices` maps a text for the legend to the index of a lambda to mark.
    """
    ax = _lambda_axes(ax, lambdas)
    ax.fill_between(lambdas, errors - standard_errors, errors + standard_errors, color=COLOURS[0], alpha=0.2, lw=0)
    ax.plot(lambdas, errors, color=COLOURS[0])
    for (text, index), colour in zip(choices.items(), COLOURS[1:], strict=False):
        ax.axvline(lambdas[index], color=colour, ls=":", label=text)
    ax.set_ylabel(f"cross-validated {quantity}")
    ax.legend(frameon=False, loc="best")
    return ax


def draw_effect(ax: "Axes | None", effect: Effect) -> "Axes":
    """Draw the main effect: as a curve, or as a dot for each tick."""
    ax = _effect_axes(ax, effect)
    ax.plot(effect.x, effect.main, "o" if effect.ticks else "-", color=COLOURS[0])
    return ax


def draw_interaction(ax: "Axes | None", effect: Effect, exposure: str, values: Mapping[Any, float]) -> "Axes":
    """Draw the effect at several exposures. `values` maps each one, as the user knows it, to its centred value."""
    ax = _effect_axes(ax, effect)
    for (value, centred), colour in zip(values.items(), COLOURS, strict=False):
        text = f"{value:.4g}" if isinstance(value, float) else label(value)
        curve = effect.main + centred * effect.slope
        ax.plot(effect.x, curve, "o" if effect.ticks else "-", color=colour, label=text)
    ax.legend(frameon=False, loc="best", title=label(exposure))
    return ax


def _lambda_axes(ax: "Axes | None", lambdas: Floats) -> "Axes":
    """Return axes on which lambda falls from left to right, on a logarithmic scale unless it reaches 0."""
    ax = styled_axes(ax)
    ax.set(xscale="log" if lambdas[-1] > 0 else "linear", xlabel="penalty, lambda")
    ax.xaxis.set_inverted(True)
    return ax


def _effect_axes(ax: "Axes | None", effect: Effect) -> "Axes":
    """Return axes with the effect's labels and ticks, and a line at zero."""
    ax = styled_axes(ax)
    ax.set(xlabel=label(effect.name), ylabel=effect.quantity)
    ax.axhline(0, color=GREY, lw=0.8, zorder=0)
    if effect.ticks:
        name_ticks(ax.xaxis, effect.ticks)
        ax.margins(x=0.15)
    return ax
