"""A workbook's sheet as rows of cells."""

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

MAX_UNPACKED_BYTES = 500 << 20
_DAMAGED = "it is not a workbook, or it is damaged ({})"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s(?:[^<>]*?\s)?r="([A-Z]{1,3})(\d{1,9})"[^<>/]*><(?!/)')


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, sheet: str | None, decimal: str) -> list[Row]:
    """The named sheet, or the only visible one with rows of numbers. Numbers are written with `decimal`."""
    try:
        if content.startswith(b"PK"):
            _require_extent(content)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, OverflowError) as error:
        raise ValueError(_DAMAGED.format(error)) from None
    answer = _ask(content, sheet, decimal)
    if sheet is not None and not answer["sheets"]:
        answer = _ask(content, require_name(sheet, answer["names"], "sheet"), decimal)
    sheets = {name: _rows(**contents) for name, contents in answer["sheets"].items()}
    tables = [name for name, rows in sheets.items() if _has_numbers(rows)]
    if len(tables) > 1:
        raise ValueError(f"several sheets hold tables: {some(tables, 20)}. Choose one with --sheet.")
    return sheets[tables[0]] if tables else max(sheets.values(), key=len, default=[])


def _require_extent(content: bytes) -> None:
    """The reader allocates the whole rectangle out to the farthest cell. This says so before it runs out of memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                columns, last_row = set(), 0
                with archive.open(name) as member:
                    xml = member.read(MAX_UNPACKED_BYTES)
                for cell in _FILLED_CELL.finditer(xml):
                    columns.add(cell[1])
                    last_row = max(last_row, int(cell[2]))
                require_size(last_row, max(map(_column_number, columns), default=0))


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _ask(content: bytes, sheet: str | None, decimal: str) -> dict[str, Any]:
    command = [sys.executable, "-P", workbook_process.__file__, json.dumps([sheet, decimal, MAX_CELLS])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "RUST_BACKTRACE": "0"}
    done = subprocess.run(command, input=content, capture_output=True, env=environment, check=False)
    if done.returncode:
        lines = [line for line in done.stderr.decode(errors="replace").splitlines() if not line.startswith("note:")]
        raise ValueError(_DAMAGED.format(f"its reader stopped: {lines[-1] if lines else done.returncode!s:.200}"))
    answer: dict[str, Any] = json.loads(done.stdout)
    if "has_password" in answer:
        raise ValueError("the workbook has a password. Save a copy without one.")
    if "damage" in answer:
        raise ValueError(_DAMAGED.format(answer["damage"]))
    return answer


def _rows(size: list[int], rows: list[tuple[int, list[str]]]) -> list[Row]:
    require_size(*size)
    return [Row(number, cells, cells[0].startswith("# ")) for number, cells in rows if any(cells)]


def _has_numbers(rows: list[Row]) -> bool:
    return sum(sum(map(is_number, row.cells)) > 1 for row in rows[:SAMPLE_ROWS]) > 1
