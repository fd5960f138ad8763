"""The knowledge gradient of correlated normal beliefs (Frazier, Powell and Dayanik, 2009), as a logarithm.

One more run moves candidate i's mean along a line a_i + b_i Z, where Z is standard normal. The knowledge gradient is
the expected rise of the best mean,

    h(a, b) = E max_i (a_i + b_i Z) - max_i a_i.

The maximum is the lines' upper envelope. If its slope grows by s_k at the corner z_k, then h = sum s_k f(-|z_k|),
where f(z) = phi(z) + z Phi(z), and phi and Phi are the normal density and distribution function.

The lines are sorted by falling intercept. Then only a line steeper than all before it can lead for Z > 0, and only one
less steep than all before it can lead for Z < 0. The lines that matter thus come already sorted by slope, and one sort
serves any number of vectors b.
"""

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, exp, log, sqrt

import numpy as np

cdef double DENSITY_AT_ZERO = 1 / sqrt(2 * M_PI)

# From this z on, f(-z) = phi(z) - z Phi(-z) would lose digits to cancellation, so a continued fraction is used.
cdef double TAIL_START = 5

# The continued fraction converges faster as z grows. It is given LEAST_TERMS + EXTRA_TERMS / z terms.
cdef int LEAST_TERMS = 6
cdef double EXTRA_TERMS = 130

# A share of a sum that is too small to change it in double precision.
cdef double NEGLIGIBLE = 1e-17


cdef struct HalfEnvelope:
    # The upper envelope for Z > 0, or the mirror image of that for Z < 0, as a stack of lines of growing slope.
    double* intercepts
    double* slopes
    double* corners  # line i is the highest from Z = corners[i] on; line 0 leads at Z = 0, and has no corner
    Py_ssize_t top  # the index of the last line


cdef inline void reset(HalfEnvelope* half, double intercept, double slope) noexcept nogil:
    """Leave only one line in the envelope: the one that is highest at Z = 0."""
    half.top = 0
    half.intercepts[0] = intercept
    half.slopes[0] = slope


cdef inline void push_line(HalfEnvelope* half, double intercept, double slope) noexcept nogil:
    """Add a line that is steeper than all in the envelope, and no higher at Z = 0. Drop the lines that it hides."""
    cdef Py_ssize_t top = half.top
    cdef double corner = (half.intercepts[top] - intercept) / (slope - half.slopes[top])
    while top > 0 and corner <= half.corners[top]:
        top -= 1
        corner = (half.intercepts[top] - intercept) / (slope - half.slopes[top])
    top += 1
    half.top = top
    half.intercepts[top] = intercept
    half.slopes[top] = slope
    half.corners[top] = corner


cdef inline double gain_over_density(double z) noexcept nogil:
    """Return f(-z) / phi(z) = 1 - z Phi(-z) / phi(z), for z >= 0.

    In the tail it comes from Laplace's continued fraction for Mills' ratio, rearranged to leave nothing to subtract.
    """
    if not z >= TAIL_START:
        return 1 - z * erfc(z * M_SQRT1_2) * exp(0.5 * z * z) / (2 * DENSITY_AT_ZERO)
    cdef double inverse_square = 1 / (z * z)
    cdef double numerator = 0, denominator = 1
    cdef int k
    for k in range(LEAST_TERMS + <int>(EXTRA_TERMS / z), 0, -1):
        numerator, denominator = k * inverse_square * denominator, denominator + numerator
    return numerator / (denominator + numerator)


cdef double scaled_gain(const HalfEnvelope* half, double divisor, double nearest) noexcept nogil:
    """Return this half's part of h(a, b / divisor), times divisor exp(nearest^2 / 2) so that it cannot underflow.

    Dividing the slopes by `divisor` multiplies the corners by it. `nearest` is the least such corner of both halves.
    """
    cdef double total = 0, z, relative_density
    cdef Py_ssize_t i
    for i in range(1, half.top + 1):
        z = half.corners[i] * divisor
        relative_density = exp(0.5 * (nearest - z) * (nearest + z))  # phi(z) / phi(nearest)
        if relative_density * (half.slopes[half.top] - half.slopes[i - 1]) <= NEGLIGIBLE * total:
            break  # the left side is a bound on all the remaining terms together
        total += (half.slopes[i] - half.slopes[i - 1]) * relative_density * gain_over_density(z)
    return DENSITY_AT_ZERO * total


cdef double log_gain(Py_ssize_t n, const double* a, const double* b, double divisor, double resolution,
                     HalfEnvelope* positive, HalfEnvelope* negative) noexcept nogil:
    """Return log h(a, b / divisor) for n lines, sorted by falling intercept. It is -infinity if no lines cross.

    A line counts only if its slope passes all the earlier ones by more than `resolution`. `positive` and `negative`
    are scratch space for the two halves of the envelope.
    """
    cdef double steep_enough = b[0] + resolution
    cdef double flat_enough = b[0] - resolution
    cdef double nearest = INFINITY, total
    cdef Py_ssize_t i
    reset(positive, a[0], b[0])
    reset(negative, a[0], -b[0])
    for i in range(1, n):
        if b[i] > steep_enough:
            push_line(positive, a[i], b[i])
            steep_enough = b[i] + resolution
        elif b[i] < flat_enough:
            push_line(negative, a[i], -b[i])
            flat_enough = b[i] - resolution
    if positive.top > 0:
        nearest = positive.corners[1]
    if negative.top > 0:
        nearest = min(nearest, negative.corners[1])
    nearest *= divisor
    if nearest * nearest == INFINITY:
        return -INFINITY
    total = scaled_gain(positive, divisor, nearest) + scaled_gain(negative, divisor, nearest)
    return log(total / divisor) - 0.5 * nearest * nearest


def log_gains(const double[::1] intercepts, const double[:, ::1] slopes, const double[::1] divisors,
              const double[::1] resolutions):
    """Return log(E max(a + b Z) - max(a)), the log knowledge gradient, for each row of `slopes`. Z is standard normal.

    a is `intercepts`, sorted with the largest first, and b is slopes[row] / divisors[row]. Slopes that differ by no
    more than resolutions[row] count as equal, so that rounding error cannot pass for a gain.
    """
    cdef Py_ssize_t i, row, n = intercepts.shape[0]
    if n == 0 or slopes.shape[1] != n or not slopes.shape[0] == divisors.shape[0] == resolutions.shape[0]:
        raise ValueError("every line needs one intercept and one slope, and every row a divisor and a resolution")
    for i in range(1, n):
        if not intercepts[i] <= intercepts[i - 1]:
            raise ValueError("the intercepts must be sorted, largest first")
    result = np.empty(slopes.shape[0])
    cdef double[::1] out = result
    cdef double[:, ::1] work = np.empty((6, n))
    cdef HalfEnvelope positive = HalfEnvelope(&work[0, 0], &work[1, 0], &work[2, 0], 0)
    cdef HalfEnvelope negative = HalfEnvelope(&work[3, 0], &work[4, 0], &work[5, 0], 0)
    with nogil:
        for row in range(slopes.shape[0]):
            out[row] = log_gain(n, &intercepts[0], &slopes[row, 0], divisors[row], resolutions[row],
                                &positive, &negative)
    return result
