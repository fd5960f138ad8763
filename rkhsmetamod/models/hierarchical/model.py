"""The fit that the regressor and the classifier of hierarchical kernel learning (Bach, 2009) share.

A fit has three stages. It builds the grid of product kernels on the training rows. Unless one lambda and one beta
were given, it chooses them by cross-validation, which by default also selects the inputs. Then it solves the problem
on all the rows, and reports the duality gap: a bound on how far the objective is above the optimum on the whole grid.
"""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, replace
from functools import partial
from itertools import count
from math import log
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats
from rkhsmetamod._memory import require_memory
from rkhsmetamod._messages import warn
from rkhsmetamod.core.estimators.base import Estimator, with_constructor
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.core.estimators.penalty_choice import RULES, choose
from rkhsmetamod.core.estimators.penalty_path import error_columns
from rkhsmetamod.core.folds import Split, splits, warn_unconverged
from rkhsmetamod.core.kernels.choice import bases_for
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.inputs.laws import InputLaw

from .kernels import GridFunction, GridKernels, GridPoints
from .levels import DECOMPOSITIONS, anova_splits, default_variance, named_splits
from .nodes import inputs_of
from .solver.search import COLD_START, ActiveSetLimits, GridSolution, GridWarmStart, active_set_search
from .validator import GridValidator

# A path of lambdas spans this many powers of ten. Most paths stop well before the end, once the error has turned.
_PATH_DECADES = 10
# Three lambdas a decade, so that each is about half the last. More would tune lambda more finely, in more time.
_DEFAULT_LAMBDA_COUNT = 3 * _PATH_DECADES + 1
# The largest lambda, over the most variance that a main effect's kernel can have. Ridge regression keeps
# variance / (variance + lambda) of an effect, which is then at most a quarter.
_LARGEST_LAMBDA_FACTOR = 3
# A lambda below this fraction of the largest is refused: as a ridge, it is close to the kernels' rounding error.
_LEAST_LAMBDA_RATIO = 1e-12
# Every kernel is proportional to the root's. Below this variance, products of such values come close to underflow.
_LEAST_ROOT_VARIANCE = 1e-100

# Beta, the kernel variance and the inputs are raised to powers. These generous caps guard against overflow.
_MAX_BETA = 1000
_MAX_KERNEL_VARIANCE = 1000
_MAX_DEGREE = 20

# For the memory check: how many n x n matrices a fit holds at once.
_MATRICES_IN_MEMORY = 6
# The part of the progress bar that cross-validation gets. The final fit gets the rest.
_CV_PROGRESS = 0.9

# The duality gap of the fits that lead down to a given lambda. It is loose, since they only serve as warm starts.
_WARM_UP_TOL = 0.03
# Those fits divide lambda by this each time. A smaller step gives better warm starts, but needs more fits.
_WARM_UP_STEP = 10
# They end at this multiple of the given lambda, about half a step: a nearer one would all but repeat the final fit.
_WARM_UP_END = 3


@with_constructor
class HierarchicalModel(Estimator):
    """The base of both hierarchical estimators. `HierarchicalKernelRegressor` documents the parameters."""

    lambdas: Any = None
    beta: Any = 2.0
    decomposition: str = "anova"
    kernel: Any = None
    inputs: Any = None
    tol: float = 1e-4
    _: KW_ONLY
    cv: Any = 5
    rule: str = "min"
    degree: int = 3
    kernel_variance: float | None = None
    length_scale: Any = 1.0
    max_kernels: int = 500
    max_iter: int = 10000
    n_jobs: int | None = None
    verbose: bool = False
    huber: bool | float = False
    _stored = """n_iter_ inputs_ beta_ lambda_ kernel_variance_ cv_results_ best_index_ objective_ dual_gap_
        selected_kernels_ kernel_weights_ selected_inputs_ _function"""
    _progress_label = "Searching"

    def _fit_grid(
        self, data: Dataset, loss: Loss, loss_scale: float, advance: Callable[[float], None]
    ) -> tuple[GridFunction, list[MercerBasis]]:
        """Tune and fit the model, and set the attributes that both estimators have.

        Return the fitted function, in the units of `loss.y`, and the inputs' Mercer bases (none unless the
        decomposition is "anova"). Reported errors and objectives are multiplied by `loss_scale`, which converts them
        to the user's units. `advance` is called with the fraction of the work that is done.
        """
        limits = self._checked_limits()
        parameters.choice(self.rule, "rule", RULES)
        betas = self._checked_betas()
        n = len(loss.y)
        require_memory(
            _MATRICES_IN_MEMORY * 8 * n * n, f"The kernel matrices of {n:,} rows", "Fit to a sample of the rows."
        )
        self.inputs_: list[InputLaw] = data.laws
        points, bases = self._grid_points(data.positions)
        lambda_paths = [self._lambda_path(points, beta, self.kernel_variance_) for beta in betas.tolist()]
        self.cv_results_: pd.DataFrame | None = None
        self.best_index_: int | None = None
        try:
            if sum(map(len, lambda_paths)) == 1:
                self.beta_ = betas.item()
                self.lambda_ = lambda_paths[0].item()
                start = COLD_START
                done = 0.0
            else:
                row_splits = splits(self.cv, data.X, data.y, data.positions, data.groups, stratify=loss.is_binary)
                points, table = self._cross_validate(
                    points, loss, row_splits, betas, limits, lambda fraction: advance(_CV_PROGRESS * fraction)
                )
                start = self._choose_penalty(table, loss_scale)
                done = _CV_PROGRESS
            solution = self._solve(points, loss, start, limits, lambda fraction: advance(done + (1 - done) * fraction))
        except np.linalg.LinAlgError:
            raise ValueError(
                "The kernels' values are too large beside lambda, and rounding swamps the fit. Raise lambdas, lower "
                "kernel_variance or degree, or look for outliers in X."
            ) from None
        self._set_results(solution, loss_scale)
        self._warn_if_uncertified(solution, limits)
        return solution.function, bases

    def _checked_limits(self) -> ActiveSetLimits:
        """Return the parameters that stop the active-set search, after checking that the user's values are valid."""
        return ActiveSetLimits(
            tol=parameters.number(self.tol, "tol", below=1),
            max_iter=parameters.count(self.max_iter, "max_iter"),
            max_kernels=parameters.count(self.max_kernels, "max_kernels", least=2),
        )

    def _checked_betas(self) -> Floats:
        """Return the distinct values of `beta` to try, in ascending order."""
        betas = np.unique(parameters.numbers(self.beta, "beta"))
        if not 1 <= betas[0] <= betas[-1] <= _MAX_BETA:
            raise ValueError(f"beta must be from 1 to {_MAX_BETA}; got {self.beta!r}")
        return betas

    def _checked_lambdas(self) -> int | Floats:
        """Return how many lambdas to try or, if the user gave their values, those values in descending order."""
        return parameters.penalty_grid(self.lambdas, "lambdas", _DEFAULT_LAMBDA_COUNT)

    def _grid_points(self, positions: Floats) -> tuple[GridPoints, list[MercerBasis]]:
        """Split each input's kernel into levels, evaluate them at the encoded rows, and set `kernel_variance_`.

        Also return each input's Mercer basis, which only the "anova" decomposition has.
        """
        laws = self.inputs_
        decomposition = parameters.choice(self.decomposition, "decomposition", DECOMPOSITIONS)
        degree = parameters.count(self.degree, "degree")
        if degree > _MAX_DEGREE:
            raise ValueError(f"degree must be at most {_MAX_DEGREE}; got {degree}")
        if self.kernel_variance is None:
            variance = default_variance(decomposition, laws)
        else:
            variance = parameters.number(self.kernel_variance, "kernel_variance", below=_MAX_KERNEL_VARIANCE)
        self.kernel_variance_ = variance
        if decomposition != "anova":
            return GridPoints(named_splits(laws, decomposition, variance, degree, self.length_scale), positions), []
        bases = bases_for(laws, self.kernel, self.length_scale)
        return GridPoints(anova_splits(laws, bases, variance), positions), bases

    def _largest_lambda(self, points: GridPoints, beta: float, variance: float) -> float:
        """Return the lambda at which a path starts, which shrinks every effect to a small part of its size.

        The penalty is a squared norm so, unlike the lasso's, no finite lambda makes the whole fit zero.
        A main effect's kernel has a weight of at most 1 / (1 + beta)^2. `variance` is that of one input's kernel.
        """
        if points.root_variance < _LEAST_ROOT_VARIANCE:
            raise ValueError("The Gaussian kernel of so many inputs underflows. Lower kernel_variance.")
        return _LARGEST_LAMBDA_FACTOR * variance * points.root_variance / (1 + beta) ** 2

    def _lambda_path(self, points: GridPoints, beta: float, variance: float) -> Floats:
        """Return the lambdas to try at this beta, in descending order: the user's, or else a logarithmic grid."""
        largest = self._largest_lambda(points, beta, variance)
        lambdas = self._checked_lambdas()
        if isinstance(lambdas, int):
            return largest * np.logspace(0, -_PATH_DECADES, lambdas)
        least = _LEAST_LAMBDA_RATIO * largest
        if lambdas[-1] < least:
            raise ValueError(f"lambdas is too small for these kernels: keep it above {least:.3g}")
        return lambdas

    def _cross_validate(
        self,
        points: GridPoints,
        loss: Loss,
        row_splits: list[Split],
        betas: Floats,
        limits: ActiveSetLimits,
        advance: Callable[[float], None],
    ) -> tuple[GridPoints, pd.DataFrame]:
        """Return the grid for the final fit, and `walk_path`'s table of errors on that grid, for every beta.

        If `lambdas` was given the grid has all the inputs. Otherwise it has those that `select_inputs` keeps.
        """
        selects_inputs = self.lambdas is None
        progress_spans = _halving_spans() if selects_inputs else iter([(0.0, 1.0)])

        def path_progress() -> Callable[[float], None]:
            """Return the function by which the next path shows the fraction of it that is done."""
            span_start, span_length = next(progress_spans)
            return lambda fraction: advance(span_start + span_length * fraction)

        def validator(points: GridPoints, variance: float) -> GridValidator:
            lambda_path = partial(self._lambda_path, variance=variance)
            stop_early = isinstance(self._checked_lambdas(), int)
            return GridValidator(points, loss, row_splits, betas, lambda_path, stop_early, self.n_jobs, path_progress)

        own = validator(points, self.kernel_variance_)
        if not selects_inputs:
            return points, own.path_on(set(points.splits), limits, stride=1)
        selection = own.select(limits)
        if max(points.levels) > 1 and len(selection.inputs) < len(points.splits):
            variance = default_variance("anova", self.inputs_)
            anova = anova_splits(self.inputs_, bases_for(self.inputs_, None, 1.0), variance)
            selection = own.with_second_opinion(
                selection, validator(GridPoints(anova, points.positions), variance), limits
            )
        if selection.is_cut_short:
            warn(
                f"The selection of inputs ended at its cap, max_kernels = {limits.max_kernels}, while the error was "
                "still falling, so inputs that matter may be missing. Raise max_kernels.",
                ConvergenceWarning,
            )
        return points.restricted_to(selection.inputs), selection.path

    def _choose_penalty(self, table: pd.DataFrame, loss_scale: float) -> GridWarmStart:
        """Set `beta_`, `lambda_`, `best_index_` and `cv_results_` from cross-validation's table.

        Return a warm start for the final fit: the kernels that the first fold selected at the chosen penalty.
        """
        warn_unconverged(int(table["unconverged"].sum()), "lambdas")
        errors, standard_errors, betas = table[["error", "se", "beta"]].to_numpy().T
        self.best_index_ = choose(errors, standard_errors, self.rule, betas)
        self.beta_, self.lambda_ = table[["beta", "lam"]].to_numpy()[self.best_index_].tolist()
        self.cv_results_ = pd.DataFrame(
            {
                "beta": betas,
                "lambda": table["lam"],
                **error_columns(self, table, loss_scale),
                "n_kernels": table["size"],
            }
        )
        fold_starts = table["starts"].tolist()[self.best_index_]
        return GridWarmStart(fold_starts[0].shares)

    def _solve(
        self,
        points: GridPoints,
        loss: Loss,
        start: GridWarmStart,
        limits: ActiveSetLimits,
        advance: Callable[[float], None],
    ) -> GridSolution:
        """Return the solution on all the rows at `lambda_` and `beta_`, and set `n_iter_`."""
        kernels = GridKernels(points)
        warm_up_steps = 0
        if start is COLD_START:
            start, warm_up_steps = self._warm_up(kernels, loss, limits)

        def show_gap(gap: float) -> None:
            """Show as progress how far the duality gap has fallen from 1 towards `tol`, on a logarithmic scale."""
            advance(log(max(gap, limits.tol)) / log(limits.tol))

        solution = active_set_search(kernels, loss, self.lambda_, self.beta_, start, limits, show_gap)
        self.n_iter_ = warm_up_steps + solution.steps
        return solution

    def _warm_up(self, kernels: GridKernels, loss: Loss, limits: ActiveSetLimits) -> tuple[GridWarmStart, int]:
        """Return a warm start for `lambda_`, from rough fits at larger lambdas, and the Newton steps that they took.

        Started cold at a small lambda, the search would take in many kernels that are not needed.
        """
        rough_limits = replace(limits, tol=_WARM_UP_TOL, certify=False)
        start = COLD_START
        steps = 0
        lam = self._largest_lambda(kernels.left, self.beta_, self.kernel_variance_) / _WARM_UP_STEP
        while lam > _WARM_UP_END * self.lambda_:
            solution = active_set_search(kernels, loss, lam, self.beta_, start, rough_limits)
            start = solution.start
            steps += solution.steps
            lam /= _WARM_UP_STEP
        return start, steps

    def _set_results(self, solution: GridSolution, loss_scale: float) -> None:
        """Set the public attributes from a solution. `loss_scale` takes its objective to the user's units."""
        self.objective_ = solution.objective * loss_scale
        self.dual_gap_ = solution.gap
        self.selected_kernels_ = list(solution.function.nodes)
        self.kernel_weights_ = solution.function.weights
        self.selected_inputs_ = np.array(sorted(inputs_of(self.selected_kernels_)), np.intp)

    def _warn_if_uncertified(self, solution: GridSolution, limits: ActiveSetLimits) -> None:
        """Warn, with the remedy, if the duality gap on the whole grid is above `tol`."""
        if solution.gap <= limits.tol:
            return
        lacks_kernels = solution.local_gap > limits.tol
        if self.lambdas is None and solution.is_capped and not lacks_kernels:
            # Many selected inputs make a grid too large to certify, and no setting that a user would want helps.
            return
        reached = f"a duality gap of {solution.gap:.2g}, above tol = {limits.tol:g}"
        if solution.is_capped:
            verdict = "lacks kernels" if lacks_kernels else "is optimal among the kernels that it tried"
            remedy = "" if self.lambdas is None else " or lambdas, or leave lambdas unset to select the inputs first"
            message = (
                f"The search ended at its cap, max_kernels = {limits.max_kernels}, without a certificate. The fit "
                f"{verdict}, and the grid leaves {reached}. To close it, raise max_kernels or beta{remedy}."
            )
        else:
            remedy = "max_iter, tol or lambdas" if solution.steps >= limits.max_iter else "tol or lambdas"
            message = f"The fit stopped at {reached}. Raise {remedy}."
        warn(message, ConvergenceWarning)


def _halving_spans() -> Iterator[tuple[float, float]]:
    """Yield the start and the length of parts of the progress bar, each of them half of what is left.

    Input selection walks several paths, and does not know in advance how many.
    """
    for k in count():
        yield 1 - 0.5**k, 0.5 ** (k + 1)
