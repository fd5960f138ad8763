"""The block step: minimise |r - K t|^2 + gamma |K t| + mu |K^(1/2) t| over one group's t.

With gamma = 0 the new residual w is the projection of r on the ellipsoid w'K w <= mu^2 / 4. So t = weight w
and w = (I + weight K)^-1 r, for the one scalar `weight` that puts w on the surface. gamma only rescales t.

K is not decomposed. Its *head* M = Q diag(values) Q' + head_nugget I holds the directions in which
weight K is large, and is solved exactly. What the head misses, (K - M) w, is small beside w / weight, so it is
evaluated at the latest point and held fixed; repeating that contracts fast, and one product with K a visit is
the rule. docs/engine.md has the derivation.

A step that needs a better head or operator changes nothing and says so; Python supplies it and asks again.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from rkhsmetamod._ext.loops cimport blend, dot, squared_distance
from rkhsmetamod._ext.operators cimport Operator
from rkhsmetamod._ext.secular cimport solve_secular
from rkhsmetamod._ext.spectra cimport Spectrum

import numpy as np


@cython.final
cdef class Block:
    """One group's state. `reach` is an upper bound on the square root of K's largest eigenvalue."""

    def __cinit__(self, Py_ssize_t n):
        self.n, self.score_bound = n, INFINITY

    cdef allocate(self):
        """Most groups never enter the model, so their vectors are made late."""
        cdef double[:, ::1] storage
        if self.storage is None:
            self.storage = np.zeros((7, self.n + 1))
            storage = self.storage
            self.fit, self.theta = self.storage[0, :self.n], self.storage[1, :self.n]
            self.fit_data, self.theta_data = &storage[0, 0], &storage[1, 0]
            self.point, self.product = &storage[2, 0], &storage[3, 0]
            self.miss, self.miss_in_head = &storage[4, 0], &storage[5, 0]
            self.remainder = &storage[6, 0]

    def use_operator(self, Operator operator not None):
        """Multiply by K this way from now on. The head must be given again."""
        if operator.n != self.n:
            raise ValueError("the operator belongs to a problem of another size")
        self.operator, self.head = operator, None
        self.has_product = self.has_miss = False
        self.probed_weight = 0

    def use_head(self, Spectrum head not None, double nugget, double miss):
        """`miss` estimates the norm of K - M. Zero says that M is the operator itself."""
        if self.operator is None or head.n != self.n or head.rank > head.n:
            raise ValueError("the head does not match the operator")
        self.allocate()
        self.head, self.head_nugget, self.head_miss, self.exact = head, nugget, miss, miss == 0
        self.observed_miss[0] = self.observed_miss[1] = miss
        self.has_miss = False

    cdef Need step(self, double* residual, Context* context) noexcept nogil:
        """Minimise over this block, and bring `residual` up to date."""
        cdef const double* partial = residual
        cdef Need need
        if self.active:
            blend(context.n, 1, residual, 1, self.fit_data, context.partial)
            partial = context.partial
        self.score = INFINITY
        if self.weight == 0 and not self.entering:
            need = self.test_for_zero(partial, context)
            if need != NOTHING:
                return need
        if self.weight > 0 or self.entering:
            need = self.minimise(partial, context)
            if need != NOTHING:
                return need
        self.entering = False
        self.commit(residual, context)
        return NOTHING

    cdef Need test_for_zero(self, const double* partial, Context* context) noexcept nogil:
        """The block is zero if r'K r <= mu^2 / 4. The operator's leftover brackets the left side."""
        cdef double bound = self.mu * self.mu / 4, size = dot(context.n, partial, partial), least, unknown
        if size * self.reach * self.reach <= bound:
            self.score = sqrt(size) * self.reach
            return NOTHING
        if self.operator is None:
            self.demand = bound / size
            return SHARPER_TEST
        context.work += self.operator.cost
        least = self.operator.energy(partial, context.threads) + self.operator.floor * size
        unknown = self.operator.leftover * size
        if least > bound * (1 + 1e-10):
            self.entering = True
            self.has_product = self.has_miss = False
        elif unknown > max(bound - least, context.doubt * bound):
            self.demand = max(bound - least, context.doubt * bound) / size
            return SHARPER_TEST
        else:
            self.score = sqrt(max(0, least + unknown))
        return NOTHING

    cdef Need minimise(self, const double* partial, Context* context) noexcept nogil:
        """Set `weight`, and leave w in context.remainder and K w in context.pull."""
        cdef Py_ssize_t n = context.n
        cdef double weight, move, error, previous_move = INFINITY
        cdef int repeat = 0
        if self.head is None:
            self.demand = context.contraction / self.weight if self.weight > 0 else INFINITY
            return LARGER_HEAD
        if not self.exact:
            if not self.has_product:
                self.expand_at(partial if self.weight == 0 else self.point, context)
            if not self.has_miss:
                self.measure_miss(context)
        self.head.project_into(partial, context.z, context.threads)
        while True:
            weight = self.solve_on_head(partial, context)
            if self.exact:
                self.weight = weight
                memcpy(self.point, context.remainder, n * sizeof(double))
                memcpy(self.product, context.pull, n * sizeof(double))
                self.unprobed_travel = INFINITY
                return self.probe(context)
            if weight == INFINITY:
                self.demand = self.head_miss / 4
                return LARGER_HEAD
            if weight * self.head_miss > context.contraction:
                self.demand = context.contraction / weight
                return LARGER_HEAD
            # Holding the miss fixed errs in the fit directly, and through the weight that the ellipsoid sets.
            move = sqrt(squared_distance(n, context.remainder, self.point))
            error = self.observed_miss[repeat > 0] * move * (
                weight + move / (2 * sqrt(dot(n, context.pull, context.pull)))
            )
            if move == 0 or error <= context.step_tolerance * sqrt(dot(n, context.remainder, context.remainder)):
                self.weight = weight
                return self.probe(context)
            if repeat > 1 and not move < 0.7 * previous_move:
                self.demand = self.head_miss / 4
                return LARGER_HEAD
            self.expand_at(context.remainder, context)
            # The head's share of K w is pull - miss, so the new miss costs no pass over Q.
            blend(n, 1, self.product, -1, context.pull, context.pull)
            self.observed_miss[repeat > 0] = max(
                1.5 * sqrt(dot(n, context.pull, context.pull)) / move, self.observed_miss[repeat > 0] / 8
            )
            blend(n, 1, self.miss, 1, context.pull, self.miss)
            self.head.project_into(self.miss, self.miss_in_head, context.threads)
            self.has_miss = True
            self.unprobed_travel += move
            previous_move = move
            repeat += 1

    cdef void expand_at(self, const double* point, Context* context) noexcept nogil:
        if point != self.point:
            memcpy(self.point, point, context.n * sizeof(double))
        self.operator.apply(self.point, self.product, context.threads)
        context.work += self.operator.cost
        self.has_product, self.has_miss = True, False

    cdef void measure_miss(self, Context* context) noexcept nogil:
        """miss = (K - M) point."""
        cdef Py_ssize_t j
        self.head.project_into(self.point, context.weights, context.threads)
        for j in range(self.head.rank):
            context.weights[j] *= -self.head.value_data[j]
        blend(context.n, 1, self.product, -self.head_nugget, self.point, self.miss)
        self.head.add_combination(context.weights, self.miss, context.threads)
        self.head.project_into(self.miss, self.miss_in_head, context.threads)
        self.has_miss = True

    cdef double solve_on_head(self, const double* partial, Context* context) noexcept nogil:
        """The weight at which w'M w + 2 w'miss - point'miss = mu^2 / 4; it also sets w and M w + miss."""
        cdef Py_ssize_t j, n = context.n, rank = self.head.rank
        cdef double nugget = self.head_nugget, bound = self.mu * self.mu / 4, weight, outside
        cdef double* z = context.z
        cdef double* y = context.y
        for j in range(rank):
            context.values[j] = self.head.value_data[j] + nugget
            y[j] = 0 if self.exact else self.miss_in_head[j]

        # Outside the head M is a multiple of I, so two more coordinates hold the rest of r and of the miss.
        context.values[rank] = context.values[rank + 1] = nugget
        z[rank] = sqrt(max(0, dot(n, partial, partial) - dot(rank, z, z))) if rank < n else 0
        z[rank + 1] = y[rank] = y[rank + 1] = 0
        if not self.exact:
            if z[rank] > 0:
                y[rank] = (dot(n, partial, self.miss) - dot(rank, z, y)) / z[rank]
            y[rank + 1] = sqrt(max(0, dot(n, self.miss, self.miss) - dot(rank + 1, y, y)))
            bound += dot(n, self.point, self.miss)
        weight = solve_secular(rank + 2, context.values, z, y, bound, self.weight)
        if weight == INFINITY:
            return weight

        outside = 1 / (1 + weight * nugget)
        for j in range(rank):
            context.weights[j] = (
                self.head.value_data[j] * (z[j] - weight * y[j]) * outside / (1 + weight * context.values[j])
            )
        blend(n, nugget * outside, partial, 0 if self.exact else outside, self.miss, context.pull)
        self.head.add_combination(context.weights, context.pull, context.threads)
        blend(n, 1, partial, -weight, context.pull, context.remainder)
        context.work += 2.0 * n * rank
        return weight

    cdef Need probe(self, Context* context) noexcept nogil:
        """Compare a truncated operator with a few exact rows of K, whenever the block has changed much."""
        cdef double size, error
        if self.operator.leftover == 0 or context.kernel_tolerance == INFINITY:
            return NOTHING
        size = sqrt(dot(context.n, self.point, self.point))
        if self.weight <= 1.2 * self.probed_weight and self.unprobed_travel <= 0.2 * size:
            return NOTHING
        error = self.weight * self.operator.sampled_error(self.point, self.product)
        if error > context.kernel_tolerance * size:
            self.demand = context.kernel_tolerance * size / error
            return FINER_OPERATOR
        self.probed_weight, self.unprobed_travel = self.weight, 0
        return NOTHING

    cdef void commit(self, double* residual, Context* context) noexcept nogil:
        """Apply gamma, then store the block's coefficients and fit."""
        cdef Py_ssize_t n = context.n
        cdef double scale = 0, pull_norm = 0
        if self.weight > 0:
            memcpy(self.remainder, context.remainder, n * sizeof(double))
            pull_norm = sqrt(dot(n, context.pull, context.pull))
            scale = max(0, self.weight - self.gamma / (2 * pull_norm)) if pull_norm > 0 else 0
        if self.active:
            memcpy(residual, context.partial, n * sizeof(double))
        if scale > 0:
            blend(n, scale, context.remainder, 0, context.remainder, context.remainder)
            context.squared_change += squared_distance(n, context.remainder, self.theta_data)
            memcpy(self.theta_data, context.remainder, n * sizeof(double))
            self.theta_squared = dot(n, self.theta_data, self.theta_data)
            blend(n, scale, context.pull, 0, context.pull, self.fit_data)
            blend(n, 1, residual, -1, self.fit_data, residual)
        elif self.active:
            context.squared_change += self.theta_squared
            self.theta_squared = 0
            memset(self.theta_data, 0, n * sizeof(double))
            memset(self.fit_data, 0, n * sizeof(double))
        if self.active:
            self.score = INFINITY  # it was measured on the partial residual
        self.active = scale > 0
        self.norm_h, self.norm_n = scale * self.mu / 2, scale * pull_norm
