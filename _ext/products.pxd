cimport cython

from rkhsmetamod._ext.loops cimport MAX_ORDER


@cython.final
cdef class Pattern:
    cdef readonly int order
    cdef readonly Py_ssize_t size
    cdef readonly object indices
    cdef readonly tuple widths
    cdef Py_ssize_t n_runs
    cdef const int[:, ::1] _indices
    cdef const Py_ssize_t[::1] starts


@cython.final
cdef class Products:
    cdef readonly Pattern pattern
    cdef readonly Py_ssize_t n
    cdef object factors
    cdef const double* columns[MAX_ORDER]

    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil
    cdef void combine_into(self, const double* weights, double* out, int threads) noexcept nogil
    cdef void project_runs(self, const double* x, Py_ssize_t first, Py_ssize_t last,
                           double* out) noexcept nogil
    cdef void combine_tile(self, const double* weights, Py_ssize_t start, Py_ssize_t rows,
                           double* out) noexcept nogil
    cdef double trace_tile(self, Py_ssize_t start, Py_ssize_t rows) noexcept nogil
    cdef void fill_tile(self, Py_ssize_t start, Py_ssize_t rows, double* out,
                        Py_ssize_t stride) noexcept nogil
    cdef const double* stem(self, Py_ssize_t run, bint fresh, Py_ssize_t start, Py_ssize_t rows,
                            const double* seed, double* buffer) noexcept nogil
    cdef const double* column(self, Py_ssize_t run, int position, Py_ssize_t start) noexcept nogil
