"""Shares and lists, as the report's sentences give them."""

from collections.abc import Sequence

NEGLIGIBLE = 0.01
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
