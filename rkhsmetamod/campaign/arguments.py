"""Reading and checking a campaign's arguments: its tables of settings, row positions and results."""

from collections.abc import Iterator, Sequence
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some, warn
from rkhsmetamod.data.columns import as_table, require_finite, split_columns

_LARGEST_RESULT = 1e100  # squares of results must not overflow, nor underflow at the reciprocal of this


def refuse(belief: str, **unused: Any) -> None:
    """Raise an error if any of these arguments, which that belief would ignore, was given."""
    given = [name for name, value in unused.items() if value is not None]
    if given:
        raise ValueError(f"{belief} makes no use of {' or '.join(given)}")


def check_model(model: Any, has_past_runs: bool) -> None:
    """Raise an error unless `model` can serve as a belief, for which it must predict a covariance."""
    if not hasattr(model, "predict") or "return_cov" not in signature(model.predict).parameters:
        raise ValueError(
            f"belief must be 'auto', 'sparse', 'linear', 'additive' or a fitted KrigingRegressor; got {model!r}"
        )
    if has_past_runs:
        raise ValueError("a fitted model already holds the past runs: leave out X and y, or they would count twice")


def check_not_ranges(candidates: Any) -> None:
    """Raise an error, or warn, if a dict that was given as the candidates looks like one of ranges and levels."""
    if type(candidates) is not dict:
        return
    remedy = "To search ranges and levels, pass them as inputs=."
    lengths = {len(column) for column in candidates.values() if np.ndim(column)}
    has_distribution = any(hasattr(column, "support") for column in candidates.values())
    if len(lengths) > 1 or has_distribution:
        raise ValueError(f"candidates must have columns of one length. {remedy}")
    if any(isinstance(column, tuple) and len(column) == 2 for column in candidates.values()):
        warn(f"candidates was read as a table of two rows. {remedy}")


def read_table(table: Any, argument: str) -> Any:
    """Return the table as a data frame or a two-dimensional array. Errors name the `argument`."""
    table = as_table(table)
    if not isinstance(table, pd.DataFrame | np.ndarray):
        table = np.array(table, dtype=object)
    if table.ndim != 2 or not table.shape[1]:
        raise ValueError(f"{argument} must be a table, with a column for each input; its shape is {table.shape}")
    return table if isinstance(table, pd.DataFrame) else np.asarray(table)


def has_column_names(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex)


def read_columns(table: Any, names: list[str], labelled: Sequence[bool | None], argument: str) -> list[np.ndarray]:
    """Return the table's columns as `split_columns` does, with errors that say which `argument` is at fault."""
    try:
        return split_columns(table, names, labelled)
    except ValueError as error:
        raise ValueError(f"In {argument}, {error}") from None


def with_past_runs(
    columns: list[np.ndarray], names: list[str], is_named: bool, X: Any
) -> tuple[list[np.ndarray], Indices]:
    """Return the candidates' columns, extended by each past setting that is no candidate; and each past run's row.

    `X` has the past runs. If the candidates' table `is_named`, a data frame's columns are matched to it by name.
    """
    X = read_table(X, "X")
    if is_named and isinstance(X, pd.DataFrame):
        X = X.rename(columns=str)
        absent = [name for name in names if name not in X.columns]
        if absent:
            raise ValueError(f"the past runs lack the candidates' column(s) {some(absent)}")
        X = X[names]
    if X.shape[1] != len(names):
        raise ValueError(f"the past runs have {X.shape[1]} columns, but the candidates have {len(names)}")
    past_columns = read_columns(X, names, [column.dtype == object for column in columns], "the past runs")

    row_of: dict[tuple[Any, ...], int] = {}
    for row, setting in enumerate(_as_tuples(columns)):
        row_of.setdefault(setting, row)
    rows = []
    new_runs: list[int] = []
    for run, setting in enumerate(_as_tuples(past_columns)):
        if setting not in row_of:
            row_of[setting] = len(columns[0]) + len(new_runs)
            new_runs.append(run)
        rows.append(row_of[setting])
    extended = [np.concatenate([column, past[new_runs]]) for column, past in zip(columns, past_columns, strict=True)]
    return extended, np.array(rows, np.intp)


def _as_tuples(columns: list[np.ndarray]) -> Iterator[tuple[Any, ...]]:
    """Return the rows of a table that is held as columns."""
    return zip(*(column.tolist() for column in columns), strict=True)


def read_results(y: Any, n: int, failed: Any = False) -> Floats:
    """Return the results of `n` runs, with NaN for those that `failed`, which is one truth value or one for each."""
    has_failed = np.asarray(failed)
    if has_failed.dtype != bool or has_failed.shape not in ((), (n,)):
        raise ValueError(
            f"failed must be True or False, or one of those for each of the {n} run(s); got {failed!r:.60}"
        )
    if y is None and has_failed.all():
        return np.full(n, np.nan)
    values = _real_numbers(y)
    if values is None:
        raise ValueError(f"y must hold real numbers; got {y!r:.100}")
    if values.size != n or (n and max(values.shape, default=1) != n):  # a row or a column will do
        raise ValueError(f"y must have one value for each of the {n} run(s); its shape is {values.shape}")
    values = values.reshape(n)
    if failed is True and n > 1 and np.isfinite(values).any():
        raise ValueError("failed=True would discard these results. Give failed a truth value for each run.")
    row_labels = y.index if isinstance(y, pd.Series | pd.DataFrame) else None
    try:
        require_finite(np.where(has_failed, 0, values), "y", row_labels)
    except ValueError as error:
        raise ValueError(f"{error}. A run that gave no result is told with failed=True.") from None
    values = np.where(has_failed, np.nan, values)
    largest = np.nanmax(np.abs(values), initial=0)
    if largest > _LARGEST_RESULT or 0 < largest < 1 / _LARGEST_RESULT:
        raise ValueError(f"y is too large or too small to work with; rescale it. Got {some(values)}")
    return values


def _real_numbers(y: Any) -> Floats | None:
    """Return y as an array with NaN for each missing or masked value, or None if it does not hold real numbers."""
    try:
        return None if np.iscomplexobj(y) else np.ma.filled(np.ma.asarray(y, dtype=float), np.nan)
    except (TypeError, ValueError):
        return None


def read_rows(index: Any, n: int, argument: str) -> Indices:
    """Return one row position or several as an array, after checking that each is that of one of `n` candidates."""
    if isinstance(index, np.ndarray) and not index.ndim:
        index = index[()]
    items = list(index) if np.iterable(index) else [index]
    for item in items:
        if not parameters.is_whole(item) or not 0 <= int(item) < n:
            raise ValueError(f"{argument} takes row positions among the candidates, from 0 to {n - 1}; got {item!r}")
    return np.array(items, np.intp)
