"""What the two sparse estimators share: their problem, and its solution at given penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, sqrt
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._messages import warn
from rkhsmetamod.core.estimators.candidate_terms import candidate_groups, term_weights
from rkhsmetamod.core.estimators.metamodel import Metamodel
from rkhsmetamod.core.kernels.choice import bases_for
from rkhsmetamod.data.encoding import resolve_laws
from rkhsmetamod.data.runs import LocalRuns, Runs
from rkhsmetamod.data.validation import Response, check_runs
from rkhsmetamod.inputs.laws import varying

from .solver.exact import ExactProblem
from .solver.gap_rule import Budget
from .solver.passes import Passes, Reading
from .solver.problem import RKHSProblem, Solution, Structure
from .solver.streamed import MAX_FEATURES, StreamedProblem

EXACT_ROWS = 5000  # a gap on the exact kernels costs n^2, and a dense kernel 100 MB an input at this n
_LEAST_MU = 1e-12  # of mu_max


@dataclass(frozen=True)
class Training:
    runs: Runs
    response: Response
    reading: Reading

    @property
    def is_small(self) -> bool:
        return isinstance(self.runs, LocalRuns) and self.response.n <= EXACT_ROWS

    def problem(self, structure: Structure) -> RKHSProblem:
        if isinstance(self.runs, LocalRuns) and self.is_small:
            return ExactProblem(structure, *self.reading(self.runs.X, self.runs.y))
        return StreamedProblem(structure, Passes(self.runs, self.reading, structure.bases))


class SparseAnova(Metamodel):
    """What `RKHSRegressor` and `RKHSRegressorCV` share."""

    max_order: int
    inputs: Any
    length_scale: Any
    terms: Any
    max_terms: int | None
    mu_weights: Any
    gamma_weights: Any
    tol: float
    max_iter: int
    verbose: bool
    _stored = "mu_ gamma_ mu_max_ objective_ dual_gap_ share_left_out_"

    def _training(self, X: Any, y: Any) -> Training:
        parameters.number(self.tol, "tol", below=1)
        parameters.count(self.max_iter, "max_iter")
        if self.max_terms is not None:
            parameters.count(self.max_terms, "max_terms")
        runs = check_runs(self, X, y)
        self.inputs_ = resolve_laws(self.inputs, runs)
        response = Response.of(runs)
        return Training(runs, response, Reading(self.inputs_, response.shift, response.scale))

    def _structure(self, kernel: Any) -> Structure:
        laws = self.inputs_
        groups = candidate_groups(laws, self.max_order, self.terms)
        mu_weights = term_weights(self.mu_weights, "mu_weights", groups, laws, zero=False)
        gamma_weights = term_weights(self.gamma_weights, "gamma_weights", groups, laws, zero=True)
        bases = bases_for(laws, kernel, self.length_scale)
        live = {a for a in varying(laws) if bases[a].rank}
        kept = [v for v, group in enumerate(groups) if live.issuperset(group)]
        return Structure([groups[v] for v in kept], bases, mu_weights[kept], gamma_weights[kept])

    def _fit_at(
        self, problem: RKHSProblem, response: Response, mu: float, gamma: float, advance: Callable[[float], None]
    ) -> None:
        """`mu` and `gamma` are for the standardised response."""
        scale = response.sd
        if problem.mu_max() == 0:
            mu = 1.0
        elif mu < _LEAST_MU * problem.mu_max():
            raise ValueError(f"mu is too small for this y: keep it above {_LEAST_MU * problem.mu_max() * scale:.3g}")
        self.n_iter_ = 0

        def solve(mu: float) -> Solution:
            budget = Budget(int(self.max_iter), lambda gap: advance(log(max(gap, self.tol)) / log(self.tol)))
            solution = problem.solve(mu, gamma, self.tol, budget)
            self.n_iter_ += budget.sweeps
            return solution

        mu, solution = (mu, solve(mu)) if self.max_terms is None else _capped(solve, mu, problem, self.max_terms)
        if solution.gap > self.tol:
            spent = self.n_iter_ >= self.max_iter
            cause = "Raise max_iter, tol or mu." if spent else f"Its terms need over {MAX_FEATURES} features: raise mu."
            message = f"The fit stopped at a duality gap of {solution.gap:.2g}, above tol = {self.tol:g}. {cause}"
            warn(message, ConvergenceWarning)
        self.mu_, self.gamma_, self.mu_max_ = mu * scale, gamma * scale, problem.mu_max() * scale
        self.objective_, self.dual_gap_ = solution.objective * scale * scale, solution.gap
        self.share_left_out_ = solution.left_out
        self._function = solution.expansion.rescaled(response.shift, scale)


def _capped(solve: Callable[[float], Solution], mu: float, problem: RKHSProblem, cap: int) -> tuple[float, Solution]:
    """About the least penalty from `mu` up that gives at most `cap` terms."""
    high = max(mu, problem.mu_max())
    best, low = solve(high), None
    # Terms may enter almost together, and then only a fine search parts them.
    while high > (mu if low is None else low * (1.02 if len(best.expansion.parts) == cap else 1.0005)):
        trial = max(mu, high / 3) if low is None else sqrt(low * high)
        solution = solve(trial)
        if len(solution.expansion.parts) <= cap:
            high, best = trial, solution
        else:
            low = trial
    return high, best
