"""Convert between Python's values and the *nodes* in which values cross to and from R. R/values.R is the other end.

A node is a dict with a "kind", its "data", and any names or dimensions. Numbers cross as the bytes of doubles, in R's
column-major order, because older releases of reticulate cannot convert the arrays of NumPy 2.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from rkhsmetamod.cran.r_values import r_array, r_list

Node = dict[str, Any]

_COUNTS_AS_DOUBLES = ("supp", "qs")  # these fields hold whole numbers, but the CRAN package gives doubles
_R_TYPES = {"b": "logical", "i": "integer"}  # by NumPy's kind of array. Any other kind is "double".


@dataclass(repr=False)
class Handle:
    """Wraps `Kv["kv"]` for R. Reticulate would convert a bare mapping, and so decompose every group's Gram matrix."""

    spectra: Mapping[str, Any]


@dataclass
class Table:
    """Marks a pandas table to become an R data frame. A bare one becomes a matrix, as the CRAN functions need."""

    frame: pd.DataFrame


def decode(node: Node) -> Any:
    """Return the Python value of a node that R sent. R's NULL becomes None."""
    match node["kind"]:
        case "double":
            return r_array(np.frombuffer(node["data"]), node["dim"], node["labels"])
        case "character":
            return r_array(np.array(node["data"], dtype=str))
        case "list":
            return r_list([decode(item) for item in node["data"]], node["names"])
        case "spectrum":  # one group of a Kv that Python holds
            return node["data"].spectra[node["group"]]
        case "plain":  # what reticulate has converted by itself
            return node["data"]
        case "dict":
            return dict(zip(node["names"], map(decode, node["data"]), strict=True))
        case "laws":
            from .laws import read_laws  # here, since SciPy's distributions are slow to load

            return read_laws(decode(node["data"]))
        case "saved":
            from .saved import shared_from_text

            return shared_from_text(node["data"])
        case "frame":
            columns = zip(node["names"], map(_decode_column, node["data"]), strict=True)
            frame = pd.DataFrame(dict(columns))
            return frame.set_axis(node["rows"] or pd.RangeIndex(1, len(frame) + 1))  # so that messages name R's rows
    return None


def _decode_column(node: Node) -> Any:
    """Return a data frame's column: as floats, as a Categorical for a factor, or as an array of strings.

    Factors and strings cross as their levels and their codes, which count from 1, with NaN for a missing value.
    """
    numbers = np.frombuffer(node["data"])
    if node["kind"] == "double":
        return numbers
    labels = pd.Categorical.from_codes(np.nan_to_num(numbers).astype(int) - 1, node["levels"])
    return labels if node["kind"] == "factor" else labels.astype(object)


def encode(value: Any, field: str = "") -> Node:
    """Return the node from which R rebuilds a Python value. `field` is the value's name in a mapping, if it has one."""
    if value is None:
        return {"kind": "null"}
    if isinstance(value, Table):
        return _encode_frame(value.frame.infer_objects())
    if isinstance(value, Handle):
        return {"kind": "handle", "data": value}
    if isinstance(value, Mapping):
        return {"kind": "list", "data": [encode(item, key) for key, item in value.items()], "names": list(value)}
    if isinstance(value, str) or (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        return {"kind": "character", "data": value}
    if isinstance(value, list):
        return {"kind": "list", "data": [encode(item) for item in value]}
    return _encode_numbers(value, field)


def _encode_frame(frame: pd.DataFrame) -> Node:
    """Return the node of an R data frame."""
    columns = [column.to_numpy() if is_numeric_dtype(column) else column.tolist() for _, column in frame.items()]
    return {"kind": "frame", "data": list(map(encode, columns)), "names": list(frame), "rows": _labels(frame.index)}


def _encode_numbers(value: Any, field: str) -> Node:
    """Return the node of an R vector or matrix, from a number, an array or a pandas object with its labels."""
    array = np.asarray(value)
    kind = "double" if field in _COUNTS_AS_DOUBLES else _R_TYPES.get(array.dtype.kind, "double")
    node: Node = {"kind": kind, "data": bytearray(array.astype(float, copy=False).ravel(order="F").data)}
    if array.ndim == 2:
        node["dim"] = array.shape
    if isinstance(value, pd.DataFrame):
        node["dimnames"] = [_labels(axis) for axis in value.axes]
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        node["names"] = list(value.index)
    return node


def _labels(axis: pd.Index) -> list[Any]:
    """Return an axis's labels, or [] for pandas' default numbers, which R should not show as names."""
    return [] if isinstance(axis, pd.RangeIndex) else list(axis)
