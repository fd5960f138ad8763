# The state of a block step. block.pyx explains the method, and the symbols r, t, w, K, M, Q, w0 and d.

cimport cython

from rkhsmetamod._ext.operators cimport Operator
from rkhsmetamod._ext.spectra cimport Spectrum


# What Python must supply before a block's step can go on. `demand` is the block's attribute of that name.
cpdef enum Need:
    NOTHING  # the step is done
    SHARPER_TEST  # for the zero test: an operator whose `leftover` is at most `demand`
    LARGER_PRECONDITIONER  # a preconditioner that differs from the operator by at most `demand`, in norm
    FINER_OPERATOR  # an operator with at most `demand` times the present error
    SIGNAL_CHECK  # nothing is wrong: the sweep pauses so that Python can notice Ctrl-C


# The settings and scratch space that all the blocks of one sweep share. `Sweeper` explains the tolerances.
cdef struct Context:
    Py_ssize_t n  # the number of points
    int threads
    double step_tolerance
    double kernel_tolerance
    double max_contraction
    double zero_test_tolerance
    double* partial_residual  # r: the residual with this block's fit added back
    double* new_residual  # w: the residual after the step, before gamma is applied
    double* kernel_product  # K w, as far as it is known: M w + d
    double* z  # r in the eigenbasis of M
    double* y  # d in the eigenbasis of M
    double* eigenvalues  # those of M
    double* coordinates  # the coefficients of a combination of the columns of Q
    double work  # the multiply-adds since Python last had a turn
    double squared_change  # the squared change in all blocks' coefficients since the sweep began


@cython.final
cdef class Block:
    cdef Py_ssize_t n
    cdef public double mu  # the penalty on the RKHS norm
    cdef public double gamma  # the penalty on the norm of the fit
    cdef public double reach  # an upper bound on the square root of K's largest eigenvalue

    # The current solution.
    cdef readonly object theta  # the coefficients t
    cdef readonly object fit  # K t
    cdef readonly double weight  # the scalar of the last step; 0 if the block passed the zero test
    cdef readonly double norm_h  # the RKHS norm |K^(1/2) t|
    cdef readonly double norm_n  # the norm of the fit, |K t|
    cdef readonly bint active  # whether t is not zero
    cdef double theta_squared  # |t|^2
    cdef bint entering  # whether the block has failed the zero test, and awaits its first step

    # What Python has supplied, and what the block asks of it next.
    cdef readonly Operator operator  # multiplies by K
    cdef readonly Spectrum preconditioner  # the preconditioner's leading eigenvalues and eigenvectors Q
    cdef readonly double preconditioner_nugget  # the multiple of I in the preconditioner M
    cdef readonly double preconditioner_error  # an estimate of the norm of K - M
    cdef readonly bint exact  # whether M is K itself
    cdef readonly double demand  # the accuracy that the last `Need` asks for

    # Vectors of n entries, which all lie in `storage`.
    cdef object storage
    cdef double* fit_data
    cdef double* theta_data
    cdef double* last_residual  # the w of the last step
    cdef double* expansion_point  # w0
    cdef double* expansion_product  # K w0, if `has_product`
    cdef double* correction  # d = (K - M) w0, if `has_correction`
    cdef double* projected_correction  # Q'd, if `has_correction`
    cdef bint has_product, has_correction

    # Estimates of |(K - M) x| / |x| along the moves x of w0: for the first pass of a step, and for later passes.
    cdef double observed_error[2]

    # For skipping a block that is sure to stay zero; see `Sweeper.surely_zero`.
    cdef double dual_norm_bound  # an upper bound on |K^(1/2) r| from the zero test just made, or infinity
    cdef double screening_bound  # the same bound, adjusted for how far the residual had moved by then

    # For deciding when to check the operator against exact rows of K again.
    cdef double probed_weight  # `weight` at the last check
    cdef double unprobed_travel  # how far w0 has moved since

    cdef allocate(self)
    cdef Need step(self, double* residual, Context* context) noexcept nogil
    cdef Need test_for_zero(self, const double* partial_residual, Context* context) noexcept nogil
    cdef Need minimise(self, const double* partial_residual, Context* context) noexcept nogil
    cdef Need minimise_exactly(self, const double* partial_residual, Context* context) noexcept nogil
    cdef Need minimise_iteratively(self, const double* partial_residual, Context* context) noexcept nogil
    cdef void expand_at(self, const double* point, Context* context) noexcept nogil
    cdef void compute_correction(self, Context* context) noexcept nogil
    cdef void update_correction(self, double move, int pass_kind, Context* context) noexcept nogil
    cdef double solve_preconditioned(self, const double* partial_residual, Context* context) noexcept nogil
    cdef Need probe_operator(self, Context* context) noexcept nogil
    cdef void commit(self, double* residual, Context* context) noexcept nogil
