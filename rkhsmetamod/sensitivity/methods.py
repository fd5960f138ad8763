"""The `method` argument: fits a metamodel, and predicts each run from a fit that has not seen it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc
from sklearn.base import clone

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn
from rkhsmetamod._progress import progress_bar
from rkhsmetamod.models.folds import Split, evaluation_splits, nested_cv, run_jobs
from rkhsmetamod.models.hierarchical.estimators import HierarchicalKernelRegressor
from rkhsmetamod.models.kriging.blend import BlendedKriging
from rkhsmetamod.models.kriging.regressor import KrigingRegressor
from rkhsmetamod.models.metamodel import Metamodel
from rkhsmetamod.models.rkhs.cv import RKHSRegressorCV
from rkhsmetamod.models.rkhs.regressor import RKHSRegressor
from rkhsmetamod.space.groups import count_groups
from rkhsmetamod.space.inputs.resolve import Laws, decode, varying

_KRIGING_ROWS, _KRIGING_INPUTS = 4000, 60
_NESTED_ROWS = 2000  # beyond this, choosing two penalties on all rows cannot flatter the folds
_PROXY_POINTS = 1024


def _sparse(laws: Laws) -> RKHSRegressorCV:
    d = len(varying(laws))
    return RKHSRegressorCV(13, 0, max_order=3 if count_groups(d, 3) <= 300 else 2 if d <= 120 else 1, tol=1e-3)


METHODS: dict[str, Callable[[Laws], Any]] = {
    "kriging": lambda laws: KrigingRegressor(),
    "lasso-kriging": lambda laws: KrigingRegressor(trend="lasso"),
    "rkhs": _sparse,
    "hierarchical": lambda laws: HierarchicalKernelRegressor(tol=1e-3),
}


@dataclass(frozen=True)
class Fitted:
    """`metamodel` is `model`, or a stand-in for one that has no terms. `refits` each lack one fold."""

    model: Any
    metamodel: Metamodel
    refits: Sequence[Metamodel]
    predicted: Floats
    description: str


def check_method(method: Any) -> None:
    is_name = isinstance(method, str) and method in ("auto", *METHODS)
    if not (is_name or all(hasattr(method, name) for name in ("fit", "predict", "get_params"))):
        raise ValueError(
            f"method must be one of auto, {', '.join(METHODS)}, or a scikit-learn regressor; got {method!r}"
        )


def fit_method(
    method: Any, X: Any, y: Floats, laws: Laws, positions: Floats, n_jobs: int | None, verbose: bool
) -> Fitted:
    if isinstance(method, str) and method == "auto":
        if len(y) <= _KRIGING_ROWS and len(varying(laws)) <= _KRIGING_INPUTS:
            blend = BlendedKriging(list(laws), n_jobs=n_jobs, verbose=verbose).fit(X, y)
            members = "; ".join(f"{weight:.0%} {name}" for name, weight in blend._members.items() if weight)
            return Fitted(blend, blend, [], blend._cv_predictions, f"kriging ({members or 'a constant'})")
        method = "rkhs"
    template = METHODS[method](laws) if isinstance(method, str) else clone(method)
    order = np.arange(len(y))
    if isinstance(method, str) and hasattr(template, "cv"):
        template.set_params(cv=nested_cv(positions))
        order = np.lexsort([y, *positions.round(9).T])  # a splitter sees the order of the rows
        X, y, positions = getattr(X, "iloc", X)[order], y[order], positions[order]
    if isinstance(template, Metamodel):
        template.set_params(inputs=list(laws))
    with progress_bar(verbose, "Cross-validating") as advance:
        model = clone(template).fit(X, y)
        if isinstance(model, RKHSRegressorCV) and len(y) > _NESTED_ROWS:
            shared = {key: value for key, value in vars(template).items() if key in RKHSRegressor().get_params()}
            template = RKHSRegressor(**{**shared, "kernel": model.kernel_}, mu=model.mu_ or None, gamma=model.gamma_)
        folds, refits, predicted = evaluation_splits(positions), [], np.empty(len(y))
        for (_, test), (refit, values) in zip(
            folds, run_jobs(partial(_refit, template, X, y), folds, n_jobs), strict=True
        ):
            predicted[order[test]] = values
            refits.append(refit)
            advance((1 + len(refits)) / (1 + len(folds)))
    description = method if isinstance(method, str) else type(method).__name__
    if isinstance(model, Metamodel) and hasattr(model, "terms_"):
        return Fitted(model, model, refits, predicted, description)
    proxy, *proxies = _proxies([model, *refits], laws, X)
    return Fitted(model, proxy, proxies, predicted, description)


def _refit(template: Any, X: Any, y: Floats, fold: Split) -> tuple[Any, Floats]:
    rows = getattr(X, "iloc", X)
    model = clone(template).fit(rows[fold[0]], y[fold[0]])
    return model, np.ravel(model.predict(rows[fold[1]]))


def _proxies(models: list[Any], laws: Laws, like: Any) -> list[Metamodel]:
    """Regressors from elsewhere have no terms, so each is kriged on many points drawn from the input laws."""
    shares = qmc.Sobol(len(laws), seed=0).random(_PROXY_POINTS)
    positions = np.column_stack([law.measure.quantiles(column) for law, column in zip(laws, shares.T, strict=True)])
    table: Any = decode(positions, laws)
    table = table.set_axis(like.columns, axis=1) if isinstance(like, pd.DataFrame) else table.to_numpy()
    values = [np.ravel(model.predict(table)) for model in models]
    first = KrigingRegressor(inputs=list(laws)).fit(table, values[0])
    missed = np.mean((first.loo_predictions_ - values[0]) ** 2) / (values[0].var() or 1)
    if missed > 0.02:
        name = type(models[0]).__name__
        warn(f"{name} has no terms, so the indices are those of a stand-in that misses {missed:.0%} of its variance.")
    return [first, *(first._on_same_points(table, own) for own in values[1:])]
