"""Block coordinate descent for sail (Bhatnagar, Yang and Greenwood, 2018), whose predictor is

    intercept + beta e + sum Psi_j theta_j + sum e * Psi_j tau_j.

e is the exposure, and the columns of Psi_j are the basis of input j, called group j. *Heredity* ties each interaction
to its main effects through a scalar gamma_j: tau_j = gamma_j beta theta_j under strong heredity, and
gamma_j (beta + theta_j) under weak heredity.

A *point* is the vector (intercept, beta, every theta_j, every gamma_j), and its 2 + 2 p blocks are numbered in that
order. Each block has a penalty on its norm. The predictor is linear in any one block, with a matrix that is called the
block's *working columns*, so on a quadratic loss each block has a group-lasso step.

The sweep knows the loss only by its `score`, which is minus its gradient in the predictor, and its `weights`, which
are the diagonal of its Hessian. A block's own score is its working columns' dot products with that score.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, copysign, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dsyev

from rkhsmetamod._ext.loops cimport add_columns, add_dots, add_scaled, dot, multiply, norm, scale, weighted_sum
from rkhsmetamod._ext.secular cimport solve_secular

import numpy as np

cdef enum:
    # The intercept and beta come first, both in a point and among the blocks. The thetas follow them.
    INTERCEPT = 0
    BETA = 1
    FIRST_THETA = 2

    LAPACK_WORK_PER_COLUMN = 34  # dsyev runs best with its block size, usually 32, plus 2

# A block's eigenvalues are raised to this share of its largest, so that rounding cannot cause steps in a null space.
cdef double LEAST_CURVATURE = 1e-10

# An old eigendecomposition is reused while the working columns have changed by at most this share of their smallest
# singular value. Below sqrt(2) - 1, the curvature has less than doubled, so the step still lowers the objective.
cdef double MAX_COLUMN_CHANGE = 0.3


cdef inline void negate(Py_ssize_t size, double* x) noexcept nogil:
    """Change the sign of x in place. Subtracting from 0 avoids turning a zero into -0."""
    cdef Py_ssize_t k
    for k in range(size):
        x[k] = 0 - x[k]


cdef double violation(Py_ssize_t size, const double* x, const double* block_score, double penalty) noexcept nogil:
    """Return by how much the block x fails its optimality (KKT) condition under the term penalty |x|.

    This is the distance from `block_score` to the term's subdifferential. It is negative if x = 0 with room to spare.
    """
    cdef double length = norm(size, x)
    cdef double error, sum_of_squares = 0
    cdef Py_ssize_t k
    if length == 0:
        return norm(size, block_score) - penalty
    for k in range(size):
        error = block_score[k] - penalty * x[k] / length
        sum_of_squares += error * error
    return sqrt(sum_of_squares)


@cython.final
cdef class SailSweeper:
    """Runs sweeps of block coordinate descent for sail on one design of n rows and p groups.

    `columns[starts[j]:starts[j + 1]]` is the transpose of Psi_j. `strong` chooses strong heredity over weak. `noise`
    is the norm of the score's rounding error; any part of a violation that it could cause is not counted.
    """

    cdef Py_ssize_t n, p
    cdef const double[:, ::1] columns
    cdef const Py_ssize_t[::1] starts
    cdef const double[::1] exposure, weights, ones
    cdef bint strong
    cdef double noise, largest_exposure, largest_weight
    cdef double[::1] basis_norms  # the Frobenius norm of each Psi_j

    # The eigendecomposition of the Hessian in each theta_j, kept from one sweep to the next.
    cdef double[::1] eigenvalues  # group j's start at starts[j], in ascending order
    cdef double[::1] eigenvectors  # group j's start at eigenvector_starts[j], and follow one another
    cdef Py_ssize_t[::1] eigenvector_starts
    cdef double[::1] decomposed_slopes  # the `slope` of `visit_theta` at which each was made, or NaN if there is none

    # Scratch space: two vectors of n entries, four as long as the widest group, and LAPACK's workspace.
    cdef double[::1] column, weighted_column
    cdef double[::1] block_score, direction, target, scaled_target
    cdef double[::1] lapack_work

    # The arguments of the call in progress.
    cdef double* point
    cdef double* score
    cdef double* violations
    cdef const double* penalties
    cdef bint may_move  # False while the violations are only being measured

    def __init__(self, const double[:, ::1] columns, const Py_ssize_t[::1] starts, const double[::1] exposure,
                 bint strong, double noise):
        widths = np.diff(starts)
        self.n = exposure.shape[0]
        self.p = len(widths)
        if not self.n or columns.shape[1] != self.n:
            raise ValueError("the columns and the exposure need the same rows, and at least one")
        if not starts.shape[0] or starts[0] != 0 or starts[self.p] != columns.shape[0] or (widths < 1).any():
            raise ValueError("the groups must divide the columns among them")
        self.columns = columns
        self.starts = starts
        self.exposure = exposure
        self.strong = strong
        self.noise = noise
        self.ones = np.ones(self.n)
        self.largest_exposure = np.abs(exposure).max()
        squared_column_norms = np.einsum("ij,ij->i", columns, columns)
        self.basis_norms = np.sqrt(np.add.reduceat(squared_column_norms, starts[:self.p]))

        self.eigenvector_starts = np.r_[0, np.cumsum(widths * widths)].astype(np.intp)
        self.eigenvalues = np.empty(columns.shape[0])
        self.eigenvectors = np.empty(self.eigenvector_starts[self.p])
        self.decomposed_slopes = np.empty(self.p)

        widest = widths.max(initial=1)
        self.column, self.weighted_column = np.empty((2, self.n))
        self.block_score, self.direction, self.target, self.scaled_target = np.empty((4, widest))
        self.lapack_work = np.empty(LAPACK_WORK_PER_COLUMN * widest)
        self.reweight(np.full(self.n, 1.0 / self.n))

    def reweight(self, const double[::1] weights):
        """Set the diagonal of the loss's Hessian, which starts as 1 / n, and discard the eigendecompositions."""
        if weights.shape[0] != self.n:
            raise ValueError("every row needs one weight")
        self.weights = weights
        self.largest_weight = np.max(weights)
        self.decomposed_slopes[:] = NAN

    def predictor(self, double[::1] point):
        """Return the predictor at each of the n rows, for the coefficients in `point`."""
        self.bind_point(point)
        result = np.empty(self.n)
        cdef double[::1] out = result
        cdef Py_ssize_t j
        with nogil:
            weighted_sum(self.n, self.point[INTERCEPT], &self.ones[0], self.point[BETA], &self.exposure[0], &out[0])
            for j in range(self.p):
                if norm(self.width(j), self.theta(j)) != 0:
                    self.add_group(j, &self.ones[0], self.theta(j), &out[0])
                if self.gamma(j)[0] != 0:
                    self.set_direction_to_tau(j, self.gamma(j)[0])
                    self.add_group(j, &self.exposure[0], &self.direction[0], &out[0])
        return result

    def sweep(self, double[::1] point, double[::1] score, const double[::1] penalties, const double[::1] limits,
              const Py_ssize_t[::1] groups, int most):
        """Sweep over `groups` until no block's violation is above its limit, updating `point` and `score` in place.

        `penalties` and `limits` have an entry for each block. Return the number of sweeps, which is at most `most`,
        and whether the last of them met the limits.
        """
        cdef double[::1] violations = self.bind_arguments(point, score, penalties, limits, groups)
        cdef Py_ssize_t block
        cdef int sweeps = 0
        cdef bint converged = False
        self.may_move = True
        while sweeps < most and not converged:
            PyErr_CheckSignals()
            with nogil:
                self.visit_blocks(groups)
                sweeps += 1
                converged = True
                for block in range(violations.shape[0]):
                    converged = converged and violations[block] <= limits[block]
        return sweeps, converged

    def check(self, double[::1] point, double[::1] score, const double[::1] penalties):
        """Return every block's violation of its optimality condition, without changing `point` or `score`."""
        cdef const Py_ssize_t[::1] groups = np.arange(self.p, dtype=np.intp)
        violations = self.bind_arguments(point, score, penalties, penalties, groups)  # no limits are needed
        self.may_move = False
        with nogil:
            self.visit_blocks(groups)
        return violations

    cdef bind_point(self, double[::1] point):
        """Check the length of `point`, and keep a pointer to it for the methods that run without the GIL."""
        if point.shape[0] != FIRST_THETA + self.columns.shape[0] + self.p:
            raise ValueError("the point does not fit the design")
        self.point = &point[0]

    cdef bind_arguments(self, double[::1] point, double[::1] score, const double[::1] penalties,
                        const double[::1] limits, const Py_ssize_t[::1] groups):
        """Check a call's arguments, and keep pointers to them. Return the array that will receive the violations."""
        cdef Py_ssize_t i, n_blocks = FIRST_THETA + 2 * self.p
        if score.shape[0] != self.n or penalties.shape[0] != n_blocks or limits.shape[0] != n_blocks:
            raise ValueError("every row needs one score, and every block one penalty and one limit")
        for i in range(groups.shape[0]):
            if not 0 <= groups[i] < self.p:
                raise ValueError(f"there is no group {groups[i]}")
        self.bind_point(point)
        result = np.zeros(n_blocks)
        cdef double[::1] violations = result
        self.score = &score[0]
        self.penalties = &penalties[0]
        self.violations = &violations[0]
        return result

    cdef inline Py_ssize_t width(self, Py_ssize_t j) noexcept nogil:
        """Return the number of columns in Psi_j."""
        return self.starts[j + 1] - self.starts[j]

    cdef inline double* theta(self, Py_ssize_t j) noexcept nogil:
        """Return a pointer to theta_j, within the point."""
        return self.point + FIRST_THETA + self.starts[j]

    cdef inline double* gamma(self, Py_ssize_t j) noexcept nogil:
        """Return a pointer to gamma_j, within the point."""
        return self.point + FIRST_THETA + self.columns.shape[0] + j

    cdef inline void add_group(self, Py_ssize_t j, const double* factor, const double* x, double* out) noexcept nogil:
        """out += factor * (Psi_j x), where `factor` has an entry for each row."""
        add_columns(self.n, factor, &self.ones[0], &self.columns[self.starts[j], 0], self.n, self.width(j), x, out)

    cdef void set_direction_to_tau(self, Py_ssize_t j, double gamma) noexcept nogil:
        """Write to `direction` the interaction's coefficients tau_j, as they would be if gamma_j were `gamma`."""
        cdef double beta = self.point[BETA]
        cdef Py_ssize_t k
        for k in range(self.width(j)):
            self.direction[k] = gamma * (beta * self.theta(j)[k] if self.strong else beta + self.theta(j)[k])

    cdef int visit_blocks(self, const Py_ssize_t[::1] groups) except -1 nogil:
        """Make one sweep: over gamma_j and theta_j for each of `groups`, then over beta and the intercept.

        Each visit records the block's violation and then, if `may_move`, minimises over the block.
        """
        cdef bint may_flip = self.may_move and self.strong
        cdef Py_ssize_t i
        for i in range(groups.shape[0]):
            if may_flip:
                self.try_flipping_theta(groups[i])
            self.visit_gamma(groups[i])
            self.visit_theta(groups[i])
        if may_flip:
            self.try_flipping_beta()
        self.visit_beta()
        self.visit_scalar(INTERCEPT, self.point + INTERCEPT, &self.ones[0])
        return 0

    cdef bint accept_flip(self) noexcept nogil:
        """Return whether negating the main effect in `column` lowers the loss. If so, update the score to match.

        The caller then negates the effect's coefficients, and the gammas that multiply them. Under strong heredity,
        that leaves tau and the penalty as they were. No descent could make this move: on the way, gamma is infinite.
        """
        cdef const double* effect = &self.column[0]
        cdef double* weighted_effect = &self.weighted_column[0]
        multiply(self.n, &self.weights[0], effect, weighted_effect)
        cdef double half_loss_change = dot(self.n, effect, self.score) + dot(self.n, effect, weighted_effect)
        if half_loss_change >= 0:
            return False
        add_scaled(self.n, 2, weighted_effect, self.score)
        return True

    cdef void try_flipping_theta(self, Py_ssize_t j) noexcept nogil:
        """Negate theta_j and gamma_j if that lowers the loss. Try only if the interaction can outweigh the effect."""
        if fabs(self.gamma(j)[0] * self.point[BETA]) * self.largest_exposure > 1:
            memset(&self.column[0], 0, self.n * sizeof(double))
            self.add_group(j, &self.ones[0], self.theta(j), &self.column[0])
            if self.accept_flip():
                negate(self.width(j), self.theta(j))
                negate(1, self.gamma(j))

    cdef void try_flipping_beta(self) noexcept nogil:
        """Negate beta and every gamma_j, if that lowers the loss."""
        scale(self.n, self.point[BETA], &self.exposure[0], &self.column[0])
        if self.accept_flip():
            negate(1, self.point + BETA)
            negate(self.p, self.gamma(0))

    cdef void visit_scalar(self, Py_ssize_t block, double* x, const double* column) noexcept nogil:
        """Visit a block of one coefficient x, whose working column is `column`. Its step is soft thresholding."""
        cdef double block_score = dot(self.n, column, self.score)
        cdef double penalty = self.penalties[block]
        cdef double curvature, target, new_x = 0
        self.violations[block] = violation(1, x, &block_score, penalty)
        if x[0] == 0 and self.violations[block] <= 0:
            return
        self.violations[block] -= self.noise * norm(self.n, column)
        if not self.may_move:
            return
        multiply(self.n, &self.weights[0], column, &self.weighted_column[0])
        curvature = dot(self.n, column, &self.weighted_column[0])
        target = block_score + curvature * x[0]  # the block's score as it would be at x = 0
        if fabs(target) > penalty and curvature > 0:
            new_x = copysign(fabs(target) - penalty, target) / curvature
        add_scaled(self.n, x[0] - new_x, &self.weighted_column[0], self.score)
        x[0] = new_x

    cdef void visit_gamma(self, Py_ssize_t j) noexcept nogil:
        """Visit gamma_j, whose working column is the interaction e * Psi_j tau_j at gamma_j = 1."""
        cdef Py_ssize_t block = FIRST_THETA + self.p + j
        self.set_direction_to_tau(j, 1)
        if self.gamma(j)[0] == 0 and norm(self.width(j), &self.direction[0]) == 0:  # the column is zero
            self.violations[block] = -self.penalties[block]
            return
        memset(&self.column[0], 0, self.n * sizeof(double))
        self.add_group(j, &self.exposure[0], &self.direction[0], &self.column[0])
        self.visit_scalar(block, self.gamma(j), &self.column[0])

    cdef void visit_beta(self) noexcept nogil:
        """Visit beta, whose working column is e plus the derivative in beta of every interaction."""
        cdef Py_ssize_t j, k
        memcpy(&self.column[0], &self.exposure[0], self.n * sizeof(double))
        for j in range(self.p):
            if self.gamma(j)[0] != 0:
                for k in range(self.width(j)):
                    self.direction[k] = self.gamma(j)[0] * (self.theta(j)[k] if self.strong else 1)
                self.add_group(j, &self.exposure[0], &self.direction[0], &self.column[0])
        self.visit_scalar(BETA, self.point + BETA, &self.column[0])

    cdef int visit_theta(self, Py_ssize_t j) except -1 nogil:
        """Visit theta_j, whose working columns are (1 + slope e) * Psi_j, where slope = d tau_j / d theta_j."""
        cdef Py_ssize_t size = self.width(j)
        cdef Py_ssize_t block = FIRST_THETA + j
        cdef double slope = self.gamma(j)[0] * (self.point[BETA] if self.strong else 1)
        cdef const double* basis = &self.columns[self.starts[j], 0]
        cdef const double* row_factors = &self.ones[0]
        if slope != 0:
            weighted_sum(self.n, 1, &self.ones[0], slope, &self.exposure[0], &self.column[0])
            row_factors = &self.column[0]
        memset(&self.block_score[0], 0, size * sizeof(double))
        add_dots(self.n, self.score, row_factors, basis, self.n, size, &self.block_score[0])
        self.violations[block] = violation(size, self.theta(j), &self.block_score[0], self.penalties[block])
        if self.violations[block] <= 0 and norm(size, self.theta(j)) == 0:
            return 0
        self.violations[block] -= self.noise * self.basis_norms[j] * (1 + fabs(slope) * self.largest_exposure)
        if self.may_move:
            if not self.can_reuse_decomposition(j, slope):
                self.decompose(j, slope, row_factors)
            self.step_theta(j, self.penalties[block])
            add_columns(self.n, &self.weights[0], row_factors, basis, self.n, size, &self.direction[0], self.score)
        return 0

    cdef bint can_reuse_decomposition(self, Py_ssize_t j, double slope) noexcept nogil:
        """Return whether group j has an eigendecomposition that was made at a slope close enough to this one."""
        cdef double change = (slope - self.decomposed_slopes[j]) * self.largest_exposure * self.basis_norms[j]
        cdef double least_eigenvalue = self.eigenvalues[self.starts[j]]
        return change * change * self.largest_weight <= MAX_COLUMN_CHANGE * MAX_COLUMN_CHANGE * least_eigenvalue

    cdef int decompose(self, Py_ssize_t j, double slope, const double* row_factors) except -1 nogil:
        """Store the eigendecomposition of the Hessian in theta_j, Psi_j' diag(weights row_factors^2) Psi_j."""
        cdef int size = self.width(j), work_size = self.lapack_work.shape[0], info = 0
        cdef const double* basis = &self.columns[self.starts[j], 0]
        cdef double* hessian = &self.eigenvectors[self.eigenvector_starts[j]]  # LAPACK overwrites it with them
        cdef double* values = &self.eigenvalues[self.starts[j]]
        cdef double* row_weights = &self.weighted_column[0]
        cdef Py_ssize_t k
        multiply(self.n, row_factors, row_factors, row_weights)
        multiply(self.n, &self.weights[0], row_weights, row_weights)
        memset(hessian, 0, sizeof(double) * size * size)
        for k in range(size):
            add_dots(self.n, row_weights, basis + k * self.n, basis, self.n, k + 1, hessian + k * size)
        dsyev(b"V", b"U", &size, hessian, &size, values, &self.lapack_work[0], &work_size, &info)
        if info:
            with gil:
                raise np.linalg.LinAlgError(f"LAPACK's dsyev failed with code {info}")
        for k in range(size):
            values[k] = max(values[k], LEAST_CURVATURE * values[size - 1])
        self.decomposed_slopes[j] = slope
        return 0

    cdef void step_theta(self, Py_ssize_t j, double penalty) noexcept nogil:
        """Take the group-lasso step in theta_j, and leave old theta_j - new theta_j in `direction`.

        In the Hessian's eigenbasis, the new theta_j is target / (values + 1 / t), where `target` is the block's score
        as it would be at theta_j = 0. The scalar t = |theta_j| / penalty solves a secular equation.
        """
        cdef Py_ssize_t k, size = self.width(j)
        cdef const double* vectors = &self.eigenvectors[self.eigenvector_starts[j]]
        cdef const double* values = &self.eigenvalues[self.starts[j]]
        cdef double* theta = self.theta(j)
        cdef double t = 0  # which gives theta_j = 0, as it must be if the working columns are all zero
        if values[0] > 0:
            for k in range(size):
                self.target[k] = dot(size, vectors + k * size, &self.block_score[0])
                self.target[k] += values[k] * dot(size, vectors + k * size, theta)
                self.scaled_target[k] = self.target[k] / sqrt(values[k])
            if penalty == 0:
                t = INFINITY
            else:
                t = solve_secular(size, values, &self.scaled_target[0], NULL, penalty * penalty,
                                  norm(size, theta) / penalty)
        memcpy(&self.direction[0], theta, size * sizeof(double))
        memset(theta, 0, size * sizeof(double))
        if t != 0:
            for k in range(size):
                add_scaled(size, self.target[k] / (values[k] + 1 / t), vectors + k * size, theta)
        add_scaled(size, -1, theta, &self.direction[0])
