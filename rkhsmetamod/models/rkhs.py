"""The sparse kernel ANOVA metamodel, at given penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, sqrt
from typing import Any, Self

from sklearn.exceptions import ConvergenceWarning

from .._messages import warn
from .._progress import progress_bar
from .._resources import engine
from ..solver.exact import ExactProblem
from ..solver.gap_rule import Budget
from ..solver.passes import Passes, Reading
from ..solver.problem import Problem, Solution, Structure
from ..solver.streamed import MAX_FEATURES, StreamedProblem
from ..space.choice import bases_for
from ..space.inputs import resolve_laws, varying
from ..space.runs import LocalRuns, Runs
from . import parameters
from .base import ExpansionModel
from .candidates import candidate_groups, term_weights
from .tables import Response, check_runs

EXACT_ROWS = 5000
_DEFAULT_MU = 0.01  # of mu_max
_LEAST_MU = 1e-12


def make_problem(structure: Structure, runs: Runs, reading: Reading, n: int) -> Problem:
    if isinstance(runs, LocalRuns) and n <= EXACT_ROWS:
        return ExactProblem(structure, *reading(runs.X, runs.y))
    return StreamedProblem(structure, Passes(runs, reading, structure.bases))


@dataclass(frozen=True)
class Training:
    runs: Runs
    response: Response
    reading: Reading

    def problem(self, structure: Structure) -> Problem:
        return make_problem(structure, self.runs, self.reading, self.response.n)


class SparseAnova(ExpansionModel):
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

    def _training(self, X: Any, y: Any) -> Training:
        parameters.number(self.tol, "tol", below=1)
        parameters.count(self.max_iter, "max_iter")
        if self.max_terms is not None:
            parameters.count(self.max_terms, "max_terms")
        self.__dict__.pop("terms_", None)  # a fit that fails must not leave half of the last one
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
        self, problem: Problem, response: Response, mu: float, gamma: float, advance: Callable[[float], None]
    ) -> None:
        """`mu` and `gamma` are for the standardised response."""
        scale = 0.0 if response.is_constant else response.scale
        if problem.mu_max() == 0:
            mu = 1.0
        elif mu < _LEAST_MU * problem.mu_max():
            raise ValueError(f"mu is too small for this y: keep it above {_LEAST_MU * problem.mu_max() * scale:.3g}")
        self.n_iter_ = 0

        def solve(mu: float) -> Solution:
            budget = Budget(self.max_iter, lambda gap: advance(log(max(gap, self.tol)) / log(self.tol)))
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
        self._set_expansion(solution.expansion.rescaled(response.shift, scale))


def _capped(solve: Callable[[float], Solution], mu: float, problem: Problem, cap: int) -> tuple[float, Solution]:
    """About the least penalty from `mu` up that gives at most `cap` terms."""
    high = max(mu, problem.mu_max())
    best, low = solve(high), None
    # Terms may enter almost together, and then only a fine search parts them.
    while high > (mu if low is None else low * (1.02 if len(best.expansion.terms) == cap else 1.0005)):
        trial = max(mu, high / 3) if low is None else sqrt(low * high)
        solution = solve(trial)
        if len(solution.expansion.terms) <= cap:
            high, best = trial, solution
        else:
            low = trial
    return high, best


class RKHSRegressor(SparseAnova):
    """A sparse kernel ANOVA metamodel, fitted to a certified optimum.

    It minimises ``mean((y - intercept - sum f_v)^2) + gamma sum |f_v|_n + mu sum |f_v|_H``, where |f|_n is a
    term's root mean square on the data and |f|_H its norm in the kernel's Hilbert space.

    Parameters
    ----------
    mu : float, optional
        The penalty on the Hilbert norms, in the units of y. By default, a hundredth of `mu_max_`.
    gamma : float
        The penalty on the empirical norms, in the units of y.
    kernel : str or callable
        "matern", "matern52", "exponential", "gaussian", "brownian", "linear", "quad", or a function k(u, v) that
        broadcasts. It sees each input scaled to about [0, 1].
    max_order : int
        The most inputs in one term.
    inputs : list, dict or SALib problem, optional
        Each column's law: a (low, high) pair, a SciPy distribution, "categorical" or "empirical".
        What is left out is inferred.
    tol : float
        The duality gap at which to stop, relative to the objective.
    length_scale : float, list or dict
        For all inputs or for each, as a share of the input's range.
    terms : list, optional
        The candidate terms, such as ``["a", "b", ("a", "b")]``, by name or position. It replaces `max_order`.
    max_terms : int, optional
        Raise mu until the model has at most this many terms.
    mu_weights, gamma_weights : list or dict, optional
        Factors on each penalty: a list by order, or a dict whose keys are orders and terms.
    max_iter : int
        The most sweeps. A fit that needs more warns.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    inputs_, intercept_, terms_, term_variances_
        As for every metamodel; see `predict_terms`.
    mu_, gamma_ : float
        The penalties that were used.
    mu_max_ : float
        The least mu that gives no term.
    objective_, dual_gap_ : float
        The objective, and a bound on its relative excess over the optimum.
    share_left_out_ : float
        0 where the gap is for the exact kernels: up to 5,000 rows in memory. Otherwise the largest share of a
        term's kernel that the gap does not cover.
    n_iter_ : int
        The sweeps done.
    """

    def __init__(
        self,
        mu: float | None = None,
        gamma: float = 0.0,
        kernel: Any = "matern",
        max_order: int = 2,
        inputs: Any = None,
        tol: float = 1e-4,
        *,
        length_scale: Any = 1.0,
        terms: Any = None,
        max_terms: int | None = None,
        mu_weights: Any = None,
        gamma_weights: Any = None,
        max_iter: int = 10000,
        verbose: bool = False,
    ) -> None:
        self.mu = mu
        self.gamma = gamma
        self.kernel = kernel
        self.max_order = max_order
        self.inputs = inputs
        self.tol = tol
        self.length_scale = length_scale
        self.terms = terms
        self.max_terms = max_terms
        self.mu_weights = mu_weights
        self.gamma_weights = gamma_weights
        self.max_iter = max_iter
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to a table of runs: an array, a data frame, or their Dask counterparts."""
        mu = None if self.mu is None else parameters.number(self.mu, "mu")
        gamma = parameters.number(self.gamma, "gamma", zero=True)
        with engine(), progress_bar(self.verbose, "Fitting") as advance:
            training = self._training(X, y)
            problem, scale = training.problem(self._structure(self.kernel)), training.response.scale
            mu = _DEFAULT_MU * problem.mu_max() if mu is None else mu / scale
            self._fit_at(problem, training.response, mu, gamma / scale, advance)
        return self
