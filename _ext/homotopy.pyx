"""A homotopy method for the l1,inf group lasso, which follows the exact solution while the problem changes.

    minimise over b:  |y - X b|^2 / 2 + ridge |b|^2 / 2 - tilt'b + penalty sum_j weight_j max |b_j|

b_j holds the coefficients of group j. In a group that is not zero, the largest absolute value is the group's *level*.
The coefficients that equal plus or minus the level are *tied*, and the others are *free*. While that structure holds,
the *unknowns*, which are the levels and the free coefficients, solve a linear system. So the solution moves along a
straight line as the penalty or the tilt changes, and also as the weight of the last row grows from 0 to 1. The line
turns at a *corner*, where a group enters or leaves, or a coefficient is tied or freed. A new run thus costs a few
corners, and not a whole new fit.

The tilt is 0 except during `restart`. `gradient` always means the downhill gradient of the terms before the penalty,
X'(y - X b) - ridge b + tilt.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, isnan, sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dpotrs

from rkhsmetamod._ext.loops cimport add_scaled, dot, scale, weighted_sum

import numpy as np

cdef enum Motion:  # what changes in the problem along a path
    PENALTY, LAST_ROW, TILT

cdef enum Change:  # what happens at a corner; NOTHING marks the end of the path
    NOTHING, ENTER, LEAVE, TIE, FREE

cdef struct Corner:
    double step  # how far along the present line it lies
    Change change
    Py_ssize_t group
    Py_ssize_t feature  # the coefficient that is tied or freed
    signed char sign  # that coefficient's new sign

cdef enum:
    # Degenerate corners can make a path cycle. It is given up after too many corners in all, or too many in a row at
    # which it did not move. Higher limits would only waste more time before the caller starts again.
    BASE_CORNERS = 200
    CORNERS_PER_ROW_OR_FEATURE = 20
    BASE_STALLS = 50
    STALLS_PER_ACTIVE_FEATURE = 2

    SPARE_UNKNOWNS = 16  # the matrices grow by this much extra, so that they are not allocated again at every corner

# A group's gradient may exceed its penalty by this share before the group enters. Less is taken for rounding error.
cdef double ROUNDING = 1e-12


@cython.final
cdef class Homotopy:
    """Follows the solution of an l1,inf group lasso as rows arrive, and updates `coefficients` and `signs` in place.

    X has the shape (n, m). Group j holds the features from starts[j] up to starts[j + 1], and has the weight
    weights[j] in the penalty. A group of weight 0 is all free, and one of infinite weight stays zero. A sign is 1 or
    -1 for a tied coefficient, and otherwise 0.
    """

    cdef Py_ssize_t n, m, n_groups
    cdef const double[:, ::1] X
    cdef const double[::1] y, weights
    cdef const Py_ssize_t[::1] starts
    cdef double penalty, ridge
    cdef double last_weight  # the weight of the last row of X, from 0 to 1

    # The solution, and how it changes along the present line. Each vector has an entry for each feature.
    cdef double[::1] coefficients, gradient
    cdef signed char[::1] signs
    cdef double[::1] force  # how fast the motion would change the gradient if the coefficients stood still
    cdef double[::1] velocity  # how fast the coefficients change
    cdef double[::1] gradient_velocity  # how fast the gradient changes as a result
    cdef readonly Py_ssize_t corners  # the number of corners passed so far

    # The linear system in the unknowns; see `list_unknowns` and `factorise`.
    cdef readonly int unknowns  # their number
    cdef Py_ssize_t n_active
    cdef Py_ssize_t[::1] active_features, unknown_of, first_tied
    cdef double[::1] design, factor, solution

    def __init__(self, const double[:, ::1] X, const double[::1] y, const Py_ssize_t[::1] starts,
                 const double[::1] weights, double[::1] coefficients, signed char[::1] signs,
                 double penalty, double ridge):
        cdef Py_ssize_t j
        self.n, self.m = X.shape[0], X.shape[1]
        self.n_groups = weights.shape[0]
        if not (self.n == y.shape[0] > 0 and self.m == coefficients.shape[0] == signs.shape[0] > 0):
            raise ValueError("X needs a row for each y, and a column for each coefficient and sign")
        if starts.shape[0] != self.n_groups + 1 or starts[0] != 0 or starts[self.n_groups] != self.m:
            raise ValueError("the groups must cover the features")
        for j in range(self.n_groups):
            if starts[j] >= starts[j + 1]:
                raise ValueError("every group needs a feature")
        self.X, self.y = X, y
        self.starts = starts
        self.weights = weights
        self.coefficients = coefficients
        self.signs = signs
        self.penalty = penalty
        self.ridge = ridge
        self.gradient, self.force, self.velocity, self.gradient_velocity, self.solution = np.zeros((5, self.m))
        self.first_tied, self.active_features, self.unknown_of = np.zeros((3, self.m), dtype=np.intp)
        self.design = np.empty(0)
        self.last_weight = 1

    def add_last_row(self, double penalty):
        """Go from the optimum without the last row to the optimum with it, under a new `penalty`.

        The coefficients must be optimal for the other rows under the old penalty. Return False if the path gets stuck
        at a degenerate corner.
        """
        self.last_weight = 0
        self.refresh_gradient()
        return self.follow(PENALTY, penalty - self.penalty) and self.follow(LAST_ROW, 0)

    def restart(self, const double[::1] gradient):
        """Solve the problem from zero coefficients. Return False if the path gets stuck at a degenerate corner.

        The path starts under the tilt that makes `gradient` the gradient at zero, and removes that tilt. `gradient`
        must be small enough for zero to be optimal. If it is also random, no two corners coincide.
        """
        if gradient.shape[0] != self.m:
            raise ValueError("the gradient needs an entry for each feature")
        self.coefficients[:] = 0
        self.signs[:] = 0
        self.last_weight = 1
        self.refresh_gradient()
        weighted_sum(self.m, 1, &self.gradient[0], -1, &gradient[0], &self.force[0])
        self.gradient[:] = gradient
        return self.follow(TILT, 0)

    def settle(self):
        """Remove the path's rounding errors by a Newton step, and return the largest violation of optimality left.

        The result is infinite if the linear system is singular.
        """
        self.last_weight = 1
        if not self.factorise():
            return INFINITY
        with nogil:
            self.refresh_gradient()
            self.solve_velocity(&self.gradient[0], self.penalty)
            add_scaled(self.m, 1, &self.velocity[0], &self.coefficients[0])
            self.refresh_gradient()
        return self.largest_violation()

    cdef bint follow(self, Motion motion, double penalty_rate) except -1:
        """Follow the solution from corner to corner to the end of one motion. Return False if the path gets stuck.

        `penalty_rate` is the penalty's change over the whole motion. For TILT, the caller has set `force`.

        By the Sherman-Morrison formula, raising the last row's weight by w moves the solution by the step
        w / (1 + w leverage). For the other motions the leverage is 0, so the step is the share of the motion made.
        """
        cdef double remaining = 1  # the share of the motion that is still to be made
        cdef double leverage = 0
        cdef Corner corner
        cdef Py_ssize_t _, stalls = 0
        if motion == PENALTY:
            self.force[:] = 0
        for _ in range(BASE_CORNERS + CORNERS_PER_ROW_OR_FEATURE * (self.m + self.n)):
            PyErr_CheckSignals()
            if not self.factorise():
                return False
            with nogil:
                if motion == LAST_ROW:
                    leverage = self.set_last_row_force()
                self.set_velocities(penalty_rate)
                corner = self.next_corner(remaining / (1 + remaining * leverage), penalty_rate)
                add_scaled(self.m, corner.step, &self.velocity[0], &self.coefficients[0])
                add_scaled(self.m, corner.step, &self.gradient_velocity[0], &self.gradient[0])
                self.penalty += corner.step * penalty_rate
                if corner.change == NOTHING:
                    return True
                self.change_structure(corner)
                remaining = max(0, remaining - corner.step / (1 - corner.step * leverage))
                if motion == LAST_ROW:
                    self.last_weight = 1 - remaining
            self.corners += 1
            stalls = 0 if corner.step > 0 else stalls + 1
            if stalls > BASE_STALLS + STALLS_PER_ACTIVE_FEATURE * self.n_active:
                break
        return False

    cdef double set_last_row_force(self) noexcept nogil:
        """Set `force` to the last row x times its residual. Return its leverage x'H^-1 x, for the system's matrix H."""
        cdef const double* row = &self.X[self.n - 1, 0]
        self.solve_velocity(row, 0)
        cdef double leverage = dot(self.m, row, &self.velocity[0])
        cdef double residual = self.y[self.n - 1] - dot(self.m, row, &self.coefficients[0])
        scale(self.m, residual, row, &self.force[0])
        return leverage

    cdef void set_velocities(self, double penalty_rate) noexcept nogil:
        """Set `velocity` and `gradient_velocity`, the direction of the line that `force` and `penalty_rate` cause."""
        self.solve_velocity(&self.force[0], penalty_rate)
        self.write_gradient(&self.velocity[0], NULL, &self.gradient_velocity[0])
        add_scaled(self.m, 1, &self.force[0], &self.gradient_velocity[0])

    cdef void write_gradient(self, const double* b, const double* y, double* out) noexcept nogil:
        """Write X'(y - X b) - ridge b to `out`, with the last row weighted by `last_weight`. NULL stands for y = 0."""
        cdef Py_ssize_t i
        cdef double residual, row_weight
        scale(self.m, -self.ridge, b, out)
        for i in range(self.n):
            residual = (y[i] if y else 0) - dot(self.m, &self.X[i, 0], b)
            row_weight = self.last_weight if i == self.n - 1 else 1
            add_scaled(self.m, residual * row_weight, &self.X[i, 0], out)

    cdef void refresh_gradient(self) noexcept nogil:
        """Compute `gradient` afresh from the coefficients, with no tilt."""
        self.write_gradient(&self.coefficients[0], &self.y[0], &self.gradient[0])

    cdef void list_unknowns(self) noexcept nogil:
        """Number the unknowns of the present structure: each active group's level, and each free coefficient.

        `active_features` lists the features of the groups that are not held at zero, and active_features[q] moves
        with the unknown unknown_of[q]. first_tied[j] is group j's first tied feature, or -1 if it has none.
        """
        cdef Py_ssize_t j, f, level_unknown
        self.unknowns = self.n_active = 0
        for j in range(self.n_groups):
            self.first_tied[j] = -1
            for f in range(self.starts[j], self.starts[j + 1]):
                if self.signs[f]:
                    self.first_tied[j] = f
                    break
            level_unknown = self.unknowns
            if self.first_tied[j] >= 0:
                self.unknowns += 1
            elif self.weights[j] > 0:
                continue  # a penalised group with no tied coefficient is zero
            for f in range(self.starts[j], self.starts[j + 1]):
                self.active_features[self.n_active] = f
                if self.signs[f]:
                    self.unknown_of[self.n_active] = level_unknown
                else:
                    self.unknown_of[self.n_active] = self.unknowns
                    self.unknowns += 1
                self.n_active += 1

    cdef inline double orientation(self, Py_ssize_t f) noexcept nogil:
        """Return coefficient f divided by its unknown: -1 if it is tied at minus the level, and otherwise 1."""
        return -1 if self.signs[f] < 0 else 1

    cdef bint factorise(self) except -1:
        """List the unknowns, and store the Cholesky factor of their Hessian. Return False if the Hessian is singular.

        An unknown's column in `design` is the signed sum of its features' columns. The factor is made afresh at every
        corner, and not updated, so no rounding error is handed on.
        """
        self.list_unknowns()
        cdef int k = self.unknowns, n = self.n, info = 0
        cdef Py_ssize_t i, q, f, capacity
        cdef double one = 1, zero = 0, root_weight
        if k == 0:
            return True
        if self.design.shape[0] < k * self.n:
            capacity = k + SPARE_UNKNOWNS
            self.design = np.empty(capacity * self.n)
            self.factor = np.empty(capacity * capacity)
        with nogil:
            memset(&self.design[0], 0, k * self.n * sizeof(double))
            for i in range(self.n):
                root_weight = sqrt(self.last_weight) if i == self.n - 1 else 1
                for q in range(self.n_active):
                    f = self.active_features[q]
                    self.design[i * k + self.unknown_of[q]] += root_weight * self.orientation(f) * self.X[i, f]
            dsyrk("L", "N", &k, &n, &one, &self.design[0], &k, &zero, &self.factor[0], &k)
            for q in range(self.n_active):  # each feature adds the ridge to its unknown's diagonal entry
                self.factor[self.unknown_of[q] * (k + 1)] += self.ridge
            dpotrf("L", &k, &self.factor[0], &k, &info)
        return info == 0

    cdef void solve_velocity(self, const double* force, double penalty) noexcept nogil:
        """Set `velocity` to the move, within the present structure, that balances a gradient `force` and a `penalty`.

        The force on each unknown is summed from its features, and the penalty pulls each level down by its weight.
        """
        cdef int k = self.unknowns, n_sides = 1, info
        cdef Py_ssize_t q, f, group = 0
        memset(&self.velocity[0], 0, self.m * sizeof(double))
        if k == 0:
            return
        memset(&self.solution[0], 0, k * sizeof(double))
        for q in range(self.n_active):
            f = self.active_features[q]
            while self.starts[group + 1] <= f:
                group += 1
            self.solution[self.unknown_of[q]] += self.orientation(f) * force[f]
            if f == self.first_tied[group]:
                self.solution[self.unknown_of[q]] -= penalty * self.weights[group]
        dpotrs("L", &k, &n_sides, &self.factor[0], &k, &self.solution[0], &k, &info)
        for q in range(self.n_active):
            f = self.active_features[q]
            self.velocity[f] = self.orientation(f) * self.solution[self.unknown_of[q]]

    cdef Corner next_corner(self, double longest_step, double penalty_rate) noexcept nogil:
        """Return the first corner on the present line, or one with the change NOTHING at `longest_step`."""
        cdef Corner nearest = Corner(longest_step, NOTHING, 0, 0, 0)
        cdef Py_ssize_t j
        for j in range(self.n_groups):
            if self.first_tied[j] >= 0:
                self.check_active_group(&nearest, j)
            elif 0 < self.weights[j] < INFINITY:
                self.check_entry(&nearest, j, penalty_rate)
        return nearest

    cdef void check_active_group(self, Corner* nearest, Py_ssize_t j) noexcept nogil:
        """Replace `nearest` if the structure of group j, which is not zero, changes sooner.

        The group leaves when its level reaches 0. A free coefficient is tied when it reaches plus or minus the level.
        A tied coefficient is freed when its gradient reaches 0, unless it is the only tied one.
        """
        cdef Py_ssize_t tied = self.first_tied[j]
        cdef double level = self.signs[tied] * self.coefficients[tied]
        cdef double level_rate = self.signs[tied] * self.velocity[tied]
        cdef Py_ssize_t f, n_tied = 0
        cdef signed char sign
        keep_nearer(nearest, level, level_rate, Corner(0, LEAVE, j, 0, 0))
        for f in range(self.starts[j], self.starts[j + 1]):
            if self.signs[f]:
                n_tied += 1
        for f in range(self.starts[j], self.starts[j + 1]):
            sign = self.signs[f]
            if sign == 0:
                keep_nearer(nearest, level - self.coefficients[f], level_rate - self.velocity[f],
                            Corner(0, TIE, j, f, 1))
                keep_nearer(nearest, level + self.coefficients[f], level_rate + self.velocity[f],
                            Corner(0, TIE, j, f, -1))
            elif n_tied > 1:
                keep_nearer(nearest, sign * self.gradient[f], sign * self.gradient_velocity[f],
                            Corner(0, FREE, j, f, 0))

    cdef void check_entry(self, Corner* nearest, Py_ssize_t j, double penalty_rate) noexcept nogil:
        """Replace `nearest` if the zero group j enters sooner, which it does when |gradient_j|_1 reaches its penalty.

        The excess over the penalty is convex and piecewise linear in the step, with at most one kink for each feature.
        So Newton's method from the far end finds the crossing exactly, in about as many iterations at most.
        """
        cdef double step = nearest.step
        cdef double bound, excess, slope, gradient
        cdef Py_ssize_t _, f
        for _ in range(self.starts[j + 1] - self.starts[j] + 2):
            bound = self.weights[j] * (self.penalty + step * penalty_rate)
            excess = -bound
            slope = -self.weights[j] * penalty_rate
            for f in range(self.starts[j], self.starts[j + 1]):
                gradient = self.gradient[f] + step * self.gradient_velocity[f]
                excess += fabs(gradient)
                slope += self.gradient_velocity[f] if gradient > 0 else -self.gradient_velocity[f]
            if excess <= ROUNDING * bound or slope <= 0 or step == 0:
                break
            step = max(0, step - excess / slope)
        if step < nearest.step:
            nearest[0] = Corner(step, ENTER, j, 0, 0)

    cdef void change_structure(self, Corner corner) noexcept nogil:
        """Update the signs at a corner, and set the coefficients concerned to their exact values there."""
        cdef Py_ssize_t f, tied = self.first_tied[corner.group]
        if corner.change == TIE:
            self.coefficients[corner.feature] = corner.sign * self.signs[tied] * self.coefficients[tied]
            self.signs[corner.feature] = corner.sign
        elif corner.change == FREE:
            self.signs[corner.feature] = 0
        else:
            for f in range(self.starts[corner.group], self.starts[corner.group + 1]):
                self.coefficients[f] = 0
                if corner.change == LEAVE:
                    self.signs[f] = 0
                else:  # a group enters with every coefficient tied, in the direction of its gradient
                    self.signs[f] = -1 if self.gradient[f] < 0 else 1

    cdef double largest_violation(self) noexcept nogil:
        """Return the largest violation of the optimality (KKT) conditions, in the units of the gradient.

        A zero group's gradient has an l1 norm of at most its penalty, and any other group's norm equals it. A free
        coefficient has no gradient, and a tied one's gradient has its sign. No coefficient exceeds its level; such an
        excess is multiplied by n to make it comparable with a gradient.
        """
        cdef double worst = 0, l1_norm, level, bound, wrong_gradient
        cdef Py_ssize_t j, f, tied
        for j in range(self.n_groups):
            tied = self.first_tied[j]
            level = INFINITY if tied < 0 else self.signs[tied] * self.coefficients[tied]
            l1_norm = 0
            for f in range(self.starts[j], self.starts[j + 1]):
                l1_norm += fabs(self.gradient[f])
                worst = max(worst, self.n * (fabs(self.coefficients[f]) - level))
                if tied >= 0:
                    wrong_gradient = -self.signs[f] * self.gradient[f] if self.signs[f] else fabs(self.gradient[f])
                    worst = max(worst, wrong_gradient)
            if isnan(l1_norm):
                return INFINITY
            if self.weights[j] < INFINITY:
                bound = self.penalty * self.weights[j]
                worst = max(worst, l1_norm - bound if tied < 0 else fabs(l1_norm - bound))
        return worst


cdef inline void keep_nearer(Corner* nearest, double slack, double rate, Corner corner) noexcept nogil:
    """Replace `nearest` with `corner` if that comes sooner. It comes when `slack`, changing at `rate`, reaches 0."""
    if rate < 0:
        corner.step = max(slack, 0) / -rate
        if corner.step < nearest.step:
            nearest[0] = corner
