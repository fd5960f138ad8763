"""Read what `suggest` needs: the settings that may be run, and the runs so far.

The settings are a table of candidates, or else the ranges of `--inputs`. Either way they are held as a data frame with
a column for each input, of floats or of labels. For ranges it has no rows, and gives only the names and the types.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod.campaign.region import Region
from rkhsmetamod.io.tables.cells import is_missing
from rkhsmetamod.io.tables.errors import naming_file
from rkhsmetamod.io.tables.inputs_file import DeclaredInputs
from rkhsmetamod.io.tables.table import Table
from rkhsmetamod.io.tables.text import require_name, tidy

from .columns import input_columns, inputs_frame
from .laws_file import laws_without_table
from .terminal import tell_notes

_LARGEST_EXACT_INTEGER = 2**53  # beyond it, every float is a whole number


@dataclass(frozen=True)
class RunsSoFar:
    """A campaign's table of runs. A run that has no result and has not failed is still under way."""

    X: pd.DataFrame  # each run's inputs, with the names and the types of the settings
    y: "pd.Series[float]"  # each run's result, or NaN
    failed: np.ndarray  # for each run, whether its result is a code of --missing

    @classmethod
    def empty(cls, settings: pd.DataFrame) -> "RunsSoFar":
        """Return the runs of a campaign that is about to begin."""
        return cls(settings[:0], pd.Series(dtype=float), np.zeros(0, bool))


def read_ranges(inputs: Path) -> tuple[DeclaredInputs, pd.DataFrame]:
    """Return what the file of `--inputs` declares, and a frame with no rows that has the inputs' names and types."""
    declared = laws_without_table(inputs)
    types = {law.name: object if law.levels else float for law in Region.declared(declared.laws).laws}
    return declared, pd.DataFrame(columns=list(types)).astype(types)


def read_candidates(
    table: Table, output: str, columns: list[str], ignore: list[str], declared: DeclaredInputs
) -> pd.DataFrame:
    """Return the candidates' inputs, with a row for each, and print the notes on how their table was read."""
    left_out = table.select(ignore) + _output_column(table, output)
    names = input_columns(table, columns, left_out, declared)
    settings = inputs_frame(table, names, declared.laws)
    table.require_complete(settings, "A candidate needs every input; --ignore leaves out a column.")
    _tell_notes_with_path(table)
    return settings.astype({name: object for name in names if settings[name].dtype.kind != "f"})


def read_runs(table: Table, settings: pd.DataFrame, output: str, dropna: bool, failure_codes: list[str]) -> RunsSoFar:
    """Return the runs in `table`, and print the notes on how it was read. Only `dropna` allows runs under way."""
    with naming_file(table.path):
        names = [require_name(name, list(table.columns), "column") for name in settings.columns]
        result = require_name(output, list(table.columns), "column")
    if len({*names, result}) <= len(names):
        inputs = some(settings, most=12)
        raise ValueError(f"{table.path} needs a column of its own for the output and for each of {inputs}")
    labelled = [name for name, dtype in zip(names, settings.dtypes, strict=True) if dtype.kind != "f"]
    frame = table.frame(names, numeric=set(names) - set(labelled), labelled=labelled)
    frame[result] = table.outputs([result], failure_codes)[result]
    if frame[result].dtype.kind != "f":
        raise ValueError(
            f"{table.path}: column {result} must hold numbers. If a word marks a failed run, use --missing."
        )

    # A cell that holds something, and yet gave no result, holds a failure code.
    is_filled = [tidy(cell) in failure_codes or not is_missing(cell) for cell in table.columns[result].cells]
    failed = frame[result].isna().to_numpy() & np.array(is_filled, bool)
    if not dropna:
        remedy = "For a run that is under way, use --dropna. Give one that failed a code, and name it with --missing."
        table.require_complete(frame.assign(**{result: frame[result].mask(failed, 0)}), remedy)
    _tell_notes_with_path(table)
    X = frame[names].set_axis(settings.columns, axis=1).astype(settings.dtypes)
    return RunsSoFar(X, frame[result], failed)


def is_among(rows: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Return, for each of `rows`, whether one of `others` has exactly the same values."""
    known = set(others.itertuples(index=False, name=None))
    return np.array([row in known for row in rows.itertuples(index=False, name=None)], dtype=bool)


def candidates_as_written(table: Table, settings: pd.DataFrame, output: str) -> pd.DataFrame:
    """Return the candidates for printing: each one's row number, and every column of their file but the output.

    Columns that are no inputs, such as a sample's name, keep their text, and whole numbers get no decimal point.
    """
    output_column = _output_column(table, output)
    names = [name for name in table.columns if name not in output_column]
    others = [name for name in names if name not in settings]
    frame = pd.concat([settings, table.frame(others, labelled=others)], axis=1)[names]
    whole = [
        name
        for name, values in settings.select_dtypes(float).items()
        if ((values % 1 == 0) & (values.abs() < _LARGEST_EXACT_INTEGER)).all()
    ]
    return pd.concat([settings.index.to_frame(), frame.astype(dict.fromkeys(whole, int))], axis=1)


def _output_column(table: Table, output: str) -> list[str]:
    """Return a list with the output's column, or an empty one: a table of candidates need not have it."""
    return table.select([output]) if table.has(output) else []


def _tell_notes_with_path(table: Table) -> None:
    """Print a table's notes after its path, since `suggest` may read two tables."""
    tell_notes(f"{table.path}: {note}" for note in table.notes)
