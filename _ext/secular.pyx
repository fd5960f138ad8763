"""The one scalar equation behind every group-lasso block step."""

from libc.math cimport INFINITY, fabs, sqrt


cdef double solve_secular(Py_ssize_t size, const double* values, const double* z, const double* y,
                          double bound, double guess) noexcept nogil:
    """The least t >= 0 with sum(values w^2 + 2 y w) <= bound, where w = (z - t y) / (1 + t values).

    In a block's eigenbasis, z is the partial residual, w is the residual after the step and 1 / t is the
    ridge that takes one to the other. y, which may be NULL, is a linear correction to the block's kernel.
    The sum falls as t grows. The answer is infinite if it never reaches the bound.
    """
    cdef double low = 0, high = INFINITY, t = 0
    cdef double energy, slope, shrink, w, pull, linear, following
    cdef Py_ssize_t j
    cdef int attempt
    for attempt in range(200):
        energy = slope = 0
        for j in range(size):
            linear = y[j] if y else 0
            shrink = 1 / (1 + t * values[j])
            w = (z[j] - t * linear) * shrink
            pull = (values[j] * z[j] + linear) * shrink
            energy += w * (pull + linear)
            slope += 2 * pull * pull * shrink
        if energy > bound:
            low = t
        elif t == 0:
            return 0
        else:
            high = t
        if attempt == 0 and guess > 0:
            t = guess
            continue
        if slope == 0:
            return INFINITY if energy > bound else t
        # Without y, energy^(-1/2) is concave and nearly linear in t, so Newton's method on it is fast.
        if energy > 0 and bound > 0:
            following = t + 2 * energy * (sqrt(energy / bound) - 1) / slope
        else:
            following = t + (energy - bound) / slope
        if fabs(following - t) <= 1e-12 * t or high - low <= 1e-14 * low:
            return following if low <= following <= high else t
        if not low < following < high:
            if high == INFINITY:
                return INFINITY
            following = sqrt(low * high) if low > 0 else high / 8
        t = following
    return high


def shrinkage(const double[::1] values, const double[::1] z, double bound, double guess=0):
    """`solve_secular` with no linear correction."""
    if values.shape[0] != z.shape[0]:
        raise ValueError("every eigenvalue needs one coordinate")
    return solve_secular(z.shape[0], &values[0], &z[0], NULL, bound, guess) if z.shape[0] else 0.0
