"""Sums over all interactions of a product kernel, and the derivatives that kriging's likelihood needs.

For factors t_a, the interactions are prod(1 + t_a) - 1 - sum(t_a). They are built up by recurrences that
never subtract, because in a nearly additive model that difference would cancel.
"""

cimport cython
from libc.math cimport log, sqrt
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dpotrf, dpotri

from rkhsmetamod._ext.loops cimport blend, compound, dot, interact, kernel_row, kernel_row_and_slope, multiply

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
    cdef double[:, ::1] scaled, offsets, offset_slopes, values, slopes, factors, others, rows
    cdef double[::1] main, shared, variance_slopes
    cdef double coupling
    cdef Py_ssize_t d, n

    def __init__(self, const int[::1] families, const double[:, ::1] positions, const double[:, ::1] nodes,
                 const double[:, ::1] weights):
        self.d, self.n = positions.shape[0], positions.shape[1]
        if not (families.shape[0] == nodes.shape[0] == weights.shape[0] == self.d and self.d and self.n
                and nodes.shape[1] == weights.shape[1] > 0):
            raise ValueError("every input needs a family, its positions and its rule")
        self.families, self.positions, self.nodes, self.weights = families, positions, nodes, weights
        self.scaled, self.offsets, self.offset_slopes = np.zeros((3, self.d, self.n))
        self.values, self.slopes, self.factors, self.others = np.zeros((4, self.d, self.n))
        self.main, self.shared, self.variance_slopes = np.zeros((3, self.d))
        self.rows = np.zeros((5, max(self.n, nodes.shape[1])))

    cdef double centre(self, Py_ssize_t a, double length) noexcept nogil:
        """Set input a's offsets, and their derivatives in log(length). Returns the centred kernel's variance."""
        cdef Py_ssize_t i, size = self.nodes.shape[1]
        cdef double* nodes = &self.rows[0, 0]
        cdef double* values = &self.rows[1, 0]
        cdef double* slopes = &self.rows[2, 0]
        cdef const double* weights = &self.weights[a, 0]
        cdef double mean, slope, mass = 0, mass_slope = 0, squares = 0, squares_slope = 0, variance
        blend(size, 1 / length, &self.nodes[a, 0], 0, weights, nodes)
        for i in range(size):
            kernel_row_and_slope(self.families[a], nodes[i], size, nodes, values, slopes)
            mean, slope = dot(size, values, weights), dot(size, slopes, weights)
            mass += weights[i] * mean
            mass_slope += weights[i] * slope
            squares += weights[i] * mean * mean
            squares_slope += 2 * weights[i] * mean * slope
        for i in range(self.n):
            self.scaled[a, i] = self.positions[a, i] / length
            kernel_row_and_slope(self.families[a], self.scaled[a, i], size, nodes, values, slopes)
            mean, slope = dot(size, values, weights), dot(size, slopes, weights)
            self.offsets[a, i] = mean / sqrt(mass)
            self.offset_slopes[a, i] = (slope - mean * mass_slope / (2 * mass)) / sqrt(mass)
        variance = max(1 - squares / mass, 1e-14)
        self.variance_slopes[a] = (squares * mass_slope / mass - squares_slope) / mass / variance
        return variance

    def matrix(self, const double[::1] lengths, const double[::1] main, const double[::1] shared, double coupling):
        """K's lower triangle, with zeros above it. `gradient` refers to these parameters."""
        if not lengths.shape[0] == main.shape[0] == shared.shape[0] == self.d:
            raise ValueError("every input needs its three parameters")
        result = np.zeros((self.n, self.n))
        cdef double[:, ::1] out = result
        cdef double* values = &self.rows[0, 0]
        cdef double* first = &self.rows[1, 0]
        cdef double* higher = &self.rows[2, 0]
        cdef double variance
        cdef Py_ssize_t a, i
        with nogil:
            self.coupling = coupling
            for a in range(self.d):
                variance = self.centre(a, lengths[a])
                self.main[a], self.shared[a] = main[a] / variance, shared[a] / variance
            for i in range(self.n):
                memset(first, 0, (i + 1) * sizeof(double))
                memset(higher, 0, (i + 1) * sizeof(double))
                for a in range(self.d):
                    kernel_row(self.families[a], self.scaled[a, i], self.offsets[a, i], i + 1, &self.scaled[a, 0],
                               &self.offsets[a, 0], values)
                    blend(i + 1, 1, &out[i, 0], self.main[a], values, &out[i, 0])
                    interact(i + 1, coupling * self.shared[a], values, first, higher)
                blend(i + 1, 1, &out[i, 0], 1 / coupling, higher, &out[i, 0])
        return result

    def gradient(self, const double[:, ::1] outer):
        """The derivatives of sum(outer * K) in the logarithms of lengths, main, shared and coupling.

        `outer` is symmetric, and its lower triangle is read.
        """
        if outer.shape[0] != self.n or outer.shape[1] != self.n:
            raise ValueError("the matrix needs a row and a column for each point")
        result = np.zeros((3, self.d))
        cdef double[:, ::1] out = result
        cdef double interactions = 0
        cdef Py_ssize_t a, i
        with nogil:
            for i in range(self.n):
                interactions += self.add_row(i, &outer[i, 0], out)
            for a in range(self.d):
                out[0, a] -= self.variance_slopes[a] * (out[1, a] + out[2, a])
        return np.append(result, result[2].sum() - interactions / self.coupling)

    cdef double add_row(self, Py_ssize_t i, const double* outer, double[:, ::1] out) noexcept nogil:
        """Returns the row's weighted sum of interactions."""
        cdef Py_ssize_t a, size = i + 1
        cdef double* weights = &self.rows[0, 0]
        cdef double* first = &self.rows[1, 0]
        cdef double* higher = &self.rows[2, 0]
        cdef double* pull = &self.rows[3, 0]
        cdef double* values
        blend(size, 2, outer, 0, outer, weights)
        weights[i] = outer[i]
        memset(first, 0, size * sizeof(double))
        memset(higher, 0, size * sizeof(double))
        for a in range(self.d):
            values = &self.values[a, 0]
            kernel_row_and_slope(self.families[a], self.scaled[a, i], size, &self.scaled[a, 0], values,
                                 &self.slopes[a, 0])
            blend(size, 1, values, -self.offsets[a, i], &self.offsets[a, 0], values)
            blend(size, self.coupling * self.shared[a], values, 0, values, &self.factors[a, 0])
            interact(size, 1, &self.factors[a, 0], first, higher)
        all_but_one(self.d, size, &self.factors[0, 0], self.n, &self.others[0, 0], first)
        for a in range(self.d):
            multiply(size, weights, &self.others[a, 0], pull)
            out[1, a] += self.main[a] * dot(size, weights, &self.values[a, 0])
            out[2, a] += self.shared[a] * dot(size, pull, &self.values[a, 0])
            blend(size, self.main[a], weights, self.shared[a], pull, pull)
            out[0, a] += (
                dot(size, pull, &self.slopes[a, 0])
                - self.offset_slopes[a, i] * dot(size, pull, &self.offsets[a, 0])
                - self.offsets[a, i] * dot(size, pull, &self.offset_slopes[a, 0])
            )
        return dot(size, weights, higher)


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


def cholesky_in_place(double[:, ::1] matrix):
    """Replace the lower triangle by its Cholesky factor. Returns the log-determinant, or NaN if there is none."""
    cdef int i, info = 0, n = matrix.shape[0]
    cdef double total = 0
    if matrix.shape[1] != n or n == 0:
        raise ValueError("the matrix is not square")
    with nogil:
        dpotrf(b"U", &n, &matrix[0, 0], &n, &info)
        for i in range(0 if info else n):
            total += 2 * log(matrix[i, i])
    return np.nan if info else total


def invert_in_place(double[:, ::1] factor):
    """Replace a Cholesky factor by the lower triangle of its matrix's inverse."""
    cdef int info = 0, n = factor.shape[0]
    if factor.shape[1] != n or n == 0:
        raise ValueError("the matrix is not square")
    with nogil:
        dpotri(b"U", &n, &factor[0, 0], &n, &info)
    if info:
        raise np.linalg.LinAlgError(f"LAPACK's dpotri failed with code {info}")
