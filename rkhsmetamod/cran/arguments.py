"""Checks on the arguments. They take what R would take, and name the argument when they refuse."""

from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

KERNELS = ("matern", "brownian", "gaussian", "linear", "quad")
_ROUNDING = 1e-12  # rescaling to [0, 1] may overshoot by this much
_LARGEST = 1e100  # fourth powers of the data must stay finite
_FIRST = "counting from 1"


def numbers(value: Any, name: str) -> Floats:
    """`value` as a new array of finite floats."""
    try:
        if isinstance(value, pd.DataFrame | pd.Series):
            raw = value.to_numpy(dtype=object if _has_extension_types(value) else None)
        else:
            raw = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular table of numbers; its rows differ in length") from None
    if value is None or raw.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers; got {_describe(value, raw)}")
    try:
        array = np.where(pd.isna(raw), np.nan, raw).astype(float) if raw.dtype == object else raw.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers; got {_describe(value, raw)}") from None
    if not np.isfinite(array).all():
        bad = ~np.isfinite(np.atleast_1d(array))
        rows = np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1)) + 1
        place = f", in row(s) {some(rows)} ({_FIRST})" if array.size > 1 else ""
        raise ValueError(f"{name} has {bad.sum()} missing or infinite value(s){place}")
    return array


def _has_extension_types(table: pd.DataFrame | pd.Series) -> bool:
    types = table.dtypes if isinstance(table, pd.DataFrame) else [table.dtype]
    return not all(isinstance(kind, np.dtype) for kind in types)


def _describe(value: Any, raw: np.ndarray) -> str:
    if isinstance(value, pd.DataFrame):
        return f"other values in column(s) {some(value.select_dtypes(exclude=['number', 'bool']).columns)}"
    if raw.ndim == 0:
        return repr(value)[:60]
    items = raw.ravel().tolist()
    words = [item for item in items if isinstance(item, str) and pd.isna(pd.to_numeric(item, errors="coerce"))]
    return f"values such as {some(map(repr, (words or items)[:3]))}"


def vector(value: Any, name: str) -> Floats:
    """A scalar, a vector, or a matrix of one row or column."""
    array = numbers(value, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if array.size not in (array.shape or (1,)):
        raise ValueError(f"{name} must be a vector; got shape {array.shape}")
    return array.ravel()


def bounded(value: Any, name: str, *, zero: bool) -> Floats:
    """A vector of positive numbers, or of non-negative ones if `zero`."""
    array = vector(value, name)
    bad = array < 0 if zero else array <= 0
    if bad.any():
        raise ValueError(f"{name} must be {'zero or ' if zero else ''}positive; got {some(array[bad])}")
    return array


def scalar(value: Any, name: str, *, zero: bool = False) -> float:
    array = bounded(value, name, zero=zero)
    if len(array) != 1:
        raise ValueError(f"{name} must be one number; got {len(array)}")
    return float(array[0])


def whole(value: Any, name: str, *, zero: bool = False) -> int:
    """R passes 2 as a float, so whole floats count."""
    number = scalar(value, name, zero=zero)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number; got {number}")
    return int(number)


def flag(value: Any, name: str) -> bool:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf" or array.item() not in (0, 1):
        raise TypeError(f"{name} must be true or false; got {value!r}")
    return bool(array.item())


def kernel_name(value: Any) -> str:
    array = np.asarray(value, dtype=object)
    if array.size != 1 or not isinstance(array.item(), str) or array.item() not in KERNELS:
        raise ValueError(f"kernel must be one of {', '.join(KERNELS)}; got {value!r}")
    return str(array.item())


def design(value: Any, name: str, like: Any = None) -> Floats:
    """Points of the unit cube, a row each. A data frame's columns are put in the order of `like`'s."""
    both_named = isinstance(value, pd.DataFrame) and isinstance(like, pd.DataFrame) and like.columns.is_unique
    if both_named and len(value.columns) == len(like.columns) and set(value.columns) == set(like.columns):
        value = value[like.columns]
    array = numbers(value, name)
    if array.ndim < 2:
        one_point = like is not None and np.ndim(like) == 2 and np.shape(like)[1] > 1
        array = array.reshape(1, -1) if one_point else array.reshape(-1, 1)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a matrix with a row for each run; got shape {array.shape}")
    if like is not None:
        expected = np.shape(like)[1] if np.ndim(like) == 2 else 1
        if array.shape[1] != expected:
            raise ValueError(f"{name} has {array.shape[1]} columns, but X has {expected}")
    low, high = array.min(axis=0), array.max(axis=0)
    outside = np.flatnonzero((low < -_ROUNDING) | (high > 1 + _ROUNDING))
    if len(outside):
        labels = value.columns if isinstance(value, pd.DataFrame) else range(1, array.shape[1] + 1)
        ranges = some(f"column {labels[a]} spans [{low[a]:.6g}, {high[a]:.6g}]" for a in outside.tolist())
        raise ValueError(f"{name} must lie in [0, 1], but {ranges}. Rescale with (x - low) / (high - low).")
    return np.clip(array, 0, 1)


def response(value: Any, name: str, n: int, source: str) -> Floats:
    """One value for each of the `n` rows of `source`."""
    array = vector(value, name)
    if len(array) != n:
        raise ValueError(f"{name} has {len(array)} values, but {source} has {n} rows")
    if np.abs(array).max() > _LARGEST or 0 < np.ptp(array) < 1 / _LARGEST:
        raise ValueError(f"{name} must be below {_LARGEST:g} and vary by more than {1 / _LARGEST:g}; rescale it")
    return array


def weights(value: Any, name: str, names: list[str], *, zero: bool) -> Floats:
    """A weight for each group. The scalar 0 means that all are 1; a labelled series is matched by name."""
    if vector(value, name).tolist() == [0]:
        return np.ones(len(names))
    if isinstance(value, pd.Series) and len(value) == len(names) and set(value.index) == set(names):
        value = value[names]
    array = bounded(value, name, zero=zero)
    if len(array) != len(names):
        raise ValueError(f"{name} must be 0, or hold a weight for each of {len(names)} groups; got {len(array)}")
    return array
