"""Checks on the arguments of the CRAN functions.

Each check accepts what R would accept, and returns it as a NumPy or Python value. Otherwise it raises an error that
gives the cause, and calls the argument by `name`.
"""

from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some, warn

KERNELS = ("matern", "brownian", "gaussian", "linear", "quad")
# Rescaling to [0, 1] may overshoot by this much, if it is done in single precision.
_ROUNDING = 2e-7
# A training point may leave [0, 1] by this much, as a measured value leaves its nominal range. The terms are centred on
# [0, 1], so with points much further out they would overlap, and their Sobol indices would be wrong.
_TRAINING_MARGIN = 0.1
# A new point that leaves [0, 1] by more than this gives a warning. Test data that were rescaled by the range of the
# training data seldom do, and data that were not rescaled usually do.
_FAR_OUTSIDE = 0.5
# The largest response, and the inverse of its least range. The solver multiplies squares of the data by further large
# or small numbers, and that must neither overflow nor vanish.
_LARGEST = 1e100
# To stay short, a message quotes at most this many characters of a bad value, or this many items of a bad table.
_QUOTED_CHARACTERS = 60
_QUOTED_ITEMS = 3


def numbers(value: Any, name: str, *, finite: bool = True) -> Floats:
    """Return `value` as a new array of floats, of the same shape. If `finite`, none may be missing or infinite."""
    try:
        raw = _as_array(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular table of numbers; its rows differ in length") from None
    if value is None or raw.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers; got {_describe_non_numbers(value, raw)}")
    try:
        # Among objects, None and pandas' NA are missing values too.
        array = np.where(pd.isna(raw), np.nan, raw).astype(float) if raw.dtype == object else raw.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers; got {_describe_non_numbers(value, raw)}") from None
    if finite:
        require_numbers(array, name)
    return array


def _as_array(value: Any) -> np.ndarray:
    """Return `value` as a NumPy array of any type, with NaN for masked entries."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_numpy(dtype=object if _has_extension_types(value) else None)
    if np.ma.isMaskedArray(value):
        return np.ma.filled(value.astype(float), np.nan)
    return np.asarray(value)


def _has_extension_types(table: pd.DataFrame | pd.Series) -> bool:
    """Return whether a column has one of pandas' own types, such as the nullable Float64, which NumPy lacks."""
    dtypes = table.dtypes if isinstance(table, pd.DataFrame) else [table.dtype]
    return not all(isinstance(dtype, np.dtype) for dtype in dtypes)


def _describe_non_numbers(value: Any, raw: np.ndarray) -> str:
    """Return a phrase that points to what is not a real number in `value`, whose array is `raw`."""
    if isinstance(value, pd.DataFrame):
        return f"other values in column(s) {some(value.select_dtypes(exclude=['number', 'bool']).columns)}"
    if raw.ndim == 0:
        return repr(value)[:_QUOTED_CHARACTERS]
    items = raw.ravel().tolist()
    # One word makes NumPy turn every number into a string, so quote the strings that do not read as numbers.
    words = [item for item in items if isinstance(item, str) and pd.isna(pd.to_numeric(item, errors="coerce"))]
    examples = (words or items)[:_QUOTED_ITEMS]
    return f"values such as {some(map(repr, examples))}"


def require_numbers(array: Floats, name: str, *, infinite: bool = False) -> None:
    """Raise an error that lists the rows with missing values, and with infinite ones unless `infinite` allows them."""
    is_bad = np.atleast_1d(np.isnan(array) if infinite else ~np.isfinite(array))
    if not is_bad.any():
        return
    rows = np.flatnonzero(is_bad.reshape(len(is_bad), -1).any(axis=1)) + 1
    where = f", in row(s) {some(rows)} (counting from 1)" if array.size > 1 else ""
    what = "missing" if infinite else "missing or infinite"
    raise ValueError(f"{name} has {is_bad.sum()} {what} value(s){where}")


def vector(value: Any, name: str) -> Floats:
    """Return a scalar, a vector, or a matrix of one row or column, as a flat array that is not empty."""
    array = numbers(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if not _is_vector(array):
        raise ValueError(f"{name} must be a vector; got shape {array.shape}")
    return array.ravel()


def _is_vector(array: Floats) -> bool:
    return array.size == max(array.shape, default=1)


def grid(value: Any, name: str, *, finite: bool = True) -> Floats:
    """Return one or more numbers as a flat array. As in R, a matrix is read column by column."""
    array = numbers(value, name, finite=finite)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    return array.ravel(order="F")


def bounded(value: Any, name: str, *, zero: bool, infinite: bool = False) -> Floats:
    """Return a `grid` of positive numbers. Zero and infinity are each allowed or not."""
    array = grid(value, name, finite=False)
    require_numbers(array, name, infinite=infinite)
    is_bad = array < 0 if zero else array <= 0
    if is_bad.any():
        raise ValueError(f"{name} must be {'zero or ' if zero else ''}positive; got {some(array[is_bad])}")
    return array


def scalar(value: Any, name: str, *, zero: bool = False, infinite: bool = False) -> float:
    """Return one number that is `bounded`. As in R, a vector of one will do."""
    array = bounded(value, name, zero=zero, infinite=infinite)
    if len(array) != 1:
        raise ValueError(f"{name} must be one number; got {len(array)}")
    return float(array[0])


def whole(value: Any, name: str, *, zero: bool = False) -> int:
    """Return a positive integer, or a non-negative one if `zero` is allowed. As in R, a fraction is rounded down."""
    number = scalar(value, name, zero=zero)
    if number < 1 and not zero:
        raise ValueError(f"{name} must be at least 1; got {number}")
    return int(number)


def flag(value: Any, name: str) -> bool:
    """Return a truth value, which may be given as a boolean, as a number, or as a vector that holds one of these."""
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf" or np.isnan(array.item()):
        raise TypeError(f"{name} must be true or false; got {value!r}")
    return bool(array.item())


def kernel_name(value: Any) -> str:
    """Return one of `KERNELS`, given as a string or as a vector of strings. As in R, only a vector's first counts."""
    names = np.asarray(value, dtype=object).ravel().tolist()
    if not names or not all(isinstance(name, str) and name in KERNELS for name in names):
        raise ValueError(f"kernel must be one of {', '.join(KERNELS)}; got {value!r}")
    if len(set(names)) > 1:
        warn(f"kernel holds several names, and only the first, {names[0]}, is used. Make a call for each.")
    return str(names[0])


def design(value: Any, name: str) -> Floats:
    """Return training points, as a matrix with a row for each. They may leave the unit cube only by a little."""
    points = numbers(value, name)
    if points.ndim < 2:
        points = points.reshape(-1, 1)
    _require_matrix(points, name)
    spans = _spans_beyond(points, _TRAINING_MARGIN, value)
    if spans:
        raise ValueError(f"{name} must lie in [0, 1], but {spans}. Rescale with (x - low) / (high - low).")
    return _without_rounding(points)


def new_points(value: Any, name: str, like: Any) -> Floats:
    """Return the points at which to predict, as a matrix with a row for each. Warn if one is far from the unit cube.

    `like` is the training X as the user gave it. A data frame's columns are matched with those of X by name. Otherwise
    they are matched by position, and any further ones are left out, as in R.
    """
    if _has_columns_of(value, like):
        value = value[like.columns]
    points = numbers(value, name)
    n_inputs = np.shape(like)[1] if np.ndim(like) == 2 else 1
    if points.ndim < 2:
        # A vector is one new point if the model has several inputs, and otherwise the values of one input.
        points = points.reshape(1, -1) if n_inputs > 1 else points.reshape(-1, 1)
    _require_matrix(points, name)
    if points.shape[1] != n_inputs:
        mismatch = f"{name} has {points.shape[1]} columns, but X has {n_inputs}"
        if points.shape[1] < n_inputs or np.ndim(value) < 2:
            raise ValueError(mismatch)
        warn(f"{mismatch}, so only the first {n_inputs} are used. Pass only the inputs.")
        points = points[:, :n_inputs]
    spans = _spans_beyond(points, _FAR_OUTSIDE, value)
    if spans:
        warn(
            f"{name} lies far outside [0, 1], where the model only extrapolates: {spans}. "
            "Rescale it with the low and high that were used for X."
        )
    return _without_rounding(points)


def _require_matrix(points: Floats, name: str) -> None:
    if points.ndim != 2 or points.size == 0:
        raise ValueError(f"{name} must be a matrix with a row for each run; got shape {points.shape}")


def _has_columns_of(table: Any, other: Any) -> bool:
    """Return whether both are data frames with distinct column names, and `table` has all the columns of `other`."""
    if not (isinstance(table, pd.DataFrame) and isinstance(other, pd.DataFrame)):
        return False
    if isinstance(other.columns, pd.RangeIndex) and len(table.columns) != len(other.columns):
        return False  # default numbers do not say which columns are the inputs
    return table.columns.is_unique and other.columns.is_unique and set(table.columns) >= set(other.columns)


def _spans_beyond(points: Floats, margin: float, table: Any) -> str:
    """Return a phrase that gives the range of each column that leaves [0, 1] by over `margin`, or "" if none does.

    `table` is the points as the user gave them, from which the columns take their names.
    """
    labels = table.columns if isinstance(table, pd.DataFrame) else range(1, points.shape[1] + 1)
    low = points.min(axis=0)
    high = points.max(axis=0)
    outside = np.flatnonzero((low < -margin) | (high > 1 + margin))
    return some(f"column {labels[a]} spans [{low[a]:.6g}, {high[a]:.6g}]" for a in outside.tolist())


def _without_rounding(points: Floats) -> Floats:
    """Return the points with each value that leaves [0, 1] only by rounding moved onto the nearest end."""
    clipped = points.clip(0, 1)
    return np.where(np.abs(points - clipped) <= _ROUNDING, clipped, points)


def response(value: Any, name: str, n: int, source: str) -> Floats:
    """Return a vector of responses: one for each of the `n` rows of the argument that is called `source`."""
    array = numbers(value, name)
    if array.size == n and not _is_vector(array):
        warn(f"{name} is a table, and is read column by column, as in R. Pass a vector in the order of the runs.")
        array = array.ravel(order="F")
    array = vector(array, name)
    if len(array) != n:
        raise ValueError(f"{name} has {len(array)} values, but {source} has {n} rows")
    if np.abs(array).max() > _LARGEST or 0 < np.ptp(array) < 1 / _LARGEST:
        raise ValueError(f"{name} must be below {_LARGEST:g} and vary by more than {1 / _LARGEST:g}; rescale it")
    return array


def penalty_weights(gama_v: Any, mu_v: Any, group_names: list[str]) -> tuple[Floats, Floats]:
    """Return each group's weight in the penalty gamma, and in the penalty mu.

    As in R, the scalar 0 means that all the weights are 1. So does a vector of zeros in `mu_v`, which could not be
    meant as weights, and then in `gama_v` too.
    """
    if not grid(mu_v, "mu_v", finite=False).any():
        mu_v = 0
        if not grid(gama_v, "gama_v", finite=False).any():
            gama_v = 0
    return _weights(gama_v, "gama_v", group_names, zero=True), _weights(mu_v, "mu_v", group_names, zero=False)


def _weights(value: Any, name: str, group_names: list[str], *, zero: bool) -> Floats:
    """Return a weight for each group, which must be positive unless `zero` is allowed. Infinity keeps a group out.

    A series that is labelled by the groups is matched by name. Further weights are ignored, as in R: the groups of a
    lower `Dmax` are the first ones of a higher.
    """
    n_groups = len(group_names)
    if grid(value, name, finite=False).tolist() == [0]:
        return np.ones(n_groups)
    if isinstance(value, pd.Series) and value.index.is_unique and set(value.index) >= set(group_names):
        value = value[group_names]
    array = bounded(value, name, zero=zero, infinite=True)
    if len(array) < n_groups:
        raise ValueError(f"{name} must be 0, or hold a weight for each of {n_groups} groups; got {len(array)}")
    return array[:n_groups]
