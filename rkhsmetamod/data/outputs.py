"""The outputs of `analyze`, each with the runs that it can use.

A run is unusable for an output if that output is missing or holds a failure code, or if an input is missing. Such runs
raise an error, unless `dropna` leaves them out. Each output keeps all the runs that it can.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .columns import missing_cells, require_aligned
from .noise import output_variances
from .output_cells import split_outputs

# One run for each fold of cross-validation.
_LEAST_RUNS = 5
# How many rows an error lists by their labels.
_LISTED_ROWS = 12

FAILED_RUN_REMEDY = "give it as missing=, with dropna=True"


@dataclass(frozen=True)
class Output:
    """One output of `analyze`. Apart from `usable`, the arrays have an entry for each usable run."""

    name: Any
    values: Floats
    usable: np.ndarray  # a mask over all the rows of X
    rows: np.ndarray  # the runs' labels in X
    outcome: str | None  # for an output that passes or fails, what the value 1 stands for
    noises: Floats | None  # the variances of the runs' errors, if the user gave them


def read_outputs(X: Any, y: Any, names: list[str], dropna: bool, missing: Any, noise_variance: Any) -> list[Output]:
    """Return each output of y. `names` are those of the inputs, and the other arguments are `analyze`'s."""
    require_aligned(X, y, "y")
    require_aligned(X, noise_variance, "noise_variance")
    columns = split_outputs(y, len(X))
    output_names = [column.name for column in columns]
    if len(set(output_names)) < len(columns):
        raise ValueError(f"the columns of y must have distinct names; got {some(output_names)}")
    codes = failure_codes(missing)
    run_filter = RunFilter(X, names, dropna)

    outputs = []
    for column in columns:
        usable = run_filter.usable(column.name, column.is_missing, column.is_coded(codes))
        kept = column[usable]
        values = kept.values(FAILED_RUN_REMEDY)
        noises = output_variances(noise_variance, output_names, column.name, usable)
        outputs.append(Output(column.name, values, usable, run_filter.labels(usable), kept.outcome(), noises))
    return outputs


def failure_codes(missing: Any) -> list[Any]:
    """Return the `missing` argument as a list of the numbers and words that mark a failed run."""
    if missing is None:
        return []
    is_list = np.iterable(missing) and not isinstance(missing, str)
    codes = list(missing) if is_list else [missing]
    if isinstance(missing, Mapping) or not all(isinstance(code, Real | str) for code in codes):
        raise ValueError(
            f"missing must be a number or a word that marks a failed run, or a list of them; got {missing!r:.80}"
        )
    return codes


class RunFilter:
    """Decides which rows of X an output can use. `names` are those of X's columns."""

    def __init__(self, X: Any, names: list[str], dropna: bool) -> None:
        self._missing_inputs = missing_cells(pd.DataFrame(X).set_axis(names, axis=1))
        self._lacks_input = np.asarray(self._missing_inputs.any(axis=1), dtype=bool)
        self._has_row_labels = isinstance(X, pd.DataFrame)
        self._dropna = dropna

    def usable(self, name: Any, is_missing: np.ndarray, is_coded: np.ndarray) -> np.ndarray:
        """Return a mask of the runs that the output `name` can use, or raise an error that says what is wrong.

        The two given masks mark the runs in which the output is missing, and in which it holds a failure code.
        """
        if not self._dropna:
            self._refuse(is_missing, f"{name} has a missing (NaN) or infinite value")
            self._refuse(is_coded, f"{name} has a failure code")
            self._refuse(self._lacks_input, "X has a missing (NaN) or infinite value")
        usable = ~(is_missing | is_coded | self._lacks_input)
        if usable.sum() < _LEAST_RUNS:
            gaps = self._missing_inputs.sum()
            cause = f". The input {gaps.idxmax()} is missing in {gaps.max()} run(s)" if gaps.any() else ""
            raise ValueError(f"{name} has {usable.sum()} usable run(s); analyze needs at least {_LEAST_RUNS}{cause}")
        return np.asarray(usable)

    def labels(self, rows: np.ndarray) -> np.ndarray:
        """Return the labels in X of the rows that a mask selects. An array's rows are labelled 0, 1, ..."""
        return np.asarray(self._missing_inputs.index[rows])

    def _refuse(self, is_faulty: np.ndarray, fault: str) -> None:
        """Raise an error that names the rows in the mask `is_faulty`, if there are any."""
        if is_faulty.any():
            rows = some(self._missing_inputs.index[is_faulty], _LISTED_ROWS)
            counting = "" if self._has_row_labels else " (counting from 0)"
            raise ValueError(
                f"{fault} in {is_faulty.sum()} run(s): row(s) {rows}{counting}. Pass dropna=True to leave them out."
            )
