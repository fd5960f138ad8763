"""The checks that scikit-learn's conventions ask of X and y, for tables that may hold text or live on a cluster."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import check_array, validate_data

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn

from .columns import as_table, column_count, column_labels
from .dask_chunks import in_memory, is_dask
from .output_cells import single_output


def check_shape(X: Any) -> Any:
    """Return X as a data frame or a two-dimensional array, which must have at least one cell."""
    X = as_table(X)
    if not isinstance(X, pd.DataFrame):
        X = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
    if 0 in X.shape:
        raise ValueError(f"X needs at least one row and one column; its shape is {X.shape}")
    return X


def check_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Any:
    """Return X as `check_shape` does, and compare its columns with those that the estimator was fitted to.

    With `reset`, record the columns on the estimator instead.
    """
    X = check_shape(X)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    return X


def record_columns(estimator: BaseEstimator, X: Any) -> None:
    """Set the estimator's `n_features_in_` and `feature_names_in_`. No row is read, so X may be a Dask table."""
    if is_dask(X):
        X = pd.DataFrame(columns=column_labels(X) or range(column_count(X)))
    validate_data(estimator, X, reset=True, skip_check_array=True)


def require_in_memory(estimator: object, X: Any) -> None:
    """Raise an error if X is a Dask table. It is called for estimators that cannot read their rows in chunks."""
    if is_dask(X):
        raise TypeError(
            f"{type(estimator).__name__} needs its table in memory. Call compute() on the Dask table, "
            "or fit RKHSRegressorCV."
        )


def require_response(estimator: object, y: Any) -> None:
    if y is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None")


def check_response(estimator: object, y: Any, n_runs: int) -> Floats:
    """Return the y of a regressor's `fit` as finite floats. As in scikit-learn, a table of one column is warned of."""
    require_response(estimator, y)
    (y,) = in_memory(y)
    values = single_output(y, n_runs)
    if len(y.shape if hasattr(y, "shape") else np.asarray(y).shape) == 2:
        warn(
            "A column-vector y was passed when a 1d array was expected. Pass a vector, such as y.ravel().",
            DataConversionWarning,
        )
    return values
