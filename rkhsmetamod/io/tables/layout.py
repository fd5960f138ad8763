"""Where the table lies among a file's rows: its header, its runs, and what merely surrounds them."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from rkhsmetamod._messages import some

from .cells import is_missing, is_number, is_word
from .header import UNIT, find_header
from .rows import Row, is_rule
from .text import loose, tidy
from .typical_row import TypicalRow

_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|std?\.? ?(dev)?|sd|count")
_OUTCOME = ("message", "status")


class NoRunsError(ValueError):
    """A table has names, but nothing under them."""


@dataclass(frozen=True)
class TableLayout:
    """`columns` holds the cells under each name, and `rows` their row numbers."""

    columns: dict[str, tuple[str, ...]]
    rows: list[int]
    has_header: bool


def find_layout(rows: list[Row], separator: str | None, notes: list[str]) -> TableLayout:
    """`separator` is None for a sheet. Whatever is left out and might have mattered adds to `notes`."""
    rows = _without_rules(rows)
    if not rows:
        raise ValueError("it is empty")
    if not any(any(map(is_number, row.cells)) for row in rows if not row.is_comment):
        rows = [row._replace(is_comment=row.is_comment and not any(map(is_number, row.cells))) for row in rows]
    live = [row for row in rows if not row.is_comment]
    if not live:
        raise ValueError("it holds only comments")
    shape = TypicalRow(live)
    header = find_header(rows, shape, separator)
    start = header.number if header else next((row.number for row in live if shape.is_wide(row)), 1) - 1
    body = [row for row in live if row.number > start and not (header and row.cells == header.cells)]
    skipped = [row for row in rows if row.is_comment and row.number > start and len(row.cells) >= shape.length > 1]
    skipped = [row for row in skipped if any(map(is_number, row.cells[1:]))]
    skipped += [row for row in live if row.number < start + (not header) and shape.is_wide(row)]
    body = _trim(body, shape, skipped)
    if not body:
        raise NoRunsError("it has a header, but no rows of data")
    if skipped:
        quoted = some((f"{row.number} ({tidy(' '.join(row.cells))[:30]})" for row in sorted(skipped)), 4)
        notes.append(f"Not read as runs: row{'s' * (len(skipped) > 1)} {quoted}.")
    if header is None:
        names = [f"x{a + 1}" if a in shape.filled else "" for a in range(shape.length)]
        notes.append(_no_header(names, rows, body[0], separator))
    else:
        names = [tidy(cell) for cell in header.cells]
        is_one_short = len(names) == shape.length - 1 and shape.filled[-1:] == [len(names)]
        if is_one_short and names[0] != "#" and _has_row_names(body):
            names.insert(0, "")
        _require_one_table(body, names, shape)
        body = _with_failures_padded(body, names, shape)
    _require_lengths(body, len(names), shape, separator)
    return TableLayout(_named(names, body, separator, notes), [row.number for row in body], header is not None)


def _without_rules(rows: list[Row]) -> list[Row]:
    """Among the runs, a dash in each cell is no rule, but a run whose values are missing."""
    kept, length = [], 0
    for row in rows:
        if not is_rule(row) or (len(row.cells) == length and all(map(is_missing, row.cells))):
            kept.append(row)
            if not (length or row.is_comment) and any(map(is_number, row.cells)):
                length = len(row.cells)
    return kept


def _no_header(names: list[str], rows: list[Row], first: Row, separator: str | None) -> str:
    note = f"The table has no header, so its columns are named {some(filter(None, names), 3)}."
    above = [row for row in rows if row.number == first.number - 1 and row.is_comment]
    if separator == " " and above and len(above[0].cells) > len(names) > 1 and "  " in above[0].line.strip():
        note += f" If row {above[0].number} holds their names, these cannot be told apart: export it as CSV."
    return note


def _trim(body: list[Row], shape: TypicalRow, skipped: list[Row]) -> list[Row]:
    """Without units and rules below the header, or totals and remarks at the foot."""

    def is_prose(row: Row) -> bool:
        is_dashes = all(len(cell) > 2 and not cell.strip("-=:") for cell in row.cells if cell)
        numeric = [row.cells[a] for a in shape.numeric if a < len(row.cells)]
        has_numbers = any(map(is_number, numeric)) and shape.is_wide(row)
        is_short = not shape.is_wide(row) and is_word(next(filter(None, row.cells)))
        is_units = all(UNIT.fullmatch(cell) for cell in numeric if cell) and any(map(is_word, numeric))
        is_words = not has_numbers and len(numeric) > 1 and sum(map(is_word, numeric)) > 1
        return is_dashes or is_short or is_units or is_words

    def is_summary(row: Row) -> bool:
        a, label = next((a, cell) for a, cell in enumerate(row.cells) if cell)
        return bool(_SUMMARY.fullmatch(loose(label).rstrip(":"))) and (
            sum(other.cells[a : a + 1] == [label] for other in body) == 1 < len(body) // 4
        )

    start, stop = 0, len(body)
    while shape.numeric and start < stop and (is_prose(body[start]) or not "".join(body[start].cells).strip("-=")):
        start += 1
    while shape.numeric and start < stop and (is_prose(body[stop - 1]) or is_summary(body[stop - 1])):
        stop -= 1
    skipped += body[:start] + body[stop:]
    return body[start:stop]


def _has_row_names(body: list[Row]) -> bool:
    """R's write.table gives its row names no header cell."""
    names = [row.cells[0] for row in body]
    return len(set(names)) == len(names) and all(name.isdigit() or is_word(name) for name in names)


def _require_one_table(body: list[Row], names: list[str], shape: TypicalRow) -> None:
    """A log may go on under a new header, once its columns have changed."""
    known = set(names) - {""} if shape.numeric else set()
    for row in body:
        if row.cells[0] in known and len(known.intersection(row.cells)) > 1 and not any(map(is_number, row.cells)):
            raise ValueError(f"row {row.number} begins another table, with other columns. Keep one in the file.")


def _with_failures_padded(body: list[Row], names: list[str], shape: TypicalRow) -> list[Row]:
    """A failed job's row may end early. A message that no whole row has shows that its cells are in place."""
    a = next((a for a, name in enumerate(names) if loose(name) in _OUTCOME and a not in shape.numeric), None)
    if a is None:
        return body
    width = min(len(names), max(len(row.cells) for row in body))
    usual = {row.cells[a] for row in body if len(row.cells) >= max(width, a + 1)}
    return [
        row._replace(cells=row.cells + [""] * (width - len(row.cells)))
        if a < len(row.cells) < width and row.cells[a] not in usual and is_word(row.cells[a])
        else row
        for row in body
    ]


def _require_lengths(body: list[Row], width: int, shape: TypicalRow, separator: str | None) -> None:
    """A cell too many or too few would shift the others into the wrong columns."""
    least = width if separator == " " else min(width, shape.width)
    for row in body:
        if len(row.cells) < least or any(row.cells[width:]):
            hint = "A decimal comma needs quotes, or semicolons between the cells." if separator == "," else ""
            hint = "Put quotes around text with spaces." if separator == " " else hint
            hint = "Write NA for a missing value." if len(row.cells) < least else hint
            count = f"{len(row.cells)} cell{'s' * (len(row.cells) > 1)}"
            raise ValueError(f"row {row.number} has {count}, but the table has {width} columns. {hint}".strip())


def _named(names: list[str], body: list[Row], separator: str | None, notes: list[str]) -> dict[str, tuple[str, ...]]:
    columns: dict[str, tuple[str, ...]] = {}
    cells_by_column = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    is_first = True
    for a, name in enumerate(names):
        cells = cells_by_column[a] if a < len(cells_by_column) else ("",) * len(body)
        if name in columns and columns[name] != cells:  # joined files repeat their key, and reports their settings
            row = next(row for row, old, new in zip(body, columns[name], cells, strict=True) if old != new)
            raise ValueError(
                f"columns {names.index(name) + 1} and {a + 1} are both named {name!r}, but differ in row {row.number}. "
                "Rename one or, if two files were joined, put their rows in the same order."
            )
        if name:
            columns[name] = cells
        elif (filled := next((i for i, cell in enumerate(cells) if not is_missing(cell)), None)) is None:
            continue
        elif is_first and all(cell.isdigit() or is_word(cell) for cell in cells):
            notes.append("The first column has no name, and was left out as row names.")
        elif separator is None and 2 * sum(map(bool, cells)) <= len(cells):
            notes.append(f"Remarks beside the table were left out, such as {cells[filled]!r} in row {body[filled][0]}.")
        elif columns and not any(names[a:]) and (names[0] == "#" or len(set(cells)) == 1 < len(cells)):
            # Any other values may show that all the names stand one column too far to the left.
            notes.append(f"Column {a + 1} has no name, and was left out. Row {body[filled][0]} has {cells[filled]!r}.")
        else:
            raise ValueError(f"column {a + 1} has no name, but holds {cells[filled]!r} in row {body[filled].number}")
        is_first = False
    return columns
