"""Find the columns of R's data frame that only number or name the runs, by the rule of the command line."""

from rkhsmetamod.io.tables.bookkeeping import identifies_runs
from rkhsmetamod.io.tables.cells import DecimalMarks, TableColumn


def is_run_identifier(name: str, cells: list[str], is_first: bool) -> bool:
    """Return whether the column `name`, whose values R has written as text, only identifies the runs."""
    column = TableColumn(name, cells, range(1, len(cells) + 1), DecimalMarks(given=".", usual="."))
    return bool(identifies_runs(column, is_first))
