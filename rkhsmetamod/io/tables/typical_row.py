"""Describe a table's typical run, so that titles, headers and remarks can be told from the runs."""

from itertools import zip_longest

from .cells import is_number, is_word
from .rows import SAMPLE_ROWS, Row, usual_length

_VOTING_ROWS = 25  # enough to outvote a few failed runs, and few enough to be quick on a wide table


class TypicalRow:
    """What most runs look like. It is judged from the later half of the first rows, which no title reaches.

    Attributes
    ----------
    length : the usual number of cells, with any empty ones at the end.
    width : the number of cells up to the last column that is usually filled.
    filled_columns : the indices of the columns in which most runs have something.
    numeric_columns : the indices of the filled columns that hold more numbers than words.
    is_numbered : whether the first column holds whole numbers, which may count the runs.
    """

    def __init__(self, rows: list[Row]) -> None:
        """Find, by a majority of the sampled rows, which columns a run fills and which of those hold numbers."""
        first_rows = rows[:SAMPLE_ROWS]
        sample = [row for row in first_rows if any(map(is_number, row.cells))] or first_rows
        sample = sample[len(sample) // 2 :][:_VOTING_ROWS]
        columns = list(zip_longest(*(row.cells for row in sample), fillvalue=""))
        self.length = usual_length(sample)
        self.filled_columns = [j for j, cells in enumerate(columns) if sum(map(bool, cells)) > len(cells) / 2]
        self.numeric_columns = [
            j for j in self.filled_columns if sum(map(is_number, columns[j])) > sum(map(is_word, columns[j]))
        ]
        self.width = max(self.filled_columns, default=0) + 1
        self.is_numbered = all(map(str.isdigit, columns[0]))

    def numeric_cells(self, row: Row) -> list[str]:
        """Return the cells that `row` has in the columns where a run has numbers."""
        return [row.cells[j] for j in self.numeric_columns if j < len(row.cells)]

    def is_wide(self, row: Row) -> bool:
        """Return whether `row` fills more than half as many cells as a run does. A title or a remark does not."""
        return sum(map(bool, row.cells)) > len(self.filled_columns) / 2

    def looks_like_run(self, row: Row) -> bool:
        """Return whether `row` is wide, and has some numbers and no word in the columns of numbers."""
        cells = self.numeric_cells(row)
        return self.is_wide(row) and any(map(is_number, cells)) and not any(map(is_word, cells))

    def looks_like_header(self, row: Row) -> bool:
        """Return whether `row` has a word over each column of numbers, and most of those words differ.

        A failed run does not pass: it repeats one word, or keeps some numbers.
        """
        words = [cell for cell in self.numeric_cells(row) if is_word(cell)]
        return len(words) == len(self.numeric_columns) and len(set(words)) > max(len(words) / 2, 1)
