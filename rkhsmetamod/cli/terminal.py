"""Write for the subcommands. Results go to standard output or to files, and all else goes to standard error."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rkhsmetamod._messages import printable
from rkhsmetamod.io.atomic import replacing

if TYPE_CHECKING:
    import pandas as pd


def tell(kind: str, message: str) -> None:
    """Print a line such as "Note: ..." on standard error, with any control characters spelt out."""
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def tell_notes(notes: Iterable[str]) -> None:
    """Print each distinct note once, in order."""
    for note in dict.fromkeys(notes):
        tell("Note", note)


def check_targets(targets: Iterable[Path | None], sources: Iterable[Path | None]) -> None:
    """Refuse a target that cannot be written, or that would overwrite a source or another target.

    Commands call this before any long work. None stands for a file that was not asked for.
    """
    taken = {source.resolve() for source in sources if source}
    for target in filter(None, targets):
        if target.resolve() in taken:
            raise ValueError(f"{target} is already used by this command, and would be overwritten")
        if target.is_dir():
            raise ValueError(f"{target} is a folder; give the name of a file")
        if not target.parent.is_dir():
            raise ValueError(f"{target} cannot be written: there is no folder {target.parent}")
        taken.add(target.resolve())


def write_csv(table: "pd.DataFrame", target: Path | None) -> None:
    """Write a table as CSV to `target`, or else to standard output.

    Numbers keep every digit, and no text can be taken for a formula by a spreadsheet.
    """

    def escaped(column: "pd.Series[Any]") -> "pd.Series[Any]":
        is_numeric = column.dtype.kind in "biuf"
        return column if is_numeric else column.astype(object).map(_escape_formula)

    header = [str(_escape_formula(name)) for name in table]
    text = table.apply(escaped).to_csv(index=False, header=header, lineterminator="\n")
    if target is None:
        sys.stdout.write(text)
        return
    with replacing(target) as file:
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))  # Excel needs the mark to see UTF-8
    if target.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        tell("Warning", f"{target} holds CSV, which a spreadsheet refuses under that name. Rename it to end in .csv.")


def _escape_formula(cell: object) -> object:
    """Return the cell, with an apostrophe before any text that a spreadsheet would otherwise run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
