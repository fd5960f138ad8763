"""A user's table as columns, each of floats or of labels."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some


def as_table(table: Any) -> Any:
    """Lists of rows and masked arrays as plain arrays; dicts of columns and others' data frames as pandas'."""
    if isinstance(table, list | tuple):
        return np.array(table, dtype=object)  # NumPy would turn the numbers beside a word into words
    if np.ma.isMaskedArray(table):
        return np.ma.filled(table.astype(float), np.nan)
    is_dict = type(table) is dict  # one kind of sparse matrix is a subclass
    if is_dict or (hasattr(table, "columns") and not isinstance(table, pd.DataFrame)):
        names = table if is_dict else getattr(table, "column_names", table.columns)
        return pd.DataFrame({name: np.asarray(table[name]) for name in names})
    return table


def column_labels(table: Any) -> list[str] | None:
    """A table's own names for its columns. As in scikit-learn, only text counts."""
    labels = list(getattr(table, "columns", ()))
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def split_columns(table: Any, names: Sequence[str], labelled: Sequence[bool | None]) -> list[np.ndarray]:
    """`labelled` says for each column whether it holds labels; None leaves that to its content."""
    is_frame = isinstance(table, pd.DataFrame)
    columns = (table.iloc[:, a] if is_frame else table[:, a] for a in range(len(names)))
    return [_read(*column) for column in zip(columns, names, labelled, strict=True)]


def missing_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Which values are missing or infinite."""
    return table.isna() | table.isin([np.inf, -np.inf])


def missing_rows(table: pd.DataFrame) -> np.ndarray:
    return np.asarray(missing_cells(table).any(axis=1), dtype=bool)


def require_finite(values: Floats, name: str, index: Any = None) -> None:
    if not np.isfinite(values).all():
        _refuse_missing(~np.isfinite(values), name, index)


def _refuse_missing(missing: np.ndarray, name: str, index: Any) -> None:
    rows = np.flatnonzero(missing) if index is None else index[missing]
    counting = " (counting from 0)" if index is None else ""
    raise ValueError(f"{name} has {len(rows)} missing (NaN) or infinite value(s), in row(s) {some(rows, 12)}{counting}")


def _read(column: Any, name: str, labelled: bool | None) -> np.ndarray:
    index = getattr(column, "index", None)
    if isinstance(column.dtype, pd.CategoricalDtype) and labelled is None:
        labelled = True
    if column.dtype.kind in "cmM":
        raise ValueError(f"{name} holds {column.dtype} values. Complex data not supported, nor dates: give numbers.")
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"):
        column = np.asarray(column, dtype=object)
        if pd.isna(column).any():
            _refuse_missing(pd.isna(column), name, index)
        numbers = _as_numbers(column, name, labelled)
        if numbers is None:
            return column
        column = numbers
    values = np.asarray(column, dtype=float)
    require_finite(values, name, index)
    return values.astype(object) if labelled else values


def _as_numbers(column: np.ndarray, name: str, labelled: bool | None) -> Floats | None:
    """None for a column of labels."""
    kinds = set(map(type, column))
    for kind in kinds:
        if not issubclass(kind, str | Number | np.bool_):
            raise TypeError(f"each value of {name} in the argument must be a string or a number; got {kind.__name__}")
    if labelled:
        return None
    numbers = pd.to_numeric(pd.Series(column, dtype=object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    words = np.isnan(numbers)
    if not words.any():
        return numbers
    if labelled is None and words.mean() > 0.5:
        return None
    raise ValueError(
        f"{name} should hold numbers, but has {some(map(repr, column[words]))} in row(s) "
        f'{some(np.flatnonzero(words))} (counting from 0). If its values are labels, declare it "categorical".'
    )
