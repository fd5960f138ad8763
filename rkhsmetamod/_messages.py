"""Issues or collects the package's warnings, and formats users' names and lists for messages."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

Note = tuple[str, type[Warning]]  # a warning that was collected and not issued: its message and its category
_notes: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Yield a list that receives the warnings of `warn`, which are then not issued.

    This holds for the calling thread and for the jobs that it starts with `parallel_map`. Unlike
    `warnings.catch_warnings`, it leaves other threads alone.
    """
    notes: list[Note] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning, or add it to the list of an enclosing `collecting`.

    The warning points at the nearest calling line outside this package, which is the line that the user can change.
    """
    notes = _notes.get()
    if notes is not None:
        notes.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and _is_internal(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def _is_internal(frame: FrameType) -> bool:
    """Return whether a stack frame belongs to this package, or to `contextlib`, which wraps some of its functions."""
    package = frame.f_globals.get("__name__", "").split(".")[0]
    return package in ("rkhsmetamod", "contextlib")


def some(items: Iterable[object], most: int = 6) -> str:
    """Return the first `most` items as text for a message, with a count of the rest: "a, b, c and 12 more"."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def printable(text: str) -> str:
    """Return `text` with unprintable characters written as escapes, so that a user's name cannot control a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
