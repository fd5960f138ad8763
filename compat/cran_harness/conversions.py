"""Convert Python's values to R's and back, through rpy2. Importing this module starts R in the present process."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from rpy2 import rinterface as ri

from rkhsmetamod.cran.r_values import r_array, r_list

ri.initr()

_DTYPES = {"double": float, "integer": int, "logical": bool, "character": str}


def base(name: str, *arguments: Any) -> Any:
    """Call a function of R's base package."""
    return ri.baseenv[name](*arguments)


def to_r(value: Any) -> Any:
    """Return a value as an R object. Mappings become named lists, and pandas' labels become names or dimnames."""
    if value is None:
        return ri.NULL
    if isinstance(value, ri.Sexp):
        return value
    if isinstance(value, Mapping):
        return base("names<-", ri.ListSexpVector([to_r(item) for item in value.values()]), _names(value))
    if isinstance(value, list) and not all(isinstance(item, str) for item in value):
        return ri.ListSexpVector([to_r(item) for item in value])
    if isinstance(value, str | list):
        return ri.StrSexpVector([value] if isinstance(value, str) else value)
    return _numbers_to_r(value)


def _numbers_to_r(value: Any) -> Any:
    """Return a number, an array or a pandas object as an R vector or matrix of the same type."""
    array = np.asarray(value)
    flat = np.ascontiguousarray(array.ravel(order="F"), dtype=float)
    vector = ri.FloatSexpVector.from_memoryview(flat.data) if flat.size else ri.FloatSexpVector([])
    if array.dtype.kind in "bi":
        vector = base("as.logical" if array.dtype.kind == "b" else "as.integer", vector)
    if array.ndim > 1:
        vector = base("dim<-", vector, ri.IntSexpVector(array.shape))
    if isinstance(value, pd.DataFrame):
        return base("dimnames<-", vector, ri.ListSexpVector([_names(axis) for axis in value.axes]))
    return base("names<-", vector, _names(value.index)) if isinstance(value, pd.Series) else vector


def _names(labels: Any) -> Any:
    """Return labels as an R vector of names, or NULL for pandas' default numbers."""
    return ri.NULL if isinstance(labels, pd.RangeIndex) else ri.StrSexpVector([str(label) for label in labels])


def from_r(value: Any) -> Any:
    """Return a copy of an R list, vector or matrix, in the form that rkhsmetamod's own results take."""
    kind = base("typeof", value)[0]
    if kind == "NULL":
        return None
    names = _items(base("names", value))
    if kind == "list":
        return r_list([from_r(item) for item in value], names)
    if kind not in _DTYPES:
        raise TypeError(f"R's type {kind} has no counterpart here")
    values: np.ndarray
    if kind == "character" or not len(value):
        values = np.array(list(value), dtype=_DTYPES[kind])
    else:
        values = np.array(base("as.double", value).memoryview())
        if not np.isnan(values).any():  # only floats can hold R's NA
            values = values.astype(_DTYPES[kind])
    dim = _items(base("dim", value))
    labels = [_items(axis) for axis in _items(base("dimnames", value))] if dim else [names]
    return r_array(values, dim, labels)


def _items(vector: Any) -> list[Any]:
    """Return an R vector's items as a list, which is empty for NULL."""
    return [] if base("is.null", vector)[0] else list(vector)
