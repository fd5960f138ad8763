cimport cython


@cython.final
cdef class Spectrum:
    cdef readonly Py_ssize_t rank, n
    cdef readonly object values, vectors
    cdef const double* value_data
    cdef const double* vector_data

    cdef void project_into(self, const double* x, double* out, int threads) noexcept nogil
    cdef void add_combination(self, const double* weights, double* out, int threads) noexcept nogil
