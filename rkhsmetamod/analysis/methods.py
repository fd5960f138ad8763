"""The `method` argument: fits a metamodel, and predicts each run from a fit that has not seen it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._progress import progress_bar
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.core.anova.groups import count_groups
from rkhsmetamod.core.anova.projection import POINTS, with_terms
from rkhsmetamod.core.estimators.metamodel import Metamodel, fitted_function
from rkhsmetamod.core.folds import evaluation_splits, nested_cv, run_jobs
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.core.validated_fit import ValidatedFit
from rkhsmetamod.core.variance_scaling import variance_factors
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.data.encoding import decode
from rkhsmetamod.data.linked_runs import linked_runs
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.laws import InputLaw, Laws, discrete_law, varying
from rkhsmetamod.models.blend.regressor import BlendRegressor
from rkhsmetamod.models.hierarchical.estimators import HierarchicalKernelRegressor
from rkhsmetamod.models.kriging.model import GaussianModel
from rkhsmetamod.models.kriging.regressor import KrigingRegressor
from rkhsmetamod.models.rkhs.cv import RKHSRegressorCV
from rkhsmetamod.models.rkhs.regressor import RKHSRegressor

_NESTED_ROWS = 2000  # beyond this, choosing two penalties on all rows cannot flatter the folds


def _sparse(laws: Laws) -> RKHSRegressorCV:
    d = len(varying(laws))
    return RKHSRegressorCV(13, 0, max_order=3 if count_groups(d, 3) <= 300 else 2 if d <= 120 else 1, tol=1e-3)


METHODS: dict[str, Callable[[Laws], Any]] = {
    "kriging": lambda laws: KrigingRegressor(),
    "lasso-kriging": lambda laws: KrigingRegressor(trend="lasso"),
    "rkhs": _sparse,
    "hierarchical": lambda laws: HierarchicalKernelRegressor(tol=1e-3),
}


def check_method(method: Any) -> None:
    is_name = isinstance(method, str) and method in ("auto", *METHODS)
    if not (is_name or all(hasattr(method, name) for name in ("fit", "predict", "get_params"))):
        raise ValueError(
            f"method must be one of auto, {', '.join(METHODS)}, or a scikit-learn regressor; got {method!r}"
        )


def fit_method(method: Any, study: Dataset, n_jobs: int | None, verbose: bool) -> ValidatedFit:
    if isinstance(method, str) and method == "auto":
        blend = BlendRegressor(list(study.laws), n_jobs=n_jobs, verbose=verbose, noise_variance=study.noises)
        blend.fit(study.X, study.y, study.groups)
        return ValidatedFit(blend, fitted_function(blend), blend.cv_predictions_, blend.description_)
    template = METHODS[method](study.laws) if isinstance(method, str) else clone(method)
    description = method if isinstance(method, str) else type(method).__name__
    is_gaussian, positions = isinstance(template, GaussianModel), study.frame.inner(study.positions)
    if study.noises is not None and not is_gaussian:
        raise ValueError(
            f"{description} cannot use noise_variance. Leave it out, or use the default method or kriging."
        )
    # Other models would mistake a column that never varies for an intercept, or its law for a reason to fit it.
    laws = (
        study.laws if is_gaussian else [_as_observed(*pair) for pair in zip(study.laws, study.positions.T, strict=True)]
    )
    if isinstance(template, Metamodel):
        template.set_params(inputs=list(laws))
    order, groups = np.arange(len(study.y)), linked_runs(positions) if study.groups is None else study.groups
    if isinstance(method, str) and hasattr(template, "cv"):
        template.set_params(cv=nested_cv(positions, study.groups))
        order = np.lexsort([study.y, *positions.round(9).T])  # a splitter sees the order of the rows
    is_grouped = study.groups is not None or groups.max() < distinct_rows(positions).max()
    inner = (
        groups if is_grouped and isinstance(method, str) and isinstance(getattr(template, "cv", None), int) else None
    )
    with progress_bar(verbose, "Cross-validating") as advance:
        model = _fit(template, study, inner, order)
        if isinstance(model, RKHSRegressorCV) and len(order) > _NESTED_ROWS:
            shared = {key: value for key, value in vars(template).items() if key in RKHSRegressor().get_params()}
            template = RKHSRegressor(**{**shared, "kernel": model.kernel_}, mu=model.mu_ or None, gamma=model.gamma_)
            inner = None
        folds = [
            (order[a], order[b])
            for a, b in evaluation_splits(positions[order], None if study.groups is None else groups[order])
        ]
        refits, predicted = [], np.empty(len(order))
        jobs = run_jobs(partial(_fit, template, study, inner), [train for train, _ in folds], n_jobs)
        for (_, test), refit in zip(folds, jobs, strict=True):
            predicted[test] = np.ravel(refit.predict(getattr(study.X, "iloc", study.X)[test]))
            refits.append(refit)
            advance((1 + len(refits)) / (1 + len(folds)))
    function = _function_of(model, laws, study.X)
    functions = [_function_of(refit, laws, study.X, POINTS // 4) for refit in refits]  # only their spread is wanted
    if not all(part.has_posterior for part in (function, *functions)):
        return ValidatedFit(model, function, predicted, description, functions)
    variances, scale = np.empty(len(order)), study.y.std()
    for (_, test), part in zip(folds, functions, strict=True):
        variances[test] = posterior_of(part).variance(study.positions[test]) / scale**2
    noises = (model.noise_variance_ if study.noises is None else study.noises) / scale**2
    factor = variance_factors((study.y - predicted) / scale, variances[None], noises).item()
    return ValidatedFit(model, function, predicted, description, widening=max(1, factor) ** 0.5)


def _fit(template: Any, study: Dataset, groups: Any, rows: Indices) -> Any:
    model, X, y = clone(template), getattr(study.X, "iloc", study.X)[rows], study.y[rows]
    if study.noises is not None:
        model.set_params(noise_variance=study.noises[rows])
    return model.fit(X, y) if groups is None else model.fit(X, y, groups[rows])


def _as_observed(law: InputLaw, positions: Floats) -> InputLaw:
    if np.ptp(positions) or len(law.measure.nodes) == 1 or law.kind == "categorical":
        return law
    return discrete_law(law.name, "", np.asarray(law.values(positions[:1]), dtype=float), np.ones(1))


class _Foreign(FittedFunction, tag="foreign-regressor"):
    """A regressor from elsewhere, which takes tables like the user's."""

    def __init__(self, model: Any, laws: Laws, columns: Any) -> None:
        self.model, self.laws, self.columns = model, laws, columns

    def predict(self, positions: Floats) -> Floats:
        table = decode(positions, self.laws)
        rows = table.to_numpy() if self.columns is None else table.set_axis(self.columns, axis=1)
        return np.ravel(self.model.predict(rows)).astype(float)


def _function_of(model: Any, laws: Laws, X: Any, size: int = POINTS) -> FittedFunction:
    is_ours = isinstance(model, Metamodel)
    function = fitted_function(model) if is_ours else _Foreign(model, laws, getattr(X, "columns", None))
    return with_terms(function, Axes.of(laws), size)
