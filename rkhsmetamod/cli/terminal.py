"""What the subcommands write: results on standard output or in files, and all else on standard error."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from rkhsmetamod._messages import printable
from rkhsmetamod.io.atomic import replacing

if TYPE_CHECKING:
    import pandas as pd


def tell(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def tell_notes(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        tell("Note", note)


def check_targets(targets: Iterable[Path | None], sources: Iterable[Path | None]) -> None:
    """Before any long work: each file can be written, and would overwrite none of the others."""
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
    """To a file, or else to standard output. Numbers keep every digit, and text stays text in a spreadsheet."""
    table = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.astype(object).map(_inert))
    text = table.to_csv(index=False, header=[str(_inert(name)) for name in table], lineterminator="\n")
    if target is None:
        sys.stdout.write(text)
        return
    with replacing(target) as file:
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))  # Excel needs the mark to see UTF-8
    if target.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        tell("Warning", f"{target} holds CSV, which a spreadsheet refuses under that name. Rename it to end in .csv.")


def _inert(cell: object) -> object:
    """A spreadsheet would run text that begins like a formula, unless an apostrophe comes first."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
