"""Equation 8 on a sample in memory, with a gap that holds for the exact kernels."""

from dataclasses import replace
from itertools import compress
from math import sqrt

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.operators import FeatureOperator
from rkhsmetamod._threads import threads
from rkhsmetamod.core.anova.expansion import Expansion, Term
from rkhsmetamod.core.kernels.sample import Sample

from .descent import Descent, State, largest_score
from .gap_rule import Budget, converge, relative_gap
from .kernel_grams import KernelGrams, KernelSupplier
from .problem import RKHSProblem, Solution, Structure

_DESCENT = 6  # a cold start goes down to its mu by this factor at a time, which keeps false groups out


class ExactProblem(RKHSProblem):
    def __init__(self, structure: Structure, positions: Floats, y: Floats) -> None:
        self.structure, self.positions, self.n = structure, positions, len(y)
        self.sample = Sample(structure.bases, positions)
        self.grams = KernelGrams(self.sample, structure.groups)
        self.descent = Descent(self.grams, y)
        self._mu_max = 2 * largest_score(self.grams, y - y.mean(), structure.mu_weights) / self.n
        self._mu = self._mu_max

    def __getstate__(self) -> tuple[Structure, Floats, Floats, State, float]:
        return self.structure, self.positions, self.descent.y, self.descent.state(), self._mu

    def __setstate__(self, saved: tuple[Structure, Floats, Floats, State, float]) -> None:
        ExactProblem.__init__(self, *saved[:3])
        self.descent.move_to(saved[3])
        self._mu = saved[4]

    def mu_max(self) -> float:
        return self._mu_max

    def solve(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution:
        share = 0.5  # of tol, for the truncated kernels: the exact ones add to their gap
        while True:
            solution = self.approximate(mu, gamma, share * tol, budget)
            solution = self._certified(solution.expansion)
            if solution.gap <= tol or budget.spent:
                return solution
            share /= 2

    def approximate(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution:
        """Stop on the gap of the truncated kernels, having grown them until they should cost less than `tol`."""
        while self._mu > _DESCENT * mu and not budget.spent:
            self._descend(self._mu / _DESCENT, gamma, 0.1, budget)
        gap = self._descend(mu, gamma, tol, budget)
        return Solution(self._expansion(), self.descent.sweeper.objective() / self.n, gap)

    def _descend(self, mu: float, gamma: float, tol: float, budget: Budget) -> float:
        self._mu = min(mu, self._mu_max)
        structure = self.structure
        self.descent.set_penalties(self.n * mu * structure.mu_weights, sqrt(self.n) * gamma * structure.gamma_weights)
        return converge(self.descent, tol, budget, self._grow_ranks)

    def _supplier(self, group: int) -> KernelSupplier:
        supplier = self.descent.suppliers[group]
        assert isinstance(supplier, KernelSupplier)
        return supplier

    def _grow_ranks(self, tol: float) -> bool:
        """Truncating a block raises the objective by weight w'E w, where E is what its features leave out."""
        sweeper, losses = self.descent.sweeper, {}
        for v in sweeper.support().tolist():
            block = self.descent.blocks[v]
            if block.operator is not None and block.operator.leftover:
                weight = 2 * block.norm_h / block.mu
                losses[v] = block.operator.nugget * float(block.theta @ block.theta) / weight
        allowed = tol * sweeper.objective()
        if sum(losses.values()) <= allowed:
            return False
        each = 0.7 * allowed / len(losses)  # below an equal share: a loss is only about proportional to the tail
        for v, loss in losses.items():
            supplier = self._supplier(v)
            if loss > each and supplier.operator is not None:
                supplier.refine_operator("tail_sum", supplier.operator.tail_sum * each / loss)
        return True

    def _expansion(self) -> Expansion:
        terms = []
        for v in self.descent.sweeper.support().tolist():
            block, group = self.descent.blocks[v], self.structure.groups[v]
            if isinstance(block.operator, FeatureOperator):
                products = block.operator.products
                terms.append(Term(group, products.project(block.theta, threads()), products.pattern))
            else:
                terms.append(Term(group, block.theta.copy()))
        return Expansion(self.descent.sweeper.intercept, terms, self.structure.bases, self.positions)

    def _certified(self, expansion: Expansion) -> Solution:
        """The gap between the objective of the very function that is returned and an exactly feasible dual point."""
        descent, sweeper = self.descent, self.descent.sweeper
        fits = expansion.values_on(self.sample, self.sample)
        residual = descent.y - fits.sum(axis=0)
        objective = self.n * float(residual.var())
        for v, term, fit in zip(sweeper.support(), expansion.parts, fits, strict=True):
            squared_norm = term.coefficients @ (fit if term.pattern is None else term.coefficients)
            objective += descent.blocks[v].mu * sqrt(max(0.0, float(squared_norm)))
            objective += descent.blocks[v].gamma * float(np.linalg.norm(fit))
        gap = relative_gap(objective, descent.y, sweeper.residual, self._exact_violation())
        return Solution(replace(expansion, intercept=float(residual.mean())), objective / self.n, gap)

    def _exact_violation(self) -> float:
        """Only groups whose bracket reaches the threshold need their whole kernel.

        What that finds beyond a group's features becomes its nugget, so the next descent is exactly feasible.
        """
        descent, sweeper = self.descent, self.descent.sweeper
        sweeper.centre()
        known, _, unknown = sweeper.violations(descent.all_groups, threads()).T
        violations = known + unknown
        doubtful = np.flatnonzero((violations > 1) & (unknown > 0)).tolist()
        # Without gamma every group tests the residual itself, and one copy of it stays in cache.
        has_gamma = [descent.blocks[v].gamma > 0 for v in doubtful]
        vectors = np.array([sweeper.residual, *(sweeper.tested_vector(v) for v in compress(doubtful, has_gamma))])
        which = np.cumsum(has_gamma, dtype=np.intp) * np.array(has_gamma, dtype=np.intp)
        forms = self.sample.exact_forms([self.structure.groups[v] for v in doubtful], vectors, which)
        for v, form, size in zip(doubtful, forms, np.sum(vectors**2, axis=1)[which], strict=True):
            block = descent.blocks[v]
            threshold = block.mu**2 / 4
            violations[v] = form / threshold
            self._supplier(v).set_nugget(max(0, violations[v] - known[v]) * threshold / size)
        return float(violations.max(initial=0))
