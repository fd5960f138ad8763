"""What simulation tools say about their own files, where it changes how the runs must be taken."""

import re
from collections.abc import Iterable

from rkhsmetamod._messages import some

from .layout import NoRunsError, TableLayout
from .rows import SAMPLE_ROWS, Row
from .text import tidy

HEAD_ROWS = 12
_RUN_NUMBER = re.compile(r'"*\[run number\]"*[,;\t]"*(\d)?')
_LEGEND = re.compile(r"(P\d+) - \S.*")


def require_rows_of_runs(head: Iterable[str]) -> None:
    """Refuses, from a file's first lines, the forms of BehaviorSpace that could pass for some other table."""
    matches = [_RUN_NUMBER.match(line) for line in head]
    if any(match and match[1] for match in matches):
        raise ValueError(
            "it is BehaviorSpace's spreadsheet output, which has columns for each run. "
            "Run the experiment with its table output (--table), which has a row for each."
        )
    if 1 < len(matches) < HEAD_ROWS and matches[-1] and not matches[0]:
        raise NoRunsError("it has a header, but no rows of data")


def remarks(rows: list[Row], layout: TableLayout) -> list[str]:
    """Notes for the user, from the comments and the columns that a tool adds."""
    notes = []
    cells = (tidy(cell.lstrip("#")) for row in rows[:SAMPLE_ROWS] if row.is_comment for cell in row.cells)
    legend = {match[1]: match[0] for match in map(_LEGEND.fullmatch, cells) if match and match[1] in layout.columns}
    if legend:
        notes.append(f"The file describes its columns: {some(legend.values(), 30)}.")
    between = (row for row in rows if row.is_comment and layout.rows[0] < row.number < layout.rows[-1])
    if changes := [row.number for row in between if "invalidated design point" in row.cells[0]]:
        notes.append(
            f"Row {changes[-1]} says that the model changed, so the runs above it may be another model's. "
            "They are used all the same: delete them if so."
        )
    if list(layout.columns)[:1] == ["run_id"] and "regul_phi" in list(layout.columns)[:6]:
        notes.append(
            "A PEST++ sweep's output holds only results. Its parameters are in the sweep's input file: "
            "join the two, and name them with --columns."
        )
    flags = zip(layout.rows, layout.columns.get("failed_flag", ()), strict=False)
    if failed := [row for row, flag in flags if flag == "1"]:
        notes.append(f"Column failed_flag marks row{'s' * (len(failed) > 1)} {some(failed, 12)} as failed.")
    return notes
