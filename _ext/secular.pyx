"""Solves the secular equation of a group-lasso block step, by Newton's method within a bracket.

In the eigenbasis of a block's matrix, the step shrinks each coordinate of the partial residual z to
w = z / (1 + t values), as ridge regression with the penalty 1 / t would. All that is left to find is the scalar t
that puts w on the ellipsoid sum(values w^2) = bound. An equation of this form is called secular.
"""

from libc.math cimport INFINITY, fabs, sqrt

cdef enum:
    MAX_ITERATIONS = 200  # only a guard against an endless loop

# The search ends when Newton's step, or the bracket, is this small relative to t. Both are near rounding error.
cdef double STEP_TOLERANCE = 1e-12
cdef double BRACKET_TOLERANCE = 1e-14

# A bracket is bisected at its geometric mean, since t may have any magnitude. While the lower end is still 0, the
# upper end is divided by this instead.
cdef double OPEN_BRACKET_DIVISOR = 8


cdef double solve_secular(Py_ssize_t size, const double* values, const double* z, const double* y,
                          double bound, double guess) noexcept nogil:
    """Return the least t >= 0 with sum(values w^2 + 2 y w) <= bound, where w = (z - t y) / (1 + t values).

    The sum, a quadratic form in w, falls as t grows. The result is infinite if the form never reaches the bound.
    y is a linear correction to the block's matrix, and NULL stands for y = 0. A positive `guess` is tried first.
    """
    cdef double low = 0, high = INFINITY  # a bracket on the answer
    cdef double t = 0, next_t
    cdef double form, fall  # the form at t, and minus its derivative in t
    cdef double y_j, shrink, w, product
    cdef Py_ssize_t j
    cdef int iteration
    for iteration in range(MAX_ITERATIONS):
        form = fall = 0
        for j in range(size):
            y_j = y[j] if y else 0
            shrink = 1 / (1 + t * values[j])
            w = (z[j] - t * y_j) * shrink
            product = (values[j] * z[j] + y_j) * shrink  # equals values[j] w + y_j
            form += w * (product + y_j)
            fall += 2 * product * product * shrink
        if form > bound:
            low = t
        elif t == 0:
            return 0
        else:
            high = t
        if iteration == 0 and guess > 0:
            t = guess
            continue
        if fall == 0:
            return INFINITY if form > bound else t

        # Without y, form^(-1/2) is concave and nearly linear in t, so Newton's method converges faster on that.
        if form > 0 and bound > 0:
            next_t = t + 2 * form * (sqrt(form / bound) - 1) / fall
        else:
            next_t = t + (form - bound) / fall
        if fabs(next_t - t) <= STEP_TOLERANCE * t or high - low <= BRACKET_TOLERANCE * low:
            return next_t if low <= next_t <= high else t
        if not low < next_t < high:
            if high == INFINITY:
                return INFINITY
            next_t = sqrt(low * high) if low > 0 else high / OPEN_BRACKET_DIVISOR
        t = next_t
    return high


def shrinkage(const double[::1] values, const double[::1] z, double bound, double guess=0):
    """Return the least t >= 0 with sum(values w^2) <= bound, where w = z / (1 + t values).

    The result is infinite if there is no such t. A positive `guess` is tried first.
    """
    if values.shape[0] != z.shape[0]:
        raise ValueError("every eigenvalue needs one coordinate")
    if z.shape[0] == 0:
        return 0.0
    return solve_secular(z.shape[0], &values[0], &z[0], NULL, bound, guess)
