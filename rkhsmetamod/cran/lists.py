"""R's named lists: `Record`, in which the CRAN functions return them, and readers for those that users pass in.

A list may arrive as a mapping, as a sequence, or as an object of rpy2.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod._state import Saved

# The entries that a printed vector shows, so that it fits on about one line. Labelled ones are wider.
_SHOWN_ITEMS = 8
_SHOWN_LABELLED_ITEMS = 4


class Record(Saved, dict[str, Any], tag="cran-list"):
    """A dictionary with R's keys in R's order. It prints a line for each field."""

    _stored = ""  # it saves its items, and no attribute

    def __repr__(self) -> str:
        return "\n".join(self._lines("")) + "\n"

    def _lines(self, indent: str) -> list[str]:
        """Return a line that sums up each field. The fields of a nested record are indented under its name."""
        width = max(map(len, self), default=0)
        lines = []
        for key, value in self.items():
            if isinstance(value, Record):
                lines += [f"{indent}{key}", *value._lines(indent + "  ")]
            else:
                lines.append(f"{indent}{key:{width}}  {_summary(value)}")
        return lines

    def __missing__(self, key: object) -> Any:
        raise KeyError(f"no field {key!r}; the fields are {', '.join(self)}")


def _summary(value: Any) -> str:
    """Return one short line that describes a field's value: a matrix by its size, and a vector by its first entries."""
    if isinstance(value, pd.DataFrame) or (isinstance(value, np.ndarray) and value.ndim == 2):
        return f"<{value.shape[0]} x {value.shape[1]} matrix>"
    if isinstance(value, pd.Series):
        return _series_summary(value)
    if isinstance(value, list) and value and isinstance(value[0], Record):
        return f"<list of {len(value)} models>"
    if isinstance(value, np.ndarray | list):
        items = (f"{item:.4g}" if isinstance(item, float) else item for item in value)
        return f"[{some(items, _SHOWN_ITEMS)}]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def _series_summary(series: pd.Series) -> str:
    """Return the first entries that are not zero, with their labels, and then how many are zero."""
    nonzero = series[series != 0]
    parts = []
    if len(nonzero):
        parts.append(some((f"{label} {number:.4g}" for label, number in nonzero.items()), _SHOWN_LABELLED_ITEMS))
    if len(nonzero) < len(series):
        parts.append(f"{len(series) - len(nonzero)} zero")
    return "; ".join(parts)


def items_of(value: Any, name: str) -> tuple[list[str] | None, list[Any]]:
    """Return the names and the items of a mapping, a sequence or an rpy2 list. The names are None if it has none.

    `name` is what an error calls the value.
    """
    if isinstance(value, Mapping):
        return [str(key) for key in value], list(value.values())
    is_plain_array = isinstance(value, np.ndarray) and value.dtype != object
    if isinstance(value, str | bytes | pd.DataFrame) or is_plain_array or not hasattr(value, "__iter__"):
        raise TypeError(f"{name} must be a list or a mapping; got {type(value).__name__}")
    names: Any = getattr(value, "names", None)
    if callable(names):  # rpy2's NamedList
        return [str(key) for key in names()], list(value.values())
    if hasattr(names, "__len__"):  # rpy2's ListVector, unless its names are R's NULL
        return [str(key) for key in names], list(value)
    return None, list(value)


def fields_of(value: Any, name: str, *required: str) -> dict[str, Any]:
    """Return a named list as a dictionary, or raise an error if it lacks one of the `required` fields."""
    names, items = items_of(value, name)
    fields = dict(zip(names or (), items, strict=False))
    for key in required:
        if key not in fields:
            raise ValueError(f"{name} has no field {key!r}; its fields are: {some(fields) or 'none'}")
    return fields
