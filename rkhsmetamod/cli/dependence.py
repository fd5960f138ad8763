"""The file of `--dependence`: a correlation matrix, or a table of input samples."""

from pathlib import Path

import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod.data.dependence_argument import read_dependence
from rkhsmetamod.io.tables.table import Table, about
from rkhsmetamod.io.tables.text import find_name

from .options import Decimal, Encoding, open_table


def dependence_path(option: str | None) -> Path | None:
    return None if option is None or option.lower() in ("none", "false") else Path(option)


def read_dependence_file(
    option: str | None, X: pd.DataFrame, notes: list[str], encoding: Encoding, decimal: Decimal
) -> pd.DataFrame | bool | None:
    """As `analyze` takes it, under the names of X. The choices that were made for the user add to `notes`."""
    if (path := dependence_path(option)) is None:
        return None if option is None else False
    table, names = open_table(path, None, encoding, decimal), list(X.columns)
    if not table.has_header and len(table.columns) == len(names):
        table.rename(names)
    found = {column: name for column in table.columns if (name := find_name(column, names)) is not None}
    others = [column for column in table.columns if column not in found]
    if not found:
        raise ValueError(f"{path} has the columns {some(others)}, but the inputs are {some(names, 20)}")
    labels = _row_labels(table, others, names)
    others = others[labels is not None :]
    if len(table.columns[next(iter(found))].cells) == len(found) + len(others):
        given = table.frame(list(table.columns)[labels is not None :], numeric=table.columns)
        given = given.rename(columns=found).set_axis(labels or range(len(given)))
    else:
        labelled = [column for column, name in found.items() if X[name].dtype.kind != "f"]
        given = table.frame(list(found), numeric=found, labelled=labelled).rename(columns=found)
        table.require_complete(given, "Each sample needs every input.")
        given[others] = 0.0  # so that a misspelt name is reported
    if absent := [name for name in names if name not in given]:
        table.notes.append(f"Taken as independent, since they are not in this file: {some(absent, 20)}.")
    notes += [f"{path.name}: {note}" for note in table.notes]
    with about(path):
        read_dependence(given, names)
    return given


def _row_labels(table: Table, others: list[str], names: list[str]) -> list[str] | None:
    """Those of a matrix whose first column names the inputs."""
    first = next(iter(table.columns))
    if first not in others or len(table.columns[first].cells) != len(table.columns) - 1:
        return None
    return [find_name(str(label), names) or str(label) for label in table.columns[first].labels()]
