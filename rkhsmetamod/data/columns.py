"""A user's table as columns, each of floats or of labels."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .dask_chunks import in_memory

_MOST_COMMA_LABELS = 10  # a few labels may look like "1,2"; more are numbers that were read as text


def as_table(table: Any) -> Any:
    """Lists of rows and masked arrays as plain arrays; dicts of columns and others' data frames as pandas'."""
    (table,) = in_memory(table)  # a Dask table's columns, computed one by one, could each have another order
    if isinstance(table, list | tuple):
        return np.array(table, dtype=object)  # NumPy would turn the numbers beside a word into words
    if np.ma.isMaskedArray(table):
        return np.ma.filled(table.astype(float), np.nan)
    if type(table) is dict:  # one kind of sparse matrix is a subclass
        return pd.DataFrame({name: _by_position(column) for name, column in table.items()})
    if hasattr(type(table), "collect"):
        raise TypeError(f"a {type(table).__name__} is not computed yet: call collect() on it first")
    if hasattr(table, "columns") and not isinstance(table, pd.DataFrame):
        return as_table({name: table[name] for name in getattr(table, "column_names", table.columns)})
    return table


def as_outputs(y: Any) -> Any:
    """Another library's data frame or named series as pandas', so that outputs keep their names."""
    if isinstance(y, pd.Series | pd.DataFrame):
        return y
    if isinstance(name := getattr(y, "name", None), str) and name and np.ndim(y) == 1:
        return as_table({name: y})
    return as_table(y) if hasattr(type(y), "columns") else y


def _by_position(column: Any) -> Any:
    """A column of any library without its row labels. Categories stay labels, even those that look like numbers."""
    values = np.asarray(column)
    return pd.Categorical(values) if _has_categories(column) else values


def _has_categories(column: Any) -> bool:
    """By its type's name in pandas, polars or Arrow, so that none of the others need be installed."""
    kind = column.dtype if hasattr(column, "dtype") else getattr(column, "type", None)
    return not isinstance(kind, np.dtype) and str(kind).lower().startswith(("categor", "enum", "dictionary"))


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
    missing = table.isna().to_numpy(copy=True)
    for a, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "f":  # Arrow's NaN is not its null
            missing[:, a] = ~np.isfinite(column.to_numpy(float, na_value=np.nan))
        elif column.dtype.kind == "O":  # Arrow refuses to look for numbers among words
            missing[:, a] |= column.astype(object).isin([np.inf, -np.inf]).to_numpy()
    return pd.DataFrame(missing, table.index, table.columns)


def missing_rows(table: pd.DataFrame) -> np.ndarray:
    return np.asarray(missing_cells(table).any(axis=1), dtype=bool)


def require_aligned(X: Any, other: Any, name: str) -> None:
    """Rows are paired by position, which pandas' users would not expect of labels in another order."""
    is_labelled = isinstance(X, pd.DataFrame) and isinstance(other, pd.Series | pd.DataFrame)
    if is_labelled and not X.index.equals(other.index) and X.index.is_unique and set(X.index) == set(other.index):
        raise ValueError(f"X and {name} have the same row labels in different orders; align them, or pass arrays")


def require_finite(values: Floats, name: str, index: Any = None) -> None:
    if not np.isfinite(values).all():
        _refuse_missing(~np.isfinite(values), name, index)


def _refuse_missing(missing: np.ndarray, name: str, index: Any) -> None:
    raise ValueError(f"{name} has {missing.sum()} missing (NaN) or infinite value(s), in {_rows(missing, index)}")


def _rows(chosen: np.ndarray, index: Any) -> str:
    """By the table's own labels, if it has any."""
    if index is None:
        return f"row(s) {some(np.flatnonzero(chosen), 12)} (counting from 0)"
    return f"row(s) {some(index[chosen], 12)}"


def _read(column: Any, name: str, labelled: bool | None) -> np.ndarray:
    index = getattr(column, "index", None)
    if labelled is None and _has_categories(column):
        labelled = True
    if column.dtype.kind in "cmM":
        raise ValueError(f"{name} holds {column.dtype} values. Complex data not supported, nor dates: give numbers.")
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"):
        column = np.asarray(column, dtype=object)
        if pd.isna(column).any():
            _refuse_missing(pd.isna(column), name, index)
        numbers = _as_numbers(column, name, labelled, index)
        if numbers is None:
            return column
        column = numbers
    values = np.asarray(column, dtype=float)
    require_finite(values, name, index)
    return values.astype(object) if labelled else values


def _as_numbers(column: np.ndarray, name: str, labelled: bool | None, index: Any) -> Floats | None:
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
        distinct = pd.Series(pd.unique(column[words]), dtype=str)
        if len(distinct) > _MOST_COMMA_LABELS and distinct.str.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*").all():
            raise ValueError(
                f"{name} holds text that looks like numbers with commas, such as {distinct[0]!r}. Read the file with "
                'its decimal mark or, if these are labels, declare it "categorical".'
            )
        return None
    raise ValueError(
        f"{name} should hold numbers, but has {some(map(repr, column[words]))} in {_rows(words, index)}. "
        'If its values are labels, declare it "categorical".'
    )
