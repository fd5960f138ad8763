"""Where the table lies among a file's rows: its header, its runs, and what merely surrounds them."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from rkhsmetamod._messages import some

from .cells import is_missing, is_number, is_word
from .rows import SAMPLE_ROWS, Row, usual_length
from .text import loose, tidy

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%]+|units?|°.?|deg.?|rad|ppm|mol|bar|psi|rpm|min|days?|in|ft|lbs?|[$€£]|EUR|USD"
    r"|[GMkcmµμun]?(?:[mgsAKNVWJLlh]|Pa|Hz|Wh|eV)(?:\^?[23²³]|[/·*.]\S+)?"
)
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|std?\.? ?(dev)?|sd|count")
_COMMENT_MARK = re.compile(r"^(#+|[%!]|//)\s*(?!\s|of )")


class NoRunsError(ValueError):
    """A table has names, but nothing under them."""


@dataclass(frozen=True)
class Layout:
    """`columns` holds the cells under each name, and `rows` their row numbers."""

    columns: dict[str, tuple[str, ...]]
    rows: list[int]
    has_header: bool


class _Shape:
    """What a typical run looks like, judged from the later of the first rows, which no title reaches."""

    def __init__(self, rows: list[Row]) -> None:
        sample = [row for row in rows[:SAMPLE_ROWS] if any(map(is_number, row.cells))] or rows[:SAMPLE_ROWS]
        sample = sample[len(sample) // 2 :][:25]
        self.length = usual_length(sample)
        columns = list(zip_longest(*(row.cells for row in sample), fillvalue=""))
        self.filled = [a for a, cells in enumerate(columns) if 2 * sum(map(bool, cells)) > len(cells)]
        self.numeric = [a for a in self.filled if sum(map(is_number, columns[a])) > sum(map(is_word, columns[a]))]

    def is_run(self, row: Row) -> bool:
        cells = row.cells + [""] * self.length
        numeric = [cells[a] for a in self.numeric if a < len(cells)]
        is_full = 2 * sum(map(bool, cells)) > len(self.filled)
        return is_full and any(map(is_number, numeric)) and not any(map(is_word, numeric))


def find_layout(rows: list[Row], separator: str | None, notes: list[str]) -> Layout:
    """`separator` is None for a sheet. Whatever is left out and might have mattered adds to `notes`."""
    if not rows:
        raise ValueError("it is empty")
    if not any(any(map(is_number, row.cells)) for row in rows if not row.is_comment):
        rows = [row._replace(is_comment=row.is_comment and not any(map(is_number, row.cells))) for row in rows]
    live = [row for row in rows if not row.is_comment]
    if not live:
        raise ValueError("it holds only comments")
    shape = _Shape(live)
    header = _header(rows, live, shape, separator)
    start = header.number if header else next((row.number for row in live if _is_wide(row, shape)), 1) - 1
    body = [row for row in live if row.number > start and not (header and row.cells == header.cells)]
    skipped = [row for row in rows if row.is_comment and row.number > start and len(row.cells) >= shape.length > 1]
    skipped = [row for row in skipped if any(map(is_number, row.cells[1:]))]
    skipped += [row for row in live if row.number <= start and row is not header and _is_wide(row, shape)]
    body = _trim(body, shape, skipped)
    if not body:
        raise NoRunsError("it has a header, but no rows of data")
    if skipped:
        quoted = some((f"{row.number} ({tidy(' '.join(row.cells))[:30]})" for row in sorted(skipped)), 4)
        notes.append(f"Not read as runs: row{'s' * (len(skipped) > 1)} {quoted}.")
    if header is None:
        names = [f"x{a + 1}" if a in shape.filled else "" for a in range(shape.length)]
        notes.append(f"The table has no header, so its columns are named {some(filter(None, names), 3)}.")
    else:
        names = [tidy(cell) for cell in header.cells]
        if len(names) == shape.length - 1 and shape.filled[-1:] == [len(names)] and _has_row_names(body):
            names.insert(0, "")
    _require_lengths(body, len(names), shape, separator)
    return Layout(_named(names, body, separator, notes), [row.number for row in body], header is not None)


def _is_wide(row: Row, shape: _Shape) -> bool:
    return 2 * sum(map(bool, row.cells)) > len(shape.filled)


def _header(rows: list[Row], live: list[Row], shape: _Shape, separator: str | None) -> Row | None:
    def merit(row: Row) -> tuple[bool, int]:
        fits = separator != " " or len(row.cells) in (shape.length, shape.length - 1)  # a title has many words too
        return fits, len({cell for cell in row.cells[: shape.length] if is_word(cell)})

    first = next((row for row in live[:SAMPLE_ROWS] if shape.is_run(row)), None)
    if first is None:
        return max(live[:SAMPLE_ROWS], key=merit) if any(map(is_word, live[0].cells)) else None
    above = [row for row in live[:SAMPLE_ROWS] if row.number < first.number and _is_wide(row, shape) and merit(row)[1]]
    if len(above) > 1 and 2 * sum(map(bool, map(_UNIT.fullmatch, above[-1].cells))) >= len(shape.filled):
        above.pop()
    comments = [_uncommented(row, separator) for row in rows[:SAMPLE_ROWS] if row.is_comment and row < first]
    # NumPy and many simulators write the names as the last comment.
    fitting = [row for row in comments[-2:] if len(row.cells) == shape.length and _is_wide(row, shape)]
    if best := max([*reversed(above), *reversed(fitting)], key=merit, default=None):
        return best if merit(best)[1] else None
    counted = [cell for cell in first.cells if cell]
    if counted == [str(a) for a in range(len(counted))] and len(counted) > 1 + (first.cells[0] == "0"):
        return first  # the names that pandas gives to unnamed columns
    return None


def _uncommented(row: Row, separator: str | None) -> Row:
    first, *rest = row.cells
    bare = _COMMENT_MARK.sub("", first)
    if separator == " ":
        return row._replace(cells=[bare, *rest] if bare else rest)
    return row._replace(cells=[bare, *rest]) if bare and first.startswith("#") else row


def _trim(body: list[Row], shape: _Shape, skipped: list[Row]) -> list[Row]:
    """Without units and rules below the header, or totals and remarks at the foot."""

    def is_prose(row: Row) -> bool:
        is_rule = all(len(cell) > 2 and not cell.strip("-=:") for cell in row.cells if cell)
        numeric = [row.cells[a] for a in shape.numeric if a < len(row.cells)]
        has_numbers = any(map(is_number, numeric)) and _is_wide(row, shape)
        is_short = not _is_wide(row, shape) and is_word(next(filter(None, row.cells)))
        is_units = all(_UNIT.fullmatch(cell) for cell in numeric if cell) and any(map(is_word, numeric))
        return (
            is_rule or is_short or is_units or (not has_numbers and len(numeric) > 1 and sum(map(is_word, numeric)) > 1)
        )

    def is_summary(row: Row) -> bool:
        a, label = next((a, cell) for a, cell in enumerate(row.cells) if cell)
        return bool(_SUMMARY.fullmatch(loose(label).rstrip(":"))) and (
            sum(other.cells[a : a + 1] == [label] for other in body) == 1 < len(body) // 4
        )

    start, stop = 0, len(body)
    while shape.numeric and start < stop and is_prose(body[start]):
        start += 1
    while shape.numeric and start < stop and (is_prose(body[stop - 1]) or is_summary(body[stop - 1])):
        stop -= 1
    skipped += body[:start] + body[stop:]
    return body[start:stop]


def _has_row_names(body: list[Row]) -> bool:
    """R's write.table gives its row names no header cell."""
    names = [row.cells[0] for row in body]
    return len(set(names)) == len(names) and all(name.isdigit() or is_word(name) for name in names)


def _require_lengths(body: list[Row], width: int, shape: _Shape, separator: str | None) -> None:
    """A cell too many or too few would shift the others into the wrong columns."""
    least = width if separator == " " else min(width, max(shape.filled, default=0) + 1)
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
        if name in columns:
            raise ValueError(f"columns {names.index(name) + 1} and {a + 1} are both named {name!r}. Rename one.")
        if name:
            columns[name] = cells
        elif (filled := next((i for i, cell in enumerate(cells) if not is_missing(cell)), None)) is None:
            continue
        elif is_first and all(cell.isdigit() or is_word(cell) for cell in cells):
            notes.append("The first column has no name, and was left out as row names.")
        elif separator is None and 2 * sum(map(bool, cells)) <= len(cells):
            notes.append(f"Remarks beside the table were left out, such as {cells[filled]!r} in row {body[filled][0]}.")
        else:
            raise ValueError(f"column {a + 1} has no name, but holds {cells[filled]!r} in row {body[filled].number}")
        is_first = False
    return columns
