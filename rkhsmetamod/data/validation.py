"""scikit-learn's checks on X and y, for tables that may hold text or live on a cluster."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import is_constant

from .columns import as_table, require_finite
from .dask_chunks import is_dask
from .runs import DaskRuns, LocalRuns, Runs


def check_shape(X: Any) -> Any:
    """X as a data frame or a two-dimensional array, with at least one cell."""
    X = as_table(X)
    if not isinstance(X, pd.DataFrame):
        X = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
    if 0 in X.shape:
        raise ValueError(f"X needs at least one row and one column; its shape is {X.shape}")
    return X


def check_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Any:
    """As `check_shape`, with the columns recorded on the estimator or checked against it."""
    X = check_shape(X)
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    return X


def require_response(estimator: object, y: Any) -> None:
    if y is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None")


def check_response(estimator: BaseEstimator, y: Any, n: int) -> Floats:
    require_response(estimator, y)
    index = y.index if isinstance(y, pd.Series | pd.DataFrame) else None
    y = np.ma.filled(y.astype(float), np.nan) if np.ma.isMaskedArray(y) else y
    y = check_array(y, dtype=np.float64, ensure_2d=False, ensure_all_finite=False, input_name="y", estimator=estimator)
    y = np.ascontiguousarray(column_or_1d(y, warn=True))
    if len(y) != n:
        raise ValueError(f"X and y have inconsistent numbers of samples: {n} rows and {len(y)} values")
    require_finite(y, "y", index)
    return y


def run_variances(given: Any, n: int) -> Floats | None:
    """The `noise_variance` argument, as one for each run."""
    if given is None:
        return None
    variances = np.asarray(given)
    if variances.dtype.kind not in "iuf" or variances.shape not in ((), (n,), (n, 1)):
        raise ValueError(f"noise_variance must be a number, or one for each of the {n} runs; got {given!r:.80}")
    variances = np.broadcast_to(variances.ravel(), n).astype(float)
    require_finite(variances, "noise_variance", getattr(given, "index", None) if isinstance(given, pd.Series) else None)
    if variances.min() < 0:
        raise ValueError(f"noise_variance cannot be negative; got {variances.min():g}")
    return variances


def check_runs(estimator: BaseEstimator, X: Any, y: Any) -> Runs:
    """Check the training data, and record their columns on the estimator."""
    if is_dask(X):
        require_response(estimator, y)
        runs = DaskRuns(X, y)
        columns = pd.DataFrame(columns=runs.labels or range(runs.n_inputs))
        validate_data(estimator, columns, reset=True, skip_check_array=True)
        return runs
    return check_local_runs(estimator, X, y)


def check_local_runs(estimator: BaseEstimator, X: Any, y: Any) -> LocalRuns:
    """As `check_runs`, for a method that needs all the rows at once."""
    require_in_memory(type(estimator).__name__, X)
    X = check_table(estimator, X, reset=True)
    return LocalRuns(X, check_response(estimator, y, len(X)))


def require_in_memory(who: str, X: Any) -> None:
    if is_dask(X):
        raise TypeError(f"{who} needs its table in memory. Call compute() on the Dask table, or fit RKHSRegressorCV.")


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
        if is_constant(moments.low, moments.high):
            return cls(moments.n, moments.high, np.inf, True)
        return cls(moments.n, moments.mean, moments.sd, False)

    @property
    def sd(self) -> float:
        """What takes a solver's results back to the units of y."""
        return 0.0 if self.is_constant else self.scale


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
