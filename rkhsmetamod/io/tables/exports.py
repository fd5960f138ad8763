"""Read what simulation tools say about their own files, where that changes how the runs must be taken.

The tools are NetLogo's BehaviorSpace, Ansys Workbench and PEST++.
"""

import re
from collections.abc import Iterable

from rkhsmetamod._messages import some

from .errors import NoRunsError, plural
from .layout import TableLayout
from .rows import SAMPLE_ROWS, Row
from .text import tidy

PREAMBLE_ROWS = 12  # BehaviorSpace's header is its seventh row, so this many rows hold it and the first runs
# Group 1 is a digit in the next cell: then the run numbers go along this row, and not down a column.
_RUN_NUMBER_CELL = re.compile(r'"*\[run number\]"*[,;\t]"*(\d)?')
_ANSYS_DESCRIPTION = re.compile(r"(P\d+) - \S.*")  # such as "P2 - load [N]"
_PEST_OWN_COLUMNS = 6  # a sweep's output begins with two run numbers, failed_flag and three objective values


def check_behavior_space(first_lines: Iterable[str]) -> None:
    """Refuse the two forms of BehaviorSpace output that could be misread as some other table.

    One is its spreadsheet output. The other is an experiment with no runs, whose preamble would pass for the table.
    `first_lines` are the file's first `PREAMBLE_ROWS` lines that are not empty.
    """
    matches = [_RUN_NUMBER_CELL.match(line) for line in first_lines]
    if any(match and match[1] for match in matches):
        raise ValueError(
            "it is BehaviorSpace's spreadsheet output, which has columns for each run. "
            "Run the experiment with its table output (--table), which has a row for each."
        )
    is_whole_file = 1 < len(matches) < PREAMBLE_ROWS
    if is_whole_file and matches[-1] and not matches[0]:
        raise NoRunsError("it has a header, but no rows of data")


def tool_notes(rows: list[Row], layout: TableLayout) -> list[str]:
    """Return notes for the user, from the comments and the columns that a simulation tool added to its file."""
    return _ansys_notes(rows, layout) + _pest_notes(layout)


def _ansys_notes(rows: list[Row], layout: TableLayout) -> list[str]:
    """Return notes on what the columns P1, P2, ... stand for, and on a change of the model between the runs."""
    notes = []
    comment_cells = (tidy(cell.lstrip("#")) for row in rows[:SAMPLE_ROWS] if row.is_comment for cell in row.cells)
    matches = map(_ANSYS_DESCRIPTION.fullmatch, comment_cells)
    descriptions = {match[1]: match[0] for match in matches if match and match[1] in layout.columns}
    if descriptions:
        notes.append(f"The file describes its columns: {some(descriptions.values(), most=30)}.")
    first, last = layout.row_numbers[0], layout.row_numbers[-1]
    comments_among_runs = (row for row in rows if row.is_comment and first < row.number < last)
    changes = [row.number for row in comments_among_runs if "invalidated design point" in row.cells[0]]
    if changes:
        notes.append(
            f"Row {changes[-1]} says that the model changed, so the runs above it may be another model's. "
            "They are used all the same: delete them if so."
        )
    return notes


def _pest_notes(layout: TableLayout) -> list[str]:
    """Return notes on a PEST++ sweep's output that lacks its parameters, and on the runs that it marks as failed."""
    notes = []
    names = list(layout.columns)
    if names[:1] == ["run_id"] and "regul_phi" in names[:_PEST_OWN_COLUMNS]:
        notes.append(
            "A PEST++ sweep's output holds only results. Its parameters are in the sweep's input file: "
            "join the two, and name them with --columns."
        )
    flags = zip(layout.row_numbers, layout.columns.get("failed_flag", ()), strict=False)
    failed = [number for number, flag in flags if flag == "1"]
    if failed:
        notes.append(f"Column failed_flag marks {plural('row', len(failed))} {some(failed, most=12)} as failed.")
    return notes
