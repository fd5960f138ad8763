"""What a typical run looks like, so that other rows can be told from it."""

from itertools import zip_longest

from .cells import is_number, is_word
from .rows import SAMPLE_ROWS, Row, usual_length


class TypicalRow:
    """Judged from the later of the first rows, which no title reaches.

    A run has `length` cells, of which the first `width` reach its last value. `filled` and `numeric` list columns.
    """

    def __init__(self, rows: list[Row]) -> None:
        sample = [row for row in rows[:SAMPLE_ROWS] if any(map(is_number, row.cells))] or rows[:SAMPLE_ROWS]
        sample = sample[len(sample) // 2 :][:25]
        self.length = usual_length(sample)
        columns = list(zip_longest(*(row.cells for row in sample), fillvalue=""))
        self.filled = [a for a, cells in enumerate(columns) if 2 * sum(map(bool, cells)) > len(cells)]
        self.numeric = [a for a in self.filled if sum(map(is_number, columns[a])) > sum(map(is_word, columns[a]))]
        self.width = max(self.filled, default=0) + 1
        self.is_numbered = all(map(str.isdigit, columns[0]))

    def is_wide(self, row: Row) -> bool:
        return 2 * sum(map(bool, row.cells)) > len(self.filled)

    def is_run(self, row: Row) -> bool:
        numeric = [row.cells[a] for a in self.numeric if a < len(row.cells)]
        return self.is_wide(row) and any(map(is_number, numeric)) and not any(map(is_word, numeric))

    def is_names(self, row: Row) -> bool:
        """A word over each column of numbers. A failed run repeats one word, or keeps some numbers."""
        words = [row.cells[a] for a in self.numeric if a < len(row.cells) and is_word(row.cells[a])]
        return len(words) == len(self.numeric) and 2 * len(set(words)) > max(len(words), 2)
