"""The colours, axes and labels that all plots share. Matplotlib's global settings are left alone."""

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

_FIGURE_WIDTH = 6  # inches, which is about the width of a page's text
_MOST_TICKS = 20  # on a categorical axis; more labels would tell more, but crowd each other
_TICK_LABEL_LENGTH = 14  # characters; longer labels would take room from the plot
_ZERO_WIDTH_SPACE = "\u200b"


def styled_axes(ax: "Axes | None", height: float = 3.8) -> "Axes":
    """Return `ax` without the top and right lines of its frame. For None, make a figure `height` inches tall."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(_FIGURE_WIDTH, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def name_ticks(axis: "Axis", levels: Sequence[object]) -> Floats:
    """Label `axis` with a categorical input's levels, and return the levels' coordinates on it: 0, 1, 2, ...

    If there are many levels, only every second one is labelled, or every third, and so on.
    """
    coordinates = np.arange(len(levels), dtype=float)
    texts = [f"{level:.6g}" if isinstance(level, float) else label(level, _TICK_LABEL_LENGTH) for level in levels]
    step = len(levels) // _MOST_TICKS + 1
    axis.set_ticks(coordinates[::step], texts[::step])
    return coordinates


def label(text: object, most: int = 40) -> str:
    """Return a user's name for something, cut to `most` characters, in a form that matplotlib shows literally."""
    plain = printable(str(text))
    if len(plain) > most:
        plain = plain[: most - 1] + "…"
    if plain.startswith("_"):  # matplotlib leaves such a label out of the legend
        plain = _ZERO_WIDTH_SPACE + plain
    return plain.replace("$", r"\$")  # matplotlib reads text between dollar signs as mathematics
