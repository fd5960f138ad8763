"""The ridge group sparse problem on rows in memory, with a duality gap that holds for the exact kernels.

The descent runs on truncated kernels, which are refined until they cost the objective little. The result is then
certified: its objective is computed anew, and every zero test that truncation leaves open is made on the exact kernel.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.operators import FeatureOperator
from rkhsmetamod._threads import threads
from rkhsmetamod.core.anova.expansion import Expansion, Term
from rkhsmetamod.core.kernels.sample import Sample

from .descent import Descent, State
from .gap_rule import Budget, converge, relative_gap
from .kernel_grams import KernelGrams, KernelSupplier
from .largest_score import largest_score
from .problem import RKHSProblem, Solution, Structure

# A mu far below the last one is approached by this factor at a time. In one jump, many groups would enter the model
# only to leave it again.
_CONTINUATION_FACTOR = 6
# The relative gap at each mu on the way. Those fits are only warm starts.
_CONTINUATION_TOL = 0.1
# The share of tol that the truncated problem is first solved to. The exact kernels add to its gap.
_TRUNCATED_SHARE = 0.5
# Each group aims at this much of an equal share of the allowed loss, which is only about proportional to its tail.
_LOSS_MARGIN = 0.7

# The arguments of `ExactProblem`, then the descent's point and the mu at which that was reached.
_Pickled = tuple[Structure, Floats, Floats, State, float]


class ExactProblem(RKHSProblem):
    """The problem for a standardised `y` at `positions`, which has the shape (n, inputs).

    The descent minimises n times this problem's objective, so its penalties are n mu and sqrt(n) gamma.
    """

    def __init__(self, structure: Structure, positions: Floats, y: Floats) -> None:
        """Set up a descent that starts at the empty model, and find mu_max, the least mu at which that is optimal."""
        self.structure = structure
        self.positions = positions
        self.n = len(y)
        self.sample = Sample(structure.bases, positions)
        self.grams = KernelGrams(self.sample, structure.groups)
        self.descent = Descent(self.grams, y)
        self._mu_max = 2 * largest_score(self.grams, y - y.mean(), structure.mu_weights) / self.n
        self._last_mu = self._mu_max

    def __getstate__(self) -> _Pickled:
        """Return the data and the warm start, so that a fold can pass between processes without its compiled parts."""
        return self.structure, self.positions, self.descent.y, self.descent.state(), self._last_mu

    def __setstate__(self, pickled: _Pickled) -> None:
        """Build the compiled parts again from the pickled data, and resume from the pickled warm start."""
        structure, positions, y, state, last_mu = pickled
        ExactProblem.__init__(self, structure, positions, y)
        self.descent.move_to(state)
        self._last_mu = last_mu

    def mu_max(self) -> float:
        return self._mu_max

    def solve(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution:
        """Solve the truncated problem ever more closely, until the gap for the exact kernels is at most `tol`."""
        share = _TRUNCATED_SHARE
        while True:
            truncated = self.approximate(mu, gamma, share * tol, budget)
            solution = self._certify(truncated.expansion)
            if solution.gap <= tol or budget.spent:
                return solution
            share /= 2

    def approximate(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution:
        """Solve to a gap of `tol` for the truncated kernels, refining them until they should cost less than `tol`."""
        while self._last_mu > _CONTINUATION_FACTOR * mu and not budget.spent:
            self._descend(self._last_mu / _CONTINUATION_FACTOR, gamma, _CONTINUATION_TOL, budget)
        gap = self._descend(mu, gamma, tol, budget)
        return Solution(self._expansion(), self.descent.sweeper.objective() / self.n, gap)

    def _descend(self, mu: float, gamma: float, tol: float, budget: Budget) -> float:
        """Run the descent from its present point at these penalties, and return the relative gap that it reaches."""
        self._last_mu = min(mu, self._mu_max)
        structure = self.structure
        self.descent.set_penalties(self.n * mu * structure.mu_weights, sqrt(self.n) * gamma * structure.gamma_weights)
        return converge(self.descent, tol, budget, self._refine_truncations)

    def _supplier(self, group: int) -> KernelSupplier:
        """Return the object that holds the group's truncation, and can refine it."""
        supplier = self.descent.suppliers[group]
        assert isinstance(supplier, KernelSupplier)
        return supplier

    def _refine_truncations(self, tol: float) -> bool:
        """Return whether truncation costs over the share `tol` of the objective. If so, refine the worst groups."""
        losses = self._truncation_losses()
        allowed = tol * self.descent.sweeper.objective()
        if sum(losses.values()) <= allowed:
            return False
        allowed_each = _LOSS_MARGIN * allowed / len(losses)
        for v, loss in losses.items():
            supplier = self._supplier(v)
            truncation = supplier.operator_truncation
            if loss > allowed_each and truncation is not None:
                supplier.refine_operator("tail_sum", truncation.tail_sum * allowed_each / loss)
        return True

    def _truncation_losses(self) -> dict[int, float]:
        """Estimate, for each active group with a truncated kernel, how much the truncation raises the objective.

        The rise is theta'E theta / s. Here E is what the features leave out of K, for which the nugget stands in, and
        1 / s is the ridge that the penalty mu amounts to at the present point.
        """
        losses = {}
        for v in self.descent.sweeper.support().tolist():
            block = self.descent.blocks[v]
            if block.operator is not None and block.operator.leftover:
                inverse_ridge = 2 * block.norm_h / block.mu
                losses[v] = block.operator.nugget * float(block.theta @ block.theta) / inverse_ridge
        return losses

    def _expansion(self) -> Expansion:
        """Return the present point as a function. A truncated term is given by its features, any other by its theta."""
        terms = []
        for v in self.descent.sweeper.support().tolist():
            block = self.descent.blocks[v]
            group = self.structure.groups[v]
            if isinstance(block.operator, FeatureOperator):
                products = block.operator.products
                terms.append(Term(group, products.project(block.theta, threads()), products.pattern))
            else:
                terms.append(Term(group, block.theta.copy()))
        return Expansion(self.descent.sweeper.intercept, terms, self.structure.bases, self.positions)

    def _certify(self, expansion: Expansion) -> Solution:
        """Return the present point's `expansion` with its best intercept, its true objective and its exact gap.

        The descent's fits include the nuggets, which are no part of the function. So the objective is computed anew
        from the very function that is returned, and compared with a dual point that is feasible for the exact kernels.
        """
        descent = self.descent
        fits = expansion.values_on(self.sample, self.sample)
        residual = descent.y - fits.sum(axis=0)
        objective = self.n * float(residual.var())
        for v, term, fit in zip(descent.sweeper.support(), expansion.parts, fits, strict=True):
            # The squared Hilbert norm is theta'K theta, or the sum of squares of the features' coefficients.
            squared_norm = term.coefficients @ (fit if term.pattern is None else term.coefficients)
            objective += descent.blocks[v].mu * sqrt(max(0.0, float(squared_norm)))
            objective += descent.blocks[v].gamma * float(np.linalg.norm(fit))
        violation = self._exact_violation()
        gap = relative_gap(objective, descent.y, descent.sweeper.residual, violation)
        return Solution(replace(expansion, intercept=float(residual.mean())), objective / self.n, gap)

    def _exact_violation(self) -> float:
        """Return the largest violation of a zero test on the exact kernels, or a bound of at most 1 if all pass.

        Only the groups whose truncation leaves the test open need their whole kernel. What that adds to a group's
        features becomes its nugget, so that the next descent ends at a point which is feasible for the exact kernels.
        """
        sweeper = self.descent.sweeper
        sweeper.centre()
        from_features, _, tail_bounds = sweeper.violations(self.descent.all_groups, threads()).T
        violations = from_features + tail_bounds
        undecided = np.flatnonzero((violations > 1) & (tail_bounds > 0)).tolist()
        vectors, vector_numbers = self._tested_vectors(undecided)
        forms = self.sample.exact_forms([self.structure.groups[v] for v in undecided], vectors, vector_numbers)
        squared_norms = np.sum(vectors**2, axis=1)[vector_numbers]
        for v, form, squared_norm in zip(undecided, forms, squared_norms, strict=True):
            threshold = self.descent.blocks[v].mu ** 2 / 4
            violations[v] = form / threshold
            self._supplier(v).set_nugget(max(0, violations[v] - from_features[v]) * threshold / squared_norm)
        return float(violations.max(initial=0))

    def _tested_vectors(self, groups: list[int]) -> tuple[Floats, Indices]:
        """Return the vectors w whose w'K w the zero tests of `groups` need, as rows, and the row of each group.

        All the groups without gamma test the residual itself. They share one copy of it, which stays in cache.
        """
        sweeper = self.descent.sweeper
        vectors = [sweeper.residual]
        rows = np.zeros(len(groups), dtype=np.intp)
        for i, v in enumerate(groups):
            if self.descent.blocks[v].gamma > 0:
                rows[i] = len(vectors)
                vectors.append(sweeper.tested_vector(v))
        return np.array(vectors), rows
