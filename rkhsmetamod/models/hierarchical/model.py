"""What the two hierarchical estimators share: their grid of kernels, its penalties and its search."""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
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
from rkhsmetamod.data.encoding import encode, resolve_laws
from rkhsmetamod.data.runs import LocalRuns
from rkhsmetamod.inputs.laws import InputLaw

from .kernels import GridFunction, GridKernels, GridPoints
from .levels import DECOMPOSITIONS, anova_splits, default_variance, named_splits
from .nodes import inputs_of
from .selection import select_inputs
from .solver.search import COLD, GridSolution, Limits, Start, search
from .tuning import Fold, walk_path

_DECADES = 10  # that a path may span
_MATRICES = 6  # of n x n, alive at once
_LEAST_LAM = 1e-12  # of the largest on a path


@with_constructor
class HierarchicalModel(Estimator):
    """What the regressor and the classifier share."""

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
    _stored = """n_iter_ inputs_ beta_ lambda_ kernel_variance_ cv_results_ best_index_ objective_ dual_gap_
        selected_kernels_ kernel_weights_ selected_inputs_ _function"""

    def _fit_grid(
        self, runs: LocalRuns, loss: Loss, groups: Any, scale: float, advance: Callable[[float], None]
    ) -> tuple[GridFunction, list[MercerBasis]]:
        """Sets the attributes that both estimators have. `scale` takes the loss to the user's units."""
        limits = Limits(
            parameters.number(self.tol, "tol", below=1),
            parameters.count(self.max_iter, "max_iter"),
            parameters.count(self.max_kernels, "max_kernels", least=2),
        )
        parameters.choice(self.rule, "rule", RULES)
        betas = np.unique(parameters.numbers(self.beta, "beta"))
        if not 1 <= betas[0] <= betas[-1] <= 1000:
            raise ValueError(f"beta must be from 1 to 1000; got {self.beta!r}")
        n = len(loss.y)
        require_memory(_MATRICES * 8 * n * n, f"The kernel matrices of {n:,} rows", "Fit to a sample of the rows.")
        self.inputs_: list[InputLaw] = resolve_laws(self.inputs, runs)
        points, bases = self._points(encode(runs.X, self.inputs_))
        penalties = [self._lams(points, beta) for beta in betas.tolist()]
        self.cv_results_: pd.DataFrame | None = None
        self.best_index_: int | None = None
        try:
            if sum(map(len, penalties)) == 1:
                self.beta_, self.lambda_, start, done = betas.item(), penalties[0].item(), COLD, 0.0
            else:
                rows = splits(self.cv, runs.X, runs.y, points.positions, groups, stratify=not loss.is_quadratic)
                points, table = self._cross_validate(
                    points, loss, rows, betas, limits, lambda done: advance(0.9 * done)
                )
                start, done = self._choose(table, scale), 0.9
            solution = self._solve(points, loss, start, limits, lambda share: advance(done + (1 - done) * share))
        except np.linalg.LinAlgError:
            raise ValueError(
                "The kernels' values are too large beside lambda, and rounding swamps the fit. Raise lambdas, lower "
                "kernel_variance or degree, or look for outliers in X."
            ) from None
        self._report(solution, limits, scale)
        return solution.function, bases

    def _points(self, positions: Floats) -> tuple[GridPoints, list[MercerBasis]]:
        laws, name = self.inputs_, parameters.choice(self.decomposition, "decomposition", DECOMPOSITIONS)
        degree = parameters.count(self.degree, "degree")
        if degree > 20:
            raise ValueError(f"degree must be at most 20; got {degree}")
        self.kernel_variance_ = default_variance(name, laws)
        if self.kernel_variance is not None:
            self.kernel_variance_ = parameters.number(self.kernel_variance, "kernel_variance", below=1000)
        if name != "anova":
            return GridPoints(named_splits(laws, name, self.kernel_variance_, degree, self.length_scale), positions), []
        bases = bases_for(laws, self.kernel, self.length_scale)
        return GridPoints(anova_splits(laws, bases, self.kernel_variance_), positions), bases

    def _largest_lam(self, points: GridPoints, beta: float) -> float:
        """It leaves a small part of any effect. No lam leaves none, because the norm is squared."""
        if points.root_size < 1e-100:
            raise ValueError("The Gaussian kernel of so many inputs underflows. Lower kernel_variance.")
        return 3 * self.kernel_variance_ * points.root_size / (1 + beta) ** 2

    def _grid(self) -> int | Floats:
        return parameters.penalty_grid(self.lambdas, "lambdas", 3 * _DECADES + 1)

    def _lams(self, points: GridPoints, beta: float) -> Floats:
        top = self._largest_lam(points, beta)
        lams = self._grid()
        if isinstance(lams, int):
            return top * np.logspace(0, -_DECADES, lams)
        if lams[-1] < _LEAST_LAM * top:
            raise ValueError(f"lambdas is too small for these kernels: keep it above {_LEAST_LAM * top:.3g}")
        return lams

    def _cross_validate(
        self,
        points: GridPoints,
        loss: Loss,
        rows: list[Split],
        betas: Floats,
        limits: Limits,
        advance: Callable[[float], None],
    ) -> tuple[GridPoints, pd.DataFrame]:
        """The grid of the final fit, and the folds' errors on it."""
        folds = [Fold.of(points, loss, train, test) for train, test in rows if loss[train].has_optimum]
        if not folds:
            raise ValueError("no fold has both classes to train on; give more rows of each, or another cv")
        # How many paths a selection walks is not known, so each takes half of what is left of the progress bar.
        shares = ((1 - 0.5**k, 0.5 ** (k + 1)) for k in count()) if self.lambdas is None else iter([(0.0, 1.0)])

        def path_on(inputs: set[int], limits: Limits, stride: int) -> pd.DataFrame:
            grid, parts, (before, share) = points.only(inputs), [fold.only(inputs) for fold in folds], next(shares)
            tables = [
                walk_path(
                    parts,
                    self._lams(grid, beta)[::stride],
                    beta,
                    limits,
                    stop_early=isinstance(self._grid(), int),
                    n_jobs=self.n_jobs,
                    advance=lambda done, i=i: advance(before + share * (i + done) / len(betas)),  # type: ignore[misc]
                )
                for i, beta in enumerate(betas.tolist())
            ]
            return pd.concat(tables, ignore_index=True)

        if self.lambdas is not None:
            return points, path_on(set(points.splits), limits, 1)
        whole = Fold(GridKernels(points), loss, points.positions, loss)
        inputs, table = select_inputs(whole, folds, path_on, limits, self.n_jobs)
        return points.only(inputs), table

    def _choose(self, table: pd.DataFrame, scale: float) -> Start:
        warn_unconverged(int(table["unconverged"].sum()), "lambdas")
        errors, spread, betas = table[["error", "se", "beta"]].to_numpy().T
        self.best_index_ = choose(errors, spread, self.rule, betas)
        self.beta_, self.lambda_ = table[["beta", "lam"]].to_numpy()[self.best_index_].tolist()
        results = {"beta": betas, "lambda": table["lam"], **error_columns(self, table, scale)}
        self.cv_results_ = pd.DataFrame(results | {"n_kernels": table["size"]})
        return Start(table["starts"].tolist()[self.best_index_][0].shares)

    def _solve(
        self, points: GridPoints, loss: Loss, start: Start, limits: Limits, advance: Callable[[float], None]
    ) -> GridSolution:
        kernels, steps = GridKernels(points), 0
        if start is COLD:  # from afar, the search would list many kernels that are not needed
            lam, rough = self._largest_lam(points, self.beta_), replace(limits, tol=0.03, certify=False)
            while (lam := lam / 10) > 3 * self.lambda_:
                solution = search(kernels, loss, lam, self.beta_, start, rough)
                start, steps = solution.start, steps + solution.steps

        def watch(gap: float) -> None:
            advance(log(max(gap, limits.tol)) / log(limits.tol))

        solution = search(kernels, loss, self.lambda_, self.beta_, start, limits, watch)
        self.n_iter_ = steps + solution.steps
        return solution

    def _report(self, solution: GridSolution, limits: Limits, scale: float) -> None:
        self.objective_, self.dual_gap_ = solution.objective * scale, solution.gap
        self.selected_kernels_, self.kernel_weights_ = list(solution.function.nodes), solution.function.weights
        self.selected_inputs_ = np.array(sorted(inputs_of(self.selected_kernels_)), np.intp)
        lacks_kernels = solution.local_gap > limits.tol
        # Many selected inputs make a grid too large for a certificate, and no setting that a user would want helps.
        if solution.gap <= limits.tol or (self.lambdas is None and solution.is_capped and not lacks_kernels):
            return
        reached = f"a duality gap of {solution.gap:.2g}, above tol = {limits.tol:g}"
        if solution.is_capped:
            among = "lacks kernels" if lacks_kernels else "is optimal among the kernels that it tried"
            remedy = "" if self.lambdas is None else " or lambdas, or leave lambdas unset to select the inputs first"
            message = (
                f"The search ended at its cap, max_kernels = {limits.max_kernels}, without a certificate. The fit "
                f"{among}, and the grid leaves {reached}. To close it, raise max_kernels or beta{remedy}."
            )
        else:
            remedy = "max_iter, tol or lambdas" if solution.steps >= limits.max_iter else "tol or lambdas"
            message = f"The fit stopped at {reached}. Raise {remedy}."
        warn(message, ConvergenceWarning)
