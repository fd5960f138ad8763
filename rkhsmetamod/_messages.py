"""Helpers for errors and warnings that name their cause."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first line outside this package, which is the one that the user can change."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("rkhsmetamod", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def some(items: Iterable[object], most: int = 6) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
