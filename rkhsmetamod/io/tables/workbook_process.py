"""A script that reads a workbook from standard input, and writes JSON. It imports nothing of this package.

The library's native code aborts on some damaged files, after asking for any amount of memory. Here that ends only
a process of its own.
"""

import gc
import io
import json
import sys
from contextlib import suppress
from typing import Any

_MOST_BYTES = 2 << 30  # about twice what the largest table that is allowed needs


def _limit_memory() -> None:
    with suppress(ImportError, OSError, ValueError):  # not every system has such a limit, and ours may be lower
        import resource

        import psutil

        limit = psutil.Process().memory_info().vms + _MOST_BYTES
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def _text(value: object, decimal: str) -> str:
    return repr(value).removesuffix(".0").replace(".", decimal) if isinstance(value, float) else str(value).strip()


def _contents(sheet: Any, decimal: str, most_cells: int) -> dict[str, Any]:
    """Its size; and, if that is allowed, the number and the cells of each row that holds any."""
    values = sheet.to_python() if sheet.height * sheet.width <= most_cells else []
    numbered = enumerate(values, 1 + (sheet.start or (0, 0))[0])
    rows = [(number, [_text(cell, decimal) for cell in row]) for number, row in numbered if row.count("") < len(row)]
    return {"size": [sheet.height, sheet.width], "rows": rows}


def _answer(content: bytes, sheet: str | None, decimal: str, most_cells: int) -> dict[str, Any]:
    """The names of all sheets, and the contents of the named one or else of the visible ones."""
    import python_calamine as calamine

    _limit_memory()
    gc.disable()  # millions of lists, and no cycle
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        visible = [about.name for about in book.sheets_metadata if about.visible == calamine.SheetVisibleEnum.Visible]
        names = visible if sheet is None else [name for name in book.sheet_names if name == sheet]
        sheets = {name: _contents(book.get_sheet_by_name(name), decimal, most_cells) for name in names}
    except calamine.PasswordError:
        return {"has_password": True}
    except calamine.CalamineError as error:
        return {"damage": str(error)[:200]}
    return {"names": book.sheet_names, "sheets": sheets}


if __name__ == "__main__":
    sys.stdout.write(json.dumps(_answer(sys.stdin.buffer.read(), *json.loads(sys.argv[1]))))
