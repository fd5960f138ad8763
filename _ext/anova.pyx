"""Sums over all interactions of a product kernel, and the derivatives that kriging's likelihood needs.

For factors t_a, the interactions are prod(1 + t_a) - 1 - sum(t_a). They are built up by recurrences that
never subtract, because in a nearly additive model that difference would cancel.
"""

cimport cython
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from rkhsmetamod._ext.loops cimport blend, compound, dot, interact, multiply, threads_for
from rkhsmetamod._ext.smooth_loops cimport STRIP, add_anova_slopes, anova, anova_strip, kernel_mean, padded, points

import numpy as np


cdef void all_but_one(Py_ssize_t d, Py_ssize_t n, const double* factors, Py_ssize_t stride, double* out,
                      double* running) noexcept nogil:
    """Row a of `out` becomes prod(1 + t_b) - 1 over the rows b of `factors` other than a."""
    cdef Py_ssize_t a
    memset(out, 0, n * sizeof(double))
    for a in range(1, d):
        compound(n, out + (a - 1) * stride, factors + (a - 1) * stride, out + a * stride)
    memset(running, 0, n * sizeof(double))
    for a in range(d - 2, -1, -1):
        compound(n, running, factors + (a + 1) * stride, running)
        compound(n, out + a * stride, running, out + a * stride)


@cython.final
cdef class AnovaKernel:
    """K = sum_a main_a k_a + the interactions of (coupling shared_a k_a), over coupling, at n points.

    k_a is input a's kernel, centred and scaled to unit variance under the rule of `nodes` and `weights`.
    """

    cdef const int[::1] families
    cdef const double[:, ::1] positions, nodes, weights
    cdef double[:, ::1] scaled, offsets, offset_slopes
    cdef double[::1] main, shared, variance_slopes, scaled_nodes, work
    cdef anova kernel
    cdef points at
    cdef Py_ssize_t d, n

    def __init__(self, const int[::1] families, const double[:, ::1] positions, const double[:, ::1] nodes,
                 const double[:, ::1] weights):
        self.d, self.n = positions.shape[0], positions.shape[1]
        if not (families.shape[0] == nodes.shape[0] == weights.shape[0] == self.d and self.d and self.n
                and nodes.shape[1] == weights.shape[1] > 0):
            raise ValueError("every input needs a family, its positions and its rule")
        self.families, self.positions, self.nodes, self.weights = families, positions, nodes, weights
        self.scaled, self.offsets, self.offset_slopes = np.zeros((3, self.d, padded(self.n)))
        self.main, self.shared, self.variance_slopes = np.zeros((3, self.d))
        self.scaled_nodes, self.work = np.zeros(nodes.shape[1]), np.zeros(3 * self.d * STRIP)
        self.kernel = anova(self.d, &self.families[0], &self.main[0], &self.shared[0], 1)
        self.at = points(&self.scaled[0, 0], &self.offsets[0, 0], &self.offset_slopes[0, 0], padded(self.n))

    cdef double centre(self, Py_ssize_t a, double length) noexcept nogil:
        """Set input a's offsets, and their derivatives in log(length). Returns the centred kernel's variance."""
        cdef Py_ssize_t i, size = self.nodes.shape[1]
        cdef double* nodes = &self.scaled_nodes[0]
        cdef const double* weights = &self.weights[a, 0]
        cdef double mean[2]  # and its slope
        cdef double mass = 0, mass_slope = 0, squares = 0, squares_slope = 0, variance, root
        blend(size, 1 / length, &self.nodes[a, 0], 0, weights, nodes)
        for i in range(size):
            kernel_mean(self.families[a], nodes[i], size, nodes, weights, mean)
            mass += weights[i] * mean[0]
            mass_slope += weights[i] * mean[1]
            squares += weights[i] * mean[0] * mean[0]
            squares_slope += 2 * weights[i] * mean[0] * mean[1]
        root = 1 / sqrt(mass)
        for i in range(self.n):
            self.scaled[a, i] = self.positions[a, i] * (1 / length)
            kernel_mean(self.families[a], self.scaled[a, i], size, nodes, weights, mean)
            self.offsets[a, i] = mean[0] * root
            self.offset_slopes[a, i] = (mean[1] - mean[0] * (mass_slope / (2 * mass))) * root
        variance = max(1 - squares / mass, 1e-14)
        self.variance_slopes[a] = (squares * mass_slope / mass - squares_slope) / mass / variance
        return variance

    def matrix(self, const double[::1] lengths, const double[::1] main, const double[::1] shared, double coupling):
        """K's lower triangle, with zeros above it. `gradient` refers to these parameters."""
        if not lengths.shape[0] == main.shape[0] == shared.shape[0] == self.d:
            raise ValueError("every input needs its three parameters")
        result = np.zeros((self.n, self.n))
        cdef double[:, ::1] out = result
        cdef double variance
        cdef Py_ssize_t a, i
        with nogil:
            self.kernel.coupling = coupling
            for a in range(self.d):
                variance = self.centre(a, lengths[a])
                self.main[a], self.shared[a] = main[a] / variance, coupling * shared[a] / variance
            for i in range(self.n):
                visit_row(&self.kernel, &self.at, i, &self.at, i + 1, &out[i, 0], NULL)
        return result

    def gradient(self, const double[:, ::1] outer):
        """The derivatives of sum(outer * K) in the logarithms of lengths, main, shared and coupling.

        `outer` is symmetric, and its lower triangle is read.
        """
        if outer.shape[0] != self.n or outer.shape[1] != self.n:
            raise ValueError("the matrix needs a row and a column for each point")
        result = np.zeros(3 * self.d + 1)
        cdef double[::1] out = result
        cdef double weights[STRIP]
        cdef double interactions = 0
        cdef Py_ssize_t a, i, start, size, d = self.d
        with nogil:
            for i in range(self.n):
                start = 0
                while start <= i:
                    size = min(<Py_ssize_t>STRIP, i + 1 - start)
                    memset(weights + size, 0, (padded(size) - size) * sizeof(double))
                    blend(size, 2, &outer[i, start], 0, &outer[i, start], weights)
                    if start + size > i:
                        weights[size - 1] = outer[i, i]
                    interactions += add_anova_slopes(&self.kernel, &self.at, i, start, padded(size), weights,
                                                     &self.work[0], &out[0])
                    start += size
            out[3 * d] = -interactions / self.kernel.coupling
            for a in range(d):
                out[a] -= self.variance_slopes[a] * (out[d + a] + out[2 * d + a])
                out[3 * d] += out[2 * d + a]
        return result


cdef double visit_row(const anova* kernel, const points* rows, Py_ssize_t i, const points* columns, Py_ssize_t n,
                      double* out, const double* weights) noexcept nogil:
    """Write row i's first n entries to `out`; or, if there are `weights`, return their weighted sum."""
    cdef double values[STRIP]
    cdef Py_ssize_t size, start = 0
    cdef double total = 0
    while start < n:
        size = min(<Py_ssize_t>STRIP, n - start)
        anova_strip(kernel, rows, i, columns, start, padded(size), values)
        if weights:
            total += dot(size, values, weights + start)
        else:
            memcpy(out + start, values, size * sizeof(double))
        start += size
    return total


def anova_matrix(const int[::1] families, const double[::1] main, const double[::1] shared, double coupling,
                 const double[:, :, ::1] rows, const double[:, :, ::1] columns, const double[::1] weights, int threads):
    """sum_a main_a k_a + the interactions of (shared_a k_a), over coupling; times `weights`, unless that is None.

    `rows` and `columns` hold the points' scaled positions and then their offsets, each with a row for each input.
    """
    cdef Py_ssize_t i, d = families.shape[0], m = rows.shape[2], n = columns.shape[2]
    cdef bint is_sum = weights is not None
    if not (main.shape[0] == shared.shape[0] == rows.shape[1] == columns.shape[1] == d > 0
            and rows.shape[0] == columns.shape[0] == 2 and (not is_sum or weights.shape[0] == n)):
        raise ValueError("every input needs its parameters and positions, and every column its weight")
    result = np.zeros((m, 1 if is_sum else n))
    cdef double[:, ::1] out = result
    cdef double[:, :, ::1] wide = np.zeros((2, d, padded(n)))
    cdef anova kernel = anova(d, &families[0], &main[0], &shared[0], coupling)
    cdef points left, right
    if m and n:
        wide[:, :, :n] = columns
        left = points(&rows[0, 0, 0], &rows[1, 0, 0], NULL, m)
        right = points(&wide[0, 0, 0], &wide[1, 0, 0], NULL, padded(n))
        for i in prange(m, nogil=True, num_threads=threads_for(4.0 * m * n * d, threads)):
            if is_sum:
                out[i, 0] = visit_row(&kernel, &left, i, &right, n, NULL, &weights[0])
            else:
                visit_row(&kernel, &left, i, &right, n, &out[i, 0], NULL)
    return result[:, 0] if is_sum else result


def kernel_means(int family, const double[::1] u, const double[::1] nodes, const double[::1] weights, int threads):
    """The weighted sum of k(u_i, nodes), for a kernel of the distance alone."""
    cdef Py_ssize_t i, n = nodes.shape[0]
    if weights.shape[0] != n or not n:
        raise ValueError("every node needs a weight")
    result = np.empty((u.shape[0], 2))
    cdef double[:, ::1] out = result
    threads = threads_for(4.0 * u.shape[0] * n, threads)
    for i in prange(u.shape[0], nogil=True, num_threads=threads):
        kernel_mean(family, u[i], n, &nodes[0], &weights[0], &out[i, 0])
    return result[:, 0]


def interactions(const double[:, ::1] factors):
    """The interactions of the rows of `factors`, column by column."""
    cdef Py_ssize_t a, n = factors.shape[1]
    cdef double[:, ::1] sums = np.zeros((2, n))
    if n:
        with nogil:
            for a in range(factors.shape[0]):
                interact(n, 1, &factors[a, 0], &sums[0, 0], &sums[1, 0])
    return np.asarray(sums)[1]


def interactions_by_input(const double[:, ::1] factors, const double[::1] weights, const double[::1] dampings):
    """out[k, a] = sum(weights t_a (prod(1 + dampings[k] t_b) - 1)), over the rows b other than a."""
    cdef Py_ssize_t a, k, size, start = 0, d = factors.shape[0], n = factors.shape[1], width = 128
    if weights.shape[0] != n:
        raise ValueError("every column needs a weight")
    result = np.zeros((dampings.shape[0], d))
    cdef double[:, ::1] out = result
    cdef double[:, :, ::1] tiles = np.empty((4, d + 1, width))
    with nogil:
        while d and start < n:
            size = min(width, n - start)
            for a in range(d):
                multiply(size, &factors[a, start], &weights[start], &tiles[0, a, 0])
            for k in range(dampings.shape[0]):
                for a in range(d):
                    blend(size, dampings[k], &factors[a, start], 0, &weights[start], &tiles[1, a, 0])
                all_but_one(d, size, &tiles[1, 0, 0], width, &tiles[2, 0, 0], &tiles[3, 0, 0])
                for a in range(d):
                    out[k, a] += dot(size, &tiles[0, a, 0], &tiles[2, a, 0])
            start += width
    return result
