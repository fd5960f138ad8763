"""Word shares of the variance and lists of names for the report, and set the shares that are worth a mention."""

from collections.abc import Sequence

import pandas as pd

# Each is a share of the output's variance. They are conventions of wording, and change no figure.
NEGLIGIBLE = 0.01  # an input or a term with less is said not to matter, and gets no plot
NOTABLE = 5 * NEGLIGIBLE  # an input needs this much to be named after the leading one
WIDE_INTERVAL = 0.3  # an interval so wide leaves the question open, and the report says so

_MOST_RUNNERS_UP = 3  # keeps the sentence short; the table has them all


def percent(share: float) -> str:
    """Return a share as a percentage. Near 0 and 1 it has a decimal, so that rounding never gives all or nothing."""
    if share < 0.001:
        return "under 0.1%"
    if share > 0.999:
        return "over 99.9%"
    if 0.02 < share < 0.98:
        return f"{share:.0%}"
    return f"{share:.1%}"


def join_with_and(items: Sequence[str], most: int = 8) -> str:
    """Return "a, b and c". A long list stops after `most` items with "and 5 more", but never with "and 1 more"."""
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def runners_up(ranked: pd.DataFrame, key: str, remark: str = "") -> str:
    """Return a sentence, with a leading space, on the notable inputs that follow the leader; or "" if there are none.

    `ranked` has a row for each input, sorted by the share in its column `key`. `remark` ends the sentence.
    """
    following = ranked.iloc[1 : 1 + _MOST_RUNNERS_UP]
    notable = following[following[key] >= NOTABLE]
    if notable.empty:
        return ""
    shares = join_with_and([f"{name} ({percent(share)})" for name, share in notable[key].items()])
    text = f" Next {'come' if len(notable) > 1 else 'comes'} {shares}{remark}."
    if notable[f"{key}_high"].iloc[0] > ranked[f"{key}_low"].iloc[0]:
        text += " The intervals of the first two overlap, so their order is uncertain."
    return text
