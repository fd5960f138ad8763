"""Checks on the arguments of the CRAN functions.

Each check accepts what R would accept, and returns it as a NumPy or Python value. Otherwise it raises an error that
gives the cause, and calls the argument by `name`.
"""

from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

KERNELS = ("matern", "brownian", "gaussian", "linear", "quad")
# Rescaling to [0, 1] may overshoot by this much.
_ROUNDING = 1e-12
# The largest response, and the inverse of its least range. The solver multiplies squares of the data by further large
# or small numbers, and that must neither overflow nor vanish.
_LARGEST = 1e100
# To stay short, a message quotes at most this many characters of a bad value, or this many items of a bad table.
_QUOTED_CHARACTERS = 60
_QUOTED_ITEMS = 3


def numbers(value: Any, name: str) -> Floats:
    """Return `value` as a new array of finite floats, of the same shape."""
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
    _require_finite(array, name)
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


def _require_finite(array: Floats, name: str) -> None:
    """Raise an error that lists the rows with missing or infinite values, if there are any."""
    if np.isfinite(array).all():
        return
    is_bad = ~np.isfinite(np.atleast_1d(array))
    rows = np.flatnonzero(is_bad.reshape(len(is_bad), -1).any(axis=1)) + 1
    where = f", in row(s) {some(rows)} (counting from 1)" if array.size > 1 else ""
    raise ValueError(f"{name} has {is_bad.sum()} missing or infinite value(s){where}")


def vector(value: Any, name: str) -> Floats:
    """Return a scalar, a vector, or a matrix of one row or column, as a flat array that is not empty."""
    array = numbers(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if array.size != max(array.shape, default=1):
        raise ValueError(f"{name} must be a vector; got shape {array.shape}")
    return array.ravel()


def bounded(value: Any, name: str, *, zero: bool) -> Floats:
    """Return a vector of positive numbers, or of non-negative ones if `zero` is allowed."""
    array = vector(value, name)
    is_bad = array < 0 if zero else array <= 0
    if is_bad.any():
        raise ValueError(f"{name} must be {'zero or ' if zero else ''}positive; got {some(array[is_bad])}")
    return array


def scalar(value: Any, name: str, *, zero: bool = False) -> float:
    """Return one positive number, or a non-negative one if `zero` is allowed. As in R, a vector of one will do."""
    array = bounded(value, name, zero=zero)
    if len(array) != 1:
        raise ValueError(f"{name} must be one number; got {len(array)}")
    return float(array[0])


def whole(value: Any, name: str, *, zero: bool = False) -> int:
    """Return a positive integer, or a non-negative one if `zero` is allowed. R passes 2 as a float, so 2.0 will do."""
    number = scalar(value, name, zero=zero)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number; got {number}")
    return int(number)


def flag(value: Any, name: str) -> bool:
    """Return a truth value, which may be given as a boolean, as 0 or 1, or as a vector that holds one of these."""
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf" or array.item() not in (0, 1):
        raise TypeError(f"{name} must be true or false; got {value!r}")
    return bool(array.item())


def kernel_name(value: Any) -> str:
    """Return one of `KERNELS`, which may be given as a string or as a vector of one string."""
    array = np.asarray(value, dtype=object)
    if array.size != 1 or not isinstance(array.item(), str) or array.item() not in KERNELS:
        raise ValueError(f"kernel must be one of {', '.join(KERNELS)}; got {value!r}")
    return str(array.item())


def design(value: Any, name: str, like: Any = None) -> Floats:
    """Return points of the unit cube, as a matrix with a row for each.

    For new points, `like` is the training X as the user gave it. They must have as many columns as it has, and a data
    frame's are put in its order.
    """
    if _has_same_columns(value, like):
        value = value[like.columns]
    array = numbers(value, name)
    n_training_inputs = np.shape(like)[1] if np.ndim(like) == 2 else 1
    if array.ndim < 2:
        # A vector is one new point if the model has several inputs, and otherwise the values of one input.
        array = array.reshape(1, -1) if n_training_inputs > 1 else array.reshape(-1, 1)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a matrix with a row for each run; got shape {array.shape}")
    if like is not None and array.shape[1] != n_training_inputs:
        raise ValueError(f"{name} has {array.shape[1]} columns, but X has {n_training_inputs}")
    labels = value.columns if isinstance(value, pd.DataFrame) else range(1, array.shape[1] + 1)
    _require_unit_cube(array, name, labels)
    return np.clip(array, 0, 1)


def _has_same_columns(table: Any, other: Any) -> bool:
    """Return whether both are data frames with the same distinct column names, in any order."""
    if not (isinstance(table, pd.DataFrame) and isinstance(other, pd.DataFrame) and other.columns.is_unique):
        return False
    return len(table.columns) == len(other.columns) and set(table.columns) == set(other.columns)


def _require_unit_cube(points: Floats, name: str, labels: pd.Index | range) -> None:
    """Raise an error if any column leaves [0, 1] by more than rounding. It calls the columns by their `labels`."""
    low, high = points.min(axis=0), points.max(axis=0)
    outside = np.flatnonzero((low < -_ROUNDING) | (high > 1 + _ROUNDING))
    if len(outside):
        ranges = some(f"column {labels[a]} spans [{low[a]:.6g}, {high[a]:.6g}]" for a in outside.tolist())
        raise ValueError(f"{name} must lie in [0, 1], but {ranges}. Rescale with (x - low) / (high - low).")


def response(value: Any, name: str, n: int, source: str) -> Floats:
    """Return a vector of responses: one for each of the `n` rows of the argument that is called `source`."""
    array = vector(value, name)
    if len(array) != n:
        raise ValueError(f"{name} has {len(array)} values, but {source} has {n} rows")
    if np.abs(array).max() > _LARGEST or 0 < np.ptp(array) < 1 / _LARGEST:
        raise ValueError(f"{name} must be below {_LARGEST:g} and vary by more than {1 / _LARGEST:g}; rescale it")
    return array


def weights(value: Any, name: str, group_names: list[str], *, zero: bool) -> Floats:
    """Return a penalty weight for each group. A weight must be positive, unless `zero` is allowed.

    As in R, the scalar 0 means that all the weights are 1. A series that is labelled by the groups is matched by name.
    """
    n_groups = len(group_names)
    if vector(value, name).tolist() == [0]:
        return np.ones(n_groups)
    if isinstance(value, pd.Series) and len(value) == n_groups and set(value.index) == set(group_names):
        value = value[group_names]
    array = bounded(value, name, zero=zero)
    if len(array) != n_groups:
        raise ValueError(f"{name} must be 0, or hold a weight for each of {n_groups} groups; got {len(array)}")
    return array
