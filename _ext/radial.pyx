"""The Matern 5/2 kernel of the distance between points, and its derivatives in their coordinates.

Points come a row each, and `centres` a column each.
"""

from cython.parallel cimport prange

from rkhsmetamod._ext.loops cimport dot, threads_for
from rkhsmetamod._ext.smooth_loops cimport STRIP, radial_strip

import numpy as np


def radial_matrices(const double[:, ::1] points, const double[:, ::1] centres, bint lower=False):
    """The kernel's values, and -k'(r) / r. With `lower`, only the lower triangles, with zeros above."""
    cdef Py_ssize_t i, m = centres.shape[0], n = centres.shape[1]
    if points.shape[1] != m or not (m and n):
        raise ValueError("the points and the centres need the same coordinates")
    result = np.zeros((2, points.shape[0], n))
    cdef double[:, :, ::1] out = result
    with nogil:
        for i in range(points.shape[0]):
            radial_strip(m, &points[i, 0], &centres[0, 0], n, min(i + 1, n) if lower else n, &out[0, i, 0],
                         &out[1, i, 0])
    return result


cdef double weighted_sum(const double* point, const double[:, ::1] centres, const double* weights) noexcept nogil:
    cdef double values[STRIP]
    cdef double slopes[STRIP]
    cdef Py_ssize_t size, start = 0, n = centres.shape[1]
    cdef double total = 0
    while start < n:
        size = min(<Py_ssize_t>STRIP, n - start)
        radial_strip(centres.shape[0], point, &centres[0, start], n, size, values, slopes)
        total += dot(size, values, weights + start)
        start += size
    return total


def radial_sums(const double[:, ::1] points, const double[:, ::1] centres, const double[::1] weights, int threads):
    """The kernel's matrix times `weights`, without forming it."""
    cdef Py_ssize_t i, rows = points.shape[0]
    if points.shape[1] != centres.shape[0] or weights.shape[0] != centres.shape[1] or not centres.size:
        raise ValueError("the points and the centres need the same coordinates, and each centre a weight")
    result = np.empty(rows)
    cdef double[::1] out = result
    threads = threads_for(8.0 * rows * weights.shape[0], threads)
    for i in prange(rows, nogil=True, num_threads=threads):
        out[i] = weighted_sum(&points[i, 0], centres, &weights[0])
    return result
