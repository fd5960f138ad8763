cimport cython

from rkhsmetamod._ext.loops cimport MAX_ORDER


# product_loops.h describes each of these names.
cdef extern from "product_loops.h" nogil:
    enum:
        STRIP_ROWS, BATCH

    ctypedef struct segment:
        int start

    ctypedef struct feature_matrix:
        int order
        Py_ssize_t n, n_segments
        const segment* segments
        const int* indices
        const double* factors[MAX_ORDER]
        Py_ssize_t counts[MAX_ORDER]

    void project_segments(const feature_matrix* f, Py_ssize_t first, Py_ssize_t last, const double* x, double* out)
    void combine_strip(const feature_matrix* f, Py_ssize_t top, const double* weights, double* out)
    void fill_strip(const feature_matrix* f, Py_ssize_t top, double* out)


@cython.final
cdef class Pattern:
    cdef readonly int order  # the number of inputs
    cdef readonly Py_ssize_t size  # the number of features
    cdef readonly object indices  # an array of shape (size, order)
    cdef readonly tuple widths  # how many factors each input must have
    cdef const int[:, ::1] index_view  # `indices`, for the C loops
    cdef const int[:, ::1] segments  # each row holds the four fields of a `segment`


@cython.final
cdef class Products:
    cdef readonly Pattern pattern
    cdef readonly Py_ssize_t n  # the number of points
    cdef object factors  # keeps alive the arrays that `matrix` points to
    cdef feature_matrix matrix

    cdef int useful_threads(self, int available) noexcept nogil
    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil
    cdef void combine_into(self, const double* weights, double* out, int threads) noexcept nogil
