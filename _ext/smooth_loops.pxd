# Declares the loops of kriging and of the neural networks. smooth_loops.h describes each name.

cdef extern from "smooth_loops.h" nogil:
    enum:
        STRIP

    ctypedef struct centred_points:
        const double* scaled
        const double* offsets
        const double* offset_slopes
        Py_ssize_t stride

    ctypedef struct anova_parameters:
        Py_ssize_t d
        const int* families
        const double* main
        const double* shared
        double coupling

    void kernel_mean(int family, double u, Py_ssize_t n, const double* nodes, const double* weights, double* out)
    void anova_strip(const anova_parameters* kernel, const centred_points* rows, Py_ssize_t i,
                     const centred_points* columns, Py_ssize_t start, Py_ssize_t n, double* out)
    double add_anova_gradient(const anova_parameters* kernel, const centred_points* points, Py_ssize_t i,
                              Py_ssize_t start, Py_ssize_t n, const double* weights, double* work, double* out)
    void radial_strip(Py_ssize_t d, const double* point, const double* others, Py_ssize_t stride, Py_ssize_t n,
                      double* values, double* slopes)
    void activate(int is_tanh, Py_ssize_t n, double* z, double* slopes)
    void scaled_product(Py_ssize_t n, double scale, const double* a, const double* b, double* out)
