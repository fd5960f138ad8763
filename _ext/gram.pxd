cdef void add_row_products(int order, const double** factors, Py_ssize_t start, Py_ssize_t n,
                           const double* vectors, Py_ssize_t count, double* out) noexcept nogil
