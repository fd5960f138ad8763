"""Sparse additive interaction learning: smooth main effects, and their interactions with one exposure."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._messages import some, warn
from .._progress import progress_bar
from .._resources import engine
from ..solver.sail_path import SailPath
from ..solver.sail_problem import Design, LogisticLoss, Loss, SquaredLoss
from ..space.arrays import Floats
from ..space.columns import require_finite
from ..space.declared import input_names
from . import parameters
from .sail_bases import LARGEST_VALUE
from .sail_features import Features, Recipe, read_penalty_factors, read_table
from .sail_tuning import Search, Split, adapted, choose
from .tables import check_response, check_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sail(BaseEstimator, ABC):
    """What `SailRegressor` and `SailClassifier` share."""

    _error_name: ClassVar[str]
    _features: Features
    _path: SailPath

    def __init__(
        self,
        exposure: int | str = 0,
        lambdas: Any = 100,
        *,
        heredity: str = "strong",
        alpha: float = 0.5,
        basis: Any = None,
        degree: int = 3,
        df: int = 5,
        feature_groups: Any = None,
        penalty_factors: Any = None,
        adaptive: bool = False,
        lambda_min_ratio: float | None = None,
        max_terms: int | None = None,
        cv: Any = 5,
        rule: str = "min",
        tol: float = 1e-4,
        max_iter: int = 10000,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.exposure = exposure
        self.lambdas = lambdas
        self.heredity = heredity
        self.alpha = alpha
        self.basis = basis
        self.degree = degree
        self.df = df
        self.feature_groups = feature_groups
        self.penalty_factors = penalty_factors
        self.adaptive = adaptive
        self.lambda_min_ratio = lambda_min_ratio
        self.max_terms = max_terms
        self.cv = cv
        self.rule = rule
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the path, and choose its lambda. Rows with the same value of `groups` stay in one fold."""
        self.__dict__.pop("terms_", None)  # a fit that fails must not leave half of the last one
        parameters.choice(self.rule, "rule", ("min", "1se"))
        if not isinstance(self.adaptive, bool | np.bool_):
            raise ValueError(f"adaptive must be True or False; got {self.adaptive!r}")
        with engine(), progress_bar(self.verbose, "Fitting") as advance:
            search = self._search(check_table(self, X, reset=True), y)
            factors = read_penalty_factors(self.penalty_factors, search.recipe.columns)
            folds = []
            if self.cv is not None and (isinstance(search.lambdas, int) or len(search.lambdas) > 1):
                cv = parameters.count(self.cv, "cv", least=2) if isinstance(self.cv, Integral) else self.cv
                folds = search.folds(cv, X, groups)
            self._features, design = search.recipe.fit(search.numbers)
            if not design.exposure.any():
                warn(f"The exposure {self._features.exposure.name} is constant, so the model has main effects only")
            self.n_iter_ = 0
            self._tune(search, design, factors, folds, lambda done: advance(done / (1 + self.adaptive)))
            if self.adaptive:
                factors = adapted(factors, design.layout.term_norms(self._points()[self.best_index_]))
                self._tune(search, design, factors, folds, lambda done: advance((1 + done) / 2))
        columns, path, best = self._features.columns, self._path, self.best_index_
        self.penalty_factors_ = pd.Series(factors, columns.term_names(), name="penalty_factor")
        self.lambdas_, self.lambda_ = path.lambdas, float(path.lambdas[best])
        self.intercept_, self.objective_ = float(path.points[best, 0]), float(path.objectives[best])
        self.violation_ = float(path.violations[best])
        self.terms_ = [term for term, on in zip(columns.terms(), self._active(best), strict=True) if on]
        return self

    def predict_path(self, X: Any) -> Floats:
        """A column for each of `lambdas_`: the predictions, or a classifier's log-odds."""
        return self._design(X).predictors(self._path.points)

    def predict_terms(self, X: Any) -> pd.DataFrame:
        """Each of `terms_` at the rows of X. With `intercept_`, they add up to the prediction or the log-odds."""
        design, point = self._design(X), self._path.points[self.best_index_]
        names = np.array(self._features.only(self._path.kept).columns.term_names(), dtype=object)
        active = design.layout.term_norms(point) > 0
        return pd.DataFrame(
            design.terms(point)[active].T, X.index if isinstance(X, pd.DataFrame) else None, names[active]
        )

    @property
    def coef_(self) -> "pd.Series[float]":
        """The row of `coef_path_` that was chosen."""
        return self.coef_path_.iloc[self.best_index_].rename("coefficient")

    @property
    def coef_path_(self) -> pd.DataFrame:
        """A row for each lambda: beta, every theta and every tau, by name. They multiply centred columns."""
        check_is_fitted(self)
        points, layout = self._points(), self._features.layout()
        return self._by_lambda(
            np.c_[points[:, 1 : layout.theta.stop], layout.tau(points)], self._features.coefficient_names()
        )

    @property
    def gamma_path_(self) -> pd.DataFrame:
        """A row for each lambda: every interaction's gamma."""
        check_is_fitted(self)
        gammas = self._points()[:, self._features.layout().gamma]
        return self._by_lambda(gammas, self._features.columns.term_names()[1 + gammas.shape[1] :])

    @property
    def active_path_(self) -> pd.DataFrame:
        """A row for each lambda: whether each term is in the model."""
        check_is_fitted(self)
        return self._by_lambda(
            [self._active(k) for k in range(len(self.lambdas_))], self._features.columns.term_names()
        )

    @property
    def path_(self) -> pd.DataFrame:
        """A row for each lambda: its ``intercept``, ``n_terms``, ``objective`` and ``violation``."""
        check_is_fitted(self)
        path = self._path
        table = {"intercept": path.points[:, 0], "n_terms": path.n_terms, "objective": path.objectives}
        return self._by_lambda(table | {"violation": path.violations}, None)

    def plot_path(self, ax: "Axes | None" = None) -> "Axes":
        """The norm of each term's coefficients as lambda falls. The largest terms of the chosen model are named."""
        return self._plots().plot_path(self, ax)

    def plot_cv(self, ax: "Axes | None" = None) -> "Axes":
        """The cross-validated error against lambda, with its standard error and the choice of each rule."""
        return self._plots().plot_cv(self, ax)

    def plot_effect(self, name: str | int, ax: "Axes | None" = None) -> "Axes":
        """The main effect of a column or a group, which is its effect at the mean exposure."""
        return self._plots().plot_effect(self, name, ax)

    def plot_interaction(self, name: str | int, ax: "Axes | None" = None) -> "Axes":
        """The effect of a column or a group at several values of the exposure."""
        return self._plots().plot_interaction(self, name, ax)

    def _plots(self) -> Any:
        from ..report import sail_plots  # matplotlib loads on first use

        check_is_fitted(self)
        return sail_plots

    @abstractmethod
    def _loss(self, y: Any, n: int) -> Loss: ...

    def _search(self, table: Any, y: Any) -> Search:
        strong = parameters.choice(self.heredity, "heredity", ("strong", "weak")) == "strong"
        degree = parameters.count(self.degree, "degree")
        df = parameters.count(self.df, "df", least=degree)
        lambdas: int | Floats
        if isinstance(self.lambdas, Integral):
            lambdas = parameters.count(self.lambdas, "lambdas", least=2)
        else:
            lambdas = np.unique(parameters.numbers(self.lambdas, "lambdas"))[::-1]
        ratio, cap = self.lambda_min_ratio, self.max_terms
        loss = self._loss(y, len(table))
        names = input_names(None, getattr(self, "feature_names_in_", None), table.shape[1])
        columns, kinds, numbers = read_table(table, names, self.exposure, self.basis, self.feature_groups)
        return Search(
            Recipe(columns, kinds, degree, df, strong),
            numbers,
            loss,
            parameters.number(self.alpha, "alpha", below=1),
            lambdas,
            None if ratio is None else parameters.number(ratio, "lambda_min_ratio", below=1),
            None if cap is None else parameters.count(cap, "max_terms"),
            parameters.number(self.tol, "tol", below=1),
            parameters.count(self.max_iter, "max_iter"),
        )

    def _tune(
        self, search: Search, design: Design, factors: Floats, folds: list[Split], advance: Callable[[float], None]
    ) -> None:
        share = 1 / (1 + len(folds))
        path, self.lambda_max_ = search.path(design, factors, lambda done: advance(share * done))
        self._path, self.best_index_, self.cv_results_ = path, len(path.lambdas) - 1, None
        self.n_iter_ += path.sweeps
        if folds and path.lambdas[-1] > 0:
            errors, spread = search.cross_validate(
                folds, factors, path.lambdas, self.n_jobs, lambda done: advance(share + (1 - share) * done)
            )
            self.best_index_, name = choose(errors, spread, self.rule), self._error_name
            table = {"lambda": path.lambdas, name: errors, f"{name}_se": spread, "n_terms": path.n_terms}
            self.cv_results_ = pd.DataFrame(table)

    def _design(self, X: Any) -> Design:
        """Of the groups that the path uses."""
        check_is_fitted(self)
        numbers, features = self._features.columns.numbers(check_table(self, X, reset=False)), self._features
        mains, interactions = np.split(self._active(self.best_index_)[1:], 2)
        features.only(mains | interactions).warn_outside(numbers)
        return features.only(self._path.kept).design(numbers)

    def _predictor(self, X: Any) -> Floats:
        return self._design(X).predictors(self._path.points[[self.best_index_]])[:, 0]

    def _points(self) -> Floats:
        """With every group."""
        layout = self._features.layout()
        points = np.zeros((len(self._path.points), layout.size))
        points[:, layout.entries(self._path.kept)] = self._path.points
        return points

    def _active(self, index: int) -> np.ndarray:
        active = np.r_[True, self._path.kept, self._path.kept]
        active[active] = self._features.only(self._path.kept).layout().term_norms(self._path.points[index]) > 0
        return active

    def _by_lambda(self, values: Any, names: list[str] | None) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(self._path.lambdas, name="lambda"), names)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "terms_")


class SailRegressor(RegressorMixin, Sail):
    """A sparse additive model in which each column's effect may change with one exposure, e.

    It predicts ``intercept + beta e + sum Psi_j theta_j + sum e Psi_j tau_j``, where Psi_j is the centred basis of
    column j. It finds a stationary point of half the mean squared error plus
    ``lambda (1 - alpha) (w_e |beta| + sum w_j |theta_j|) + lambda alpha sum w_je |gamma_j|``.
    Nothing is scaled, so the fit depends on the units of y and e: give them a variance of order 1.

    Parameters
    ----------
    exposure : int or str
        The column of X that holds e, by position or label. It has numbers, or two labels.
    lambdas : int, float or list of float
        How many lambdas to spread from `lambda_max_` down, or their values.
    heredity : "strong" or "weak"
        An interaction needs both of its main effects, ``tau_j = gamma_j beta theta_j``; or one of them,
        ``tau_j = gamma_j (beta + theta_j)``.
    alpha : float
        The interactions' share of the penalty, between 0 and 1.
    basis : str, callable, transformer, or a list or dict of them by column
        "bspline", "linear", "categorical", a function from n values to an (n, m) array, or a scikit-learn
        transformer, which is fitted to each column. By default "bspline", or "linear" with `feature_groups`.
        A column of labels gets an indicator for each level but the first.
    degree, df : int
        The B-splines' degree, and how many a column has.
    feature_groups : list or dict, optional
        For a design matrix of your own: each column's group label, or ``{label: columns}``. A group is one term.
    penalty_factors : dict or list, optional
        The w: by term, as ``{"dose": 0, "age:dose": 2}``, or in the order exposure, main effects, interactions.
        The default is 1. With 0 a term is unpenalised, and with infinity it is left out.
    adaptive : bool
        Fit again, with each factor divided by its term's norm in the first fit.
    lambda_min_ratio : float, optional
        The last lambda over the first. By default 0.01 if there are more coefficients than rows, else 0.0001.
    max_terms : int, optional
        End the path before it has more terms.
    cv : int, splitter or None
        A number of folds keeps repeated rows together. With None, or one lambda, the last lambda is chosen.
    rule : "min" or "1se"
        Take the least error, or the largest lambda whose error is within one standard error of it.
    tol : float
        The `violation_` at which to stop.
    max_iter : int
        The most sweeps at one lambda. A fit that needs more warns.
    n_jobs : int, optional
        Folds that joblib runs at once. By default they share the engine's threads, or use joblib's active backend.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    terms_ : list of tuple of str
        The terms of the chosen model; see `predict_terms`.
    intercept_, coef_
        Its coefficients, which multiply the centred exposure and bases.
    objective_, violation_ : float
        Its objective, and the largest distance of a block from its subgradient equation, over lambda times w.
    lambdas_, lambda_max_, lambda_, best_index_
        The path's lambdas; the least that leaves out every penalised term; the chosen one, and its position.
    path_, coef_path_, gamma_path_, active_path_ : pandas.DataFrame
        A row for each lambda.
    cv_results_ : pandas.DataFrame or None
        A row for each ``lambda``: ``mse``, its standard error ``mse_se``, and ``n_terms``.
    penalty_factors_ : pandas.Series
        The factors that were used, by term.
    n_iter_ : int
        The sweeps done on all the rows.
    """

    _error_name = "mse"

    def predict(self, X: Any) -> Floats:
        """The chosen model's values at the rows of X."""
        return self._predictor(X)

    def _loss(self, y: Any, n: int) -> Loss:
        y = check_response(self, y, n)
        if np.abs(y).max() > LARGEST_VALUE or 0 < np.ptp(y) < 1 / LARGEST_VALUE:
            raise ValueError(f"y is too {'large' if np.abs(y).max() > 1 else 'small'} to work with; rescale it")
        return SquaredLoss(y)


class SailClassifier(ClassifierMixin, Sail):
    """`SailRegressor` for two classes: it models the log-odds of the second, under the mean logistic loss.

    Its parameters and attributes are the same. A number of folds is stratified, and `cv_results_` has ``log_loss``
    and ``log_loss_se``.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The two labels, sorted.
    """

    _error_name = "log_loss"

    def decision_function(self, X: Any) -> Floats:
        """The log-odds of ``classes_[1]``."""
        return self._predictor(X)

    def predict_proba(self, X: Any) -> Floats:
        """A column for each of `classes_`."""
        return np.asarray(expit(np.outer(self._predictor(X), [-1, 1])))

    def predict(self, X: Any) -> np.ndarray:
        """The likelier class."""
        second = self._predictor(X) > 0
        return np.asarray(self.classes_[second.astype(int)])

    def _loss(self, y: Any, n: int) -> Loss:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        index = y.index if isinstance(y, pd.Series | pd.DataFrame) else None
        labels = column_or_1d(y, warn=True)
        missing = pd.isna(labels) | (np.ma.getmaskarray(y).ravel() if np.ma.isMaskedArray(y) else False)
        require_finite(np.where(missing, np.nan, labels if labels.dtype.kind == "f" else 0), "y", index)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if len(self.classes_) == 1:
            raise ValueError(f"y has only one class, {some(self.classes_)}; a classifier needs two")
        if len(self.classes_) > 2:
            raise ValueError(f"Only binary classification is supported. y has the classes {some(self.classes_)}")
        return LogisticLoss(check_response(self, codes, n))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
