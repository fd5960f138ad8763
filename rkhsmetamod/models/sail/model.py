"""The fit, the tables and the plots that the regressor and the classifier of sail share.

A fit solves the problem on all the rows along a path of falling lambdas, and chooses one of them by cross-validation.
The whole path is kept, with one *point* (the vector of all coefficients) for each lambda. `solver/problem.py` defines
the model and the layout of a point. To save memory, the path's points omit the groups that are zero at every lambda.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY
from functools import partial
from itertools import compress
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
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.data.validation import check_table
from rkhsmetamod.inputs.declared import input_names
from rkhsmetamod.inputs.named_groups import require_names

from .effects import effect_of, typical_exposures
from .features import FeatureRecipe, Features, read_lambda_weights, read_roles, read_table
from .interpolation import interpolation_weights, read_penalties
from .plots import Effect, draw_effect, draw_errors, draw_interaction, draw_path
from .solver.problem import SailDesign
from .tuning import SailPathFitter, adaptive_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The length of a path in the R package sail. Fewer lambdas are quicker, but tune the penalty more coarsely.
_DEFAULT_LAMBDA_COUNT = 100


@with_constructor
class Sail(Estimator):
    """The base of `SailRegressor`, which documents the parameters, and of `SailClassifier`."""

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
        return self._read_and_fit(X, y, groups)

    def _declared_inputs(self, X: Any) -> list[str | None]:
        """Declare as labels the columns whose `basis` is "categorical". The content of the others decides."""
        names = input_names(None, column_labels(X), X.shape[1])
        _, kinds = read_roles(names, self.exposure, self.basis, self.input_groups)
        return ["categorical" if kind == "categorical" else None for kind in kinds]

    def _fit_dataset(self, data: Dataset, advance: Callable[[float], None]) -> None:
        """Build the design, fit a path of lambdas, choose one of them, and set the fitted attributes.

        With `adaptive`, the path is fitted and chosen from again, with penalty weights that come from the first choice.
        """
        parameters.choice(self.rule, "rule", RULES)
        parameters.flag(self.adaptive, "adaptive")
        require_names(self.lambda_weights, "lambda_weights", self.input_groups)
        fitter = self._path_fitter(data)
        weights = read_lambda_weights(self.lambda_weights, fitter.recipe.columns)
        has_choice = isinstance(fitter.lambdas, int) or len(fitter.lambdas) > 1
        folds = fitter.make_folds(self.cv, data.X, data.groups) if has_choice and self.cv is not False else []
        self._features, design = fitter.recipe.fit(fitter.numbers)
        if not design.exposure.any():
            warn(
                f"The exposure {self._features.exposure.name} is constant, so the model has main effects only. "
                "Name a column that varies as exposure."
            )
        self.n_iter_ = 0
        n_passes = 2 if self.adaptive else 1
        self._fit_and_choose(fitter, design, weights, folds, lambda done: advance(done / n_passes))
        if self.adaptive:
            first_fit = self._full_points()[self.best_index_]
            weights = adaptive_weights(weights, design.layout.term_norms(first_fit))
            self._fit_and_choose(fitter, design, weights, folds, lambda done: advance((1 + done) / n_passes))
        self._set_results(weights)

    def predict_path(self, X: Any, lambdas: Any = None) -> Floats:
        """Return the predictions, or a classifier's log-odds, with a column for each penalty.

        `lambdas` is one penalty or a list of them, and by default `lambdas_`. Between two of `lambdas_` the predictions
        are interpolated linearly. Beyond the path the nearest end is used, with a warning unless that is exact.
        """
        on_path = self._design(X).predictors(self._path.points)
        if lambdas is None:
            return on_path
        return on_path @ interpolation_weights(self.lambdas_, self.lambda_max_, read_penalties(lambdas)).T

    def coef_at(self, lambdas: Any) -> pd.DataFrame:
        """Return the ``intercept`` and the columns of `coef_path_`, in a row for each of any penalties `lambdas`.

        They are interpolated along the path, and give the predictions of `predict_path` at the same penalties.
        """
        coefficients = self.coef_path_
        penalties = read_penalties(lambdas)
        weights = interpolation_weights(self.lambdas_, self.lambda_max_, penalties)
        values = weights @ np.c_[self._path.points[:, 0], coefficients]
        return pd.DataFrame(values, pd.Index(penalties, name="lambda"), ["intercept", *coefficients.columns])

    def predict_terms(self, X: Any) -> pd.DataFrame:
        """Return each of `terms_` at the rows of X. With `intercept_`, they sum to the prediction or the log-odds."""
        design = self._design(X)
        point = self._path.points[self.best_index_]
        names = np.array(self._path_features().columns.term_names(), dtype=object)
        active = design.layout.term_norms(point) > 0
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(design.term_values(point)[active].T, index, names[active])

    @property
    def coef_(self) -> "pd.Series[float]":
        """The chosen model's coefficients: its row of `coef_path_`."""
        return self.coef_path_.iloc[self.best_index_].rename("coefficient")

    @property
    def coef_path_(self) -> pd.DataFrame:
        """Beta, every theta and every tau by name, in a row for each lambda. They multiply centred columns."""
        check_is_fitted(self)
        points = self._full_points()
        layout = self._features.layout()
        beta_and_theta = points[:, 1 : layout.theta.stop]
        return self._table_by_lambda(np.c_[beta_and_theta, layout.tau(points)], self._features.coefficient_names())

    @property
    def gamma_path_(self) -> pd.DataFrame:
        """Every interaction's gamma, in a row for each lambda."""
        check_is_fitted(self)
        layout = self._features.layout()
        interaction_names = self._features.columns.term_names()[1 + layout.n_groups :]
        return self._table_by_lambda(self._full_points()[:, layout.gamma], interaction_names)

    @property
    def active_path_(self) -> pd.DataFrame:
        """Whether each term is in the model, in a row for each lambda."""
        check_is_fitted(self)
        masks = [self._active_terms(index) for index in range(len(self.lambdas_))]
        return self._table_by_lambda(masks, self._features.columns.term_names())

    @property
    def path_(self) -> pd.DataFrame:
        """Each lambda's ``intercept``, ``n_terms``, ``objective``, ``violation`` and ``deviance_explained``.

        The last is R's ``dev.ratio``: 1 - deviance / null deviance on the training rows, which for a regressor is R^2.
        It is NaN in a model that was saved by release 1.1.0 or earlier.
        """
        check_is_fitted(self)
        path = self._path
        return self._table_by_lambda(
            {
                "intercept": path.points[:, 0],
                "n_terms": path.n_terms,
                "objective": path.objectives,
                "violation": path.violations,
                "deviance_explained": np.nan if path.deviance_explained is None else path.deviance_explained,
            }
        )

    def plot_path(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the norm of each term's coefficients as lambda falls. The chosen model's largest terms are named."""
        check_is_fitted(self)
        features = self._path_features()
        layout = features.layout()
        norms = np.column_stack([layout.term_norms(point) for point in self._path.points])
        return draw_path(ax, self.lambdas_, self.best_index_, features.columns.term_names(), norms)

    def plot_cv(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the cross-validated error against lambda, with its standard error and the choice of each rule."""
        check_is_fitted(self)
        if self.cv_results_ is None:
            raise ValueError("this model was not cross-validated: that needs cv, and several lambdas to choose from")
        column = error_name(self)
        errors, standard_errors = self.cv_results_[[column, f"{column}_se"]].to_numpy().T
        choices = {}
        for rule in RULES:
            index = choose(errors, standard_errors, rule)
            choices[f"{rule}: {self._path.n_terms[index]} term(s)"] = index
        quantity = "log loss" if is_classifier(self) else "mean squared error"
        return draw_errors(ax, self.lambdas_, errors, standard_errors, quantity, choices)

    def plot_effect(self, name: str | int, ax: "Axes | None" = None) -> "Axes":
        """Plot the main effect of a column or a group, which is its effect at the mean exposure."""
        return draw_effect(ax, self._effect(name))

    def plot_interaction(self, name: str | int, ax: "Axes | None" = None) -> "Axes":
        """Plot the effect of a column or a group at several values of the exposure."""
        effect = self._effect(name)
        exposure = self._features.exposure.name
        if effect.name == exposure:
            raise ValueError(f"{exposure} is the exposure; name a column that may interact with it")
        return draw_interaction(ax, effect, exposure, typical_exposures(self._features))

    def _effect(self, name: str | int) -> Effect:
        """Return the curves to plot for a column, a group or the exposure, in the chosen model."""
        check_is_fitted(self)
        response = "the log-odds" if is_classifier(self) else "y"
        return effect_of(self._features, self._full_points()[self.best_index_], name, response)

    @abstractmethod
    def _loss(self, y: Floats) -> Loss:
        """Return the loss to minimise. A classifier's y holds 0 and 1."""

    def _path_fitter(self, data: Dataset) -> SailPathFitter:
        """Check the parameters, and return them with the training data in the object that fits paths."""
        strong = parameters.choice(self.heredity, "heredity", ("strong", "weak")) == "strong"
        degree = parameters.count(self.degree, "degree")
        df = parameters.count(self.df, "df", least=degree)
        lambdas = parameters.penalty_grid(self.lambdas, "lambdas", _DEFAULT_LAMBDA_COUNT)
        loss = self._loss(data.y)
        columns, kinds, numbers = read_table(data.inputs, self.exposure, self.basis, self.input_groups)
        ratio = self.lambda_min_ratio
        return SailPathFitter(
            recipe=FeatureRecipe(columns, kinds, degree, df, strong),
            numbers=numbers,
            loss=loss,
            alpha=parameters.number(self.alpha, "alpha", below=1),
            lambdas=lambdas,
            lambda_min_ratio=None if ratio is None else parameters.number(ratio, "lambda_min_ratio", below=1),
            max_terms=None if self.max_terms is None else parameters.count(self.max_terms, "max_terms"),
            tol=parameters.number(self.tol, "tol", below=1),
            max_iter=parameters.count(self.max_iter, "max_iter"),
        )

    def _fit_and_choose(
        self,
        fitter: SailPathFitter,
        design: SailDesign,
        weights: Floats,
        folds: list[Split],
        advance: Callable[[float], None],
    ) -> None:
        """Fit the path on all the rows with these penalty weights, and set `best_index_` to the chosen lambda.

        The folds choose it, by fitting the same lambdas. Without folds, the last lambda is chosen.
        """
        path_progress = 1 / (1 + len(folds))  # the path on all the rows counts as much as one fold's
        path, self.lambda_max_ = fitter.fit_path(design, weights, lambda done: advance(path_progress * done))
        self._path = path
        self.n_iter_ += path.sweeps
        self.best_index_ = len(path.lambdas) - 1
        self.cv_results_: pd.DataFrame | None = None
        if not folds or path.lambdas[-1] == 0:  # the only lambda is 0 if no penalised term can enter
            return

        progress_per_lambda = (1 - path_progress) / len(path.lambdas)
        walker = PathWalker(
            partial(fitter.score_fold, weights),
            folds,
            self.n_jobs,
            lambda n_done: advance(path_progress + progress_per_lambda * n_done),
        )
        table = walker.walk(path.lambdas)
        warn_unconverged(int(table["unconverged"].sum()), "lambda_min_ratio")
        self.best_index_ = choose(table["error"].to_numpy(), table["se"].to_numpy(), self.rule)
        self.cv_results_ = pd.DataFrame({"lambda": path.lambdas, **error_columns(self, table), "n_terms": path.n_terms})

    def _set_results(self, weights: Floats) -> None:
        """Set the public attributes that describe the chosen model, which was fitted with these penalty weights."""
        columns = self._features.columns
        path = self._path
        best = self.best_index_
        self.lambda_weights_ = pd.Series(weights, columns.term_names(), name="weight")
        self.lambdas_ = path.lambdas
        self.lambda_ = float(path.lambdas[best])
        self.intercept_ = float(path.points[best, 0])
        self.objective_ = float(path.objectives[best])
        self.violation_ = float(path.violations[best])
        self.terms_ = list(compress(columns.terms(), self._active_terms(best)))

    def _path_features(self) -> Features:
        """Return the features of the groups that are nonzero at some lambda. The path's points match these."""
        return self._features.restricted_to(self._path.kept)

    def _design(self, X: Any) -> SailDesign:
        """Return the design at the rows of X that matches the path's points. Warn if the chosen model extrapolates."""
        check_is_fitted(self)
        numbers = self._features.columns.encode_table(check_table(self, X, reset=False))
        has_main_effect, has_interaction = np.split(self._active_terms(self.best_index_)[1:], 2)
        self._features.restricted_to(has_main_effect | has_interaction).warn_if_extrapolating(numbers)
        return self._path_features().design(numbers)

    def _linear_predictor(self, X: Any) -> Floats:
        """Return the chosen model's value at each row of X: the prediction, or a classifier's log-odds."""
        return self._design(X).predictors(self._path.points[[self.best_index_]])[:, 0]

    def _full_points(self) -> Floats:
        """Return the path's points, one row for each lambda, with zeros filled in for the groups that it omits."""
        layout = self._features.layout()
        points = np.zeros((len(self._path.points), layout.size))
        points[:, layout.entry_mask(self._path.kept)] = self._path.points
        return points

    def _active_terms(self, index: int) -> np.ndarray:
        """Return a boolean mask over all possible terms, which is true for those that are nonzero at lambda `index`."""
        is_stored = np.r_[True, self._path.kept, self._path.kept]  # the exposure, main effects and interactions
        active = np.zeros_like(is_stored)
        active[is_stored] = self._path_features().layout().term_norms(self._path.points[index]) > 0
        return active

    def _table_by_lambda(self, values: Any, columns: list[str] | None = None) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(self._path.lambdas, name="lambda"), columns)

    def _levels(self) -> dict[str, tuple[Any, ...]]:
        """Return each column's labels by the column's name, with none for a column of numbers."""
        columns = self._features.columns
        return {name: law.levels if law else () for name, law in zip(columns.names, columns.laws, strict=True)}
