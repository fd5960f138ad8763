"""The one reader of `y`, for the estimators, `analyze`, curves and `design`.

`split_outputs` finds the outputs in whatever container the user gave, and `OutputCells` reads each one's values:

- Numbers are taken as they are, and so is text that spells a number.
- Booleans, or exactly two words, are an *outcome*. True, or the later word in sorted order, counts as 1.
- Dates and durations are counted in the unit in which they are stored, such as seconds.
- None, NaN, NaT, an infinite value, a masked cell, and an empty text among numbers are *missing*.
- Complex numbers and other words are refused.

The callers differ only in how many outputs they take, and in what they do about a missing value.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .columns import as_table, index_of, require_finite

# How closely a value must match a failure code, in relative terms. In single precision, -999.9 is stored less exactly.
_CODE_TOLERANCE = 1e-14
_SINGLE_PRECISION_CODE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class OutputCells:
    """One output as the user gave it. The three arrays have one shape: (runs,), or (runs, points) for curves."""

    name: Any
    cells: np.ndarray  # the values as given
    numbers: Floats  # the values as floats, with NaN for a word or an empty cell
    is_word: np.ndarray  # true for a cell that holds something, but no number

    @classmethod
    def of(cls, name: Any, given: Any) -> "OutputCells":
        """Read an array, a list or a column of a data frame. An array of floats is not copied."""
        cells = as_array(given)
        if cells.dtype == object:
            typed = pd.Series(cells.ravel(), dtype=object).infer_objects()
            if typed.dtype.kind not in "cmM":
                return cls(name, cells, *_parse_objects(cells))
            if isinstance(typed.dtype, pd.DatetimeTZDtype):
                typed = typed.dt.tz_convert(None)
            cells = typed.to_numpy().reshape(cells.shape)
        if cells.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: {name} must hold real numbers, such as magnitudes or phases")
        numbers = np.asarray(cells, dtype=float)
        if cells.dtype.kind in "mM":
            numbers = np.where(np.isnat(cells), np.nan, numbers)
        return cls(name, cells, numbers, np.broadcast_to(False, cells.shape))

    def __getitem__(self, rows: np.ndarray) -> "OutputCells":
        return OutputCells(self.name, self.cells[rows], self.numbers[rows], self.is_word[rows])

    @property
    def is_missing(self) -> np.ndarray:
        """A mask of the cells that hold neither a finite number nor a word."""
        return ~(np.isfinite(self.numbers) | self.is_word)

    def is_coded(self, codes: list[Any]) -> np.ndarray:
        """Return a mask of the cells that hold one of the failure `codes`, which are numbers or words."""
        tolerance = _SINGLE_PRECISION_CODE_TOLERANCE if self.cells.dtype == np.float32 else _CODE_TOLERANCE
        coded = np.zeros(self.cells.shape, dtype=bool)
        for code in codes:
            if isinstance(code, str) and self.cells.dtype == object:
                coded |= _equals_text(self.cells, code)
            number = _as_number(code)
            if number is not None:
                coded |= np.isclose(self.numbers, number, rtol=tolerance, atol=0)
        return coded

    def values(self, remedy: str, *, any_two_values: bool = False) -> Floats:
        """Return the output as floats, with an outcome as 0 and 1. A missing value stays NaN or infinite.

        Words that are no outcome raise a ValueError, which ends with the caller's `remedy` for a failed run.
        `any_two_values` is for a caller that needs only the contrast between runs: it also lets through a single word,
        and a word beside a single number.
        """
        if not self.is_word.any():
            return np.ascontiguousarray(self.numbers)
        is_present = ~self.is_missing
        texts = np.array([str(cell) for cell in self.cells[is_present]], dtype=object)
        distinct = sorted(set(texts))
        is_outcome = len(distinct) == 2 and self.is_word[is_present].all()
        if not (is_outcome or (any_two_values and len(distinct) <= 2)):
            counts = Counter(map(str, self.cells[self.is_word])).most_common()
            raise ValueError(
                f"{self.name} should hold numbers, or two words such as pass and fail, but has "
                f"{some(f'{word!r} ({count})' for word, count in counts)}. If a word marks a failed run, {remedy}."
            )
        values = np.full(self.cells.shape, np.nan)
        values[is_present] = texts == distinct[-1]
        return values

    def outcome(self) -> str | None:
        """Return what the value 1 stands for, if `values` gives both 0 and 1 and nothing else; or else None."""
        if self.is_word.any():
            return max(map(str, self.cells[self.is_word]))
        if np.unique(self.numbers).tolist() != [0, 1]:
            return None
        are_booleans = all(isinstance(cell, bool | np.bool_) for cell in self.cells.flat)
        return "True" if are_booleans else "1"


def split_outputs(y: Any, n_runs: int) -> list[OutputCells]:
    """Return each output of y, which is a vector, a table or a dict of vectors, with a row for each run.

    An output without a name of its own is called y, or y1, y2, ... if there are several.
    """
    if isinstance(y, str):
        raise ValueError(f"y must hold the outputs, not their name: pass table.drop(columns={y!r}), table[{y!r}]")
    y = as_pandas(y)
    if isinstance(y, Mapping):
        y = pd.DataFrame(y)
    named: list[tuple[Any, Any]]
    if isinstance(y, pd.DataFrame):
        named = list(y.items())
    elif isinstance(y, pd.Series):
        named = [("y" if y.name is None else y.name, y)]
    else:
        y = as_array(y)
        named = _unnamed_outputs(y)
    if len(y) != n_runs or not named:
        raise ValueError(f"y must have a row for each of the {n_runs} runs of X; its shape is {y.shape}")
    return [OutputCells.of(name, column) for name, column in named]


def single_output(y: Any, n_runs: int) -> Floats:
    """Return the output of an estimator as a vector of floats. There must be one output, with no missing value."""
    output, *others = split_outputs(y, n_runs)
    if others:
        raise ValueError(
            f"y should be a 1d array, but has {1 + len(others)} columns. Fit a model to each, or pass them to analyze."
        )
    values = output.values("leave that run out")
    require_finite(values, "y", index_of(y))
    return values


def chunk_output(y: Any) -> Floats:
    """Return a chunk of a Dask output as a vector of finite floats.

    Words are refused, since a chunk that has only one of an outcome's two cannot tell whether that one counts as 1.
    """
    output = OutputCells.of("y", y)
    if output.is_word.any():
        raise ValueError(
            f"with a Dask table, y must hold numbers or booleans; it has {str(output.cells[output.is_word][0])!r}"
        )
    values = output.numbers.ravel()
    require_finite(values, "a chunk of y", index_of(y))
    return values


def as_pandas(y: Any) -> Any:
    """Return another library's data frame or named series as a pandas data frame, and anything else unchanged.

    The outputs then keep their names.
    """
    if isinstance(y, pd.Series | pd.DataFrame):
        return y
    name = getattr(y, "name", None)
    if isinstance(name, str) and name and np.ndim(y) == 1:
        return as_table({name: y})
    return as_table(y) if hasattr(type(y), "columns") else y


def as_array(given: Any) -> np.ndarray:
    """Return a plain NumPy array, in which text is held as objects and a masked cell is NaN or None."""
    if np.ma.isMaskedArray(given):
        if given.dtype.kind in "biuf":
            return np.ma.filled(given.astype(float), np.nan)
        objects = given.data.astype(object)
        objects[np.ma.getmaskarray(given)] = None
        return np.asarray(objects)
    array = np.asarray(given)
    if array.dtype.names and array.ndim == 1:  # a structured array, as np.genfromtxt gives, has a column in each field
        return pd.DataFrame(array).to_numpy()
    if array.dtype.kind in "biufcmMO":
        return array
    return np.array(given, dtype=object)  # from the start again, as NumPy has turned any number beside a word into text


def _unnamed_outputs(array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Return a name and a vector for each output in an array."""
    if array.ndim not in (1, 2):
        raise ValueError(f"y must be a vector, or a table with a column for each output; its shape is {array.shape}")
    columns = [array] if array.ndim == 1 else list(array.T)
    if len(columns) == 1:
        return [("y", columns[0])]
    return [(f"y{number}", column) for number, column in enumerate(columns, start=1)]


def _parse_objects(cells: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Return an array of Python objects as floats, with NaN where there is no number, and the mask of its words."""
    is_filled = ~pd.isna(cells)
    numbers = np.full(cells.shape, np.nan)
    is_word = np.zeros(cells.shape, dtype=bool)
    parsed = [_as_number(cell) for cell in cells[is_filled]]
    numbers[is_filled] = np.array(parsed, dtype=float)
    is_word[is_filled] = [number is None for number in parsed]
    if is_word.any() and np.isfinite(numbers).any():
        is_word &= ~_equals_text(cells, "")  # without any number, the empty text may be one of an outcome's two words
    return numbers, is_word


def _as_number(cell: Any) -> float | None:
    """Return a table's cell as a float, or None if it cannot be read as one."""
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


def _equals_text(cells: np.ndarray, text: str) -> np.ndarray:
    """Return a mask of the objects that are this text. Unlike ``==``, it copes with pandas' NA among them."""
    return np.array([isinstance(cell, str) and cell == text for cell in cells.flat], dtype=bool).reshape(cells.shape)
