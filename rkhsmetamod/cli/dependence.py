"""Read the file of `--dependence`, which says how the inputs move together.

A square table is a correlation matrix, and any other holds samples of the inputs.
"""

from pathlib import Path

import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod.data.dependence_argument import read_dependence
from rkhsmetamod.io.tables.errors import naming_file
from rkhsmetamod.io.tables.table import Table
from rkhsmetamod.io.tables.text import find_name

from .options import Decimal, Encoding, open_table


def dependence_path(option: str | None) -> Path | None:
    """Return the file that the option names, or None if it was not given or says that the inputs are independent."""
    return None if option is None or option.lower() in ("none", "false") else Path(option)


def read_dependence_file(
    option: str | None, X: pd.DataFrame, notes: list[str], encoding: Encoding, decimal: Decimal
) -> pd.DataFrame | bool | None:
    """Return the argument `dependence` of `analyze`: a checked table under the names of the inputs `X`.

    It is False for "none", and None without the option. The notes on how the file was read are added to `notes`.
    """
    path = dependence_path(option)
    if path is None:
        return None if option is None else False
    table = open_table(path, None, encoding, decimal)
    names = list(X.columns)
    if not table.has_header and len(table.columns) == len(names):
        table.rename(names)
    input_of_column = {column: name for column in table.columns if (name := find_name(column, names)) is not None}
    if not input_of_column:
        raise ValueError(f"{path} has the columns {some(table.columns)}, but the inputs are {some(names, most=20)}")

    row_labels = _matrix_row_labels(table, input_of_column, names)
    value_columns = list(table.columns) if row_labels is None else list(table.columns)[1:]
    if len(table.row_numbers) == len(value_columns):  # square, and so a correlation matrix
        given = table.frame(value_columns, numeric=value_columns).rename(columns=input_of_column)
        given = given.set_axis(row_labels or range(len(given)))
    else:
        given = _read_samples(table, input_of_column, X)

    absent = [name for name in names if name not in given]
    if absent:
        table.notes.append(f"Taken as independent, since they are not in this file: {some(absent, most=20)}.")
    notes += [f"{path.name}: {note}" for note in table.notes]
    with naming_file(path):
        read_dependence(given, names)  # only to check it now, when an error can name the file
    return given


def _matrix_row_labels(table: Table, input_of_column: dict[str, str], names: list[str]) -> list[str] | None:
    """Return the labels in the first column, spelt as the inputs' `names`, if the rest is square. Otherwise None."""
    first = next(iter(table.columns))
    if first in input_of_column or len(table.row_numbers) != len(table.columns) - 1:
        return None
    return [find_name(str(label), names) or str(label) for label in table.columns[first].labels()]


def _read_samples(table: Table, input_of_column: dict[str, str], X: pd.DataFrame) -> pd.DataFrame:
    """Return a table of input samples, with each column under its input's name and of its type in `X`."""
    labelled = [column for column, name in input_of_column.items() if X[name].dtype.kind != "f"]
    samples = table.frame(list(input_of_column), numeric=input_of_column, labelled=labelled)
    samples = samples.rename(columns=input_of_column)
    table.require_complete(samples, "Each sample needs every input.")
    # The other columns are not read, but keep their names, so that the check can report a misspelt one.
    samples[[column for column in table.columns if column not in input_of_column]] = 0.0
    return samples
