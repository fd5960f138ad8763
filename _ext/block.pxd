cimport cython

from rkhsmetamod._ext.operators cimport Operator
from rkhsmetamod._ext.spectra cimport Spectrum


cpdef enum Need:
    NOTHING
    SHARPER_TEST  # an operator whose leftover is at most `demand`
    LARGER_HEAD  # a head that misses the operator by at most `demand`, in norm
    FINER_OPERATOR  # an operator with `demand` times the present error
    BREATH  # nothing is wrong: Python gets a turn, to notice Ctrl-C


cdef struct Context:
    Py_ssize_t n
    int threads
    double step_tolerance, kernel_tolerance, contraction, doubt
    double* partial
    double* pull
    double* remainder
    double* z
    double* y
    double* values
    double* weights
    double work, squared_change


@cython.final
cdef class Block:
    cdef public double mu, gamma, reach
    cdef readonly double weight, norm_h, norm_n, demand, head_nugget, head_miss
    cdef readonly bint active, exact
    cdef readonly Operator operator
    cdef readonly Spectrum head
    cdef readonly object fit, theta
    cdef Py_ssize_t n
    cdef object storage
    cdef double* fit_data
    cdef double* theta_data
    cdef double* remainder
    cdef double* point
    cdef double* product
    cdef double* miss
    cdef double* miss_in_head
    cdef double score, score_bound, theta_squared, probed_weight, unprobed_travel
    cdef double observed_miss[2]
    cdef bint entering, has_product, has_miss

    cdef allocate(self)
    cdef Need step(self, double* residual, Context* context) noexcept nogil
    cdef Need test_for_zero(self, const double* partial, Context* context) noexcept nogil
    cdef Need minimise(self, const double* partial, Context* context) noexcept nogil
    cdef double solve_on_head(self, const double* partial, Context* context) noexcept nogil
    cdef void expand_at(self, const double* point, Context* context) noexcept nogil
    cdef void measure_miss(self, Context* context) noexcept nogil
    cdef Need probe(self, Context* context) noexcept nogil
    cdef void commit(self, double* residual, Context* context) noexcept nogil
