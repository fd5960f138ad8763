"""A workbook's sheet as rows of cells."""

import io
import re
import zipfile
import zlib
from typing import Any

from rkhsmetamod._messages import some

from .cells import is_number
from .rows import SAMPLE_ROWS, Row, require_size
from .text import require_name

MAX_UNPACKED_BYTES = 500 << 20
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s(?:[^<>]*?\s)?r="([A-Z]{1,3})(\d{1,9})"[^<>/]*><(?!/)')


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, sheet: str | None, decimal: str) -> list[Row]:
    """The named sheet, or the only visible one with rows of numbers. Numbers are written with `decimal`."""
    import python_calamine as calamine

    try:
        if content.startswith(b"PK"):
            _require_extent(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [about.name for about in book.sheets_metadata if about.visible == calamine.SheetVisibleEnum.Visible]
        if sheet is not None:
            names = [require_name(sheet, book.sheet_names, "sheet")]
        sheets = {name: _rows(book.get_sheet_by_name(name), decimal) for name in names}
    except calamine.PasswordError:
        raise ValueError("the workbook has a password. Save a copy without one.") from None
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"it is not a workbook, or it is damaged ({error})") from None
    tables = [name for name, rows in sheets.items() if _has_numbers(rows)]
    if len(tables) > 1:
        raise ValueError(f"several sheets hold tables: {some(tables, 20)}. Choose one with --sheet.")
    return sheets[tables[0]] if tables else max(sheets.values(), key=len, default=[])


def _require_extent(content: bytes) -> None:
    """The reader allocates the whole rectangle out to the farthest cell, however empty it is."""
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


def _rows(sheet: Any, decimal: str) -> list[Row]:
    require_size(sheet.height, sheet.width)
    rows = []
    for number, values in enumerate(sheet.to_python(), 1 + (sheet.start or (0, 0))[0]):
        cells = [_text(value, decimal) for value in values]
        if any(cells):
            rows.append(Row(number, cells, cells[0].startswith("# ")))
    return rows


def _text(value: object, decimal: str) -> str:
    return repr(value).removesuffix(".0").replace(".", decimal) if isinstance(value, float) else str(value).strip()


def _has_numbers(rows: list[Row]) -> bool:
    return sum(sum(map(is_number, row.cells)) > 1 for row in rows[:SAMPLE_ROWS]) > 1
