"""Hierarchical kernel learning: interactions of any order, found by a search of the graph of kernels."""

from collections.abc import Callable
from dataclasses import replace
from math import log, prod
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._messages import some, warn
from .._progress import progress_bar
from .._resources import engine, require_memory
from ..solver.kernel_search import COLD, GridSolution, Limits, Start, search
from ..solver.single_kernel import LogisticLoss, Loss, SquaredLoss
from ..space.arrays import Floats
from ..space.choice import bases_for
from ..space.columns import require_finite
from ..space.decompositions import DECOMPOSITIONS, anova_splits, default_variance, named_splits
from ..space.grid_kernels import GridFunction, GridKernels, GridPoints
from ..space.inputs import encode, resolve_laws
from ..space.laws import InputLaw
from ..space.mercer import MercerBasis
from ..space.runs import LocalRuns, is_dask
from ..space.terms import Expansion, Term
from . import parameters
from .base import ExpansionModel
from .folds import splits
from .hierarchical_cv import Fold, choose, walk_path
from .tables import Response, check_runs, check_table

_DECADES = 10  # that a path may span
_MATRICES = 6  # of n x n, alive at once
_LEAST_LAM = 1e-12  # of the largest on a path


class HierarchicalModel(BaseEstimator):
    """What the regressor and the classifier share."""

    inputs_: list[InputLaw]
    _error_name: str

    def __init__(
        self,
        lambdas: Any = 31,
        beta: Any = 2.0,
        decomposition: str = "anova",
        kernel: Any = "matern",
        inputs: Any = None,
        tol: float = 1e-4,
        *,
        cv: Any = 5,
        rule: str = "min",
        degree: int = 3,
        kernel_variance: float | None = None,
        length_scale: Any = 1.0,
        max_kernels: int = 500,
        max_iter: int = 10000,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.lambdas = lambdas
        self.beta = beta
        self.decomposition = decomposition
        self.kernel = kernel
        self.inputs = inputs
        self.tol = tol
        self.cv = cv
        self.rule = rule
        self.degree = degree
        self.kernel_variance = kernel_variance
        self.length_scale = length_scale
        self.max_kernels = max_kernels
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_function")

    def _begin(self, X: Any) -> None:
        for name in [name for name in vars(self) if name.endswith("_") or name in ("_function", "_expansion", "_rest")]:
            delattr(self, name)  # a fit that fails must not leave half of the last one
        if is_dask(X):
            raise ValueError(f"{type(self).__name__} needs the rows in memory: compute the Dask table, or a sample.")

    def _fit_grid(
        self, runs: LocalRuns, loss: Loss, groups: Any, scale: float
    ) -> tuple[GridFunction, list[MercerBasis]]:
        """Sets the attributes that both estimators have. `scale` takes the loss to the user's units."""
        limits = Limits(
            parameters.number(self.tol, "tol", below=1),
            parameters.count(self.max_iter, "max_iter"),
            parameters.count(self.max_kernels, "max_kernels", least=2),
        )
        parameters.choice(self.rule, "rule", ("min", "1se"))
        betas = np.unique(parameters.numbers(self.beta, "beta"))
        if not 1 <= betas[0] <= betas[-1] <= 1000:
            raise ValueError(f"beta must be from 1 to 1000; got {self.beta!r}")
        n = len(loss.y)
        require_memory(_MATRICES * 8 * n * n, f"The kernel matrices of {n:,} rows", "Fit to a sample of the rows.")
        self.inputs_ = resolve_laws(self.inputs, runs)
        points, bases = self._points(encode(runs.X, self.inputs_))
        paths = {beta: self._lams(points, beta) for beta in betas.tolist()}
        try:
            with progress_bar(self.verbose, "Searching") as advance:
                if sum(map(len, paths.values())) == 1:
                    self.beta_, self.lambda_, start, done = betas.item(), paths[betas.item()].item(), COLD, 0.0
                else:
                    folds = splits(self.cv, runs.X, runs.y, points.positions, groups)
                    start, done = self._cross_validate(points, loss, folds, paths, limits, scale, advance), 0.9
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
        size = float(np.mean(points.envelope**2))
        if size < 1e-100:
            raise ValueError("The Gaussian kernel of so many inputs underflows. Lower kernel_variance.")
        return 3 * self.kernel_variance_ * size / (1 + beta) ** 2

    def _lams(self, points: GridPoints, beta: float) -> Floats:
        top = self._largest_lam(points, beta)
        if isinstance(self.lambdas, Integral):
            return top * np.logspace(0, -_DECADES, parameters.count(self.lambdas, "lambdas, as a count,", least=2))
        lams = np.unique(parameters.numbers(self.lambdas, "lambdas"))[::-1]
        if lams[-1] < _LEAST_LAM * top:
            raise ValueError(f"lambdas is too small for these kernels: keep it above {_LEAST_LAM * top:.3g}")
        return lams

    def _cross_validate(
        self,
        points: GridPoints,
        loss: Loss,
        rows: list[Any],
        paths: dict[float, Floats],
        limits: Limits,
        scale: float,
        advance: Callable[[float], None],
    ) -> Start:
        folds = [Fold.of(points, loss, train, test) for train, test in rows if len(test) and loss.can_fit(train)]
        if not folds:
            raise ValueError("cv gives no fold with rows to test and, for a classifier, both classes to train on")
        tables = [
            walk_path(
                folds,
                lams,
                beta,
                limits,
                stop_early=isinstance(self.lambdas, Integral),
                n_jobs=self.n_jobs,
                advance=lambda done, i=i: advance(0.9 * (i + done) / len(paths)),  # type: ignore[misc]
            )
            for i, (beta, lams) in enumerate(paths.items())
        ]
        table = pd.concat(tables, ignore_index=True)
        if count := table["unconverged"].sum():
            warn(f"{count} fit(s) of the folds did not converge; raise max_iter or lambdas", ConvergenceWarning)
        self.best_index_ = choose(table, self.rule)
        self.beta_, self.lambda_ = table[["beta", "lam"]].to_numpy()[self.best_index_].tolist()
        results = table[["beta", "lam", "error", "se", "n_kernels"]] * [1, 1, scale, scale, 1]
        self.cv_results_ = results.rename(
            columns={"lam": "lambda", "error": self._error_name, "se": f"{self._error_name}_se"}
        )
        start: Start = table["start"].tolist()[self.best_index_]
        return start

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
        self.selected_inputs_ = np.array(sorted({a for node in self.selected_kernels_ for a in node}), np.intp)
        if solution.gap <= limits.tol:
            return
        reached = f"a duality gap of {solution.gap:.2g}, above tol = {limits.tol:g}"
        if solution.is_capped:
            among = (
                "is optimal among the kernels that it tried" if solution.local_gap <= limits.tol else "lacks kernels"
            )
            message = (
                f"The search ended at its cap, max_kernels = {limits.max_kernels}, without a certificate. The fit "
                f"{among}, and the whole grid leaves {reached}. To close it, raise max_kernels, beta or lambdas."
            )
        else:
            remedy = "max_iter, tol or lambdas" if solution.steps >= limits.max_iter else "tol or lambdas"
            message = f"The fit stopped at {reached}. Raise {remedy}."
        warn(message, ConvergenceWarning)


class HierarchicalKernelRegressor(HierarchicalModel, ExpansionModel):
    """A sparse kernel model whose interactions, of any order, are found by a search instead of being listed.

    Each input's kernel is split into levels, and a node v of the grid multiplies one level of every input. The fit
    minimises ``mean((y - intercept - sum f_v)^2) / 2 + lambda (sum_v beta^depth(v) |f_D(v)|)^2 / 2``, where f_D(v)
    joins v and all its descendants. So a kernel is selected only with all its ancestors.

    Parameters
    ----------
    lambdas : int, float or list of float
        The penalty, or those to choose from, or how many to spread over ten decades. A count stops once the error
        has turned. Lambda has no units.
    beta : float or list of float
        At least 1. A larger one makes each further level dearer.
    decomposition : str
        "anova" gives each input one centred `kernel`, and the model its terms. Or "polynomial", "hermite",
        "gauss-hermite", "spline" or "all-subsets".
    kernel, inputs, length_scale
        As for `RKHSRegressor`. For "all-subsets", `length_scale` is in standard deviations.
    tol : float
        The duality gap at which to stop, relative to the objective.
    cv, rule, n_jobs, verbose
        As for `RKHSRegressorCV`.
    degree : int
        The last level of "polynomial", "hermite" and "gauss-hermite".
    kernel_variance : float, optional
        The size of each input's kernel beside the constant. A larger one makes interactions cheaper.
    max_kernels : int
        The most kernels in the reduced problem. The search may try 50 times as many.
    max_iter : int
        The most Newton steps for one penalty.

    Attributes
    ----------
    selected_kernels_ : list of tuple of int
        Each node's columns, each as often as its level: ``(0, 0, 2)``. The first is the root, ``()``.
    kernel_weights_ : numpy.ndarray
        The weight of each in the kernel that was learnt.
    selected_inputs_ : numpy.ndarray
        The positions of the columns in those kernels.
    lambda_, beta_, kernel_variance_ : float
        The values that were used.
    objective_, dual_gap_ : float
        The objective, and a bound on its relative excess over the optimum on the whole grid.
    n_iter_ : int
        The Newton steps of the final fit.
    cv_results_, best_index_
        If there was a choice: a row for each ``beta`` and ``lambda``, with ``mse``, its standard error ``mse_se`` and
        the mean ``n_kernels``; and the chosen row.
    inputs_, intercept_, terms_, term_variances_
        As for every metamodel. The last three need "anova".
    """

    _error_name = "mse"

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to a table of runs. Rows with the same value of `groups` stay in one fold."""
        self._begin(X)
        with engine():
            runs = check_runs(self, X, y)
            assert isinstance(runs, LocalRuns)
            response = Response.of(runs)
            scale = 0.0 if response.is_constant else response.scale
            loss = SquaredLoss((runs.y - response.shift) / response.scale)
            function, bases = self._fit_grid(runs, loss, groups, scale * scale)
            if bases:
                self._set_expansion(_as_expansion(function, bases).rescaled(response.shift, scale))
        intercept = response.shift + scale * function.intercept
        self._function = replace(function, coefficients=scale * function.coefficients, intercept=intercept)
        return self

    def predict_terms(self, X: Any) -> pd.DataFrame:
        """Each term's values at the rows of X. Only the "anova" decomposition has terms."""
        check_is_fitted(self)
        if not hasattr(self, "terms_"):
            raise ValueError('Only decomposition="anova" has centred terms, and so Sobol indices.')
        return super().predict_terms(X)

    def _predict(self, positions: Floats) -> Floats:
        return self._function.predict(positions)


def _as_expansion(function: GridFunction, bases: list[MercerBasis]) -> Expansion:
    """With centred kernels each node is a term. The root is constant, and its coefficients add up to zero."""
    terms = [
        Term(node, weight * prod(function.splits[a].weight for a in node) * function.coefficients)
        for node, weight in zip(function.nodes, function.weights.tolist(), strict=True)
        if node
    ]
    return Expansion(function.intercept, terms, bases, function.centres)


class HierarchicalKernelClassifier(ClassifierMixin, HierarchicalModel):
    """`HierarchicalKernelRegressor` for two classes: the log-odds of the second, under the mean logistic loss.

    It has the same parameters and attributes, but no terms. `cv_results_` holds ``log_loss`` and ``log_loss_se``.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The two labels, in order.
    """

    _error_name = "log_loss"

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit to a table and its two classes. Rows with the same value of `groups` stay in one fold."""
        self._begin(X)
        with engine():
            self.classes_, codes = _two_classes(y)
            runs = check_runs(self, X, codes)
            assert isinstance(runs, LocalRuns)
            self._function, _ = self._fit_grid(runs, LogisticLoss(2 * runs.y - 1), groups, 1.0)
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log-odds of `classes_[1]`."""
        check_is_fitted(self)
        with engine():
            positions = encode(check_table(self, X, reset=False), self.inputs_, check_range=True)
            return self._function.predict(positions)

    def predict_proba(self, X: Any) -> Floats:
        """A column for each of `classes_`."""
        probabilities: Floats = special.expit(np.outer(self.decision_function(X), [-1, 1]))
        return probabilities

    def predict(self, X: Any) -> np.ndarray:
        """The more probable class."""
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _two_classes(y: Any) -> tuple[np.ndarray, np.ndarray]:
    """The classes in order, and each row's as 0 or 1."""
    if y is None:
        raise ValueError("HierarchicalKernelClassifier requires y to be passed, but the target y is None")
    if np.ma.is_masked(y) or pd.isna(labels := column_or_1d(y, warn=True)).any():
        raise ValueError("y has missing (NaN) labels")
    if labels.dtype.kind == "f":
        require_finite(labels, "y")
    check_classification_targets(labels)
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) > 2:
        raise ValueError(
            f"Only binary classification is supported, and y has the classes {some(classes)}. "
            "Wrap the estimator in scikit-learn's OneVsRestClassifier."
        )
    if len(classes) == 1:
        raise ValueError(f"y has only one class, {classes[0]}; it needs two")
    return classes, codes
