"""Read a user's table, of whatever library, as columns that each hold finite floats or labels.

`as_table` brings any table to one of two forms, a pandas data frame or a NumPy array. `split_columns` then parses each
column, and names the rows of any value that it cannot use.
"""

from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .dask_chunks import in_memory

# A few labels may look like "1,2". More distinct ones than this are numbers with a decimal comma, read as text.
_MOST_COMMA_LABELS = 10
_COMMA_NUMBER = r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*"
# An undeclared column holds labels if more than this share of its cells are words. Fewer are mistakes among numbers.
_LABEL_SHARE = 0.5
# How many rows an error lists.
_LISTED_ROWS = 12


def as_table(table: Any) -> Any:
    """Return a list of rows or a masked array as a plain array, and a dict of columns or any data frame as pandas'.

    A Dask table is computed. Anything else is returned unchanged.
    """
    (table,) = in_memory(table)  # a Dask table's columns, computed one by one, could each have another order
    if isinstance(table, list | tuple):
        return np.array(table, dtype=object)  # NumPy would turn the numbers beside a word into words
    if np.ma.isMaskedArray(table):
        return np.ma.filled(table.astype(float), np.nan)
    if type(table) is dict:  # not isinstance, since one kind of sparse matrix is a subclass of dict
        return pd.DataFrame({name: _without_index(column) for name, column in table.items()})
    if hasattr(type(table), "collect"):
        raise TypeError(f"a {type(table).__name__} is not computed yet: call collect() on it first")
    if hasattr(table, "columns") and not isinstance(table, pd.DataFrame):
        names = getattr(table, "column_names", table.columns)  # Arrow's `columns` holds the values, not the names
        return as_table({name: table[name] for name in names})
    return table


def column_labels(table: Any) -> list[str] | None:
    """Return a table's own names for its columns, or None if it has none. As in scikit-learn, only text counts."""
    labels = list(getattr(table, "columns", ()))
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def column_count(X: Any) -> int:
    """Return the number of columns in X, which may be a Dask table."""
    if X.ndim != 2:
        raise ValueError(f"X must have a row for each run and a column for each input; it has {X.ndim} axes")
    return len(X.columns) if hasattr(X, "columns") else int(X.shape[1])


def index_of(values: Any) -> pd.Index | None:
    """Return the row labels of a pandas series or data frame, and None for anything else."""
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def take_rows(table: Any, rows: Any) -> Any:
    """Return the rows that a slice or an array of row numbers selects, whatever the table's own row labels."""
    return getattr(table, "iloc", table)[rows]


def split_columns(table: Any, names: Sequence[str], labelled: Sequence[bool | None]) -> list[np.ndarray]:
    """Return each column of a data frame or an array: as finite floats, or as labels in an array of objects.

    `labelled` says for each column whether it holds labels, and None leaves that to its content. Errors use `names`.
    """
    is_frame = isinstance(table, pd.DataFrame)
    columns = []
    for a, (name, holds_labels) in enumerate(zip(names, labelled, strict=True)):
        column = table.iloc[:, a] if is_frame else table[:, a]
        columns.append(_read_column(column, name, holds_labels))
    return columns


def missing_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of booleans with the same labels, which is true where a value is missing or infinite."""
    missing = table.isna().to_numpy(copy=True)
    for a, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "f":  # in an Arrow column, NaN does not count as null
            missing[:, a] = ~np.isfinite(column.to_numpy(float, na_value=np.nan))
        elif column.dtype.kind == "O":  # as objects, since Arrow refuses to look for numbers among words
            missing[:, a] |= column.astype(object).isin([np.inf, -np.inf]).to_numpy()
    return pd.DataFrame(missing, table.index, table.columns)


def missing_rows(table: pd.DataFrame) -> np.ndarray:
    """Return a mask of the rows that have a missing or infinite value."""
    return np.asarray(missing_cells(table).any(axis=1), dtype=bool)


def is_misaligned(X: Any, other: Any) -> bool:
    """Return whether two pandas objects have the same row labels in different orders.

    Rows are always paired by position, whereas a user of pandas would expect these to be paired by label.
    """
    index = index_of(other)
    if not isinstance(X, pd.DataFrame) or index is None:
        return False
    return not X.index.equals(index) and X.index.is_unique and set(X.index) == set(index)


def require_aligned(X: Any, other: Any, name: str) -> None:
    """Raise an error if the argument `other`, which is called `name`, has X's row labels in another order."""
    if is_misaligned(X, other):
        raise ValueError(f"X and {name} have the same row labels in different orders; align them, or pass arrays")


def require_finite(values: Floats, name: str, index: Any = None) -> None:
    """Raise an error that names the rows in which a vector is NaN or infinite, by their `index` if there is one."""
    if not np.isfinite(values).all():
        _refuse_missing(~np.isfinite(values), name, index)


def _refuse_missing(missing: np.ndarray, name: str, index: Any) -> None:
    rows = _describe_rows(missing, index)
    raise ValueError(f"{name} has {missing.sum()} missing (NaN) or infinite value(s), in {rows}")


def _describe_rows(chosen: np.ndarray, index: Any) -> str:
    """Return the words by which a message names the rows of a mask: their labels, or their numbers if there is none."""
    if index is None:
        return f"row(s) {some(np.flatnonzero(chosen), _LISTED_ROWS)} (counting from 0)"
    return f"row(s) {some(index[chosen], _LISTED_ROWS)}"


def _without_index(column: Any) -> Any:
    """Return any library's column without its row labels. Categories stay labels, even if they look like numbers."""
    values = np.asarray(column)
    return pd.Categorical(values) if _has_categories(column) else values


def _has_categories(column: Any) -> bool:
    """Return whether a column of pandas, polars or Arrow has a categorical type.

    The type is known by its name, so that polars and Arrow need not be installed.
    """
    kind = column.dtype if hasattr(column, "dtype") else getattr(column, "type", None)
    return not isinstance(kind, np.dtype) and str(kind).lower().startswith(("categor", "enum", "dictionary"))


def _read_column(column: Any, name: str, labelled: bool | None) -> np.ndarray:
    """Return one column as `split_columns` does."""
    index = index_of(column)
    if labelled is None and _has_categories(column):
        labelled = True
    if column.dtype.kind in "cmM":
        raise ValueError(f"{name} holds {column.dtype} values. Complex data not supported, nor dates: give numbers.")
    is_numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
    if not is_numeric:
        cells = np.asarray(column, dtype=object)
        _require_words_or_numbers(cells, name, index)
        column = None if labelled else _parse_numbers(cells, name, index, may_hold_labels=labelled is None)
        if column is None:
            return cells
    values = np.asarray(column, dtype=float)
    require_finite(values, name, index)
    return values.astype(object) if labelled else values


def _require_words_or_numbers(cells: np.ndarray, name: str, index: Any) -> None:
    """Raise an error if a column of objects has an empty cell, or one that is neither a word nor a number."""
    is_empty = pd.isna(cells)
    if is_empty.any():
        _refuse_missing(is_empty, name, index)
    for kind in set(map(type, cells)):
        if not issubclass(kind, str | Number | np.bool_):
            raise TypeError(f"each value of {name} in the argument must be a string or a number; got {kind.__name__}")


def _parse_numbers(cells: np.ndarray, name: str, index: Any, *, may_hold_labels: bool) -> Floats | None:
    """Return a column of objects as floats, or None if it `may_hold_labels` and most of its cells are words.

    Any other word raises an error.
    """
    numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    is_word = np.isnan(numbers)
    if not is_word.any():
        return numbers
    if may_hold_labels and is_word.mean() > _LABEL_SHARE:
        words = pd.Series(pd.unique(cells[is_word]), dtype=str)
        if len(words) > _MOST_COMMA_LABELS and words.str.fullmatch(_COMMA_NUMBER).all():
            raise ValueError(
                f"{name} holds text that looks like numbers with commas, such as {words[0]!r}. Read the file with "
                'its decimal mark or, if these are labels, declare it "categorical".'
            )
        return None
    raise ValueError(
        f"{name} should hold numbers, but has {some(map(repr, cells[is_word]))} in {_describe_rows(is_word, index)}. "
        'If its values are labels, declare it "categorical".'
    )
