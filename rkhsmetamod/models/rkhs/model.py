"""The base of `RKHSRegressor` and `RKHSRegressorCV`: it sets up the ridge group sparse problem, and solves it.

The model is an intercept plus one term f_v for each candidate group v of inputs. The fit minimises

    mean((y - intercept - sum f_v)^2) + gamma sum |f_v|_n + mu sum |f_v|_H

(Kamari, Huet and Taupin 2019, equation 8), where |f|_n is a term's root mean square on the data and |f|_H is its norm
in the kernel's Hilbert space. The solvers see a standardised y, so the penalties are divided by y's standard deviation
on the way in, and the results are multiplied by it on the way out.
"""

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
from rkhsmetamod.data.dask_chunks import is_dask
from rkhsmetamod.data.dataset import Dataset, StreamedDataset
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.data.response import Response
from rkhsmetamod.data.runs import LocalRuns, Runs
from rkhsmetamod.data.validation import require_response
from rkhsmetamod.inputs.laws import varying

from .solver.exact import ExactProblem
from .solver.gap_rule import Budget
from .solver.passes import ChunkReader, Passes
from .solver.problem import RKHSProblem, Solution, Structure
from .solver.streamed import MAX_FEATURES, StreamedProblem

# The most rows that are fitted with the exact kernels. A duality gap on those costs n^2 operations, and at this n one
# input's dense kernel matrix takes 100 MB.
EXACT_ROWS = 5000
# The least mu that is accepted, as a share of mu_max. The residual shrinks with mu, and would be lost in rounding.
_LEAST_MU = 1e-12

# The search for the mu that gives `max_terms` terms. Until there are too many terms, it divides mu by this factor.
_SEARCH_FACTOR = 3
# It then bisects. Once a fit has exactly `max_terms` terms, it ends when the bracket's ends are within this ratio.
_COARSE_BRACKET = 1.02
# While the best fit has fewer, it goes on to this ratio: terms may enter at almost the same mu.
_FINE_BRACKET = 1.0005


@dataclass(frozen=True)
class Training:
    """The data of one fit: the whole table, or the training rows of one fold."""

    runs: Runs  # in the user's units
    response: Response  # the number of rows, and the shift and scale that standardise y
    reader: ChunkReader  # turns rows of `runs` into what the solvers see

    @property
    def is_small(self) -> bool:
        """Whether the rows are in memory, and few enough for the exact kernels."""
        return isinstance(self.runs, LocalRuns) and self.response.n <= EXACT_ROWS

    def problem(self, structure: Structure) -> RKHSProblem:
        """Return the solver for these data: the exact one if they are small, or else one that streams the rows."""
        if isinstance(self.runs, LocalRuns) and self.is_small:
            positions, y = self.reader(self.runs.X, self.runs.y)
            return ExactProblem(structure, positions, y)
        return StreamedProblem(structure, Passes(self.runs, self.reader, structure.bases))


class SparseAnova(Metamodel):
    """The steps of `fit` that `RKHSRegressor` and `RKHSRegressorCV` share. The former documents the parameters."""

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

    def _read(self, X: Any, y: Any, groups: Any) -> Dataset | StreamedDataset:
        """Check the arguments of `fit`. A Dask table or a long one is streamed, so that no copy of it is made."""
        if is_dask(X):
            require_response(self, y)
            return StreamedDataset(X, y, self.inputs, groups)
        X = self._check_training_table(X, y)
        y = self._read_output(y, len(X))
        if len(X) > EXACT_ROWS:
            return StreamedDataset(X, y, self.inputs, groups)
        return Dataset(InputTable(X, self.inputs), y, groups)

    def _training(self, data: Dataset | StreamedDataset) -> Training:
        """Check the shared parameters, set `inputs_`, and return the data ready for a solver."""
        parameters.number(self.tol, "tol", below=1)
        parameters.count(self.max_iter, "max_iter")
        if self.max_terms is not None:
            parameters.count(self.max_terms, "max_terms")
        self.inputs_ = data.laws
        runs = data.runs
        response = Response.of_runs(runs)
        return Training(runs, response, ChunkReader(self.inputs_, response.shift, response.scale))

    def _structure(self, kernel: Any) -> Structure:
        """Return the candidate terms, their weights in the penalties, and each input's basis for `kernel`."""
        laws = self.inputs_
        groups = candidate_groups(laws, self.max_order, self.terms)
        mu_weights = term_weights(self.mu_weights, "mu_weights", groups, laws, zero=False)
        gamma_weights = term_weights(self.gamma_weights, "gamma_weights", groups, laws, zero=True)
        bases = bases_for(laws, kernel, self.length_scale)
        # A term is always zero if one of its inputs is constant, or has a kernel that centring reduces to nothing.
        usable_inputs = {column for column in varying(laws) if bases[column].rank}
        kept = [v for v, group in enumerate(groups) if usable_inputs.issuperset(group)]
        return Structure([groups[v] for v in kept], bases, mu_weights[kept], gamma_weights[kept])

    def _fit_at(
        self, problem: RKHSProblem, response: Response, mu: float, gamma: float, advance: Callable[[float], None]
    ) -> None:
        """Solve `problem` at the given penalties, and set the fitted attributes in the units of y.

        `mu` and `gamma` are for the standardised response. If `max_terms` asks for it, `mu` is raised.
        `advance` is called with the share of the work that is done.
        """
        scale = response.sd
        mu_max = problem.mu_max()
        if mu_max == 0:
            mu = 1.0  # no term can enter, so any positive penalty gives the same model
        elif mu < _LEAST_MU * mu_max:
            raise ValueError(f"mu is too small for this y: keep it above {_LEAST_MU * mu_max * scale:.3g}")
        self.n_iter_ = 0

        def report(gap: float) -> None:
            """Show how far the duality gap has fallen from 1 towards `tol`, on a log scale."""
            advance(log(max(gap, self.tol)) / log(self.tol))

        def solve(mu: float) -> Solution:
            """Solve at `mu` within `max_iter` sweeps, and add the sweeps to `n_iter_`."""
            budget = Budget(int(self.max_iter), report)
            solution = problem.solve(mu, gamma, self.tol, budget)
            self.n_iter_ += budget.sweeps
            return solution

        if self.max_terms is None:
            solution = solve(mu)
        else:
            mu, solution = _solve_with_max_terms(solve, mu, mu_max, self.max_terms)
        if solution.gap > self.tol:
            self._warn_of_gap(solution.gap)
        self.mu_ = mu * scale
        self.gamma_ = gamma * scale
        self.mu_max_ = mu_max * scale
        self.objective_ = solution.objective * scale * scale
        self.dual_gap_ = solution.gap
        self.share_left_out_ = solution.left_out
        self._function = solution.expansion.rescaled(response.shift, scale)

    def _warn_of_gap(self, gap: float) -> None:
        """Warn that the fit stopped short of `tol`. It ran out of sweeps or, on streamed rows, of room for features."""
        if self.n_iter_ >= self.max_iter:
            remedy = "Raise max_iter, tol or mu."
        else:
            remedy = f"Its terms need over {MAX_FEATURES} features: raise mu."
        warn(f"The fit stopped at a duality gap of {gap:.2g}, above tol = {self.tol:g}. {remedy}", ConvergenceWarning)


def _solve_with_max_terms(
    solve: Callable[[float], Solution], least_mu: float, mu_max: float, max_terms: int
) -> tuple[float, Solution]:
    """Return about the least penalty from `least_mu` up that gives at most `max_terms` terms, and its solution.

    The search steps down from `mu_max` until a fit has too many terms, and then bisects on a log scale.
    """
    high = max(least_mu, mu_max)  # the least penalty that is known to give few enough terms
    best = solve(high)
    while high > least_mu:
        trial = max(least_mu, high / _SEARCH_FACTOR)
        solution = solve(trial)
        if solution.n_terms > max_terms:
            break
        high, best = trial, solution
    else:
        return high, best

    low = trial  # the largest penalty that is known to give too many
    while high > low * (_COARSE_BRACKET if best.n_terms == max_terms else _FINE_BRACKET):
        trial = sqrt(low * high)
        solution = solve(trial)
        if solution.n_terms <= max_terms:
            high, best = trial, solution
        else:
            low = trial
    return high, best
