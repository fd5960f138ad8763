# The class's docstring, in operators.pyx, explains `leftover`, `nugget` and `floor`.
cdef class Operator:
    cdef readonly Py_ssize_t n  # the number of points
    cdef readonly double leftover
    cdef public double nugget, floor
    cdef double cost  # the rough number of multiply-adds in one product

    cdef void apply(self, const double* x, double* out, int threads) noexcept nogil
    cdef double quadratic_form(self, const double* x, int threads) noexcept nogil
    cdef double sampled_error(self, const double* x, const double* product) noexcept nogil
