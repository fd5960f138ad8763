"""Serve R's `sail`. R expands the columns itself, because a basis is an R function there.

A fit crosses to R as plain matrices of coefficients, so R needs no saved model to predict.
"""

from typing import Any

import numpy as np

from rkhsmetamod import SailClassifier, SailRegressor
from rkhsmetamod._arrays import Floats
from rkhsmetamod.models.sail.interpolation import interpolation_weights


def fit_path(table: Floats, y: Floats, is_binomial: bool, **parameters: Any) -> dict[str, Any]:
    """Fit the path to a table whose first column is the exposure. Each matrix returned has a column for each lambda."""
    estimator = SailClassifier if is_binomial else SailRegressor
    model = estimator(exposure=0, cv=False, **parameters).fit(table, y.ravel())
    path = model.path_
    return {
        "lambda": model.lambdas_,
        "lambda_max": model.lambda_max_,
        "intercept": path["intercept"].to_numpy(),
        "deviance_explained": path["deviance_explained"].to_numpy(),
        "converged": path["violation"].to_numpy() <= model.tol,
        "coefficients": model.coef_path_.to_numpy().T,
        "gamma": model.gamma_path_.to_numpy().T,
        "active": model.active_path_.to_numpy().T,
    }


def weights_at(lambdas: list[float], lambda_max: float, penalties: list[float]) -> Floats:
    """Return the matrix of shape (lambdas, penalties) that interpolates a path's coefficients at the `penalties`."""
    return interpolation_weights(np.array(lambdas, dtype=float), lambda_max, np.array(penalties, dtype=float)).T
