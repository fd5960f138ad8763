cdef double solve_secular(Py_ssize_t size, const double* values, const double* z, const double* y,
                          double bound, double guess) noexcept nogil
