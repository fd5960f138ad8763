cdef class Operator:
    cdef readonly Py_ssize_t n
    cdef readonly double leftover
    cdef public double nugget, floor
    cdef double cost

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil
    cdef double energy(self, const double* x, int threads) noexcept nogil
    cdef double sampled_error(self, const double* x, const double* product) noexcept nogil
