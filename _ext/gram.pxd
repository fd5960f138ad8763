cdef void apply_row(int order, const double** factors, Py_ssize_t start, Py_ssize_t n,
                    const double* vectors, Py_ssize_t count, double* out) noexcept nogil
