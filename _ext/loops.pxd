cdef extern from "loops.h" nogil:
    enum:
        TILE
    const double* ones

    void multiply(Py_ssize_t n, const double* a, const double* b, double* out)
    void blend(Py_ssize_t n, double s, const double* a, double t, const double* b, double* out)
    double dot(Py_ssize_t n, const double* a, const double* b)
    double squared_distance(Py_ssize_t n, const double* a, const double* b)
    void add_dots(Py_ssize_t n, const double* a, const double* b, const double* columns,
                  Py_ssize_t stride, Py_ssize_t count, double* out)
    void add_columns(Py_ssize_t n, const double* a, const double* b, const double* columns,
                     Py_ssize_t stride, Py_ssize_t count, const double* weights, double* out)
    void add_triangle_rows(int order, const double** factors, Py_ssize_t first, Py_ssize_t last,
                           const double* x, double* out)
    void kernel_row(int family, double u, double offset, Py_ssize_t n, const double* v,
                    const double* offsets, double* out)
    void compound(Py_ssize_t n, const double* a, const double* b, double* out)
    void interact(Py_ssize_t n, double scale, const double* t, double* first, double* higher)

    enum family:
        LINEAR, QUAD, BROWNIAN, MATERN, MATERN52, GAUSSIAN, EXPONENTIAL, DELTA


cdef enum:
    MAX_ORDER = 32  # inputs in one group
    THREAD_WORK = 30000  # multiply-adds that repay waking one more thread


cdef inline int threads_for(double work, int available) noexcept nogil:
    return <int>max(1, min(available, work / THREAD_WORK))
