"""scikit-learn's checks on X and y, for tables that may hold text or live on a cluster."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from ..space.arrays import Floats
from ..space.columns import require_finite
from ..space.runs import DaskRuns, LocalRuns, Runs, is_dask


def check_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Any:
    """X as a data frame or a two-dimensional array, once its shape and names are known to be right."""
    if isinstance(X, list | tuple):
        X = np.array(X, dtype=object)  # NumPy would turn the numbers beside a word into words
    elif np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(float), np.nan)
    elif hasattr(X, "columns") and not isinstance(X, pd.DataFrame):
        X = pd.DataFrame({name: np.asarray(X[name]) for name in getattr(X, "column_names", X.columns)})
    if not isinstance(X, pd.DataFrame):
        X = check_array(X, dtype=None, ensure_all_finite=False, input_name="X", estimator=estimator)
    if 0 in X.shape:
        raise ValueError(f"X needs at least one row and one column; its shape is {X.shape}")
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    return X


def check_response(estimator: BaseEstimator, y: Any, n: int) -> Floats:
    if y is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None")
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else None
    y = np.ma.filled(y.astype(float), np.nan) if np.ma.isMaskedArray(y) else y
    y = check_array(y, dtype=np.float64, ensure_2d=False, ensure_all_finite=False, input_name="y", estimator=estimator)
    y = np.ascontiguousarray(column_or_1d(y, warn=True))
    if len(y) != n:
        raise ValueError(f"X and y have inconsistent numbers of samples: {n} rows and {len(y)} values")
    require_finite(y, "y", index)
    return y


def check_runs(estimator: BaseEstimator, X: Any, y: Any) -> Runs:
    """Check the training data, and record their columns on the estimator."""
    if is_dask(X):
        runs = DaskRuns(X, y)
        columns = pd.DataFrame(columns=runs.labels or range(runs.n_inputs))
        validate_data(estimator, columns, reset=True, skip_check_array=True)
        return runs
    X = check_table(estimator, X, reset=True)
    labels = getattr(estimator, "feature_names_in_", None)
    return LocalRuns(X, check_response(estimator, y, len(X)), None if labels is None else list(labels))


@dataclass(frozen=True)
class Response:
    """The size, mean and standard deviation of y. The solvers see (y - shift) / scale; a constant y gives zeros."""

    n: int
    shift: float
    scale: float
    is_constant: bool

    @classmethod
    def of(cls, runs: Runs) -> "Response":
        moments = runs.total(_Moments)
        if not np.isfinite(moments.high - moments.low):
            raise ValueError("y is too large to work with; rescale it")
        if moments.high - moments.low <= 4 * np.spacing(abs(moments.high)):
            return cls(moments.n, moments.high, np.inf, True)
        return cls(moments.n, moments.mean, moments.sd, False)


class _Moments:
    """Adds up over chunks without cancellation or overflow."""

    def __init__(self, table: Any, y: Floats) -> None:
        self.n, self.low, self.high = len(y), float(y.min(initial=np.inf)), float(y.max(initial=-np.inf))
        self.mean = self.sd = 0.0
        if self.n and np.isfinite(self.high - self.low):
            spread = self.high - self.low or 1.0
            unit = (y - self.low) / spread
            self.mean, self.sd = self.low + spread * float(unit.mean()), spread * float(unit.std())

    def __add__(self, other: "_Moments") -> "_Moments":
        if not (self.n and other.n):
            return self if self.n else other
        both, share = _Moments(None, np.zeros(0)), other.n / (self.n + other.n)
        both.n, both.low, both.high = self.n + other.n, min(self.low, other.low), max(self.high, other.high)
        both.mean = self.mean + share * (other.mean - self.mean)
        parts = np.array([self.sd, other.sd, other.mean - self.mean]) * np.sqrt([1 - share, share, share * (1 - share)])
        both.sd = float(np.hypot.reduce(parts))
        return both
