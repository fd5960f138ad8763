"""One step of block coordinate descent for the RKHS group lasso: the exact minimum over one group's coefficients t of

    |r - K t|^2 + gamma |K t| + mu |K^(1/2) t|.

K is the group's Gram matrix, and r is the partial residual, which is what the other groups leave of the response.

With gamma = 0, the new residual w is the projection of r on the ellipsoid w'K w <= mu^2 / 4. If r lies inside, then
t = 0; checking this is the *zero test*. Otherwise t = weight w and w = (I + weight K)^-1 r, for the one scalar `weight`
that puts w on the surface. A positive gamma only shrinks that t.

Decomposing K would cost too much. The step uses a preconditioner M = Q diag(values) Q' + nugget I instead, which holds
the leading directions of K, those in which weight K is large. The preconditioner's *error* is the norm of K - M.
The *correction* d = (K - M) w0 is evaluated at the latest solution w0, and held fixed while the step is solved exactly
for M. Repeating that converges fast, and one product with K usually suffices. docs/engine.md has the derivation.

A step that needs a better preconditioner or operator leaves the solution as it was, and returns a `Need`. Python
supplies what is needed, and takes the step again.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from rkhsmetamod._ext.loops cimport add_scaled, dot, norm, scale, squared_distance, weighted_sum
from rkhsmetamod._ext.operators cimport Operator
from rkhsmetamod._ext.secular cimport solve_secular
from rkhsmetamod._ext.spectra cimport Spectrum

import numpy as np

# A block enters the model only if it fails the zero test by this relative margin, so that rounding lets none in.
cdef double ENTRY_MARGIN = 1e-10

# The iteration has stalled if a move is not below this share of the move before. Lower values give up on the
# preconditioner sooner, which saves products with K but costs more decompositions.
cdef double STALLED_RATIO = 0.7

# After a stall or a failure, ask for a preconditioner whose error is this many times smaller.
cdef double ERROR_REDUCTION = 4

# The error seen along one move is only a guide to the next. It is enlarged by the first factor, for safety, and may
# fall by at most the second at a time, so that one lucky move cannot end the iteration early.
cdef double ERROR_SAFETY = 1.5
cdef double ERROR_FASTEST_FALL = 8

# The operator is checked again once `weight` has grown by the first factor, or w0 has moved by the second share of
# its norm. Checking more often would notice an error sooner, at the cost of some exact rows of K each time.
cdef double PROBE_GROWTH = 1.2
cdef double PROBE_TRAVEL = 0.2


@cython.final
cdef class Block:
    """One group's penalties, coefficients and solver state, for a problem of n points.

    block.pxd explains each attribute.
    """

    def __cinit__(self, Py_ssize_t n):
        self.n = n
        self.screening_bound = INFINITY

    cdef allocate(self):
        """Make the block's vectors, unless they exist. Most groups never enter the model, and never need them."""
        cdef double[:, ::1] storage
        if self.storage is not None:
            return
        self.storage = np.zeros((7, self.n + 1))
        storage = self.storage
        self.fit = self.storage[0, :self.n]
        self.theta = self.storage[1, :self.n]
        self.fit_data = &storage[0, 0]
        self.theta_data = &storage[1, 0]
        self.expansion_point = &storage[2, 0]
        self.expansion_product = &storage[3, 0]
        self.correction = &storage[4, 0]
        self.projected_correction = &storage[5, 0]
        self.last_residual = &storage[6, 0]

    def use_operator(self, Operator operator not None):
        """Multiply by K with `operator` from now on. This drops the preconditioner, which must be given again."""
        if operator.n != self.n:
            raise ValueError("the operator belongs to a problem of another size")
        self.operator = operator
        self.preconditioner = None
        self.has_product = self.has_correction = False
        self.probed_weight = 0

    def use_preconditioner(self, Spectrum spectrum not None, double nugget, double error):
        """Use the preconditioner M = Q diag(values) Q' + nugget I, where `spectrum` holds the values and Q.

        `error` estimates the norm of K - M. An error of 0 says that M is the operator itself.
        """
        if self.operator is None or spectrum.n != self.n or spectrum.rank > spectrum.n:
            raise ValueError("the preconditioner does not match the operator")
        self.allocate()
        self.preconditioner = spectrum
        self.preconditioner_nugget = nugget
        self.preconditioner_error = error
        self.exact = error == 0
        self.observed_error[0] = self.observed_error[1] = error
        self.has_correction = False

    cdef Need step(self, double* residual, Context* context) noexcept nogil:
        """Minimise over this block and update the model's `residual`, or return what is needed to do so."""
        cdef const double* partial_residual = residual
        cdef Need need
        if self.active:
            weighted_sum(context.n, 1, residual, 1, self.fit_data, context.partial_residual)
            partial_residual = context.partial_residual
        self.dual_norm_bound = INFINITY
        if self.weight == 0 and not self.entering:
            need = self.test_for_zero(partial_residual, context)
            if need != NOTHING:
                return need
        if self.weight > 0 or self.entering:
            need = self.minimise(partial_residual, context)
            if need != NOTHING:
                return need
        self.entering = False
        self.commit(residual, context)
        return NOTHING

    cdef Need test_for_zero(self, const double* partial_residual, Context* context) noexcept nogil:
        """Test whether r'K r <= mu^2 / 4, so that the block stays zero. Set `dual_norm_bound` if so, else `entering`.

        A truncated operator only brackets r'K r. If the bracket is too wide to decide, ask for a sharper operator.
        """
        cdef double threshold = self.mu * self.mu / 4
        cdef double squared_norm = dot(context.n, partial_residual, partial_residual)
        cdef double lower_bound, bracket_width, allowed_width
        if squared_norm * self.reach * self.reach <= threshold:
            self.dual_norm_bound = sqrt(squared_norm) * self.reach
            return NOTHING
        if self.operator is None:
            self.demand = threshold / squared_norm
            return SHARPER_TEST
        context.work += self.operator.cost
        lower_bound = (
            self.operator.quadratic_form(partial_residual, context.threads) + self.operator.floor * squared_norm
        )
        if lower_bound > threshold * (1 + ENTRY_MARGIN):
            self.entering = True
            self.has_product = self.has_correction = False
            return NOTHING
        bracket_width = self.operator.leftover * squared_norm
        allowed_width = max(threshold - lower_bound, context.zero_test_tolerance * threshold)
        if bracket_width > allowed_width:
            self.demand = allowed_width / squared_norm
            return SHARPER_TEST
        self.dual_norm_bound = sqrt(max(0, lower_bound + bracket_width))
        return NOTHING

    cdef Need minimise(self, const double* partial_residual, Context* context) noexcept nogil:
        """Solve the step for gamma = 0: set `weight`, and leave w and K w in the context."""
        if self.preconditioner is None:
            self.demand = context.max_contraction / self.weight if self.weight > 0 else INFINITY
            return LARGER_PRECONDITIONER
        if self.exact:
            return self.minimise_exactly(partial_residual, context)
        return self.minimise_iteratively(partial_residual, context)

    cdef Need minimise_exactly(self, const double* partial_residual, Context* context) noexcept nogil:
        """Do `minimise` where the preconditioner is the operator itself, so that one solve gives the answer."""
        self.preconditioner.project_into(partial_residual, context.z, context.threads)
        self.weight = self.solve_preconditioned(partial_residual, context)
        memcpy(self.expansion_point, context.new_residual, context.n * sizeof(double))
        memcpy(self.expansion_product, context.kernel_product, context.n * sizeof(double))
        self.unprobed_travel = INFINITY
        return self.probe_operator(context)

    cdef Need minimise_iteratively(self, const double* partial_residual, Context* context) noexcept nogil:
        """Do `minimise` by solving with the correction held fixed, then moving w0 to the solution, until w settles.

        Each pass shrinks the error by a factor of about weight |K - M|. If that is too slow, ask for a larger M.
        """
        cdef Py_ssize_t n = context.n
        cdef double weight, move, error, previous_move = INFINITY
        cdef int pass_kind, passes = 0
        if not self.has_product:
            self.expand_at(partial_residual if self.weight == 0 else self.expansion_point, context)
        if not self.has_correction:
            self.compute_correction(context)
        self.preconditioner.project_into(partial_residual, context.z, context.threads)
        while True:
            weight = self.solve_preconditioned(partial_residual, context)
            if weight == INFINITY:
                self.demand = self.preconditioner_error / ERROR_REDUCTION
                return LARGER_PRECONDITIONER
            if weight * self.preconditioner_error > context.max_contraction:
                self.demand = context.max_contraction / weight
                return LARGER_PRECONDITIONER

            # The fixed correction is out of date by about |K - M| move. That changes the fit directly, and also
            # through the weight that puts w on the ellipsoid: hence the two terms.
            pass_kind = 0 if passes == 0 else 1  # the first pass and the later ones each have an estimate
            move = sqrt(squared_distance(n, context.new_residual, self.expansion_point))
            error = self.observed_error[pass_kind] * move * (weight + move / (2 * norm(n, context.kernel_product)))
            if move == 0 or error <= context.step_tolerance * norm(n, context.new_residual):
                self.weight = weight
                return self.probe_operator(context)
            if passes > 1 and not move < STALLED_RATIO * previous_move:
                self.demand = self.preconditioner_error / ERROR_REDUCTION
                return LARGER_PRECONDITIONER

            self.expand_at(context.new_residual, context)
            self.update_correction(move, pass_kind, context)
            self.unprobed_travel += move
            previous_move = move
            passes += 1

    cdef void expand_at(self, const double* point, Context* context) noexcept nogil:
        """Make `point` the new w0, and compute K w0. The correction is then out of date."""
        if point != self.expansion_point:
            memcpy(self.expansion_point, point, context.n * sizeof(double))
        self.operator.apply(self.expansion_point, self.expansion_product, context.threads)
        context.work += self.operator.cost
        self.has_product = True
        self.has_correction = False

    cdef void compute_correction(self, Context* context) noexcept nogil:
        """Compute the correction d = K w0 - M w0 afresh, and Q'd."""
        cdef Py_ssize_t j
        self.preconditioner.project_into(self.expansion_point, context.coordinates, context.threads)
        for j in range(self.preconditioner.rank):
            context.coordinates[j] *= -self.preconditioner.value_data[j]
        weighted_sum(
            context.n, 1, self.expansion_product, -self.preconditioner_nugget, self.expansion_point, self.correction
        )
        self.preconditioner.add_combination(context.coordinates, self.correction, context.threads)
        self.preconditioner.project_into(self.correction, self.projected_correction, context.threads)
        self.has_correction = True

    cdef void update_correction(self, double move, int pass_kind, Context* context) noexcept nogil:
        """Update d and Q'd after w0 has gone the distance `move` to the last solve's w, and record the error seen.

        That solve left M w + d in the context. Taking it from K w gives the change in d, with no product with M.
        """
        cdef Py_ssize_t n = context.n
        cdef double* change = context.kernel_product
        weighted_sum(n, 1, self.expansion_product, -1, context.kernel_product, change)
        self.observed_error[pass_kind] = max(
            ERROR_SAFETY * norm(n, change) / move, self.observed_error[pass_kind] / ERROR_FASTEST_FALL
        )
        add_scaled(n, 1, change, self.correction)
        self.preconditioner.project_into(self.correction, self.projected_correction, context.threads)
        self.has_correction = True

    cdef double solve_preconditioned(self, const double* partial_residual, Context* context) noexcept nogil:
        """Solve the step with M w + d in place of K w, and return its weight, which is infinite if there is none.

        The weight makes w'M w + 2 w'd - w0'd = mu^2 / 4, where w = (I + weight M)^-1 (r - weight d). The context must
        hold Q'r in `z`, and receives w and M w + d.
        """
        cdef Py_ssize_t j, n = context.n, rank = self.preconditioner.rank
        cdef double nugget = self.preconditioner_nugget
        cdef double bound = self.mu * self.mu / 4
        cdef double weight, outside_shrinkage
        cdef double* z = context.z
        cdef double* y = context.y
        for j in range(rank):
            context.eigenvalues[j] = self.preconditioner.value_data[j] + nugget
            y[j] = 0 if self.exact else self.projected_correction[j]

        # Outside the span of Q, M is nugget I, so any orthonormal vectors there are eigenvectors. Two are enough:
        # one along the rest of r, and one along what then remains of d.
        context.eigenvalues[rank] = context.eigenvalues[rank + 1] = nugget
        z[rank] = sqrt(max(0, dot(n, partial_residual, partial_residual) - dot(rank, z, z))) if rank < n else 0
        z[rank + 1] = y[rank] = y[rank + 1] = 0
        if not self.exact:
            if z[rank] > 0:
                y[rank] = (dot(n, partial_residual, self.correction) - dot(rank, z, y)) / z[rank]
            y[rank + 1] = sqrt(max(0, dot(n, self.correction, self.correction) - dot(rank + 1, y, y)))
            bound += dot(n, self.expansion_point, self.correction)
        weight = solve_secular(rank + 2, context.eigenvalues, z, y, bound, self.weight)
        if weight == INFINITY:
            return weight

        # M w + d = (I + weight M)^-1 (M r + d). Form it as if M were nugget I, and add the difference within Q's span.
        outside_shrinkage = 1 / (1 + weight * nugget)
        for j in range(rank):
            context.coordinates[j] = (
                self.preconditioner.value_data[j] * (z[j] - weight * y[j]) * outside_shrinkage
                / (1 + weight * context.eigenvalues[j])
            )
        weighted_sum(n, nugget * outside_shrinkage, partial_residual, 0 if self.exact else outside_shrinkage,
                     self.correction, context.kernel_product)
        self.preconditioner.add_combination(context.coordinates, context.kernel_product, context.threads)
        weighted_sum(n, 1, partial_residual, -weight, context.kernel_product, context.new_residual)
        context.work += 2.0 * n * rank
        return weight

    cdef Need probe_operator(self, Context* context) noexcept nogil:
        """Compare a truncated operator's K w0 with a few exact rows of K, and ask for a finer one if the fit is off.

        The check is skipped while the block has changed little since the last one.
        """
        cdef double residual_norm, fit_error
        if self.operator.leftover == 0 or context.kernel_tolerance == INFINITY:
            return NOTHING
        residual_norm = norm(context.n, self.expansion_point)
        if self.weight <= PROBE_GROWTH * self.probed_weight and self.unprobed_travel <= PROBE_TRAVEL * residual_norm:
            return NOTHING
        fit_error = self.weight * self.operator.sampled_error(self.expansion_point, self.expansion_product)
        if fit_error > context.kernel_tolerance * residual_norm:
            self.demand = context.kernel_tolerance * residual_norm / fit_error
            return FINER_OPERATOR
        self.probed_weight = self.weight
        self.unprobed_travel = 0
        return NOTHING

    cdef void commit(self, double* residual, Context* context) noexcept nogil:
        """Store the step's coefficients, fit and norms, and update the model's `residual`.

        The penalty gamma comes in here, by soft thresholding: t = max(0, weight - gamma / (2 |K w|)) w.
        """
        cdef Py_ssize_t n = context.n
        cdef double shrunk_weight = 0, product_norm = 0
        cdef double* new_theta = context.new_residual  # w is scaled in place
        if self.weight > 0:
            memcpy(self.last_residual, context.new_residual, n * sizeof(double))
            product_norm = norm(n, context.kernel_product)
            if product_norm > 0:
                shrunk_weight = max(0, self.weight - self.gamma / (2 * product_norm))
        if self.active:
            memcpy(residual, context.partial_residual, n * sizeof(double))
            self.dual_norm_bound = INFINITY  # any bound was for the partial residual, which was not the model's
        if shrunk_weight > 0:
            scale(n, shrunk_weight, context.new_residual, new_theta)
            context.squared_change += squared_distance(n, new_theta, self.theta_data)
            memcpy(self.theta_data, new_theta, n * sizeof(double))
            self.theta_squared = dot(n, self.theta_data, self.theta_data)
            scale(n, shrunk_weight, context.kernel_product, self.fit_data)
            add_scaled(n, -1, self.fit_data, residual)
        elif self.active:
            context.squared_change += self.theta_squared
            self.theta_squared = 0
            memset(self.theta_data, 0, n * sizeof(double))
            memset(self.fit_data, 0, n * sizeof(double))
        self.active = shrunk_weight > 0
        self.norm_h = shrunk_weight * self.mu / 2  # since w is on the ellipsoid, where |K^(1/2) w| = mu / 2
        self.norm_n = shrunk_weight * product_norm
