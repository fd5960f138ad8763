"""Follows the solution of the l1,inf group lasso while its problem changes.

    minimise  |y - X b|^2 / 2 + ridge |b|^2 / 2 - tilt'b + penalty sum_j weight_j max |b_j|

In a group that is not zero, some coefficients are tied at plus or minus its level, and the others are free. While
that structure holds, the levels and the free coefficients, the unknowns, solve a linear system. So the solution moves
along a line as the penalty or the tilt changes, and also as the last row's weight grows from 0 to 1. A corner comes
when a group enters or leaves, or a coefficient is tied or freed.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from rkhsmetamod._ext.loops cimport blend, dot

import numpy as np

cdef enum Motion:
    PENALTY, LAST_ROW, TILT

cdef enum Change:
    NOTHING, ENTER, LEAVE, TIE, FREE

cdef struct Corner:
    double step
    Change change
    Py_ssize_t group
    Py_ssize_t feature
    signed char sign

cdef double ROUNDING = 1e-12


@cython.final
cdef class Homotopy:
    """Updates `coefficients` and `signs` in place. They must be optimal at the start of each motion.

    A sign is 1 or -1 for a tied coefficient, and otherwise 0. Group j holds the features from starts[j] up to
    starts[j + 1]. A group of weight 0 is all free, and one of infinite weight stays zero. A motion returns False
    if it is stuck at a degenerate corner.
    """

    cdef const double[:, ::1] X
    cdef const double[::1] y, weights
    cdef const Py_ssize_t[::1] starts
    cdef double[::1] coefficients, gradient, force, velocity, gradient_velocity, solution, design, factor
    cdef signed char[::1] signs
    cdef Py_ssize_t[::1] leaders, moving, slots
    cdef Py_ssize_t n, m, n_groups, n_moving
    cdef double penalty, ridge, last_weight
    cdef readonly int unknowns
    cdef readonly Py_ssize_t corners

    def __init__(self, const double[:, ::1] X, const double[::1] y, const Py_ssize_t[::1] starts,
                 const double[::1] weights, double[::1] coefficients, signed char[::1] signs,
                 double penalty, double ridge):
        self.n, self.m, self.n_groups = X.shape[0], X.shape[1], weights.shape[0]
        if not (self.n == y.shape[0] > 0 and self.m == coefficients.shape[0] == signs.shape[0] > 0):
            raise ValueError("X needs a row for each y, and a column for each coefficient and sign")
        if starts.shape[0] != self.n_groups + 1 or starts[0] != 0 or starts[self.n_groups] != self.m:
            raise ValueError("the groups must cover the features")
        for j in range(self.n_groups):
            if starts[j] >= starts[j + 1]:
                raise ValueError("every group needs a feature")
        self.X, self.y, self.starts, self.weights = X, y, starts, weights
        self.coefficients, self.signs, self.penalty, self.ridge = coefficients, signs, penalty, ridge
        self.gradient, self.force, self.velocity, self.gradient_velocity, self.solution = np.zeros((5, self.m))
        self.leaders, self.moving, self.slots = np.zeros((3, self.m), dtype=np.intp)
        self.design = np.empty(0)
        self.last_weight = 1

    def add_last_row(self, double penalty):
        """From the optimum without the last row: move to a new penalty, then bring the row in."""
        self.last_weight = 0
        self.refresh_gradient()
        return self.follow(PENALTY, penalty - self.penalty) and self.follow(LAST_ROW, 0)

    def restart(self, const double[::1] gradient):
        """From zero, which is optimal under the tilt that gives it this gradient: remove the tilt.

        A random gradient, well inside the optimality conditions, gives a path on which no corners coincide.
        """
        if gradient.shape[0] != self.m:
            raise ValueError("the gradient needs an entry for each feature")
        self.coefficients[:] = 0
        self.signs[:] = 0
        self.last_weight = 1
        self.refresh_gradient()
        blend(self.m, 1, &self.gradient[0], -1, &gradient[0], &self.force[0])
        self.gradient[:] = gradient
        return self.follow(TILT, 0)

    def settle(self):
        """Remove the rounding that the path gathered. Gives the largest breach of the optimality conditions."""
        self.last_weight = 1
        if not self.factorise():
            return INFINITY
        with nogil:
            self.refresh_gradient()
            self.solve(&self.gradient[0], self.penalty)
            blend(self.m, 1, &self.coefficients[0], 1, &self.velocity[0], &self.coefficients[0])
            self.refresh_gradient()
        return self.breach()

    cdef bint follow(self, Motion motion, double penalty_rate) except -1:
        cdef double left = 1, curvature = 0, error
        cdef const double* row = &self.X[self.n - 1, 0]
        cdef Corner corner
        cdef Py_ssize_t _, stalled = 0
        if motion == PENALTY:
            self.force[:] = 0
        for _ in range(200 + 20 * (self.m + self.n)):
            PyErr_CheckSignals()
            if not self.factorise():
                return False
            with nogil:
                if motion == LAST_ROW:
                    # By Sherman and Morrison, a weight w more moves the solution by the step w / (1 + w curvature).
                    self.solve(row, 0)
                    curvature = dot(self.m, row, &self.velocity[0])
                    error = self.y[self.n - 1] - dot(self.m, row, &self.coefficients[0])
                    blend(self.m, error, row, 0, row, &self.force[0])
                self.solve(&self.force[0], penalty_rate)
                self.pull(&self.velocity[0], NULL, &self.gradient_velocity[0])
                blend(self.m, 1, &self.force[0], 1, &self.gradient_velocity[0], &self.gradient_velocity[0])
                corner = self.next_corner(left / (1 + left * curvature), penalty_rate)
                blend(self.m, 1, &self.coefficients[0], corner.step, &self.velocity[0], &self.coefficients[0])
                blend(self.m, 1, &self.gradient[0], corner.step, &self.gradient_velocity[0], &self.gradient[0])
                self.penalty += corner.step * penalty_rate
                if corner.change == NOTHING:
                    return True
                self.turn(corner)
                left = max(0, left - corner.step / (1 - corner.step * curvature))
                if motion == LAST_ROW:
                    self.last_weight = 1 - left
            self.corners += 1
            stalled = 0 if corner.step > 0 else stalled + 1
            if stalled > 50 + 2 * self.n_moving:
                break
        return False

    cdef void pull(self, const double* b, const double* y, double* out) noexcept nogil:
        """out = X'(y - X b) - ridge b, with the last row weighted. NULL stands for y = 0."""
        cdef Py_ssize_t i
        cdef double residual
        blend(self.m, -self.ridge, b, 0, b, out)
        for i in range(self.n):
            residual = (y[i] if y else 0) - dot(self.m, &self.X[i, 0], b)
            blend(self.m, 1, out, residual * (self.last_weight if i == self.n - 1 else 1), &self.X[i, 0], out)

    cdef void refresh_gradient(self) noexcept nogil:
        self.pull(&self.coefficients[0], &self.y[0], &self.gradient[0])

    cdef void list_unknowns(self) noexcept nogil:
        """Feature moving[i] follows unknown slots[i]. A group's leader is its first tied feature, or -1."""
        cdef Py_ssize_t j, f, level
        self.unknowns = self.n_moving = 0
        for j in range(self.n_groups):
            self.leaders[j] = -1
            for f in range(self.starts[j], self.starts[j + 1]):
                if self.signs[f]:
                    self.leaders[j] = f
                    break
            if self.leaders[j] < 0 and self.weights[j] > 0:
                continue
            level = self.unknowns
            self.unknowns += self.leaders[j] >= 0
            for f in range(self.starts[j], self.starts[j + 1]):
                self.moving[self.n_moving], self.slots[self.n_moving] = f, level if self.signs[f] else self.unknowns
                self.unknowns += self.signs[f] == 0
                self.n_moving += 1

    cdef inline double direction(self, Py_ssize_t f) noexcept nogil:
        return -1 if self.signs[f] < 0 else 1

    cdef bint factorise(self) except -1:
        """The Cholesky factor of the unknowns' Hessian. It is made afresh, so no error is handed on."""
        self.list_unknowns()
        cdef int k = self.unknowns, n = self.n, info = 0
        cdef Py_ssize_t i, q, f
        cdef double one = 1, zero = 0, scale
        if k == 0:
            return True
        if self.design.shape[0] < k * self.n:
            self.design, self.factor = np.empty((k + 16) * self.n), np.empty(<Py_ssize_t>(k + 16) * (k + 16))
        with nogil:
            memset(&self.design[0], 0, k * self.n * sizeof(double))
            for i in range(self.n):
                scale = sqrt(self.last_weight) if i == self.n - 1 else 1
                for q in range(self.n_moving):
                    f = self.moving[q]
                    self.design[i * k + self.slots[q]] += scale * self.direction(f) * self.X[i, f]
            dsyrk("L", "N", &k, &n, &one, &self.design[0], &k, &zero, &self.factor[0], &k)
            for q in range(self.n_moving):
                self.factor[self.slots[q] * (k + 1)] += self.ridge
            dpotrf("L", &k, &self.factor[0], &k, &info)
        return info == 0

    cdef void solve(self, const double* force, double penalty) noexcept nogil:
        """velocity = the move of the coefficients that balances a force and a penalty."""
        cdef int k = self.unknowns, one = 1, info
        cdef Py_ssize_t q, f, j = 0
        memset(&self.velocity[0], 0, self.m * sizeof(double))
        if k == 0:
            return
        memset(&self.solution[0], 0, k * sizeof(double))
        for q in range(self.n_moving):
            f = self.moving[q]
            while self.starts[j + 1] <= f:
                j += 1
            self.solution[self.slots[q]] += self.direction(f) * force[f]
            if f == self.leaders[j]:
                self.solution[self.slots[q]] -= penalty * self.weights[j]
        dpotrs("L", &k, &one, &self.factor[0], &k, &self.solution[0], &k, &info)
        for q in range(self.n_moving):
            self.velocity[self.moving[q]] = self.direction(self.moving[q]) * self.solution[self.slots[q]]

    cdef Corner next_corner(self, double longest, double penalty_rate) noexcept nogil:
        cdef Corner corner = Corner(longest, NOTHING, 0, 0, 0)
        cdef Py_ssize_t j, f, leader, tied
        cdef double level, rate
        cdef signed char sign
        for j in range(self.n_groups):
            leader = self.leaders[j]
            if leader < 0:
                if 0 < self.weights[j] < INFINITY:
                    self.check_entry(&corner, j, penalty_rate)
                continue
            level, rate = self.signs[leader] * self.coefficients[leader], self.signs[leader] * self.velocity[leader]
            keep_nearer(&corner, level, rate, Corner(0, LEAVE, j, 0, 0))
            tied = 0
            for f in range(self.starts[j], self.starts[j + 1]):
                tied += self.signs[f] != 0
            for f in range(self.starts[j], self.starts[j + 1]):
                sign = self.signs[f]
                if sign == 0:
                    keep_nearer(&corner, level - self.coefficients[f], rate - self.velocity[f], Corner(0, TIE, j, f, 1))
                    keep_nearer(&corner, level + self.coefficients[f], rate + self.velocity[f],
                                Corner(0, TIE, j, f, -1))
                elif tied > 1:
                    keep_nearer(&corner, sign * self.gradient[f], sign * self.gradient_velocity[f],
                                Corner(0, FREE, j, f, 0))
        return corner

    cdef void check_entry(self, Corner* corner, Py_ssize_t j, double penalty_rate) noexcept nogil:
        """A group enters when its gradient's l1 norm reaches its penalty.

        The excess is convex and piecewise linear in the step, so Newton's method from the far end is exact.
        """
        cdef double step = corner.step, bound, excess, slope, value
        cdef Py_ssize_t _, f
        for _ in range(self.starts[j + 1] - self.starts[j] + 2):
            bound = self.weights[j] * (self.penalty + step * penalty_rate)
            excess, slope = -bound, -self.weights[j] * penalty_rate
            for f in range(self.starts[j], self.starts[j + 1]):
                value = self.gradient[f] + step * self.gradient_velocity[f]
                excess += fabs(value)
                slope += self.gradient_velocity[f] if value > 0 else -self.gradient_velocity[f]
            if excess <= ROUNDING * bound or slope <= 0 or step == 0:
                break
            step = max(0, step - excess / slope)
        if step < corner.step:
            corner[0] = Corner(step, ENTER, j, 0, 0)

    cdef void turn(self, Corner corner) noexcept nogil:
        cdef Py_ssize_t f, leader = self.leaders[corner.group]
        if corner.change == TIE or corner.change == FREE:
            if corner.change == TIE:
                self.coefficients[corner.feature] = corner.sign * self.signs[leader] * self.coefficients[leader]
            self.signs[corner.feature] = corner.sign
            return
        for f in range(self.starts[corner.group], self.starts[corner.group + 1]):
            self.coefficients[f] = 0
            self.signs[f] = 0 if corner.change == LEAVE else -1 if self.gradient[f] < 0 else 1

    cdef double breach(self) noexcept nogil:
        """In the units of the gradient: n times a coefficient is comparable to one."""
        cdef double worst = 0, norm, level, bound
        cdef Py_ssize_t j, f, leader
        for j in range(self.n_groups):
            leader, norm = self.leaders[j], 0
            level = INFINITY if leader < 0 else self.signs[leader] * self.coefficients[leader]
            for f in range(self.starts[j], self.starts[j + 1]):
                norm += fabs(self.gradient[f])
                worst = max(worst, self.n * (fabs(self.coefficients[f]) - level))
                if leader >= 0:
                    worst = max(worst, -self.signs[f] * self.gradient[f] if self.signs[f] else fabs(self.gradient[f]))
            if norm != norm:
                return INFINITY
            if self.weights[j] < INFINITY:
                bound = self.penalty * self.weights[j]
                worst = max(worst, norm - bound if leader < 0 else fabs(norm - bound))
        return worst


cdef inline void keep_nearer(Corner* nearest, double slack, double rate, Corner corner) noexcept nogil:
    """`corner` comes when `slack`, which changes at `rate`, reaches zero."""
    if rate < 0:
        corner.step = max(slack, 0) / -rate
        if corner.step < nearest.step:
            nearest[0] = corner
