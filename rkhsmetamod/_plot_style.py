"""The look that all plots share. It leaves matplotlib's global settings alone."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
GREY = "#999999"
_MOST_TICKS = 20


def styled_axes(ax: "Axes | None", height: float = 3.8) -> "Axes":
    """The given axes, or new ones in a figure of their own."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def name_ticks(axis: "Axis", levels: Sequence[object]) -> Floats:
    """Put the levels at 0, 1, 2, ..., and return those places. Of many, only some are named."""
    places, every = np.arange(len(levels), dtype=float), len(levels) // _MOST_TICKS + 1
    texts = [f"{level:.6g}" if isinstance(level, float) else label(level, 14) for level in levels]
    axis.set_ticks(places[::every], texts[::every])
    return places


def label(text: object, most: int = 40) -> str:
    """A user's name as plain text: never mathematics, never hidden from a legend, and not too long."""
    plain = printable(str(text))
    plain = plain if len(plain) <= most else plain[: most - 1] + "…"
    return ("\u200b" if plain.startswith("_") else "") + plain.replace("$", r"\$")
