cimport cython


cdef extern from "product_loops.h" nogil:
    enum:
        STRIP_ROWS, BATCH, MOST_FACTORS

    ctypedef struct run:
        int start

    ctypedef struct features:
        int order
        Py_ssize_t n, n_runs
        const run* runs
        const int* indices
        const double* factors[MOST_FACTORS]
        Py_ssize_t counts[MOST_FACTORS]

    void project_runs(const features* f, Py_ssize_t first, Py_ssize_t last, const double* x, double* out)
    void combine_strip(const features* f, Py_ssize_t top, const double* weights, double* out)
    void fill_strip(const features* f, Py_ssize_t top, double* out)


@cython.final
cdef class Pattern:
    cdef readonly int order
    cdef readonly Py_ssize_t size
    cdef readonly object indices
    cdef readonly tuple widths
    cdef const int[:, ::1] _indices, runs


@cython.final
cdef class Products:
    cdef readonly Pattern pattern
    cdef readonly Py_ssize_t n
    cdef object factors
    cdef features matrix

    cdef int threads_within(self, int available) noexcept nogil
    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil
    cdef void combine_into(self, const double* weights, double* out, int threads) noexcept nogil
