"""Find the table among a file's rows: its header, its runs, and what merely surrounds them.

Rules, titles, units, totals and remarks are left out, with a note for any row that might have been a run. Whatever
could put a value in the wrong column is refused.
"""

import re
from dataclasses import dataclass
from itertools import zip_longest

from rkhsmetamod._messages import some

from .cells import is_missing, is_number, is_word
from .errors import NoRunsError, plural
from .header import UNIT, find_header
from .rows import Row, is_rule
from .text import caseless, tidy
from .typical_row import TypicalRow

_SUMMARY_LABEL = re.compile(
    r"(grand )?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|std?\.? ?(dev)?|sd|count"
)
_LEAST_ROWS_WITH_SUMMARY = 8  # in a shorter table, a label such as "max" that occurs once may well be a run's level
_STATUS_NAMES = ("message", "status")  # of a column that says whether a job failed
_QUOTED_CHARACTERS = 30  # of a row that was left out: enough to know it again


@dataclass(frozen=True)
class TableLayout:
    """The table that was found in a file."""

    columns: dict[str, tuple[str, ...]]  # by name, a cell for each run
    row_numbers: list[int]  # each run's row in the file, from 1
    has_header: bool  # if not, the names are x1, x2, ...


def find_layout(rows: list[Row], separator: str | None, notes: list[str]) -> TableLayout:
    """Return the table in a file's rows. `separator` is None for a workbook's sheet.

    Whatever is left out and might have mattered adds to `notes`.
    """
    rows = _without_rules(rows)
    if not rows:
        raise ValueError("it is empty")
    if not any(_has_number(row) for row in rows if not row.is_comment):
        # The runs only look like comments, as when they are named #1, #2, ...
        rows = [row._replace(is_comment=row.is_comment and not _has_number(row)) for row in rows]
    uncommented = [row for row in rows if not row.is_comment]
    if not uncommented:
        raise ValueError("it holds only comments")

    typical = TypicalRow(uncommented)
    header = find_header(rows, typical, separator)
    runs = _find_runs(rows, header, typical, notes)
    if header is None:
        names = [f"x{j + 1}" if j in typical.filled_columns else "" for j in range(typical.length)]
        notes.append(_note_of_no_header(names, rows, runs[0], separator))
    else:
        names = _header_names(header, runs, typical)
        _require_one_table(runs, names, typical)
        runs = _pad_failed_runs(runs, names, typical)
    _require_lengths(runs, len(names), typical, separator)
    columns = _named_columns(names, runs, separator, notes)
    return TableLayout(columns, [row.number for row in runs], has_header=header is not None)


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _without_rules(rows: list[Row]) -> list[Row]:
    """Return the rows without ruled lines. Below the first run, a dash in each cell is a run with missing values."""
    kept = []
    run_length = 0  # until the first run
    for row in rows:
        if is_rule(row) and not (len(row.cells) == run_length and all(map(is_missing, row.cells))):
            continue
        kept.append(row)
        if not run_length and not row.is_comment and _has_number(row):
            run_length = len(row.cells)
    return kept


def _find_runs(rows: list[Row], header: Row | None, typical: TypicalRow, notes: list[str]) -> list[Row]:
    """Return the rows that are runs. Rows that were left out, but could be taken for runs, are listed in a note."""
    uncommented = [row for row in rows if not row.is_comment]
    if header is None:
        first_number = next((row.number for row in uncommented if typical.is_wide(row)), 1)
        body = [row for row in uncommented if row.number >= first_number]
    else:
        first_number = header.number + 1
        # Files that were joined repeat the header.
        body = [row for row in uncommented if row.number >= first_number and row.cells != header.cells]
    start, stop = _span_of_runs(body, typical)
    if start == stop:
        raise NoRunsError("it has a header, but no rows of data")

    skipped = body[:start] + body[stop:]
    skipped += [row for row in rows if row.number >= first_number and _is_commented_out_run(row, typical)]
    if header is not None:
        skipped += [row for row in uncommented if row.number < header.number and typical.is_wide(row)]
    if skipped:
        quotes = (f"{row.number} ({tidy(' '.join(row.cells))[:_QUOTED_CHARACTERS]})" for row in sorted(skipped))
        notes.append(f"Not read as runs: {plural('row', len(skipped))} {some(quotes, most=4)}.")
    return body[start:stop]


def _is_commented_out_run(row: Row, typical: TypicalRow) -> bool:
    return row.is_comment and len(row.cells) >= typical.length > 1 and any(map(is_number, row.cells[1:]))


def _span_of_runs(body: list[Row], typical: TypicalRow) -> tuple[int, int]:
    """Return the slice (start, stop) of `body` that leaves out units at the top, and totals and remarks at the foot."""
    start, stop = 0, len(body)
    if not typical.numeric_columns:  # in a table of words, nothing tells a remark from a run
        return start, stop
    while start < stop and (_is_annotation(body[start], typical) or not "".join(body[start].cells).strip("-=")):
        start += 1
    while start < stop and (_is_annotation(body[stop - 1], typical) or _is_summary(body[stop - 1], body)):
        stop -= 1
    return start, stop


def _is_annotation(row: Row, typical: TypicalRow) -> bool:
    """Return whether a row is an underline, a short remark, a row of units, or words in place of a run's numbers."""
    numeric_cells = typical.numeric_cells(row)
    n_words = sum(map(is_word, numeric_cells))
    is_underline = all(len(cell) > 2 and not cell.strip("-=:") for cell in row.cells if cell)
    is_remark = not typical.is_wide(row) and is_word(next(filter(None, row.cells)))
    is_units = n_words > 0 and all(UNIT.fullmatch(cell) for cell in numeric_cells if cell)
    has_numbers = typical.is_wide(row) and any(map(is_number, numeric_cells))
    return is_underline or is_remark or is_units or (n_words > 1 and not has_numbers)


def _is_summary(row: Row, body: list[Row]) -> bool:
    """Return whether a row begins with a label such as Total or Mean, which no other row has in that column."""
    j, label = next((j, cell) for j, cell in enumerate(row.cells) if cell)
    if not _SUMMARY_LABEL.fullmatch(caseless(label).rstrip(":")) or len(body) < _LEAST_ROWS_WITH_SUMMARY:
        return False
    return sum(other.cells[j : j + 1] == [label] for other in body) == 1


def _note_of_no_header(names: list[str], rows: list[Row], first_run: Row, separator: str | None) -> str:
    """Return the note for a table without a header, with a hint if a comment may hold names that ran together."""
    note = f"The table has no header, so its columns are named {some(filter(None, names), most=3)}."
    comment = next((row for row in rows if row.number == first_run.number - 1 and row.is_comment), None)
    if separator == " " and comment and len(comment.cells) > len(names) > 1 and "  " in comment.line.strip():
        note += f" If row {comment.number} holds their names, these cannot be told apart: export it as CSV."
    return note


def _header_names(header: Row, runs: list[Row], typical: TypicalRow) -> list[str]:
    """Return a name for each column. R's write.table gives its row names no header cell, so they get the name ""."""
    names = [tidy(cell) for cell in header.cells]
    is_one_short = len(names) == typical.length - 1 and typical.filled_columns[-1:] == [len(names)]
    if is_one_short and names[0] != "#" and _has_row_names(runs):
        names.insert(0, "")
    return names


def _has_row_names(runs: list[Row]) -> bool:
    """Return whether the first cells all differ, and are whole numbers or words."""
    cells = [row.cells[0] for row in runs]
    return len(set(cells)) == len(cells) and all(map(_could_be_row_name, cells))


def _could_be_row_name(cell: str) -> bool:
    return cell.isdigit() or is_word(cell)


def _require_one_table(runs: list[Row], names: list[str], typical: TypicalRow) -> None:
    """Refuse a second, different header among the runs, such as a log gets once its columns have changed."""
    if not typical.numeric_columns:
        return
    known = set(names) - {""}
    for row in runs:
        if row.cells[0] in known and len(known.intersection(row.cells)) > 1 and not _has_number(row):
            raise ValueError(f"row {row.number} begins another table, with other columns. Keep one in the file.")


def _pad_failed_runs(runs: list[Row], names: list[str], typical: TypicalRow) -> list[Row]:
    """Return the runs, with empty cells added to the row of each failed job that ends before its results.

    A short row is a failed job's if its status column holds a message that no complete row has. That also shows its
    cells to be in the right columns. Any other short row stays short, and is refused later.
    """
    status_columns = [
        j for j, name in enumerate(names) if caseless(name) in _STATUS_NAMES and j not in typical.numeric_columns
    ]
    if not status_columns:
        return runs
    status = status_columns[0]
    full_length = min(len(names), max(len(row.cells) for row in runs))
    usual_messages = {row.cells[status] for row in runs if len(row.cells) >= max(full_length, status + 1)}
    padded = []
    for row in runs:
        ends_early = status < len(row.cells) < full_length
        if ends_early and row.cells[status] not in usual_messages and is_word(row.cells[status]):
            row = row._replace(cells=row.cells + [""] * (full_length - len(row.cells)))
        padded.append(row)
    return padded


def _require_lengths(runs: list[Row], n_columns: int, typical: TypicalRow, separator: str | None) -> None:
    """Refuse a run with a cell too many or too few, which would shift the others into the wrong columns."""
    # With a visible separator, a row may leave off the last columns if they are usually empty.
    least = n_columns if separator == " " else min(n_columns, typical.width)
    for row in runs:
        if len(row.cells) < least:
            hint = " Write NA for a missing value."
        elif not any(row.cells[n_columns:]):
            continue
        elif separator == " ":
            hint = " Put quotes around text with spaces."
        elif separator == ",":
            hint = " A decimal comma needs quotes, or semicolons between the cells."
        else:
            hint = ""
        count = f"{len(row.cells)} {plural('cell', len(row.cells))}"
        raise ValueError(f"row {row.number} has {count}, but the table has {n_columns} columns.{hint}")


def _named_columns(
    names: list[str], runs: list[Row], separator: str | None, notes: list[str]
) -> dict[str, tuple[str, ...]]:
    """Return the runs' cells by column name. A column without a name is left out if that is safe, or else refused."""
    columns: dict[str, tuple[str, ...]] = {}
    cells_by_column = list(zip_longest(*(row.cells for row in runs), fillvalue=""))
    is_first = True  # until a column has a name or a value
    for j, name in enumerate(names):
        cells = cells_by_column[j] if j < len(cells_by_column) else ("",) * len(runs)
        # An exact repeat is harmless: joined files repeat their key, and reports their settings.
        if name in columns and columns[name] != cells:
            row = next(row for row, old, new in zip(runs, columns[name], cells, strict=True) if old != new)
            raise ValueError(
                f"columns {names.index(name) + 1} and {j + 1} are both named {name!r}, but differ in row {row.number}. "
                "Rename one or, if two files were joined, put their rows in the same order."
            )
        if name:
            columns[name] = cells
        elif all(map(is_missing, cells)):
            continue
        elif is_first and all(map(_could_be_row_name, cells)):
            notes.append("The first column has no name, and was left out as row names.")
        else:
            notes.append(_leave_out_unnamed(j, cells, names, runs, is_sheet=separator is None))
        is_first = False
    return columns


def _leave_out_unnamed(j: int, cells: tuple[str, ...], names: list[str], runs: list[Row], *, is_sheet: bool) -> str:
    """Return the note for leaving out column `j`, which has values but no name. Raise ValueError if that is unsafe."""
    example, row = next((cell, row) for cell, row in zip(cells, runs, strict=True) if not is_missing(cell))
    if is_sheet and sum(map(bool, cells)) <= len(cells) / 2:
        return f"Remarks beside the table were left out, such as {example!r} in row {row.number}."
    # Values after the last name may show that all the names stand one column too far to the left. They do not if they
    # are constant, or if the header begins with the # of the run numbers, as that of jEPlus does.
    is_after_last_name = any(names[:j]) and not any(names[j:])
    is_constant = len(set(cells)) == 1 and len(cells) > 1
    if is_after_last_name and (names[0] == "#" or is_constant):
        return f"Column {j + 1} has no name, and was left out. Row {row.number} has {example!r}."
    raise ValueError(f"column {j + 1} has no name, but holds {example!r} in row {row.number}")
