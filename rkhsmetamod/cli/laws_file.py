"""Read the file of `--inputs`, which declares the inputs' laws, with or without a table of runs beside it."""

from pathlib import Path

from rkhsmetamod.io.tables.errors import naming_file
from rkhsmetamod.io.tables.inputs_file import DeclaredInputs, read_declared
from rkhsmetamod.io.tables.table import Table

from .terminal import tell_notes


def laws_without_table(path: Path) -> DeclaredInputs:
    """Return what the file declares, and print its notes at once, since there is no table to gather them."""
    declared, notes = _read_with_notes(path)
    tell_notes(notes)
    return declared


def laws_for_table(table: Table, path: Path | None) -> DeclaredInputs:
    """Return what the file declares, if there is one, under the table's spelling of each name.

    The file's notes are added to the table's notes. A headerless table's first columns take the declared names.
    """
    if path is None:
        return DeclaredInputs()
    declared, notes = _read_with_notes(path)
    table.notes += notes
    names = list(declared.laws)
    if not table.has_header and len(names) < len(table.columns) and not any(map(table.has, names)):
        table.rename(names)
    with naming_file(path):
        return declared.for_columns(list(table.columns))


def _read_with_notes(path: Path) -> tuple[DeclaredInputs, list[str]]:
    """Return what the file declares, and the notes on how it was read, each of which begins with the file's name."""
    notes: list[str] = []
    declared = read_declared(path, notes)
    return declared, [f"{path.name}: {note}" for note in notes]
