"""Text as rows of cells, whatever separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from .cells import is_number
from .text import LINE_END

MAX_CELLS = 10_000_000
MAX_COLUMNS = 20_000  # for a curve's points
SAMPLE_ROWS = 200

_SEPARATORS = "\t;|, "  # a space stands for any run of blanks
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)  # Excel's convention
_NAME = re.compile(r"[^-+.,\d]")
_COMMENT = re.compile(r"\s*(#(?!#+\s*[,;\t]|n/?[avd]\b|[a-zä/0_]+[!?])|%|!|//|```)", re.IGNORECASE)  # #N/A is a cell
_RULE = re.compile(r"[-=_~+:|#%!/\u2013\u2014\u2500-\u257f]*")
_STROKE = re.compile(r"[-=_~\u2013\u2014\u2500-\u257f]{3}|:-|-:")
_WRAPPED = re.compile(r'"((?:[^"]|"")*+)"[,;\t ]*')


class Row(NamedTuple):
    """`number` counts from 1, as an editor or a spreadsheet does. `line` is kept where blanks separate."""

    number: int
    cells: list[str]
    is_comment: bool = False
    line: str = ""


def is_rule(row: Row) -> bool:
    """A line of dashes or the like. A few signs, as in a factorial design, are not one."""
    return all(map(_RULE.fullmatch, row.cells)) and any(map(_STROKE.search, row.cells))


def require_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise ValueError(
            f"it spans {rows:,} rows and {columns:,} columns; the limits are {MAX_CELLS:,} cells and "
            f"{MAX_COLUMNS:,} columns. Read it in Python, with pandas or Dask."
        )


def usual_length(rows: Iterable[Row]) -> int:
    """The most frequent number of cells; in a tie, that of the later row."""
    lengths = Counter(reversed([len(row.cells) for row in rows]))
    return lengths.most_common(1)[0][0] if lengths else 0


def split_text(text: str) -> tuple[list[Row], str]:
    """The rows that hold anything, and their separator."""
    require_size(max(text.count("\n"), text.count("\r")), 1)
    lines = LINE_END.split(text)
    if declared := _DECLARED.fullmatch(lines[0]):
        separator, lines[0] = declared[1], ""
    else:
        separator = max(_SEPARATORS, key=lambda separator: _merit(lines, separator))
        lines, separator = _unwrapped(lines, separator)
    require_size(sum(map(bool, lines)), usual_length(islice(split_rows(lines, separator), 20)))
    rows, cells = [], 0
    for row in split_rows(lines, separator):
        rows.append(row)
        cells += len(row.cells)
        if cells > MAX_CELLS or (len(row.cells) > MAX_COLUMNS and not row.is_comment):
            require_size(len(rows), -(-cells // len(rows)) if cells > MAX_CELLS else len(row.cells))
    return rows, separator


def _unwrapped(lines: list[str], separator: str) -> tuple[list[str], str]:
    """A spreadsheet that opens a file with the wrong separator saves each whole row as one quoted cell."""

    def bare(line: str) -> str:
        match = _WRAPPED.fullmatch(line)
        return match[1].replace('""', '"') if match else line

    head = [bare(line) for line in lines[:SAMPLE_ROWS]]
    inner = [new for new, old in zip(head, lines, strict=False) if new != old]
    if 2 * sum(map(is_number, inner)) >= len(inner):  # "1,5" is one number
        return lines, separator
    merit, best = max((_merit(head, mark), mark) for mark in "\t;,")
    # Only a header that fits rows of numbers is proof.
    if merit[0] > max(1, _merit(lines, separator)[0]):
        return [bare(line) for line in lines], best
    return lines, separator


def _merit(lines: list[str], separator: str) -> tuple[bool | int, ...]:
    """A good separator gives rows of one length under a header of that length, and leaves numbers whole."""
    rows: list[Row] = []
    with suppress(ValueError):  # the rows up to a faulty quote still tell
        live = (row for row in split_rows(lines, separator) if not (row.is_comment or is_rule(row)))
        rows.extend(islice(live, SAMPLE_ROWS))
    numeric = [i for i, row in enumerate(rows) if any(map(is_number, row.cells[:20]))]
    length = usual_length([rows[i] for i in numeric] if 4 * len(numeric) > len(rows) else rows)
    body = [i for i, row in enumerate(rows) if len(row.cells) == length]
    digits = sum(len(cell) for i in body[-20:] for cell in rows[i].cells[:50] if is_number(cell))
    if not body or (length == 1 and not digits):
        return (-1,)
    if separator == " " and length > 2 and all(_is_punctuated(rows[i].cells) for i in body[-20:]):
        return (-1,)
    is_regular = 4 * len(body) >= 3 * (len(rows) - body[0])
    first_run = min(set(numeric) & set(body), default=len(rows))
    headers = {len(row.cells) for row in rows[: min(body[0] + 1, first_run)] if _could_be_names(row.cells)}
    is_near = bool(headers & {length, length + 1, max(2, length - 1)})  # as with row names, or a last separator
    fit = is_regular * (is_near + (length in headers and length > 1 and len(body) > 1))
    if not digits:  # any message has blanks, so that they alone prove nothing
        fit = min(fit, separator != " ")
    return fit, length > 1, is_regular, bool(fit and digits) and separator != " ", digits


def _is_punctuated(cells: list[str]) -> bool:
    """Blanks that follow commas only pad the cells, though "0," would pass for a number."""
    return sum(cell.endswith((",", ";")) for cell in cells[:50]) > 1 and cells[0].endswith((",", ";"))


def _could_be_names(cells: list[str]) -> bool:
    return 2 * sum(map(bool, map(_NAME.match, cells))) >= len(cells) and not any(' "' in cell for cell in cells)


def split_rows(lines: list[str], separator: str) -> Iterator[Row]:
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        is_comment = _COMMENT.match(line) is not None
        if '"' not in line:
            cells = line.split(None if separator == " " else separator, MAX_CELLS)
        else:
            cells = _quoted(line, iter(()) if is_comment else (more for _, more in numbered), separator, is_comment)
            if not cells:
                raise ValueError(f'row {number} opens a quote (") that is not closed at the end of a cell')
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(number, cells, is_comment, line if separator == " " else "")


def _quoted(line: str, following: Iterator[str], separator: str, lenient: bool) -> list[str]:
    """A quoted cell may go on over the following lines. A stray quote must not swallow them."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    is_whole = lenient or line.count('"') % 2 == 0
    lines = [line] if is_whole else (f"{text}\n" for text in chain([line], following))
    try:
        return next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=not is_whole))
    except csv.Error:
        return []
