"""Block coordinate descent on

    |y - intercept c - sum K_v t_v|^2 + sum gamma_v |K_v t_v| + sum mu_v |K_v^(1/2) t_v|.

c is a column of ones, or its image where the rows have been compressed.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from rkhsmetamod._ext.block cimport BREATH, NOTHING, Block, Context, Need
from rkhsmetamod._ext.loops cimport blend, dot, squared_distance

import numpy as np

cdef extern from "Python.h":
    PyObject* PyTuple_GET_ITEM(PyObject* items, Py_ssize_t position) nogil

cdef double BREATH_WORK = 2e8  # multiply-adds between two turns of Python: about a twentieth of a second


@cython.final
cdef class Sweeper:
    """The residual, the intercept and a `Block` for each group.

    Tolerances are relative to the residual's norm. `step_tolerance` bounds the error of one block step, and
    `kernel_tolerance` the error that truncating a kernel makes in a block's fit. A zero test is settled once
    the part of r'K r that it cannot see is below `doubt` times its threshold. A head grows when repeating the
    step would contract by less than `contraction`.
    """

    cdef readonly tuple blocks
    cdef readonly object residual
    cdef readonly double intercept, previous_squared_size
    cdef Context context
    cdef const double[::1] constant
    cdef double[:, ::1] vectors
    cdef double* residual_data
    cdef double* anchor
    cdef double constant_squared, travel, drift
    cdef bint moved

    def __init__(self, const double[::1] y, const double[::1] constant, const double[::1] reaches):
        cdef Py_ssize_t position, n = y.shape[0]
        if n == 0 or constant.shape[0] != n:
            raise ValueError("the response and the constant need the same, positive length")
        self.blocks = tuple([Block(n) for _ in range(reaches.shape[0])])
        for position, block in enumerate(self.blocks):
            block.reach = reaches[position]
        self.constant, self.constant_squared = constant, dot(n, &constant[0], &constant[0])
        self.vectors = np.zeros((9, n + 2))
        self.residual = np.asarray(self.vectors)[0, :n]
        self.residual[:] = y
        self.residual_data, self.anchor = &self.vectors[0, 0], &self.vectors[1, 0]
        self.context = Context(
            n=n, threads=1, step_tolerance=0, kernel_tolerance=0, contraction=0, doubt=0,
            partial=&self.vectors[2, 0], pull=&self.vectors[3, 0], remainder=&self.vectors[4, 0],
            z=&self.vectors[5, 0], y=&self.vectors[6, 0], values=&self.vectors[7, 0],
            weights=&self.vectors[8, 0], work=0, squared_change=0,
        )
        self.moved = True

    def set_tolerances(self, double step_tolerance, double kernel_tolerance, double contraction, double doubt):
        self.context.step_tolerance, self.context.kernel_tolerance = step_tolerance, kernel_tolerance
        self.context.contraction, self.context.doubt = contraction, doubt

    def set_penalties(self, const double[::1] mu, const double[::1] gamma):
        cdef Block block
        cdef Py_ssize_t position
        if not mu.shape[0] == gamma.shape[0] == len(self.blocks):
            raise ValueError("every group needs its two penalties")
        for position, block in enumerate(self.blocks):
            block.mu, block.gamma = mu[position], gamma[position]

    def export(self, const Py_ssize_t[::1] groups):
        """The coefficients and the fits of `groups`, in an array of shape (2, groups, n)."""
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
        """Put each of `groups` at its row of `thetas`, where K theta is its row of `fits`."""
        cdef Py_ssize_t i, n = self.context.n
        cdef Block block
        if not (thetas.shape[0] == fits.shape[0] == groups.shape[0] and thetas.shape[1] == fits.shape[1] == n):
            raise ValueError("a block needs one coefficient and one fitted value for each point")
        for i in range(groups.shape[0]):
            block = self.block(groups[i])
            block.allocate()
            blend(n, 1, self.residual_data, 1, block.fit_data, self.residual_data)
            blend(n, 1, self.residual_data, -1, &fits[i, 0], self.residual_data)
            memcpy(block.theta_data, &thetas[i, 0], n * sizeof(double))
            memcpy(block.fit_data, &fits[i, 0], n * sizeof(double))
            block.theta_squared = dot(n, block.theta_data, block.theta_data)
            block.norm_h = sqrt(max(0, dot(n, block.theta_data, block.fit_data)))
            block.norm_n = sqrt(dot(n, block.fit_data, block.fit_data))
            if block.active and block.theta_squared == 0:
                block.weight = 0
            block.active = block.theta_squared > 0
            block.score_bound = INFINITY
        self.moved = True

    def set_intercept(self, double value):
        blend(self.context.n, 1, self.residual_data, self.intercept - value, &self.constant[0],
              self.residual_data)
        self.intercept, self.moved = value, True

    def centre(self):
        """Minimise over the intercept."""
        self.recentre()

    cdef Block block(self, Py_ssize_t group):
        if not 0 <= group < len(self.blocks):
            raise IndexError(f"there is no group {group}")
        return self.blocks[group]

    cdef void recentre(self) noexcept nogil:
        cdef Py_ssize_t n = self.context.n
        cdef double shift = dot(n, &self.constant[0], self.residual_data) / self.constant_squared
        blend(n, 1, self.residual_data, -shift, &self.constant[0], self.residual_data)
        self.intercept += shift
        self.drift = sqrt(squared_distance(n, self.residual_data, self.anchor))
        self.moved = False

    def begin(self):
        """Start a sweep: the change in the coefficients is counted from here."""
        cdef Py_ssize_t n = self.context.n
        self.context.squared_change = 0
        self.previous_squared_size = sum([(<Block>block).theta_squared for block in self.blocks])
        self.travel += sqrt(squared_distance(n, self.residual_data, self.anchor))
        memcpy(self.anchor, self.residual_data, n * sizeof(double))
        self.drift = 0

    def advance(self, const Py_ssize_t[::1] groups, Py_ssize_t position, int threads):
        """Visit groups[position:] until one needs something. Returns its position and the need."""
        cdef Py_ssize_t count = len(self.blocks)
        cdef PyObject* blocks = <PyObject*>self.blocks
        cdef Need need = NOTHING
        self.context.threads, self.context.work = threads, 0
        with nogil:
            while 0 <= position < groups.shape[0] and need == NOTHING:
                if not 0 <= groups[position] < count:
                    raise IndexError("there is no such group")
                need = self.visit(<Block>PyTuple_GET_ITEM(blocks, groups[position]))
                position += need == NOTHING
        return position, need

    cdef bint surely_zero(self, Block block) noexcept nogil:
        """|K^(1/2) r| changes by at most reach times the distance that r has gone since the block's last test."""
        return block.score_bound + block.reach * (self.travel + self.drift) <= block.mu / 2

    cdef Need visit(self, Block block) noexcept nogil:
        cdef bint was_active = block.active
        cdef Need need
        if self.context.work > BREATH_WORK:
            return BREATH
        if self.moved:
            self.recentre()
        if self.surely_zero(block):
            return NOTHING
        need = block.step(self.residual_data, &self.context)
        if need == NOTHING:
            block.score_bound = block.score + block.reach * (self.drift - self.travel)
            self.moved = was_active or block.active
        return need

    cdef const double* to_test(self, Block block) noexcept nogil:
        """The residual, less a vector of norm at most gamma / 2 that takes it towards the block's ellipsoid."""
        cdef Py_ssize_t n = self.context.n
        if block.gamma == 0 or block.weight == 0:
            return self.residual_data
        cdef double distance = sqrt(squared_distance(n, self.residual_data, block.remainder))
        cdef double share = 1 if 2 * distance <= block.gamma else block.gamma / (2 * distance)
        blend(n, 1 - share, self.residual_data, share, block.remainder, self.context.partial)
        return self.context.partial

    def tested_vector(self, Py_ssize_t group):
        """The w of `violations`."""
        result = np.empty(self.context.n)
        cdef double[::1] out = result
        memcpy(&out[0], self.to_test(self.block(group)), self.context.n * sizeof(double))
        return result

    def violations(self, const Py_ssize_t[::1] groups, int threads):
        """Each group's w'K w over mu^2 / 4, where the residual is a dual point if none exceeds 1.

        The three columns are the part that the operator knows, what stands in for the rest, and a bound on
        the rest. A group that surely passes gets zeros. Call `centre` first.
        """
        cdef Py_ssize_t i
        cdef Block block
        cdef const double* vector
        cdef double size, scale
        result = np.zeros((groups.shape[0], 3))
        cdef double[:, ::1] out = result
        for i in range(groups.shape[0]):
            block = self.block(groups[i])
            if self.surely_zero(block):
                continue
            PyErr_CheckSignals()
            vector, scale = self.to_test(block), 4 / (block.mu * block.mu)
            size = scale * dot(self.context.n, vector, vector)
            if block.operator is None:
                out[i, 0] = size * block.reach * block.reach
                continue
            with nogil:
                out[i, 0] = scale * block.operator.energy(vector, threads)
            out[i, 1] = size * (block.operator.nugget if block.weight > 0 else block.operator.floor)
            out[i, 2] = size * block.operator.leftover
        return result

    def engaged(self):
        """The groups that fail the zero test of the lasso: the support, and those that only gamma keeps out."""
        return np.flatnonzero([(<Block>block).weight > 0 or (<Block>block).active for block in self.blocks])

    @property
    def squared_change(self):
        """|t - t at the start of the sweep|^2, over all groups."""
        return self.context.squared_change

    def support(self):
        """The groups whose coefficients are not zero."""
        return np.array([v for v, block in enumerate(self.blocks) if (<Block>block).active], dtype=np.intp)

    def squared_error(self):
        return dot(self.context.n, self.residual_data, self.residual_data)

    def objective(self):
        cdef Block block
        cdef double total = self.squared_error()
        for block in self.blocks:
            total += block.mu * block.norm_h + block.gamma * block.norm_n
        return total
