"""Read a sheet of an Excel workbook as rows of text cells.

The library that parses workbooks can abort on a damaged file, so `workbook_process` runs it in a child process.
"""

import io
import json
import os
import re
import subprocess
import sys
import zipfile
import zlib
from typing import Any

from rkhsmetamod._messages import some

from . import workbook_process
from .cells import is_number
from .rows import MAX_CELLS, SAMPLE_ROWS, Row, require_size
from .text import require_name

MAX_UNPACKED_BYTES = 500 << 20  # five times the limit of a text file, since XML spends far more bytes on a cell
_DAMAGED = "it is not a workbook, or it is damaged ({})"
# The opening tag of a cell that has content, in a sheet's XML. The groups are its column's letters and its row.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s(?:[^<>]*?\s)?r="([A-Z]{1,3})(\d{1,9})"[^<>/]*><(?!/)')


def is_workbook(content: bytes) -> bool:
    """Return whether a file begins like a ZIP archive, as xlsx does, or like the container of the older xls."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, sheet: str | None, decimal: str) -> list[Row]:
    """Return the rows of the named sheet, with `decimal` as the decimal mark of its numbers.

    With no name, the sheet is the one visible sheet that has rows of numbers, or else the longest visible one.
    """
    try:
        if content.startswith(b"PK"):
            _require_size_of_sheets(content)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, OverflowError) as error:
        raise ValueError(_DAMAGED.format(error)) from None
    answer = _read_in_child_process(content, sheet, decimal)
    if sheet is not None and not answer["sheets"]:  # the name may differ in letter case
        answer = _read_in_child_process(content, require_name(sheet, answer["names"], "sheet"), decimal)
    sheets = {name: _as_rows(**contents) for name, contents in answer["sheets"].items()}
    with_tables = [name for name, rows in sheets.items() if _holds_table(rows)]
    if len(with_tables) > 1:
        raise ValueError(f"several sheets hold tables: {some(with_tables, most=20)}. Choose one with --sheet.")
    return sheets[with_tables[0]] if with_tables else max(sheets.values(), key=len, default=[])


def _require_size_of_sheets(content: bytes) -> None:
    """Refuse an xlsx file that unpacks to too much, or has a sheet whose filled cells span too large a rectangle.

    The parser allocates the whole rectangle out to the farthest cell. This gives a clear error before it tries.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                with archive.open(name) as member:
                    require_size(*_extent(member.read(MAX_UNPACKED_BYTES)))


def _extent(xml: bytes) -> tuple[int, int]:
    """Return the numbers of the last row and the last column that hold a value, in a sheet's XML."""
    column_letters = set()
    last_row = 0
    for cell in _FILLED_CELL.finditer(xml):
        column_letters.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    return last_row, max(map(_column_number, column_letters), default=0)


def _column_number(letters: bytes) -> int:
    """Return 1 for the column A, 26 for Z, 27 for AA, and so on."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _read_in_child_process(content: bytes, sheet: str | None, decimal: str) -> dict[str, Any]:
    """Return the answer of `workbook_process.read_workbook`. A crash, damage or a password raises ValueError."""
    # -P keeps the script's own folder off the import path, where this folder's modules could hide others.
    command = [sys.executable, "-P", workbook_process.__file__, json.dumps([sheet, decimal, MAX_CELLS])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "RUST_BACKTRACE": "0"}
    child = subprocess.run(command, input=content, capture_output=True, env=environment, check=False)
    if child.returncode:
        lines = [line for line in child.stderr.decode(errors="replace").splitlines() if not line.startswith("note:")]
        cause = lines[-1] if lines else str(child.returncode)
        raise ValueError(_DAMAGED.format(f"its reader stopped: {cause:.200}"))
    answer: dict[str, Any] = json.loads(child.stdout)
    if "has_password" in answer:
        raise ValueError("the workbook has a password. Save a copy without one.")
    if "damage" in answer:
        raise ValueError(_DAMAGED.format(answer["damage"]))
    return answer


def _as_rows(size: list[int], rows: list[tuple[int, list[str]]]) -> list[Row]:
    """Return one sheet of the child's answer as `Row`s. Refuse it if its `size` (rows, columns) is too large."""
    require_size(*size)
    return [Row(number, cells, is_comment=cells[0].startswith("# ")) for number, cells in rows if any(cells)]


def _holds_table(rows: list[Row]) -> bool:
    """Return whether a sheet has at least two rows with at least two numbers each, as a page of remarks does not."""
    numeric_rows = [row for row in rows[:SAMPLE_ROWS] if sum(map(is_number, row.cells)) > 1]
    return len(numeric_rows) > 1
