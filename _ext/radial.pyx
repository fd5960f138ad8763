"""The radial Matern 5/2 kernel, k(r) = (1 + r + r^2 / 3) exp(-r), where r is the distance between two points.

The caller has already scaled the coordinates by their length scales. `points` has the shape (m, d), a row for each
point. `centres` has the shape (d, n), a column for each centre, so that the loops over centres read memory in order.
"""

from cython.parallel cimport prange

from rkhsmetamod._ext.loops cimport dot, threads_for
from rkhsmetamod._ext.smooth_loops cimport STRIP, radial_strip

import numpy as np

cdef double ENTRY_WORK = 8  # the rough cost of one kernel value, in multiply-adds, for choosing the number of threads


def radial_matrices(const double[:, ::1] points, const double[:, ::1] centres, bint lower=False):
    """Return k(r) and -k'(r) / r between `points` (m, d) and `centres` (d, n), as an array of shape (2, m, n).

    The second matrix gives the derivatives in the coordinates. With `lower`, entries above the diagonal are left 0.
    """
    cdef Py_ssize_t d = centres.shape[0], n = centres.shape[1]
    cdef Py_ssize_t i, width
    if points.shape[1] != d or d == 0 or n == 0:
        raise ValueError("the points and the centres need the same coordinates")
    result = np.zeros((2, points.shape[0], n))
    cdef double[:, :, ::1] out = result
    with nogil:
        for i in range(points.shape[0]):
            width = min(i + 1, n) if lower else n
            radial_strip(d, &points[i, 0], &centres[0, 0], n, width, &out[0, i, 0], &out[1, i, 0])
    return result


cdef double sum_over_centres(const double* point, const double[:, ::1] centres, const double* weights) noexcept nogil:
    """Return sum_j weights[j] k(|point - centre j|), a strip of centres at a time."""
    cdef double values[STRIP]
    cdef double unused_slopes[STRIP]
    cdef Py_ssize_t n = centres.shape[1]
    cdef Py_ssize_t size, start = 0
    cdef double total = 0
    while start < n:
        size = min(<Py_ssize_t>STRIP, n - start)
        radial_strip(centres.shape[0], point, &centres[0, start], n, size, values, unused_slopes)
        total += dot(size, values, weights + start)
        start += size
    return total


def radial_sums(const double[:, ::1] points, const double[:, ::1] centres, const double[::1] weights, int threads):
    """Return K @ weights, of shape (m,), for the kernel matrix K between `points` (m, d) and `centres` (d, n).

    This is a kriging prediction. K is never stored.
    """
    cdef Py_ssize_t i, m = points.shape[0]
    if points.shape[1] != centres.shape[0] or weights.shape[0] != centres.shape[1] or not centres.size:
        raise ValueError("the points and the centres need the same coordinates, and each centre a weight")
    result = np.empty(m)
    cdef double[::1] out = result
    threads = threads_for(ENTRY_WORK * m * weights.shape[0], threads)
    for i in prange(m, nogil=True, num_threads=threads):
        out[i] = sum_over_centres(&points[i, 0], centres, &weights[0])
    return result
