"""Write for the subcommands. Results go to standard output or to files, and all else goes to standard error."""

import io
import os
import stat
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rkhsmetamod._messages import printable
from rkhsmetamod.io.atomic import replacing, require_not_in_use

if TYPE_CHECKING:
    import pandas as pd

_IS_WINDOWS = sys.platform == "win32"
_BYTE_ORDER_MARK = "\ufeff"  # Excel reads a CSV file as UTF-8 only if it starts with this


def set_output_encoding() -> None:
    """Make standard output and standard error write UTF-8 wherever they go to a file or a pipe.

    Python would use the system's code page there, such as cp1252 on Windows, which lacks most of the world's letters.
    A terminal keeps its own encoding, and shows an escape for any character that it lacks.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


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
        require_not_in_use(target)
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
    marked_text = text if text.isascii() else _BYTE_ORDER_MARK + text
    if target is None:
        # Only Windows's users are likely to open a redirected table in Excel. Elsewhere the mark would upset scripts.
        sys.stdout.write(marked_text if _IS_WINDOWS and _output_starts_a_file() else text)
        return
    with replacing(target) as file:
        file.write(marked_text.encode())
    if target.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        tell("Warning", f"{target} holds CSV, which a spreadsheet refuses under that name. Rename it to end in .csv.")


def _output_starts_a_file() -> bool:
    """Return whether standard output goes to a file that is still empty, as it does after `> new.csv`."""
    sys.stdout.flush()
    try:
        status = os.fstat(sys.stdout.fileno())
    except OSError:  # a stream in memory has no file
        return False
    return stat.S_ISREG(status.st_mode) and status.st_size == 0


def _escape_formula(cell: object) -> object:
    """Return the cell, with an apostrophe before any text that a spreadsheet would otherwise run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
