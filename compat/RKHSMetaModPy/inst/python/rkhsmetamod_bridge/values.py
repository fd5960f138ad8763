"""R's values to and from the nodes that cross to Python. R/values.R is the other end."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from rkhsmetamod.cran.r_values import r_array, r_list

Node = dict[str, Any]

_COUNTS_AS_DOUBLES = ("supp", "qs")  # as the CRAN package stores them


@dataclass(repr=False)
class Handle:
    """Holds `Kv["kv"]` for R. Bare, reticulate would convert the mapping, and so decompose every group."""

    spectra: Mapping[str, Any]


@dataclass
class Table:
    """Becomes a data frame. Bare, a pandas table becomes a matrix, as the CRAN functions need."""

    frame: pd.DataFrame


def decode(node: Node) -> Any:
    match node["kind"]:
        case "double":
            return r_array(np.frombuffer(node["data"]), node["dim"], node["labels"])
        case "character":
            return r_array(np.array(node["data"], dtype=str))
        case "list":
            return r_list([decode(item) for item in node["data"]], node["names"])
        case "spectrum":
            return node["data"].spectra[node["group"]]
        case "plain":
            return node["data"]
        case "dict":
            return dict(zip(node["names"], map(decode, node["data"]), strict=True))
        case "frame":
            columns = zip(node["names"], map(_column, node["data"]), strict=True)
            frame = pd.DataFrame(dict(columns))
            return frame.set_axis(node["rows"] or pd.RangeIndex(1, len(frame) + 1))  # so that messages name R's rows
    return None


def _column(node: Node) -> Any:
    numbers = np.frombuffer(node["data"])
    if node["kind"] == "double":
        return numbers
    labels = pd.Categorical.from_codes(np.nan_to_num(numbers).astype(int) - 1, node["levels"])
    return labels if node["kind"] == "factor" else labels.astype(object)


def encode(value: Any, key: str = "") -> Node:
    if value is None:
        return {"kind": "null"}
    if isinstance(value, Table):
        frame = value.frame.infer_objects()
        columns = [column.to_numpy() if is_numeric_dtype(column) else column.tolist() for _, column in frame.items()]
        rows = [] if isinstance(frame.index, pd.RangeIndex) else list(frame.index)
        return {"kind": "frame", "data": list(map(encode, columns)), "names": list(frame), "rows": rows}
    if isinstance(value, Handle):
        return {"kind": "handle", "data": value}
    if isinstance(value, Mapping):
        return {"kind": "list", "data": [encode(item, key) for key, item in value.items()], "names": list(value)}
    if isinstance(value, str) or (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        return {"kind": "character", "data": value}
    if isinstance(value, list):
        return {"kind": "list", "data": [encode(item) for item in value]}
    array = np.asarray(value)
    kind = "double" if key in _COUNTS_AS_DOUBLES else {"b": "logical", "i": "integer"}.get(array.dtype.kind, "double")
    node: Node = {"kind": kind, "data": bytearray(array.astype(float, copy=False).ravel(order="F").data)}
    if array.ndim == 2:
        node["dim"] = array.shape
    if isinstance(value, pd.DataFrame):
        node["dimnames"] = [[] if isinstance(axis, pd.RangeIndex) else list(axis) for axis in value.axes]
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        node["names"] = list(value.index)
    return node
