"""Finds how many threads the user allows, which OMP_NUM_THREADS and threadpoolctl can both change.

OpenMP keeps that limit where the extensions are built with it. A build without OpenMP, as is usual on macOS, still runs
whole jobs on several threads. This module then keeps the limit itself, and presents it to threadpoolctl as OpenMP's.
"""

import os
import sys
import threading
from functools import cache

import threadpoolctl

from ._ext.threads import HAS_OPENMP, openmp_threads


def allowed_threads() -> int:
    """Return the number of threads that the calling thread may use."""
    limit = openmp_threads() if HAS_OPENMP else _limit_without_openmp()
    return min(limit, _most_threads())


@cache
def _requested_threads() -> int | None:
    """Return the number in OMP_NUM_THREADS, if there is one. Of a list, which is for nested loops, the first counts."""
    requested = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(requested) if requested.isdecimal() else None


@cache
def _most_threads() -> int:
    """Return the number of cores that this process may use. A user who sets OMP_NUM_THREADS may ask for more."""
    if _requested_threads() is not None:
        return sys.maxsize
    from joblib import cpu_count  # it knows containers' quotas

    return int(cpu_count())


_set_by_threadpoolctl = threading.local()  # its `limit` holds for one thread, as OpenMP's does


def _limit_without_openmp() -> int:
    """Return the limit that threadpoolctl set in the calling thread, or else OMP_NUM_THREADS, or else the cores."""
    if hasattr(_set_by_threadpoolctl, "limit"):
        return _set_by_threadpoolctl.limit
    requested = _requested_threads()
    return _most_threads() if requested is None else requested


class _ControllerWithoutOpenMP(threadpoolctl.LibController):
    """Lets threadpoolctl read and set the limit of a build without OpenMP.

    threadpoolctl controls only shared libraries that it finds loaded, so the extension `_ext.threads` serves as one.
    """

    user_api = "openmp"
    internal_api = "rkhsmetamod"
    filename_prefixes = ("threads.",)
    check_symbols = ("PyInit_threads",)

    def get_num_threads(self) -> int:
        return _limit_without_openmp()

    def set_num_threads(self, num_threads: int) -> None:
        _set_by_threadpoolctl.limit = num_threads

    def get_version(self) -> None:
        """Return None, as threadpoolctl does for OpenMP."""


if not HAS_OPENMP:
    threadpoolctl.register(_ControllerWithoutOpenMP)
