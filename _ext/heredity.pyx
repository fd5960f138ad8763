"""Block coordinate descent for sail, whose predictor is

    intercept + beta e + sum Psi_j theta_j + sum e * Psi_j tau_j,

with tau_j = gamma_j beta theta_j under strong heredity, and gamma_j (beta + theta_j) under weak heredity.

A point is (intercept, beta, every theta_j, every gamma_j), and its blocks are numbered in that order. The predictor
is linear in each block, so on a quadratic loss each has a group-lasso step. The sweep knows the loss only by its
`score`, minus its gradient in the predictor, and its `weights`, the diagonal of its Hessian.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, copysign, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dsyev

from rkhsmetamod._ext.loops cimport add_columns, add_dots, blend, dot, multiply
from rkhsmetamod._ext.secular cimport solve_secular

import numpy as np

cdef double LEAST_CURVATURE = 1e-10  # of a block's largest; it keeps rounding error out of a null space
cdef double DRIFT = 0.3  # columns that have moved by under sqrt(2) - 1 still descend with their old spectrum


cdef inline double norm(Py_ssize_t size, const double* x) noexcept nogil:
    return sqrt(dot(size, x, x))


cdef inline void negate(Py_ssize_t size, double* x) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        x[k] = 0 - x[k]


cdef double violation(Py_ssize_t size, const double* x, const double* pull, double penalty) noexcept nogil:
    """The distance from `pull` to the subdifferential of penalty |x|. It is negative inside."""
    cdef double length = norm(size, x), total = 0, miss
    cdef Py_ssize_t k
    if length == 0:
        return norm(size, pull) - penalty
    for k in range(size):
        miss = pull[k] - penalty * x[k] / length
        total += miss * miss
    return sqrt(total)


@cython.final
cdef class SailSweeper:
    """Sweeps over one design. Rows `starts[j]` to `starts[j + 1]` of `columns` are Psi_j'.

    `noise` is the rounding error of the score, as a norm. A violation that it could cause is not counted.
    """

    cdef const double[:, ::1] columns
    cdef const Py_ssize_t[::1] starts
    cdef const double[::1] exposure, weights, ones
    cdef Py_ssize_t n, p
    cdef bint strong, moving
    cdef double noise, largest_exposure, largest_weight

    # Each group's Frobenius norm; and the spectrum of its working columns, with the slope at which it was taken.
    cdef double[::1] sizes, values, vectors, slopes
    cdef Py_ssize_t[::1] vector_starts

    cdef double[::1] column, spare, pull, direction, rotated, scaled, work

    # The arguments of the sweep in progress.
    cdef double* point
    cdef double* score
    cdef double* violations
    cdef const double* penalties

    def __init__(self, const double[:, ::1] columns, const Py_ssize_t[::1] starts, const double[::1] exposure,
                 bint strong, double noise):
        widths = np.diff(starts)
        self.n, self.p = exposure.shape[0], len(widths)
        if not self.n or columns.shape[1] != self.n:
            raise ValueError("the columns and the exposure need the same rows, and at least one")
        if not starts.shape[0] or starts[0] or starts[self.p] != columns.shape[0] or (widths < 1).any():
            raise ValueError("the groups must divide the columns among them")
        self.columns, self.starts, self.exposure, self.strong, self.noise = columns, starts, exposure, strong, noise
        self.largest_exposure = np.abs(exposure).max()
        self.sizes = np.sqrt(np.add.reduceat(np.einsum("ij,ij->i", columns, columns), starts[:self.p]))
        self.vector_starts = np.r_[0, np.cumsum(widths * widths)].astype(np.intp)
        self.values, self.vectors = np.empty(columns.shape[0]), np.empty(self.vector_starts[self.p])
        self.slopes, self.ones = np.empty(self.p), np.ones(self.n)
        self.column, self.spare = np.empty((2, self.n))
        self.pull, self.direction, self.rotated, self.scaled = np.empty((4, widths.max(initial=1)))
        self.work = np.empty(34 * widths.max(initial=1))
        self.reweight(np.full(self.n, 1.0 / self.n))

    def reweight(self, const double[::1] weights):
        if weights.shape[0] != self.n:
            raise ValueError("every row needs one weight")
        self.weights, self.largest_weight = weights, np.max(weights)
        self.slopes[:] = NAN

    def predictor(self, double[::1] point):
        self.hold(point)
        result = np.empty(self.n)
        cdef double[::1] out = result
        cdef Py_ssize_t j
        with nogil:
            blend(self.n, point[0], &self.ones[0], point[1], &self.exposure[0], &out[0])
            for j in range(self.p):
                if norm(self.width(j), self.theta(j)):
                    self.add_group(j, &self.ones[0], self.theta(j), &out[0])
                if self.gamma(j)[0]:
                    self.set_direction(j, point[1], self.gamma(j)[0])
                    self.add_group(j, &self.exposure[0], &self.direction[0], &out[0])
        return result

    def sweep(self, double[::1] point, double[::1] score, const double[::1] penalties, const double[::1] limits,
              const Py_ssize_t[::1] groups, int most):
        """Move `point` and `score` until a sweep over `groups` meets no violation above `limits`.

        Returns the number of sweeps, at most `most`, and whether the last was such a one.
        """
        cdef double[::1] violations = self.prepare(point, score, penalties, limits, groups)
        cdef Py_ssize_t block
        cdef int done = 0
        cdef bint calm = False
        self.moving = True
        while done < most and not calm:
            PyErr_CheckSignals()
            with nogil:
                self.visit(groups)
                done, calm = done + 1, True
                for block in range(violations.shape[0]):
                    calm = calm and violations[block] <= limits[block]
        return done, calm

    def check(self, double[::1] point, double[::1] score, const double[::1] penalties):
        """Every block's violation of its subgradient equation. Nothing moves."""
        cdef const Py_ssize_t[::1] groups = np.arange(self.p, dtype=np.intp)
        violations = self.prepare(point, score, penalties, penalties, groups)
        self.moving = False
        with nogil:
            self.visit(groups)
        return violations

    cdef hold(self, double[::1] point):
        if point.shape[0] != 2 + self.columns.shape[0] + self.p:
            raise ValueError("the point does not fit the design")
        self.point = &point[0]

    cdef prepare(self, double[::1] point, double[::1] score, const double[::1] penalties, const double[::1] limits,
                 const Py_ssize_t[::1] groups):
        cdef Py_ssize_t i, blocks = 2 + 2 * self.p
        if score.shape[0] != self.n or penalties.shape[0] != blocks or limits.shape[0] != blocks:
            raise ValueError("every row needs one score, and every block one penalty and one limit")
        for i in range(groups.shape[0]):
            if not 0 <= groups[i] < self.p:
                raise ValueError(f"there is no group {groups[i]}")
        self.hold(point)
        result = np.zeros(blocks)
        cdef double[::1] violations = result
        self.score, self.penalties, self.violations = &score[0], &penalties[0], &violations[0]
        return result

    cdef inline Py_ssize_t width(self, Py_ssize_t j) noexcept nogil:
        return self.starts[j + 1] - self.starts[j]

    cdef inline double* theta(self, Py_ssize_t j) noexcept nogil:
        return self.point + 2 + self.starts[j]

    cdef inline double* gamma(self, Py_ssize_t j) noexcept nogil:
        return self.point + 2 + self.columns.shape[0] + j

    cdef inline void add_group(self, Py_ssize_t j, const double* factor, const double* x, double* out) noexcept nogil:
        """out += factor * Psi_j x."""
        add_columns(self.n, factor, &self.ones[0], &self.columns[self.starts[j], 0], self.n, self.width(j), x, out)

    cdef void set_direction(self, Py_ssize_t j, double beta, double gamma) noexcept nogil:
        """direction = tau_j, at this beta and gamma_j."""
        cdef Py_ssize_t k
        for k in range(self.width(j)):
            self.direction[k] = gamma * (beta * self.theta(j)[k] if self.strong else beta + self.theta(j)[k])

    cdef int visit(self, const Py_ssize_t[::1] groups) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(groups.shape[0]):
            if self.moving and self.strong:
                self.mirror_theta(groups[i])
            self.visit_gamma(groups[i])
            self.visit_theta(groups[i])
        if self.moving and self.strong:
            self.mirror_beta()
        self.visit_beta()
        self.visit_scalar(0, self.point, &self.ones[0])
        return 0

    cdef bint mirror(self) noexcept nogil:
        """Negate the main effect in `column`, if that lowers the loss.

        Negating the gammas above it then leaves tau and the penalty as they were. No descent could make this move:
        on the way, gamma would be infinite.
        """
        multiply(self.n, &self.weights[0], &self.column[0], &self.spare[0])
        if dot(self.n, &self.column[0], self.score) + dot(self.n, &self.column[0], &self.spare[0]) >= 0:
            return False
        blend(self.n, 1, self.score, 2, &self.spare[0], self.score)
        return True

    cdef void mirror_theta(self, Py_ssize_t j) noexcept nogil:
        if fabs(self.gamma(j)[0] * self.point[1]) * self.largest_exposure > 1:  # the interaction outweighs it
            memset(&self.column[0], 0, self.n * sizeof(double))
            self.add_group(j, &self.ones[0], self.theta(j), &self.column[0])
            if self.mirror():
                negate(self.width(j), self.theta(j))
                negate(1, self.gamma(j))

    cdef void mirror_beta(self) noexcept nogil:
        blend(self.n, self.point[1], &self.exposure[0], 0, &self.exposure[0], &self.column[0])
        if self.mirror():
            negate(1, self.point + 1)
            negate(self.p, self.gamma(0))

    cdef void visit_scalar(self, Py_ssize_t block, double* x, const double* column) noexcept nogil:
        cdef double pull = dot(self.n, column, self.score), penalty = self.penalties[block], curvature, new
        self.violations[block] = violation(1, x, &pull, penalty)
        if x[0] == 0 and self.violations[block] <= 0:
            return
        self.violations[block] -= self.noise * norm(self.n, column)
        if self.moving:
            multiply(self.n, &self.weights[0], column, &self.spare[0])
            curvature = dot(self.n, column, &self.spare[0])
            pull += curvature * x[0]
            new = copysign(fabs(pull) - penalty, pull) / curvature if fabs(pull) > penalty and curvature > 0 else 0
            blend(self.n, 1, self.score, x[0] - new, &self.spare[0], self.score)
            x[0] = new

    cdef void visit_gamma(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t block = 2 + self.p + j
        self.set_direction(j, self.point[1], 1)
        if self.gamma(j)[0] == 0 and norm(self.width(j), &self.direction[0]) == 0:
            self.violations[block] = -self.penalties[block]
            return
        memset(&self.column[0], 0, self.n * sizeof(double))
        self.add_group(j, &self.exposure[0], &self.direction[0], &self.column[0])
        self.visit_scalar(block, self.gamma(j), &self.column[0])

    cdef void visit_beta(self) noexcept nogil:
        cdef Py_ssize_t j, k
        memcpy(&self.column[0], &self.exposure[0], self.n * sizeof(double))
        for j in range(self.p):
            if self.gamma(j)[0]:
                for k in range(self.width(j)):
                    self.direction[k] = self.gamma(j)[0] * (self.theta(j)[k] if self.strong else 1)
                self.add_group(j, &self.exposure[0], &self.direction[0], &self.column[0])
        self.visit_scalar(1, self.point + 1, &self.column[0])

    cdef int visit_theta(self, Py_ssize_t j) except -1 nogil:
        """The working columns are (1 + slope e) * Psi_j."""
        cdef Py_ssize_t size = self.width(j), block = 2 + j
        cdef double slope = self.gamma(j)[0] * (self.point[1] if self.strong else 1)
        cdef const double* columns = &self.columns[self.starts[j], 0]
        cdef const double* factor = &self.ones[0]
        if slope:
            blend(self.n, 1, factor, slope, &self.exposure[0], &self.column[0])
            factor = &self.column[0]
        memset(&self.pull[0], 0, size * sizeof(double))
        add_dots(self.n, self.score, factor, columns, self.n, size, &self.pull[0])
        self.violations[block] = violation(size, self.theta(j), &self.pull[0], self.penalties[block])
        if self.violations[block] <= 0 and norm(size, self.theta(j)) == 0:
            return 0
        self.violations[block] -= self.noise * self.sizes[j] * (1 + fabs(slope) * self.largest_exposure)
        if self.moving:
            if not self.has_spectrum(j, slope):
                self.decompose(j, slope, factor)
            self.step(j, self.penalties[block])
            add_columns(self.n, &self.weights[0], factor, columns, self.n, size, &self.direction[0], self.score)
        return 0

    cdef bint has_spectrum(self, Py_ssize_t j, double slope) noexcept nogil:
        cdef double moved = (slope - self.slopes[j]) * self.largest_exposure * self.sizes[j]
        return moved * moved * self.largest_weight <= DRIFT * DRIFT * self.values[self.starts[j]]

    cdef int decompose(self, Py_ssize_t j, double slope, const double* factor) except -1 nogil:
        cdef int size = self.width(j), work_size = self.work.shape[0], info = 0
        cdef const double* columns = &self.columns[self.starts[j], 0]
        cdef double* gram = &self.vectors[self.vector_starts[j]]
        cdef double* values = &self.values[self.starts[j]]
        cdef Py_ssize_t k
        multiply(self.n, factor, factor, &self.spare[0])
        multiply(self.n, &self.weights[0], &self.spare[0], &self.spare[0])
        memset(gram, 0, sizeof(double) * size * size)
        for k in range(size):
            add_dots(self.n, &self.spare[0], columns + k * self.n, columns, self.n, k + 1, gram + k * size)
        dsyev(b"V", b"U", &size, gram, &size, values, &self.work[0], &work_size, &info)
        if info:
            with gil:
                raise np.linalg.LinAlgError(f"LAPACK's dsyev failed with code {info}")
        for k in range(size):
            values[k] = max(values[k], LEAST_CURVATURE * values[size - 1])
        self.slopes[j] = slope
        return 0

    cdef void step(self, Py_ssize_t j, double penalty) noexcept nogil:
        """The group-lasso step from `pull`, in the eigenbasis. It leaves direction = old theta_j - new theta_j."""
        cdef Py_ssize_t k, size = self.width(j)
        cdef const double* vectors = &self.vectors[self.vector_starts[j]]
        cdef const double* values = &self.values[self.starts[j]]
        cdef double* theta = self.theta(j)
        cdef double t = 0
        if values[0] > 0:
            for k in range(size):
                self.rotated[k] = dot(size, vectors + k * size, &self.pull[0])
                self.rotated[k] += values[k] * dot(size, vectors + k * size, theta)
                self.scaled[k] = self.rotated[k] / sqrt(values[k])
            t = INFINITY
            if penalty:
                t = solve_secular(size, values, &self.scaled[0], NULL, penalty * penalty, norm(size, theta) / penalty)
        memcpy(&self.direction[0], theta, size * sizeof(double))
        memset(theta, 0, size * sizeof(double))
        if t:
            for k in range(size):
                blend(size, 1, theta, self.rotated[k] / (values[k] + 1 / t), vectors + k * size, theta)
        blend(size, 1, &self.direction[0], -1, theta, &self.direction[0])
