"""A script that reads a workbook from standard input, and writes its sheets as JSON to standard output.

The native code of the parser, calamine, aborts on some damaged files, after asking for any amount of memory. Here that
ends only a process of its own. The script imports nothing of this package. Its one argument is a JSON list of the last
three arguments of `read_workbook`.
"""

import gc
import io
import json
import sys
from contextlib import suppress
from typing import Any

_MOST_BYTES = 2 << 30  # about twice what the largest table that is allowed needs


def _limit_memory() -> None:
    """Let this process grow by at most `_MOST_BYTES`, and leave no core dump if it aborts."""
    with suppress(ImportError, OSError, ValueError):  # not every system has such limits, and a lower one may be set
        import resource

        import psutil

        limit = psutil.Process().memory_info().vms + _MOST_BYTES
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def _cell_text(value: object, decimal: str) -> str:
    """Return a cell as a text file would hold it. A number keeps every digit, and a whole one has no ".0"."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return str(value).strip()


def _sheet_contents(sheet: Any, decimal: str, most_cells: int) -> dict[str, Any]:
    """Return a sheet's "size", and its "rows" that hold anything, as (number, cells). Too large a sheet gets none."""
    values = sheet.to_python() if sheet.height * sheet.width <= most_cells else []
    first_number = sheet.start[0] + 1 if sheet.start else 1
    rows = [
        (number, [_cell_text(cell, decimal) for cell in row])
        for number, row in enumerate(values, first_number)
        if row.count("") < len(row)
    ]
    return {"size": [sheet.height, sheet.width], "rows": rows}


def read_workbook(content: bytes, sheet: str | None, decimal: str, most_cells: int) -> dict[str, Any]:
    """Return the "names" of all sheets, and as "sheets" the contents of the named one, or else of the visible ones.

    For a workbook that cannot be read, the answer has the key "has_password" or "damage" instead.
    """
    import python_calamine as calamine

    _limit_memory()
    gc.disable()  # it would search millions of lists, and find no cycle
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is None:
            names = [info.name for info in book.sheets_metadata if info.visible == calamine.SheetVisibleEnum.Visible]
        else:
            names = [name for name in book.sheet_names if name == sheet]
        sheets = {name: _sheet_contents(book.get_sheet_by_name(name), decimal, most_cells) for name in names}
    except calamine.PasswordError:
        return {"has_password": True}
    except calamine.CalamineError as error:
        return {"damage": str(error)[:200]}
    return {"names": book.sheet_names, "sheets": sheets}


if __name__ == "__main__":
    answer = read_workbook(sys.stdin.buffer.read(), *json.loads(sys.argv[1]))
    sys.stdout.write(json.dumps(answer))
