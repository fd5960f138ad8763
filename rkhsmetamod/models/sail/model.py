"""What the two sail estimators share: their path, and the ways to look at it."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn
from rkhsmetamod.core.estimators.base import Estimator, with_constructor
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.core.estimators.penalty_choice import RULES, choose
from rkhsmetamod.core.estimators.penalty_path import PathWalker, error_columns, error_name
from rkhsmetamod.core.folds import Split, warn_unconverged
from rkhsmetamod.data.columns import column_labels
from rkhsmetamod.data.validation import check_table, require_in_memory
from rkhsmetamod.inputs.declared import input_names
from rkhsmetamod.inputs.named_groups import require_names

from .effects import effect_of, typical_exposures
from .features import Recipe, read_lambda_weights, read_table
from .plots import Effect, draw_effect, draw_errors, draw_interaction, draw_path
from .solver.problem import SailDesign
from .tuning import Search, adapted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_COUNT = 100


@with_constructor
class Sail(Estimator):
    """What `SailRegressor` and `SailClassifier` share."""

    exposure: int | str = 0
    lambdas: Any = None
    _: KW_ONLY
    heredity: str = "strong"
    alpha: float = 0.5
    basis: Any = None
    degree: int = 3
    df: int = 5
    input_groups: Any = None
    lambda_weights: Any = None
    adaptive: bool = False
    lambda_min_ratio: float | None = None
    max_terms: int | None = None
    cv: Any = 5
    rule: str = "min"
    tol: float = 1e-4
    max_iter: int = 10000
    n_jobs: int | None = None
    verbose: bool = False
    _stored = """n_iter_ lambdas_ lambda_ lambda_max_ lambda_weights_ cv_results_ best_index_ intercept_ terms_
        objective_ violation_ _features _path"""

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the path, and choose its lambda. Rows with the same value of `groups` stay in one fold."""
        parameters.choice(self.rule, "rule", RULES)
        parameters.flag(self.adaptive, "adaptive")
        require_names(self.lambda_weights, "lambda_weights", self.input_groups)
        require_in_memory(type(self).__name__, X)
        with self._fitting() as advance:
            search = self._search(check_table(self, X, reset=True), y)
            factors = read_lambda_weights(self.lambda_weights, search.recipe.columns)
            has_choice = isinstance(search.lambdas, int) or len(search.lambdas) > 1
            folds = search.folds(self.cv, X, groups) if has_choice and self.cv is not False else []
            self._features, design = search.recipe.fit(search.numbers)
            if not design.exposure.any():
                warn(
                    f"The exposure {self._features.exposure.name} is constant, so the model has main effects only. "
                    "Name a column that varies as exposure."
                )
            self.n_iter_ = 0
            self._tune(search, design, factors, folds, lambda done: advance(done / (1 + self.adaptive)))
            if self.adaptive:
                factors = adapted(factors, design.layout.term_norms(self._points()[self.best_index_]))
                self._tune(search, design, factors, folds, lambda done: advance((1 + done) / 2))
            self._set_results(factors)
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
        """Beta, every theta and every tau by name, in a row for each lambda. They multiply centred columns."""
        check_is_fitted(self)
        points, layout = self._points(), self._features.layout()
        return self._by_lambda(
            np.c_[points[:, 1 : layout.theta.stop], layout.tau(points)], self._features.coefficient_names()
        )

    @property
    def gamma_path_(self) -> pd.DataFrame:
        """Every interaction's gamma, in a row for each lambda."""
        check_is_fitted(self)
        gammas = self._points()[:, self._features.layout().gamma]
        return self._by_lambda(gammas, self._features.columns.term_names()[1 + gammas.shape[1] :])

    @property
    def active_path_(self) -> pd.DataFrame:
        """Whether each term is in the model, in a row for each lambda."""
        check_is_fitted(self)
        return self._by_lambda(
            [self._active(k) for k in range(len(self.lambdas_))], self._features.columns.term_names()
        )

    @property
    def path_(self) -> pd.DataFrame:
        """Each lambda's ``intercept``, ``n_terms``, ``objective`` and ``violation``."""
        check_is_fitted(self)
        path = self._path
        table = {"intercept": path.points[:, 0], "n_terms": path.n_terms, "objective": path.objectives}
        return self._by_lambda(table | {"violation": path.violations}, None)

    def plot_path(self, ax: "Axes | None" = None) -> "Axes":
        """The norm of each term's coefficients as lambda falls. The largest terms of the chosen model are named."""
        check_is_fitted(self)
        features = self._features.only(self._path.kept)
        layout, names = features.layout(), features.columns.term_names()
        norms = np.column_stack([layout.term_norms(point) for point in self._path.points])
        return draw_path(ax, self.lambdas_, self.best_index_, names, norms)

    def plot_cv(self, ax: "Axes | None" = None) -> "Axes":
        """The cross-validated error against lambda, with its standard error and the choice of each rule."""
        check_is_fitted(self)
        if self.cv_results_ is None:
            raise ValueError("this model was not cross-validated: that needs cv, and several lambdas to choose from")
        errors, spread = self.cv_results_[[error_name(self), f"{error_name(self)}_se"]].to_numpy().T
        chosen = {rule: choose(errors, spread, rule) for rule in RULES}
        marks = {f"{rule}: {self._path.n_terms[k]} term(s)": k for rule, k in chosen.items()}
        quantity = "log loss" if is_classifier(self) else "mean squared error"
        return draw_errors(ax, self.lambdas_, errors, spread, quantity, marks)

    def plot_effect(self, name: str | int, ax: "Axes | None" = None) -> "Axes":
        """The main effect of a column or a group, which is its effect at the mean exposure."""
        return draw_effect(ax, self._effect(name))

    def plot_interaction(self, name: str | int, ax: "Axes | None" = None) -> "Axes":
        """The effect of a column or a group at several values of the exposure."""
        effect, exposure = self._effect(name), self._features.exposure.name
        if effect.name == exposure:
            raise ValueError(f"{exposure} is the exposure; name a column that may interact with it")
        return draw_interaction(ax, effect, exposure, typical_exposures(self._features))

    def _effect(self, name: str | int) -> Effect:
        check_is_fitted(self)
        response = "the log-odds" if is_classifier(self) else "y"
        return effect_of(self._features, self._points()[self.best_index_], name, response)

    @abstractmethod
    def _loss(self, y: Any, n: int) -> Loss: ...

    def _search(self, table: Any, y: Any) -> Search:
        strong = parameters.choice(self.heredity, "heredity", ("strong", "weak")) == "strong"
        degree = parameters.count(self.degree, "degree")
        df = parameters.count(self.df, "df", least=degree)
        lambdas = parameters.penalty_grid(self.lambdas, "lambdas", _DEFAULT_COUNT)
        ratio, cap = self.lambda_min_ratio, self.max_terms
        loss = self._loss(y, len(table))
        names = input_names(None, column_labels(table), table.shape[1])
        columns, kinds, numbers = read_table(table, names, self.exposure, self.basis, self.input_groups)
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
        self, search: Search, design: SailDesign, factors: Floats, folds: list[Split], advance: Callable[[float], None]
    ) -> None:
        share = 1 / (1 + len(folds))
        path, self.lambda_max_ = search.path(design, factors, lambda done: advance(share * done))
        self._path, self.best_index_, self.cv_results_ = path, len(path.lambdas) - 1, None
        self.n_iter_ += path.sweeps
        if folds and path.lambdas[-1] > 0:
            fit, step = partial(search.score, factors), (1 - share) / len(path.lambdas)
            table = PathWalker(fit, folds, self.n_jobs, lambda done: advance(share + step * done)).walk(path.lambdas)
            warn_unconverged(int(table["unconverged"].sum()), "lambda_min_ratio")
            self.best_index_ = choose(table["error"].to_numpy(), table["se"].to_numpy(), self.rule)
            self.cv_results_ = pd.DataFrame(
                {"lambda": path.lambdas, **error_columns(self, table), "n_terms": path.n_terms}
            )

    def _set_results(self, factors: Floats) -> None:
        columns, path, best = self._features.columns, self._path, self.best_index_
        self.lambda_weights_ = pd.Series(factors, columns.term_names(), name="weight")
        self.lambdas_, self.lambda_ = path.lambdas, float(path.lambdas[best])
        self.intercept_, self.objective_ = float(path.points[best, 0]), float(path.objectives[best])
        self.violation_ = float(path.violations[best])
        self.terms_ = [term for term, on in zip(columns.terms(), self._active(best), strict=True) if on]

    def _design(self, X: Any) -> SailDesign:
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

    def _levels(self) -> dict[str, tuple[Any, ...]]:
        columns = self._features.columns
        return {name: law.levels if law else () for name, law in zip(columns.names, columns.laws, strict=True)}
