"""The options that several subcommands share, as type annotations from which Typer builds the command line."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from rkhsmetamod.io.tables.table import Table

Names = list[str] | None  # the values of an option that may repeat, or None if it was not given

Ignore = Annotated[Names, typer.Option(metavar="COLUMN", help="Columns that are not inputs.")]
Inputs = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The inputs' laws: a SALib parameter file or TOML. Else inferred.")
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet, if several hold tables.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The text's encoding, such as cp1252. Else detected.")
]
Decimal = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark. Else detected.")]


def open_table(path: Path, sheet: Sheet, encoding: Encoding, decimal: Decimal) -> "Table":
    """Read a table, with the values of the options `--sheet`, `--encoding` and `--decimal`."""
    from rkhsmetamod.io.tables.table import read_table

    mark = {"point": ".", "comma": ",", None: None}[decimal]
    return read_table(path, sheet=sheet, encoding=encoding, decimal=mark)
