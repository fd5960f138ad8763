"""Shares and lists, as the report's sentences give them."""

from collections.abc import Sequence

import pandas as pd

NEGLIGIBLE = 0.01
NOTABLE = 5 * NEGLIGIBLE
OPEN = 0.3  # an interval so wide, as a share of the variance, leaves the question open


def percent(share: float) -> str:
    """Rounding never makes a share look like all or nothing."""
    return (
        "under 0.1%"
        if share < 0.001
        else "over 99.9%"
        if share > 0.999
        else f"{share:.{int(not 0.02 < share < 0.98)}%}"
    )


def listed(items: Sequence[str], most: int = 8) -> str:
    items = [*items[:most], f"{len(items) - most} more"] if len(items) > most + 1 else items
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def runners_up(ranked: pd.DataFrame, key: str, remark: str = "") -> str:
    """The few notable inputs that follow the first row, by their shares in the column `key`."""
    others = ranked.iloc[1:4].query(f"{key} >= {NOTABLE}")
    if others.empty:
        return ""
    shares = listed([f"{name} ({percent(share)})" for name, share in others[key].items()])
    text = f" Next {'come' if len(others) > 1 else 'comes'} {shares}{remark}."
    if others[f"{key}_high"].iloc[0] > ranked[f"{key}_low"].iloc[0]:
        text += " The intervals of the first two overlap, so their order is uncertain."
    return text
