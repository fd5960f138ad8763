"""Finds how much memory a computation may plan to use, and refuses a larger job before anything is allocated.

The machine's memory is not the only limit. On Linux, a container or a batch job is limited by control groups (cgroups),
and a process that exceeds their limit is killed without a message.
"""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIPS = Path("/proc/self/cgroup")  # lists this process's cgroups, in lines of "number:controllers:path"
_CGROUPS = Path("/sys/fs/cgroup")  # has a folder of settings for each cgroup


@cache
def memory_limit() -> int:
    """Return the bytes that one job may plan to use: half of the memory of the machine, container or batch job.

    The other half is left for temporary arrays, the user's own data and other programs.
    """
    return min([int(psutil.virtual_memory().total), *_cgroup_limits()]) // 2


def _cgroup_limits() -> Iterator[int]:
    """Yield the memory limits, in bytes, of this process's cgroups and of all the cgroups above them.

    Those above count too: Slurm, for one, limits the job's cgroup and runs the process in a cgroup below it.
    """
    for line in _read_or_empty(_MEMBERSHIPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 1 of cgroups names its controllers, and version 2 leaves that field empty.
        file_name = "memory.limit_in_bytes" if controllers else "memory.max"
        own_group = PurePosixPath(path.lstrip("/"))
        for group in (own_group, *own_group.parents):
            limit = _read_or_empty(_CGROUPS / controllers / group / file_name).strip()
            if limit.isdecimal():  # a cgroup without a limit has "max", or no file
                yield int(limit)


def _read_or_empty(path: Path) -> str:
    """Return the text of a system file, or "" if it is missing or cannot be read."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def require_memory(size: int, what: str, remedy: str) -> None:
    """Raise a MemoryError if a job of `size` bytes exceeds the limit. Its message names `what`, and gives `remedy`."""
    if size > memory_limit():
        # From 100 GB on, two significant digits would be printed with an exponent.
        gigabytes = f"{size // 10**9:,}" if size >= 10**11 else f"{size / 1e9:.2g}"
        raise MemoryError(
            f"{what} would need {gigabytes} GB, and the limit is {memory_limit() / 1e9:.3g} GB "
            f"(half of the memory of this machine, container or batch job). {remedy}"
        )
