"""Keep a Python object in R as the text of its saved file, which `saveRDS` can store.

The file is written in base64, since `read_r` cannot parse a raw vector.
"""

from base64 import b64decode, b64encode
from functools import lru_cache
from typing import Any

from rkhsmetamod.io.saved.archive import from_bytes, to_bytes

_CACHED_OBJECTS = 8  # so that `predict` in a loop need not load its model again. More would hold more memory.


def to_text(value: Any) -> str:
    return b64encode(to_bytes(value)).decode()


def from_text(saved: str) -> Any:
    """Return a new copy of the object that `to_text` gave this text for."""
    return from_bytes(b64decode(saved), "This result")


@lru_cache(maxsize=_CACHED_OBJECTS)
def shared_from_text(saved: str) -> Any:
    """Return what `from_text` does, but from a cache. The caller must not change the object."""
    return from_text(saved)
