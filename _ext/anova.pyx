"""The ANOVA kernel of kriging, which has a main effect for each input and an interaction for each set of inputs.

For factors t_a, one for each of d inputs, the sum of all their products of two or more is called the interactions:

    interactions(t) = prod(1 + t_a) - 1 - sum(t_a).

This covers every set of inputs in d steps. It is built up by recurrences that never subtract, because in a nearly
additive model the difference above would lose its digits.

Each input's kernel k is centred, so that its functions have mean 0 under the input's law. With m(u) for the mean of
k(u, .), and M for the mean of m, the centred kernel is k(u, v) - c(u) c(v), where c = m / sqrt(M) is the *offset*.
A *slope* is a derivative in the logarithm of the input's length scale.
"""

cimport cython
from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from rkhsmetamod._ext.kernels cimport is_stationary
from rkhsmetamod._ext.loops cimport compound, dot, extend_interactions, multiply, padded_length, scale, threads_for
from rkhsmetamod._ext.smooth_loops cimport (
    STRIP,
    add_anova_gradient,
    anova_parameters,
    anova_strip,
    centred_points,
    kernel_mean,
)

import numpy as np

cdef double ENTRY_WORK = 4  # the rough cost of one input's kernel value, in multiply-adds, for choosing the threads

# A centred kernel's variance is 1 less a number that nears 1 at long length scales. Below this it is rounding error.
cdef double LEAST_VARIANCE = 1e-14


cdef int require_stationary(int family) except -1:
    """Refuse a kernel that is not a function of the distance alone, since these loops have no formula for it."""
    if not is_stationary(family):
        raise ValueError(
            f"an ANOVA kernel needs stationary kernels, which depend on the distance alone; family {family} is not one"
        )
    return 0


@cython.final
cdef class AnovaKernel:
    """The ANOVA kernel's matrix at n fixed points, and its gradient, for the search of kriging's likelihood.

        K = sum_a main_a k_a + interactions(coupling shared_a k_a) / coupling

    k_a is input a's stationary kernel, of the kind `families[a]`, centred and scaled to variance 1. `positions` has
    the shape (d, n). Row a of `nodes` and of `weights` is a quadrature rule for input a's law.
    """

    cdef Py_ssize_t d, n
    cdef const int[::1] families
    cdef const double[:, ::1] positions, nodes, weights

    # The state that `matrix` leaves for `gradient`. `kernel` and `points` are the C loops' views of these arrays.
    cdef double[:, ::1] scaled, offsets, offset_slopes  # as in `centred_points`
    cdef double[::1] main, shared  # divided by each centred kernel's variance; `shared` includes the coupling
    cdef double[::1] log_variance_slopes  # the slope of the logarithm of that variance
    cdef anova_parameters kernel
    cdef centred_points points

    cdef double[::1] scaled_nodes, work  # scratch space

    def __init__(self, const int[::1] families, const double[:, ::1] positions, const double[:, ::1] nodes,
                 const double[:, ::1] weights):
        cdef Py_ssize_t a, d = positions.shape[0], n = positions.shape[1]
        if not (families.shape[0] == nodes.shape[0] == weights.shape[0] == d > 0 and n > 0
                and nodes.shape[1] == weights.shape[1] > 0):
            raise ValueError("every input needs a family, its positions and its rule")
        for a in range(d):
            require_stationary(families[a])
        self.d, self.n = d, n
        self.families = families
        self.positions = positions
        self.nodes, self.weights = nodes, weights
        self.scaled, self.offsets, self.offset_slopes = np.zeros((3, d, padded_length(n)))
        self.main, self.shared, self.log_variance_slopes = np.zeros((3, d))
        self.scaled_nodes = np.zeros(nodes.shape[1])
        self.work = np.zeros(3 * d * STRIP)
        self.kernel = anova_parameters(d, &self.families[0], &self.main[0], &self.shared[0], 1)
        self.points = centred_points(&self.scaled[0, 0], &self.offsets[0, 0], &self.offset_slopes[0, 0],
                                     padded_length(n))

    cdef double centre(self, Py_ssize_t a, double length) noexcept nogil:
        """Centre input a's kernel for this length scale: set the points' scaled positions, offsets and slopes.

        Return the centred kernel's variance under the input's law, which is 1 - mean(m^2) / M.
        """
        cdef Py_ssize_t i, n_nodes = self.nodes.shape[1]
        cdef double* nodes = &self.scaled_nodes[0]
        cdef const double* weights = &self.weights[a, 0]
        cdef double m[2]  # m(u), and its slope
        cdef double mean = 0, mean_slope = 0  # M, and its slope
        cdef double mean_square = 0, mean_square_slope = 0  # mean(m^2), and its slope
        cdef double inverse_root, variance
        scale(n_nodes, 1 / length, &self.nodes[a, 0], nodes)
        for i in range(n_nodes):
            kernel_mean(self.families[a], nodes[i], n_nodes, nodes, weights, m)
            mean += weights[i] * m[0]
            mean_slope += weights[i] * m[1]
            mean_square += weights[i] * m[0] * m[0]
            mean_square_slope += 2 * weights[i] * m[0] * m[1]
        inverse_root = 1 / sqrt(mean)
        for i in range(self.n):
            self.scaled[a, i] = self.positions[a, i] * (1 / length)
            kernel_mean(self.families[a], self.scaled[a, i], n_nodes, nodes, weights, m)
            self.offsets[a, i] = m[0] * inverse_root
            self.offset_slopes[a, i] = (m[1] - m[0] * (mean_slope / (2 * mean))) * inverse_root
        variance = max(1 - mean_square / mean, LEAST_VARIANCE)
        self.log_variance_slopes[a] = (mean_square * mean_slope / mean - mean_square_slope) / mean / variance
        return variance

    def matrix(self, const double[::1] lengths, const double[::1] main, const double[::1] shared, double coupling):
        """Return the lower triangle of K, of shape (n, n) with zeros above it, and keep the parameters for `gradient`.

        `lengths`, `main` and `shared` have an entry for each input.
        """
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
                self.main[a] = main[a] / variance
                self.shared[a] = coupling * shared[a] / variance
            for i in range(self.n):
                write_row(&self.kernel, &self.points, i, &self.points, i + 1, &out[i, 0])
        return result

    def gradient(self, const double[:, ::1] outer):
        """Return the 3 d + 1 derivatives of sum(outer * K) in the logarithms of lengths, main, shared and coupling.

        They are taken at the parameters of the last call to `matrix`. `outer` is symmetric, and only its lower
        triangle is read. If it is a function's derivative in K, the chain rule makes this the function's gradient.
        """
        if outer.shape[0] != self.n or outer.shape[1] != self.n:
            raise ValueError("the matrix needs a row and a column for each point")
        result = np.zeros(3 * self.d + 1)
        cdef double[::1] out = result
        cdef double weights[STRIP]
        cdef double weighted_interactions = 0
        cdef Py_ssize_t a, i, start, size, d = self.d
        with nogil:
            for i in range(self.n):
                start = 0
                while start <= i:
                    # An entry below the diagonal counts twice, the diagonal once, and the padding not at all.
                    size = min(<Py_ssize_t>STRIP, i + 1 - start)
                    memset(weights + size, 0, (padded_length(size) - size) * sizeof(double))
                    scale(size, 2, &outer[i, start], weights)
                    if start + size > i:
                        weights[size - 1] = outer[i, i]
                    weighted_interactions += add_anova_gradient(&self.kernel, &self.points, i, start,
                                                                padded_length(size), weights, &self.work[0], &out[0])
                    start += size
            # Finish the chain rule. A length scale also changes the variance by which `main` and `shared` are
            # divided. The coupling divides the interactions, and multiplies every `shared`.
            out[3 * d] = -weighted_interactions / self.kernel.coupling
            for a in range(d):
                out[a] -= self.log_variance_slopes[a] * (out[d + a] + out[2 * d + a])
                out[3 * d] += out[2 * d + a]
        return result


cdef void write_row(const anova_parameters* kernel, const centred_points* rows, Py_ssize_t i,
                    const centred_points* columns, Py_ssize_t n, double* out) noexcept nogil:
    """Write to `out` the ANOVA kernel between point i of `rows` and the first n points of `columns`."""
    cdef double values[STRIP]
    cdef Py_ssize_t size, start = 0
    while start < n:
        size = min(<Py_ssize_t>STRIP, n - start)
        anova_strip(kernel, rows, i, columns, start, padded_length(size), values)
        memcpy(out + start, values, size * sizeof(double))
        start += size


cdef double dot_row(const anova_parameters* kernel, const centred_points* rows, Py_ssize_t i,
                    const centred_points* columns, Py_ssize_t n, const double* weights) noexcept nogil:
    """Return the dot product of `weights` with the row that `write_row` would write."""
    cdef double values[STRIP]
    cdef Py_ssize_t size, start = 0
    cdef double total = 0
    while start < n:
        size = min(<Py_ssize_t>STRIP, n - start)
        anova_strip(kernel, rows, i, columns, start, padded_length(size), values)
        total += dot(size, values, weights + start)
        start += size
    return total


def anova_matrix(const int[::1] families, const double[::1] main, const double[::1] shared, double coupling,
                 const double[:, :, ::1] rows, const double[:, :, ::1] columns, const double[::1] weights, int threads):
    """Return the ANOVA kernel's matrix K between two sets of points, of shape (m, n); or K @ weights, if given.

    K = sum_a main_a k_a + interactions(shared_a k_a) / coupling, where k_a is input a's centred stationary kernel.
    `rows` has the shape (2, d, m), and `columns` (2, d, n). The first half of each holds the positions divided by
    their length scales, and the second half holds the offsets.
    """
    cdef Py_ssize_t d = families.shape[0], m = rows.shape[2], n = columns.shape[2]
    cdef Py_ssize_t a, i
    cdef bint has_weights = weights is not None
    if not (main.shape[0] == shared.shape[0] == rows.shape[1] == columns.shape[1] == d > 0
            and rows.shape[0] == columns.shape[0] == 2 and (not has_weights or weights.shape[0] == n)):
        raise ValueError("every input needs its parameters and positions, and every column its weight")
    for a in range(d):
        require_stationary(families[a])
    result = np.zeros((m, 1 if has_weights else n))
    cdef double[:, ::1] out = result
    cdef double[:, :, ::1] padded = np.zeros((2, d, padded_length(n)))
    cdef anova_parameters kernel = anova_parameters(d, &families[0], &main[0], &shared[0], coupling)
    cdef centred_points row_points, column_points
    if m and n:
        padded[:, :, :n] = columns
        row_points = centred_points(&rows[0, 0, 0], &rows[1, 0, 0], NULL, m)
        column_points = centred_points(&padded[0, 0, 0], &padded[1, 0, 0], NULL, padded_length(n))
        threads = threads_for(ENTRY_WORK * m * n * d, threads)
        for i in prange(m, nogil=True, num_threads=threads):
            if has_weights:
                out[i, 0] = dot_row(&kernel, &row_points, i, &column_points, n, &weights[0])
            else:
                write_row(&kernel, &row_points, i, &column_points, n, &out[i, 0])
    return result[:, 0] if has_weights else result


def kernel_means(int family, const double[::1] u, const double[::1] nodes, const double[::1] weights, int threads):
    """Return sum_j weights[j] k(u[i], nodes[j]) for each i: a stationary kernel's mean under a quadrature rule.

    `u` and `nodes` have already been divided by the length scale.
    """
    cdef Py_ssize_t i, n = nodes.shape[0]
    if weights.shape[0] != n or not n:
        raise ValueError("every node needs a weight")
    require_stationary(family)
    means_and_slopes = np.empty((u.shape[0], 2))
    cdef double[:, ::1] out = means_and_slopes
    threads = threads_for(ENTRY_WORK * u.shape[0] * n, threads)
    for i in prange(u.shape[0], nogil=True, num_threads=threads):
        kernel_mean(family, u[i], n, &nodes[0], &weights[0], &out[i, 0])
    return means_and_slopes[:, 0]


def interactions(const double[:, ::1] factors):
    """Return prod(1 + t) - 1 - sum(t) for each column t of `factors`, which has the shape (d, n)."""
    cdef Py_ssize_t a, n = factors.shape[1]
    cdef double[:, ::1] sums = np.zeros((2, n))  # of the terms of first order, and of those of higher order
    if n:
        with nogil:
            for a in range(factors.shape[0]):
                extend_interactions(n, &factors[a, 0], &sums[0, 0], &sums[1, 0])
    return np.asarray(sums)[1]


cdef void products_of_others(Py_ssize_t d, Py_ssize_t n, const double* factors, Py_ssize_t stride, double* out,
                             double* after) noexcept nogil:
    """Write to row a of `out` prod(1 + t_b) - 1, over all rows t_b of `factors` other than row a.

    Both have d rows of n entries, which lie `stride` apart. A forward pass takes in the rows before a, and a backward
    pass the rows after a, so nothing is divided. `after` is scratch space for n doubles.
    """
    cdef Py_ssize_t a
    memset(out, 0, n * sizeof(double))
    for a in range(1, d):
        compound(n, out + (a - 1) * stride, factors + (a - 1) * stride, out + a * stride)
    memset(after, 0, n * sizeof(double))
    for a in range(d - 2, -1, -1):
        compound(n, after, factors + (a + 1) * stride, after)
        compound(n, out + a * stride, after, out + a * stride)


def interactions_by_input(const double[:, ::1] factors, const double[::1] weights, const double[::1] dampings):
    """Return the weighted sum of the interactions that involve each input, of shape (len(dampings), d).

    With t_a for row a of `factors` (d, n), entry [k, a] is the sum over the n columns of

        weights t_a (prod_{b != a} (1 + dampings[k] t_b) - 1).

    A damping s weighs an interaction of j inputs by s^(j - 1). So s = 1 gives each input's total, and integrating s
    over [0, 1] splits every interaction equally among its inputs, as Shapley effects do.
    """
    cdef Py_ssize_t d = factors.shape[0], n = factors.shape[1]
    cdef Py_ssize_t a, k, size, start = 0
    if weights.shape[0] != n:
        raise ValueError("every column needs a weight")
    result = np.zeros((dampings.shape[0], d))
    if d == 0:
        return result
    cdef double[:, ::1] out = result
    cdef double[:, :, ::1] work = np.empty((4, d, STRIP))  # four arrays, each with a row of STRIP for each input
    cdef double* weighted = &work[0, 0, 0]
    cdef double* damped = &work[1, 0, 0]
    cdef double* others = &work[2, 0, 0]
    cdef double* scratch = &work[3, 0, 0]
    with nogil:
        while start < n:
            size = min(<Py_ssize_t>STRIP, n - start)
            for a in range(d):
                multiply(size, &factors[a, start], &weights[start], weighted + a * STRIP)
            for k in range(dampings.shape[0]):
                for a in range(d):
                    scale(size, dampings[k], &factors[a, start], damped + a * STRIP)
                products_of_others(d, size, damped, STRIP, others, scratch)
                for a in range(d):
                    out[k, a] += dot(size, weighted + a * STRIP, others + a * STRIP)
            start += size
    return result
