"""The options of every subcommand that reads a table."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..io.table import Table, read_table

Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet, if several hold tables.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The text's encoding, such as cp1252. Else detected.")
]
Decimal = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark. Else detected.")]


def open_table(path: Path, sheet: Sheet, encoding: Encoding, decimal: Decimal) -> Table:
    return read_table(path, sheet=sheet, encoding=encoding, decimal={"point": ".", "comma": ",", None: None}[decimal])
