"""Split text into rows of cells, and find out which character separates the cells.

Each possible separator is tried on the file's first rows, and the one that gives the most table-like result is taken.
Throughout this folder, the separator " " stands for any run of blanks.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from .cells import is_number
from .text import LINE_END

MAX_CELLS = 10_000_000  # each cell is a Python string, so this bounds the memory that a table takes
MAX_COLUMNS = 20_000  # far more than a model takes as inputs, because a curve has a column for each point
# Guesses about a file's form read this many rows: enough to pass a long preamble, and few enough to be quick.
SAMPLE_ROWS = 200

# The costlier tests of a separator read only a corner of the sample, so that they stay quick on a wide table.
_TESTED_ROWS = 20
_CELLS_SEARCHED_FOR_A_NUMBER = 20
_TESTED_CELLS = 50
# If no more than this share of the rows hold numbers, the table is one of words, and those rows are not its runs.
_LEAST_NUMERIC_SHARE = 1 / 4
_LEAST_REGULAR_SHARE = 3 / 4  # of the rows must have the usual length. The rest may be totals, remarks or faults.

_SEPARATORS = "\t;|, "  # in a tie, the earlier one wins
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)  # Excel's convention for a file's first line
_START_OF_NAME = re.compile(r"[^-+.,\d]")
# A line that begins with #, %, !, // or a Markdown fence. A spreadsheet's #N/A, #DIV/0! and ### are cells instead.
_COMMENT = re.compile(r"\s*(#(?!#+\s*[,;\t]|n/?[avd]\b|[a-zä/0_]+[!?])|%|!|//|```)", re.IGNORECASE)
_RULE_CHARACTERS = re.compile(r"[-=_~+:|#%!/\u2013\u2014\u2500-\u257f]*")
_RULE_STROKE = re.compile(r"[-=_~\u2013\u2014\u2500-\u257f]{3}|:-|-:")  # three dashes, or Markdown's alignment marks
_WHOLE_LINE_IN_QUOTES = re.compile(r'"((?:[^"]|"")*+)"[,;\t ]*')


class Row(NamedTuple):
    """One row of a file, split into cells."""

    number: int  # counts from 1, as an editor or a spreadsheet does
    cells: list[str]
    is_comment: bool = False
    line: str = ""  # the text before it was split. It is kept only where blanks separate, to see how cells line up.


class _SeparatorScore(NamedTuple):
    """How table-like a separator makes a file. More is better, and scores are compared field by field, in order."""

    header_fit: int  # 2 if a header has the runs' length, 1 if one is within a cell of it, or else 0
    has_several_columns: bool = False
    is_regular: bool = False  # most rows have one length
    is_visible_and_fits: bool = False  # a comma, say, that fits is better evidence than blanks that do
    n_digits: int = 0  # the characters in cells that are numbers: a wrong separator leaves fewer numbers whole


_NO_TABLE = _SeparatorScore(header_fit=-1)


def is_rule(row: Row) -> bool:
    """Return whether the row is a ruled line, of dashes or the like. The + and - of a factorial design are not one."""
    return all(map(_RULE_CHARACTERS.fullmatch, row.cells)) and any(map(_RULE_STROKE.search, row.cells))


def require_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too large to be held as text cells."""
    if n_columns > MAX_COLUMNS or n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"it spans {n_rows:,} rows and {n_columns:,} columns; the limits are {MAX_CELLS:,} cells and "
            f"{MAX_COLUMNS:,} columns. Read it in Python, with pandas or Dask."
        )


def usual_length(rows: Iterable[Row]) -> int:
    """Return the most frequent number of cells, or 0 for no rows. In a tie the later row wins, as titles come first."""
    lengths = Counter(reversed([len(row.cells) for row in rows]))
    return lengths.most_common(1)[0][0] if lengths else 0


def split_text(text: str) -> tuple[list[Row], str]:
    """Return the rows of a text that hold anything, and the separator that was found.

    The size is checked at each stage, so that too large a table is refused before it fills the memory.
    """
    require_size(max(text.count("\n"), text.count("\r")), 1)
    lines = LINE_END.split(text)
    if declaration := _SEPARATOR_LINE.fullmatch(lines[0]):
        separator = declaration[1]
        lines[0] = ""  # emptied and not removed, so that the rows keep their numbers
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _score(lines, candidate))
        lines, separator = _unwrap_quoted_lines(lines, separator)
    require_size(sum(map(bool, lines)), usual_length(islice(split_into_cells(lines, separator), _TESTED_ROWS)))
    rows = []
    n_cells = 0
    for row in split_into_cells(lines, separator):
        rows.append(row)
        n_cells += len(row.cells)
        if n_cells > MAX_CELLS:
            mean_length = -(-n_cells // len(rows))  # rounded up
            require_size(len(rows), mean_length)
        elif len(row.cells) > MAX_COLUMNS and not row.is_comment:
            require_size(len(rows), len(row.cells))
    return rows, separator


def _unwrap_quoted_lines(lines: list[str], separator: str) -> tuple[list[str], str]:
    """If each whole row is one quoted cell, return the lines without those quotes, and the separator within them.

    A spreadsheet saves a file so after opening it with the wrong separator. Other files come back as they are.
    """

    def unquoted(line: str) -> str:
        match = _WHOLE_LINE_IN_QUOTES.fullmatch(line)
        return match[1].replace('""', '"') if match else line

    sample = [unquoted(line) for line in lines[:SAMPLE_ROWS]]
    contents = [new for new, old in zip(sample, lines, strict=False) if new != old]
    if sum(map(is_number, contents)) >= len(contents) / 2:  # "1,5" is one number, not a row of two
        return lines, separator
    score, inner_separator = max((_score(sample, candidate), candidate) for candidate in "\t;,")
    # Only a header that fits the rows exactly is proof, and only if none did before.
    if score.header_fit > max(1, _score(lines, separator).header_fit):
        return [unquoted(line) for line in lines], inner_separator
    return lines, separator


def _score(lines: list[str], separator: str) -> _SeparatorScore:
    """Score a separator. A good one gives rows of one length under a header of that length, and keeps numbers whole."""
    rows = _sample_rows(lines, separator)
    numeric = [i for i, row in enumerate(rows) if any(map(is_number, row.cells[:_CELLS_SEARCHED_FOR_A_NUMBER]))]
    is_numeric_table = len(numeric) > _LEAST_NUMERIC_SHARE * len(rows)
    length = usual_length([rows[i] for i in numeric] if is_numeric_table else rows)
    body = [i for i, row in enumerate(rows) if len(row.cells) == length]
    last_rows = [rows[i] for i in body[-_TESTED_ROWS:]]
    n_digits = sum(len(cell) for row in last_rows for cell in row.cells[:_TESTED_CELLS] if is_number(cell))
    is_blank = separator == " "
    if not body or (length == 1 and not n_digits):
        return _NO_TABLE
    if is_blank and length > 2 and all(_cells_end_in_separators(row.cells) for row in last_rows):
        return _NO_TABLE

    is_regular = len(body) >= _LEAST_REGULAR_SHARE * (len(rows) - body[0])
    first_run = min(set(numeric) & set(body), default=len(rows))
    possible_headers = rows[: min(body[0] + 1, first_run)]
    header_fit = _header_fit(possible_headers, length, len(body)) if is_regular else 0
    if not n_digits:  # words alone are weak evidence, and none for blanks, which any message has
        header_fit = 0 if is_blank else min(header_fit, 1)
    is_visible_and_fits = header_fit > 0 and n_digits > 0 and not is_blank
    return _SeparatorScore(header_fit, length > 1, is_regular, is_visible_and_fits, n_digits)


def _sample_rows(lines: list[str], separator: str) -> list[Row]:
    """Return the first rows that are neither comments nor rules. At a faulty quote, return the rows before it."""
    rows: list[Row] = []
    with suppress(ValueError):
        content = (row for row in split_into_cells(lines, separator) if not (row.is_comment or is_rule(row)))
        rows.extend(islice(content, SAMPLE_ROWS))
    return rows


def _header_fit(possible_headers: list[Row], length: int, n_rows: int) -> int:
    """Return `_SeparatorScore.header_fit`, for a table that has `n_rows` rows of `length` cells."""
    lengths = {len(row.cells) for row in possible_headers if _could_be_names(row.cells)}
    if length in lengths and length > 1 and n_rows > 1:
        return 2
    # A header may end in a spare separator, or lack a cell above the row names.
    return 1 if lengths & {length, length + 1, max(2, length - 1)} else 0


def _cells_end_in_separators(cells: list[str]) -> bool:
    """Return whether cells cut at blanks look like "0," "1," "2": then commas separate, and the blanks only pad."""
    return sum(cell.endswith((",", ";")) for cell in cells[:_TESTED_CELLS]) > 1 and cells[0].endswith((",", ";"))


def _could_be_names(cells: list[str]) -> bool:
    """Return whether at least half of the cells begin like names, and none holds the opening quote of another cell."""
    n_names = sum(1 for cell in cells if _START_OF_NAME.match(cell))
    return n_names >= len(cells) / 2 and not any(' "' in cell for cell in cells)


def split_into_cells(lines: list[str], separator: str) -> Iterator[Row]:
    """Yield each row that holds anything, with its cells stripped. A quote that is never closed raises ValueError."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        is_comment = _COMMENT.match(line) is not None
        if '"' not in line:
            cells = line.split(None if separator == " " else separator, MAX_CELLS)
        else:
            following = (later_line for _, later_line in numbered)  # what it yields is skipped by the loop
            cells = _split_quoted(line, following, separator, is_comment)
            if not cells:
                raise ValueError(f'row {number} opens a quote (") that is not closed at the end of a cell')
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(number, cells, is_comment, line if separator == " " else "")


def _split_quoted(line: str, following: Iterator[str], separator: str, is_comment: bool) -> list[str]:
    """Return the cells of a line that has quotes, or [] if the quotes are faulty.

    A quoted cell may go on over the `following` lines. It is then read strictly, so that a stray quote is reported
    and does not swallow them. A comment always ends with its line.
    """
    if separator == " ":
        line = line.replace("\t", " ").strip()
    is_one_line = is_comment or line.count('"') % 2 == 0
    lines = [line] if is_one_line else (f"{text}\n" for text in chain([line], following))
    try:
        return next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=not is_one_line))
    except csv.Error:
        return []
