cimport cython


@cython.final
cdef class Spectrum:
    cdef readonly Py_ssize_t rank, n
    cdef readonly object values, vectors  # arrays of the shapes (rank,) and (rank, n)
    cdef const double* value_data  # the same arrays, for use without the GIL
    cdef const double* vector_data

    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil
    cdef void add_combination(self, const double* weights, double* out, int threads) noexcept nogil
