"""Find the columns that were guessed to be inputs, but are really results of the runs.

A copy of the output, in other units say, would explain all of its variance and hide every true input. But a column
that matches the output may also be the one input that counts. So it is left out only with further evidence: the other
inputs predict it, or its name or position marks it as a result.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod.data.output_copies import Copy, copies_of
from rkhsmetamod.io.tables.table import Table
from rkhsmetamod.io.tables.text import caseless

_GENERIC_NAMES = (["x"], ["v"], ["var"], ["col"], ["column"])  # x1 and x9 need have nothing in common
_LONGEST_UNIT = 3  # letters. A shared last word so short, as in width_mm and sag_mm, is probably only a unit.


def without_disguised_outputs(table: Table, X: pd.DataFrame, y: pd.DataFrame, guessed: Sequence[str]) -> pd.DataFrame:
    """Return the inputs `X` without those that copy an output of `y`, and note the ones that are named like one.

    Only the `guessed` inputs, which the user neither chose nor declared, are examined.
    """
    X = X.drop(columns=_copies_to_leave_out(table, X, y, guessed))
    suspects = [name for name in guessed if name in X and any(_are_named_alike(name, output) for output in y.columns)]
    if suspects:
        table.notes.append(
            f"Taken as inputs, though named like the output: {some(suspects)}. --ignore leaves them out."
        )
    return X


def _copies_to_leave_out(table: Table, X: pd.DataFrame, y: pd.DataFrame, guessed: Sequence[str]) -> list[str]:
    """Return the `guessed` inputs that copy an output and seem to be results. A copy that stays gets a note too."""
    if not guessed:
        return []
    names = list(X.columns)
    left_out: list[str] = []
    for output, copies in _copies_by_output(X, y).items():
        for column, is_predicted_by_others in copies:
            name = names[column]
            if name not in guessed or name in left_out:
                continue
            is_last_input = len(left_out) + 1 == len(names)
            if not is_last_input and (is_predicted_by_others or _is_marked_as_result(name, output, table, names)):
                left_out.append(name)
                table.notes.append(f"Column {name} copies the output {output}, and was left out. --columns keeps it.")
            else:
                table.notes.append(
                    f"Column {name} matches the output {output}, and was kept, since the other inputs do not predict "
                    "it. If it is a result too, --ignore leaves it out."
                )
    return left_out


def _copies_by_output(X: pd.DataFrame, y: pd.DataFrame) -> dict[str, list[Copy]]:
    """Return, for each numeric output, the columns of `X` that equal it up to units and rounding."""
    labelled = [j for j, name in enumerate(X.columns) if X[name].dtype.kind != "f"]
    values = np.column_stack([X[name].cat.codes if j in labelled else X[name] for j, name in enumerate(X.columns)])
    found = {output: copies_of(y[output].to_numpy(), values, labelled) for output in y.select_dtypes(float).columns}
    all_copies = {copy.column for copies in found.values() for copy in copies}
    for output, copies in found.items():
        # A copy of another output depends on every input, and so could predict a true input and make it look like a
        # result. Judge again with such copies set to zero.
        copies_of_others = all_copies - {copy.column for copy in copies}
        if copies and copies_of_others:
            blanked = np.where(np.isin(np.arange(X.shape[1]), list(copies_of_others)), 0.0, values)
            found[output] = copies_of(y[output].to_numpy(), blanked, labelled)
    return found


def _is_marked_as_result(name: str, output: str, table: Table, inputs: Sequence[str]) -> bool:
    """Return whether a column's position or name marks it as a result.

    It does if it comes after the output while all other inputs come before, or if it is named as stress_MPa is after
    stress.
    """

    def words(text: str) -> list[str]:
        without_unit = re.sub(r"(?<=.)[\[(].*", "", caseless(text))
        return re.findall(r"[^\W_]+", without_unit)

    position = list(table.columns).index
    last_other_input = max((position(other) for other in inputs if other != name), default=0)
    if last_other_input < position(output) < position(name):
        return True
    output_words = words(output)
    return bool(output_words) and words(name)[: len(output_words)] == output_words


def _are_named_alike(first: str, second: str) -> bool:
    """Return whether two names differ only in numbers, as deaths_day2 and deaths_day3 do, or end in the same word.

    An example of the second kind is heating_load and cooling_load.
    """

    def words(text: str) -> list[str]:
        without_unit = re.sub(r"[\[(].*", "", caseless(text))
        return re.findall(r"[^\W\d_]+", without_unit)

    first_words, second_words = words(first), words(second)
    if first_words == second_words:
        return bool(first_words) and first_words not in _GENERIC_NAMES
    if len(first_words) < 2 or len(second_words) < 2:
        return False
    return first_words[-1] == second_words[-1] and len(first_words[-1]) > _LONGEST_UNIT
