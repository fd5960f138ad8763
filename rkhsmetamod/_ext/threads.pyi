"""Tells Python whether the compiled modules were built with OpenMP, and how many threads OpenMP allows."""

HAS_OPENMP: bool

def openmp_threads() -> int:
    """Return the calling thread's OpenMP limit, as set by OMP_NUM_THREADS or threadpoolctl. Without OpenMP, 1."""
