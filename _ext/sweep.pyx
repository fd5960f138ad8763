"""Block coordinate descent for the RKHS group lasso, which minimises

    |y - intercept c - sum K_v t_v|^2 + sum gamma_v |K_v t_v| + sum mu_v |K_v^(1/2) t_v|.

Each group v of inputs has a Gram matrix K_v and coefficients t_v. c is a column of ones, or what that column becomes
when the rows have been compressed. A *sweep* minimises over each group in turn, by the step of block.pyx. A safe
screening rule skips the groups that are sure to stay zero.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from rkhsmetamod._ext.block cimport SIGNAL_CHECK, NOTHING, Block, Context, Need
from rkhsmetamod._ext.loops cimport add_scaled, dot, norm, squared_distance, weighted_sum

import numpy as np

cdef extern from "Python.h":
    # Declared with raw pointers, so that a block can be fetched from the tuple without the GIL.
    PyObject* PyTuple_GET_ITEM(PyObject* items, Py_ssize_t position) nogil

# The multiply-adds after which a sweep pauses, so that Python can notice Ctrl-C: about a twentieth of a second.
cdef double WORK_BETWEEN_PAUSES = 2e8


@cython.final
cdef class Sweeper:
    """The state of the descent: the residual, the intercept and a `Block` for each group. All groups start at zero.

    `y` is the response and `constant` is the intercept's column. reaches[v] is an upper bound on the square root of
    the largest eigenvalue of group v's Gram matrix.
    """

    cdef readonly tuple blocks
    cdef readonly object residual
    cdef readonly double intercept
    cdef readonly double previous_squared_size  # the sum of |t_v|^2 when the sweep began
    cdef Context context
    cdef const double[::1] constant
    cdef double constant_squared  # |c|^2
    cdef double[:, ::1] storage  # holds the residual, the anchor and the context's vectors
    cdef double* residual_data
    cdef bint needs_centring  # whether the residual has changed since the intercept was last minimised over

    # How far the residual has moved, for `surely_zero`.
    cdef double* anchor  # the residual when this sweep began
    cdef double travel  # the length of the path through all the anchors so far
    cdef double drift  # the residual's distance from the present anchor

    def __init__(self, const double[::1] y, const double[::1] constant, const double[::1] reaches):
        cdef Py_ssize_t group, n = y.shape[0]
        if n == 0 or constant.shape[0] != n:
            raise ValueError("the response and the constant need the same, positive length")
        self.blocks = tuple([Block(n) for _ in range(reaches.shape[0])])
        for group, block in enumerate(self.blocks):
            block.reach = reaches[group]
        self.constant = constant
        self.constant_squared = dot(n, &constant[0], &constant[0])
        self.storage = np.zeros((9, n + 2))  # a block step needs up to two coordinates more than there are points
        self.residual = np.asarray(self.storage)[0, :n]
        self.residual[:] = y
        self.residual_data = &self.storage[0, 0]
        self.anchor = &self.storage[1, 0]
        self.context = Context(
            n=n,
            threads=1,
            step_tolerance=0,
            kernel_tolerance=0,
            max_contraction=0,
            zero_test_tolerance=0,
            partial_residual=&self.storage[2, 0],
            kernel_product=&self.storage[3, 0],
            new_residual=&self.storage[4, 0],
            z=&self.storage[5, 0],
            y=&self.storage[6, 0],
            eigenvalues=&self.storage[7, 0],
            coordinates=&self.storage[8, 0],
            work=0,
            squared_change=0,
        )
        self.needs_centring = True

    def set_tolerances(self, double step_tolerance, double kernel_tolerance, double contraction, double zero_test):
        """Set how closely a block step must follow the exact one.

        `step_tolerance` bounds the error of one step, and `kernel_tolerance` bounds the error that a truncated kernel
        makes in a block's fit. Both are relative to the residual's norm. A block asks for a larger preconditioner if
        a pass of its iteration would leave more than the share `contraction` of the error. A zero test is settled once
        the part of r'K r that it cannot see is below the share `zero_test` of its threshold.
        """
        self.context.step_tolerance = step_tolerance
        self.context.kernel_tolerance = kernel_tolerance
        self.context.max_contraction = contraction
        self.context.zero_test_tolerance = zero_test

    def set_penalties(self, const double[::1] mu, const double[::1] gamma):
        """Set each group's penalties: `mu` on its RKHS norm, and `gamma` on the norm of its fit."""
        cdef Block block
        cdef Py_ssize_t group
        if not mu.shape[0] == gamma.shape[0] == len(self.blocks):
            raise ValueError("every group needs its two penalties")
        for group, block in enumerate(self.blocks):
            block.mu = mu[group]
            block.gamma = gamma[group]

    def export(self, const Py_ssize_t[::1] groups):
        """Return copies of the coefficients t and the fits K t of `groups`, in an array of shape (2, groups, n)."""
        cdef Py_ssize_t i, n = self.context.n
        cdef Block block
        result = np.zeros((2, groups.shape[0], n))
        cdef double[:, :, ::1] out = result
        for i in range(groups.shape[0]):
            block = self.block(groups[i])
            if block.active:
                memcpy(&out[0, i, 0], block.theta_data, n * sizeof(double))
                memcpy(&out[1, i, 0], block.fit_data, n * sizeof(double))
        return result

    def assign(self, const Py_ssize_t[::1] groups, const double[:, ::1] thetas, const double[:, ::1] fits):
        """Set the coefficients of groups[i] to thetas[i], and update the residual. fits[i] must be K thetas[i]."""
        cdef Py_ssize_t i, n = self.context.n
        cdef Block block
        if not (thetas.shape[0] == fits.shape[0] == groups.shape[0] and thetas.shape[1] == fits.shape[1] == n):
            raise ValueError("a block needs one coefficient and one fitted value for each point")
        for i in range(groups.shape[0]):
            block = self.block(groups[i])
            block.allocate()
            add_scaled(n, 1, block.fit_data, self.residual_data)
            add_scaled(n, -1, &fits[i, 0], self.residual_data)
            memcpy(block.theta_data, &thetas[i, 0], n * sizeof(double))
            memcpy(block.fit_data, &fits[i, 0], n * sizeof(double))
            block.theta_squared = dot(n, block.theta_data, block.theta_data)
            block.norm_h = sqrt(max(0, dot(n, block.theta_data, block.fit_data)))
            block.norm_n = norm(n, block.fit_data)
            if block.active and block.theta_squared == 0:
                block.weight = 0
            block.active = block.theta_squared > 0
            block.screening_bound = INFINITY
        self.needs_centring = True

    def set_intercept(self, double value):
        """Set the intercept, and update the residual."""
        add_scaled(self.context.n, self.intercept - value, &self.constant[0], self.residual_data)
        self.intercept = value
        self.needs_centring = True

    def centre(self):
        """Minimise over the intercept, which makes the residual orthogonal to the constant column."""
        self.recentre()

    cdef Block block(self, Py_ssize_t group):
        """Return the block of `group`. The build turns off Cython's own checks of indices, so this one is explicit."""
        if not 0 <= group < len(self.blocks):
            raise IndexError(f"there is no group {group}")
        return self.blocks[group]

    cdef void recentre(self) noexcept nogil:
        """Minimise over the intercept, and measure the residual's `drift` again."""
        cdef Py_ssize_t n = self.context.n
        cdef double shift = dot(n, &self.constant[0], self.residual_data) / self.constant_squared
        add_scaled(n, -shift, &self.constant[0], self.residual_data)
        self.intercept += shift
        self.drift = sqrt(squared_distance(n, self.residual_data, self.anchor))
        self.needs_centring = False

    def begin(self):
        """Start a sweep. The change in the coefficients, and the drift of the residual, are measured from here."""
        cdef Py_ssize_t n = self.context.n
        self.context.squared_change = 0
        self.previous_squared_size = sum([(<Block>block).theta_squared for block in self.blocks])
        self.travel += sqrt(squared_distance(n, self.residual_data, self.anchor))
        memcpy(self.anchor, self.residual_data, n * sizeof(double))
        self.drift = 0

    def advance(self, const Py_ssize_t[::1] groups, Py_ssize_t position, int threads):
        """Step through groups[position:] until one needs something from Python. Return its position and the `Need`.

        The caller meets the need, and calls again from that position. At the end, the position is len(groups).
        """
        cdef Py_ssize_t n_blocks = len(self.blocks)
        cdef PyObject* blocks = <PyObject*>self.blocks
        cdef Need need = NOTHING
        self.context.threads = threads
        self.context.work = 0
        with nogil:
            while 0 <= position < groups.shape[0]:
                if not 0 <= groups[position] < n_blocks:
                    raise IndexError("there is no such group")
                need = self.visit(<Block>PyTuple_GET_ITEM(blocks, groups[position]))
                if need != NOTHING:
                    break
                position += 1
        return position, need

    cdef bint surely_zero(self, Block block) noexcept nogil:
        """Return whether the block is sure to pass the zero test |K^(1/2) r| <= mu / 2, with no product with K.

        Since the block's last test, |K^(1/2) r| has grown by at most `reach` times the distance that r has moved.
        That distance is at most the drift then, plus the travel since then, plus the drift now. `screening_bound`
        holds all the terms that were known at the test.
        """
        return block.screening_bound + block.reach * (self.travel + self.drift) <= block.mu / 2

    cdef Need visit(self, Block block) noexcept nogil:
        """Minimise over the intercept and then over one block, unless it is screened out. Return what is needed."""
        cdef bint was_active = block.active
        cdef Need need
        if self.context.work > WORK_BETWEEN_PAUSES:
            return SIGNAL_CHECK
        if self.needs_centring:
            self.recentre()
        if self.surely_zero(block):
            return NOTHING
        need = block.step(self.residual_data, &self.context)
        if need == NOTHING:
            block.screening_bound = block.dual_norm_bound + block.reach * (self.drift - self.travel)
            self.needs_centring = was_active or block.active
        return need

    cdef const double* vector_to_test(self, Block block) noexcept nogil:
        """Return the vector w for which w'K w <= mu^2 / 4 shows that the residual meets this block's dual constraint.

        With gamma = 0, w is the residual. Otherwise w may be any vector within gamma / 2 of the residual, so it moves
        that far towards the w of the block's last step, which lies on the ellipsoid. The result may be scratch space.
        """
        cdef Py_ssize_t n = self.context.n
        if block.gamma == 0 or block.weight == 0:
            return self.residual_data
        cdef double distance = sqrt(squared_distance(n, self.residual_data, block.last_residual))
        cdef double share = 1 if 2 * distance <= block.gamma else block.gamma / (2 * distance)
        weighted_sum(n, 1 - share, self.residual_data, share, block.last_residual, self.context.partial_residual)
        return self.context.partial_residual

    def tested_vector(self, Py_ssize_t group):
        """Return a copy of the vector w that `violations` tests for `group`: the residual, adjusted for gamma."""
        result = np.empty(self.context.n)
        cdef double[::1] out = result
        memcpy(&out[0], self.vector_to_test(self.block(group)), self.context.n * sizeof(double))
        return result

    def violations(self, const Py_ssize_t[::1] groups, int threads):
        """Return each group's ratio w'K w / (mu^2 / 4) in three parts, as an array of shape (groups, 3).

        If no ratio exceeds 1, the residual is feasible for the dual problem, and so gives a duality gap. Column 0 is
        the part that the group's operator computes, column 1 is the part from the multiple of I that stands in for the
        rest, and column 2 is an upper bound on what the operator leaves out. A group with no operator gets an upper
        bound in column 0, and a group that is sure to pass gets zeros. Call `centre` first.
        """
        cdef Py_ssize_t i
        cdef Block block
        cdef const double* vector
        cdef double inverse_threshold, scaled_squared_norm
        result = np.zeros((groups.shape[0], 3))
        cdef double[:, ::1] out = result
        for i in range(groups.shape[0]):
            block = self.block(groups[i])
            if self.surely_zero(block):
                continue
            PyErr_CheckSignals()
            vector = self.vector_to_test(block)
            inverse_threshold = 4 / (block.mu * block.mu)
            scaled_squared_norm = inverse_threshold * dot(self.context.n, vector, vector)
            if block.operator is None:
                out[i, 0] = scaled_squared_norm * block.reach * block.reach
                continue
            with nogil:
                out[i, 0] = inverse_threshold * block.operator.quadratic_form(vector, threads)
            out[i, 1] = scaled_squared_norm * (block.operator.nugget if block.weight > 0 else block.operator.floor)
            out[i, 2] = scaled_squared_norm * block.operator.leftover
        return result

    def engaged(self):
        """Return the groups that fail the zero test: the support, and the groups that only gamma keeps at zero."""
        return np.flatnonzero([(<Block>block).weight > 0 or (<Block>block).active for block in self.blocks])

    @property
    def squared_change(self):
        """The sum over all groups of |t - t at the start of the sweep|^2."""
        return self.context.squared_change

    def support(self):
        """Return the groups whose coefficients are not zero."""
        return np.array([v for v, block in enumerate(self.blocks) if (<Block>block).active], dtype=np.intp)

    def squared_error(self):
        """Return the residual sum of squares."""
        return dot(self.context.n, self.residual_data, self.residual_data)

    def objective(self):
        """Return the quantity being minimised: the residual sum of squares plus both penalties."""
        cdef Block block
        cdef double total = self.squared_error()
        for block in self.blocks:
            total += block.mu * block.norm_h + block.gamma * block.norm_n
        return total
