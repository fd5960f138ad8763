"""What OpenMP offers, if this build has it."""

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
    """The calling thread's limit, as OMP_NUM_THREADS and threadpoolctl set it."""
    return omp_get_max_threads()
