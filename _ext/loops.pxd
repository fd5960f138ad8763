# Declares the vector arithmetic of loops.h, where each function is described, and adds a few small helpers.

from libc.math cimport sqrt


cdef extern from "loops.h" nogil:
    enum:
        MAX_ORDER
        PAD
        TILE
    const double* ones

    void multiply(Py_ssize_t n, const double* a, const double* b, double* out)
    void weighted_sum(Py_ssize_t n, double s, const double* a, double t, const double* b, double* out)
    double dot(Py_ssize_t n, const double* a, const double* b)
    double squared_distance(Py_ssize_t n, const double* a, const double* b)
    void add_dots(Py_ssize_t n, const double* a, const double* b, const double* columns,
                  Py_ssize_t stride, Py_ssize_t count, double* out)
    void add_columns(Py_ssize_t n, const double* a, const double* b, const double* columns,
                     Py_ssize_t stride, Py_ssize_t count, const double* weights, double* out)
    void add_triangle_rows(int order, const double** factors, Py_ssize_t first, Py_ssize_t last,
                           const double* x, double* out)
    void compound(Py_ssize_t n, const double* a, const double* b, double* out)
    void extend_interactions(Py_ssize_t n, const double* t, double* first_order, double* higher_order)


cdef enum:
    THREAD_WORK = 30000  # the multiply-adds that a thread must be given to repay the cost of waking it


cdef inline int threads_for(double work, int available) noexcept nogil:
    """Return how many of the `available` threads to use for a loop of about `work` multiply-adds."""
    return <int>max(1, min(available, work / THREAD_WORK))


cdef inline Py_ssize_t padded_length(Py_ssize_t n) noexcept nogil:
    """Return n rounded up to a multiple of PAD, so that a row of that length holds whole vectors."""
    return (n + PAD - 1) // PAD * PAD


cdef inline void scale(Py_ssize_t n, double s, const double* a, double* out) noexcept nogil:
    """out = s a. `out` may be a."""
    weighted_sum(n, s, a, 0, a, out)


cdef inline void add_scaled(Py_ssize_t n, double s, const double* a, double* out) noexcept nogil:
    """out += s a."""
    weighted_sum(n, 1, out, s, a, out)


cdef inline double norm(Py_ssize_t n, const double* a) noexcept nogil:
    """Return the Euclidean norm |a|."""
    return sqrt(dot(n, a, a))
