# Declares the built-in kernels of kernels.h, where each name is described.

cdef extern from "kernels.h" nogil:
    enum family:
        LINEAR, QUAD, BROWNIAN, MATERN, MATERN52, GAUSSIAN, EXPONENTIAL, DELTA

    bint is_stationary(int family)
    void kernel_row(int family, double u, double offset, Py_ssize_t n, const double* v,
                    const double* offsets, double* out)
