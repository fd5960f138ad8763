"""How much memory a computation may plan to use."""

from functools import cache
from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> int:
    """The bytes that one job may plan to use: half of the machine's memory, or of its container's."""
    total = int(psutil.virtual_memory().total)
    for name in _CONTAINER_LIMITS:
        try:
            total = min(total, int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return total // 2


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse a job that would need `size` bytes, if that is too many."""
    if size > memory_limit():
        gigabytes = f"{size // 10**9:,}" if size >= 10**11 else f"{size / 1e9:.2g}"
        raise MemoryError(
            f"{what} would need {gigabytes} GB, and the limit is {memory_limit() / 1e9:.3g} GB "
            f"(half of this machine's memory). {remedy}"
        )
