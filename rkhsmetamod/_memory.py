"""How much memory a computation may plan to use."""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@cache
def memory_limit() -> int:
    """The bytes that one job may plan to use: half of the machine's memory, or of its container's or batch job's."""
    return min([int(psutil.virtual_memory().total), *_cgroup_limits()]) // 2


def _cgroup_limits() -> Iterator[int]:
    """Every cgroup above this process binds it. Slurm limits the job's, and runs the process in one below that."""
    for line in _read(_MEMBERSHIPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"  # in cgroups' versions 1 and 2
        own = PurePosixPath(path.lstrip("/"))
        for group in (own, *own.parents):
            if (limit := _read(_CGROUPS / controllers / group / name).strip()).isdecimal():
                yield int(limit)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse a job that would need `size` bytes, if that is too many."""
    if size > memory_limit():
        gigabytes = f"{size // 10**9:,}" if size >= 10**11 else f"{size / 1e9:.2g}"
        raise MemoryError(
            f"{what} would need {gigabytes} GB, and the limit is {memory_limit() / 1e9:.3g} GB "
            f"(half of the memory of this machine, container or batch job). {remedy}"
        )
