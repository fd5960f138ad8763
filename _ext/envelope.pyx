"""h(a, b) = E max_i (a_i + b_i Z) - max_i a_i for a standard normal Z, from the lines' upper envelope.

With the envelope's corners at z_k, where its slope grows by s_k, h = sum s_k f(-|z_k|) and f(z) = phi(z) + z Phi(z).
Once the lines are sorted by falling intercept, only a line steeper than all before it can lead for Z > 0, and only
one less steep for Z < 0. So those come already sorted by slope, and one sort serves any number of vectors b.
"""

from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, exp, log, sqrt

import numpy as np

cdef double PEAK = 1 / sqrt(2 * M_PI)
cdef double TAIL = 5  # from here on, phi(z) - z Phi(-z) would lose digits


cdef struct Side:
    # The envelope for Z > 0, or the mirror image of that for Z < 0. Line i leads from corners[i] on.
    double* heights
    double* slopes
    double* corners
    Py_ssize_t top


cdef inline void push(Side* side, double height, double slope) noexcept nogil:
    """Add a line that is steeper than the others, and no higher. Those that it hides are dropped."""
    cdef Py_ssize_t top = side.top
    cdef double corner = (side.heights[top] - height) / (slope - side.slopes[top])
    while top and corner <= side.corners[top]:
        top -= 1
        corner = (side.heights[top] - height) / (slope - side.slopes[top])
    side.top = top = top + 1
    side.heights[top], side.slopes[top], side.corners[top] = height, slope, corner


cdef inline double tail_ratio(double z) noexcept nogil:
    """f(-z) / phi(z), from Laplace's continued fraction for Mills' ratio, which leaves nothing to subtract."""
    cdef double u = 1 / (z * z), above = 0, below = 1
    cdef int k
    for k in range(6 + <int>(130 / z), 0, -1):
        above, below = k * u * below, below + above
    return above / (below + above)


cdef double scaled_sum(const Side* side, double divisor, double nearest) noexcept nogil:
    """One side's part of h, times divisor exp(nearest^2 / 2). No corner is nearer to 0 than `nearest`."""
    cdef double total = 0, z, decay, ratio
    cdef Py_ssize_t i
    for i in range(1, side.top + 1):
        z = side.corners[i] * divisor
        decay = exp(0.5 * (nearest - z) * (nearest + z))
        if decay * (side.slopes[side.top] - side.slopes[i - 1]) <= 1e-17 * total:
            break
        ratio = tail_ratio(z) if z >= TAIL else 1 - z * erfc(z * M_SQRT1_2) * exp(0.5 * z * z) / (2 * PEAK)
        total += (side.slopes[i] - side.slopes[i - 1]) * decay * ratio
    return PEAK * total


cdef double log_gain(Py_ssize_t n, const double* a, const double* b, double divisor, double resolution,
                     Side* rising, Side* falling) noexcept nogil:
    cdef double high = b[0] + resolution, low = b[0] - resolution, nearest = INFINITY, total
    cdef Py_ssize_t i
    rising.top = falling.top = 0
    rising.heights[0] = falling.heights[0] = a[0]
    rising.slopes[0], falling.slopes[0] = b[0], -b[0]
    for i in range(1, n):
        if b[i] > high:
            push(rising, a[i], b[i])
            high = b[i] + resolution
        elif b[i] < low:
            push(falling, a[i], -b[i])
            low = b[i] - resolution
    if rising.top:
        nearest = rising.corners[1]
    if falling.top:
        nearest = min(nearest, falling.corners[1])
    nearest *= divisor
    if nearest * nearest == INFINITY:
        return -INFINITY
    total = scaled_sum(rising, divisor, nearest) + scaled_sum(falling, divisor, nearest)
    return log(total / divisor) - 0.5 * nearest * nearest


def log_gains(const double[::1] intercepts, const double[:, ::1] slopes, const double[::1] divisors,
              const double[::1] resolutions):
    """log h(intercepts, b / divisor) for each row b of `slopes`. The intercepts must not increase.

    Slopes that differ by no more than their row's resolution count as equal.
    """
    cdef Py_ssize_t row, n = intercepts.shape[0]
    if n == 0 or slopes.shape[1] != n or not slopes.shape[0] == divisors.shape[0] == resolutions.shape[0]:
        raise ValueError("every line needs one intercept and one slope, and every row a divisor and a resolution")
    for row in range(1, n):
        if not intercepts[row] <= intercepts[row - 1]:
            raise ValueError("the intercepts must be sorted, largest first")
    result = np.empty(slopes.shape[0])
    cdef double[::1] out = result
    cdef double[:, ::1] work = np.empty((6, n))
    cdef Side rising = Side(&work[0, 0], &work[1, 0], &work[2, 0], 0)
    cdef Side falling = Side(&work[3, 0], &work[4, 0], &work[5, 0], 0)
    with nogil:
        for row in range(slopes.shape[0]):
            out[row] = log_gain(n, &intercepts[0], &slopes[row, 0], divisors[row], resolutions[row], &rising, &falling)
    return result
