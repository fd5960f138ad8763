"""The `y` argument of `analyze`, and those that go with it: each output's numbers, and the runs that have them."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .columns import as_outputs, missing_cells, missing_rows, require_aligned, split_columns
from .validation import run_variances

_LEAST_RUNS = 5


@dataclass(frozen=True)
class Output:
    """`values`, `rows` and `noises` are those of the `usable` runs. `outcome` says what 1 means, if anything."""

    name: Any
    values: Floats
    usable: np.ndarray
    rows: np.ndarray
    outcome: str | None
    noises: Floats | None


def read_outputs(X: Any, y: Any, names: list[str], dropna: bool, missing: Any, noise_variance: Any) -> list[Output]:
    table, frame, codes = _table(X, y), pd.DataFrame(X).set_axis(names, axis=1), failure_codes(missing)
    outputs = []
    for place, name in enumerate(table.columns):
        column = table.iloc[:, [place]]
        usable = usable_runs(X, frame, name, missing_rows(column), is_coded(column.iloc[:, 0], codes), dropna)
        values, outcome = _numbers(column[usable], str(name))
        noises = _noises(noise_variance, X, table, place, usable)
        outputs.append(Output(name, values, usable, np.asarray(frame.index[usable]), outcome, noises))
    return outputs


def usable_runs(
    X: Any, frame: pd.DataFrame, name: Any, failed: np.ndarray, coded: np.ndarray, dropna: bool
) -> np.ndarray:
    """`frame` is X with its row labels. The output is missing in the `failed` runs, and a code in the `coded` ones."""
    gap, failed_inputs = "a missing (NaN) or infinite value", missing_rows(frame)
    for bad, fault in (
        (failed, f"{name} has {gap}"),
        (coded, f"{name} has a failure code"),
        (failed_inputs, f"X has {gap}"),
    ):
        if bad.any() and not dropna:
            counting = "" if isinstance(X, pd.DataFrame) else " (counting from 0)"
            raise ValueError(
                f"{fault} in {bad.sum()} run(s): row(s) {some(frame.index[bad], 12)}{counting}. "
                "Pass dropna=True to leave them out."
            )
    usable = ~(failed | coded | failed_inputs)
    if usable.sum() < _LEAST_RUNS:
        gaps = missing_cells(frame).sum()
        cause = f". The input {gaps.idxmax()} is missing in {gaps.max()} run(s)" if gaps.any() else ""
        raise ValueError(f"{name} has {usable.sum()} usable run(s); analyze needs at least {_LEAST_RUNS}{cause}")
    return np.asarray(usable)


def _table(X: Any, y: Any) -> pd.DataFrame:
    require_aligned(X, y, "y")
    if isinstance(y, str):
        raise ValueError(f"y must hold the outputs, not their name: pass table.drop(columns={y!r}), table[{y!r}]")
    y = as_outputs(y)
    if isinstance(y, Mapping | pd.Series | pd.DataFrame):
        table = y.to_frame("y" if y.name is None else y.name) if isinstance(y, pd.Series) else pd.DataFrame(y)
    else:
        array = np.ma.filled(y.astype(float), np.nan) if np.ma.isMaskedArray(y) else np.asarray(y)
        if array.dtype.kind == "U" and not isinstance(y, np.ndarray):
            array = np.array(y, dtype=object)  # NumPy would turn a NaN beside words into a word
        if array.ndim not in (1, 2):
            raise ValueError(
                f"y must be a vector, or a table with a column for each output; its shape is {array.shape}"
            )
        table = pd.DataFrame(array)
        table.columns = pd.Index(["y"] if table.shape[1] == 1 else [f"y{i + 1}" for i in range(table.shape[1])])
    if len(table) != len(X) or not table.shape[1] or not table.columns.is_unique:
        raise ValueError(
            f"y must have {len(X)} rows, like X, and columns with distinct names; its shape is {table.shape}"
        )
    return table


def failure_codes(missing: Any) -> list[Any]:
    codes = (
        [] if missing is None else list(missing) if np.iterable(missing) and not isinstance(missing, str) else [missing]
    )
    if isinstance(missing, Mapping) or not all(isinstance(code, Real | str) for code in codes):
        raise ValueError(
            f"missing must be a number or a word that marks a failed run, or a list of them; got {missing!r:.80}"
        )
    return codes


def is_coded(column: "pd.Series[Any]", codes: list[Any]) -> np.ndarray:
    coded = np.zeros(len(column), dtype=bool)
    for code in codes:
        if isinstance(code, str):
            coded |= column.astype(object).isin([code]).to_numpy()
        numbers = pd.to_numeric(pd.Series([*column, code], dtype=object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        # In single precision, -999.9 is not quite that.
        coded |= np.isclose(numbers[:-1], numbers[-1], rtol=1e-7 if column.dtype == np.float32 else 1e-14, atol=0)
    return coded


def _numbers(column: pd.DataFrame, name: str) -> tuple[Floats, str | None]:
    """Of two words, the later in sorted order counts as 1."""
    series = column.iloc[:, 0]
    if series.dtype.kind not in "iuf" and len(labels := sorted(set(series.astype(object)), key=str)) == 2:
        are_words = (
            all(isinstance(label, str) for label in labels) and pd.to_numeric(pd.Series(labels), "coerce").isna().all()
        )
        if are_words or all(isinstance(label, bool | np.bool_) for label in labels):
            return (series == labels[1]).to_numpy(dtype=float), str(labels[1])
    if series.dtype.kind == "O" and len(words := series[pd.to_numeric(series.astype(object), "coerce").isna()]):
        counts = some(f"{word!r} ({count})" for word, count in words.astype(object).value_counts().items())
        raise ValueError(
            f"{name} should hold numbers, or just two words such as pass and fail, but has {counts}. "
            "If a word marks a failed run, give it as missing=, with dropna=True."
        )
    values = split_columns(column, [name], [False])[0]
    return values, "1" if values.min() == 0 < values.max() and np.isin(values, [0, 1]).all() else None


def _noises(given: Any, X: Any, table: pd.DataFrame, place: int, usable: np.ndarray) -> Floats | None:
    """For several outputs, `given` may have a column or an entry for each."""
    require_aligned(X, given, "noise_variance")
    if isinstance(given, Mapping) or (isinstance(given, pd.DataFrame) and set(given) == set(table)):
        if set(given) != set(table):
            raise ValueError(f"noise_variance must have an entry for each output: {some(table.columns)}")
        given = given[table.columns[place]]
    elif np.shape(given) == table.shape:
        given = np.asarray(given)[:, place]
    if np.shape(given) == usable.shape:  # a run that is left out needs none
        given = pd.Series(np.asarray(given)).infer_objects()[usable]
        return run_variances(given, len(given))
    noises = run_variances(given, len(usable))
    return None if noises is None else noises[usable]
