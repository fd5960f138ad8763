"""Tells Python whether the compiled modules were built with OpenMP, and how many threads OpenMP allows."""

cdef extern from * nogil:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define OPENMP_BUILT 1
    #else
    #define OPENMP_BUILT 0
    #define omp_get_max_threads() 1
    #endif
    """
    bint OPENMP_BUILT
    int omp_get_max_threads()

HAS_OPENMP = OPENMP_BUILT


def openmp_threads():
    """Return the calling thread's OpenMP limit, as set by OMP_NUM_THREADS or threadpoolctl. Without OpenMP, 1."""
    return omp_get_max_threads()
