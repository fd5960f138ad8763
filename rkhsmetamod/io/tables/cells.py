"""Turn a column of text cells into numbers or labels, with no guess that could change a value unseen.

Each cell is a number, a missing value (empty, NA, #DIV/0! and the like) or else a *word*. The hard case is a number
such as 1,234, which is a fraction where the decimal mark is a comma, and a thousand where it is a point. The column's
other cells settle that, or else the rest of the file. If neither does, the user is asked.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .text import tidy

_FULL_WIDTH_OFFSET = 0xFEE0  # from an ASCII character's code to that of its full-width form in East Asian text
_TO_ASCII: dict[int, int | str] = {
    **{code: code - _FULL_WIDTH_OFFSET for code in range(0xFF0B, 0xFF1A)},  # signs, comma, point and digits
    **dict.fromkeys((0x2212, 0x2013), "-"),  # the typographic minus and the en dash
    0x2019: "'",  # the apostrophe and the spaces that group thousands
    **dict.fromkeys((0xA0, 0x2009, 0x202F), " "),
}
# A number's pattern for each decimal mark. Group 1 is the character that groups its thousands, if it has one.
# The exponent may have Fortran's d in place of e.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][+-]?\d+)?|[+-]?inf(?:inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
# Fortran drops the letter from an exponent of three digits: 0.1234-101.
_BARE_EXPONENT = re.compile(r"^([+-]?\d?\.\d{3,})([+-][1-3]\d\d)$")
_FRACTION_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # such as 1,234. Group 1 is the mark.
# Such as $5 or 6.5 kg. The groups are a leading currency sign, the number, and a trailing unit.
_WITH_UNIT = re.compile(r"([$€£¥]?) ?([+-]?\d(?:[\d.,' ]*\d)?(?:[eE][+-]?\d+)?) ?((?:[^\W\d_]|[%°$€£¥℃])\S{0,11})?")
# What people, spreadsheets and the runtimes of C and Fortran write in place of a number.
_MISSING_NUMBER = re.compile(
    r"|n[./]?[ad]\.?|[+-]?nan(\(\w*\))?|<na>|null|none|nil|missing|[-\u2013\u2014?.]+|\*{2,}|#{2,}"
    r"|#[a-zä/0_]+[!?]|#n/?[avd]|-?1\.#(ind|qnan|inf)0*",
    re.IGNORECASE,
)
# Fewer spellings are missing among labels, because "None", "Na" and "-" are good labels.
_MISSING_LABELS = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "null"}
_BOOLEANS = {"true": 1.0, "false": 0.0}

# Up to this many distinct cells such as 304L and 316Ti are taken as labels. More are taken as measurements in mixed
# units, which are refused. A higher limit would let more such faulty columns pass as categories.
_MOST_LEVELS_WITH_DIGITS = 12
# How much of a faulty column an error shows: enough to find the cells, on about one line.
_QUOTED_CELLS = 3
_QUOTED_CHARACTERS = 40


def _ascii_digits(cell: str) -> str:
    """Return the tidied cell, with typographic digits, signs and spaces in their ASCII forms."""
    if cell.isascii() and cell.isprintable():
        return cell
    return tidy(cell.translate(_TO_ASCII))


def parse_number(cell: str, mark: str = ".") -> float | None:
    """Return the cell's value when `mark` is the decimal mark, or None if the cell is then no number."""
    cell = _BARE_EXPONENT.sub(r"\1e\2", _ascii_digits(cell))
    match = _NUMBER[mark].fullmatch(cell)
    if not match:
        return None
    if thousands_mark := match[1]:
        cell = cell.replace(thousands_mark, "")
    return float(cell.replace(mark, ".").lower().replace("d", "e"))


def is_number(cell: str) -> bool:
    """Return whether the cell is a number, with a decimal point or with a decimal comma."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Return whether the cell is empty, or is one of the usual ways to write a missing number."""
    return _MISSING_NUMBER.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Return whether the cell is text: neither a number nor a missing value."""
    return not (is_missing(cell) or is_number(cell))


def count_decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """Count, under "." and ",", the cells that are numbers with only that decimal mark. 7 and 1,234 suit both."""
    counts: Counter[str] = Counter()
    for cell in cells:
        marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(marks) == 1:
            counts[marks[0]] += 1
    return counts


@dataclass(frozen=True)
class DecimalMarks:
    """What is known of the decimal mark from outside a column. Each field is ".", "," or None."""

    given: str | None  # by the user, with --decimal
    usual: str | None  # in the file as a whole


@dataclass(frozen=True)
class TableColumn:
    """One column of a table, still as text."""

    name: str
    cells: Sequence[str]  # one for each run
    row_numbers: Sequence[int]  # each cell's row in the file, from 1, for messages
    marks: DecimalMarks

    def values(self, notes: list[str], *, numeric: bool = False) -> np.ndarray:
        """Return the column as floats, with NaN where a value is missing, or else as `labels` gives it.

        The content decides which, unless `numeric` demands numbers. TRUE and FALSE are 1 and 0, and a unit that all
        cells share is dropped. A word in a column of numbers raises ValueError.
        """
        numbers = self._numbers_by_numpy()
        if numbers is not None:
            return numbers
        counts = Counter(cell for cell in self.cells if not is_missing(cell))
        if counts and all(cell.lower() in _BOOLEANS for cell in counts):
            return np.array([_BOOLEANS.get(cell.lower(), np.nan) for cell in self.cells])
        if not counts and not numeric:
            return self.labels()
        words = {cell for cell in counts if not is_number(cell)}
        if len(words) == len(counts) and (without_unit := self._without_unit(words, notes)):
            return without_unit.values(notes, numeric=True)
        if numeric or _is_meant_as_numbers(counts, words):
            return self._parsed_numbers(counts, notes, numeric)
        return self.labels()

    def is_empty(self) -> bool:
        """Return whether every cell is missing. Two spellings such as "-" and "none" are two labels instead."""
        return all(map(is_missing, self.cells)) and len(set(self.cells) - _MISSING_LABELS) < 2

    def labels(self) -> np.ndarray:
        """Return the tidied cells as an array of objects, with None where a label is missing."""
        tidied = {cell: None if tidy(cell) in _MISSING_LABELS else tidy(cell) for cell in set(self.cells)}
        return np.array([tidied[cell] for cell in self.cells], dtype=object)

    def quote(self, is_faulty: Iterable[object]) -> str:
        """Return the first few cells at which `is_faulty` is true, with their rows, for a message. "" if none is."""
        cells = zip(is_faulty, self.cells, self.row_numbers, strict=True)
        quotes = (f"{tidy(cell)[:_QUOTED_CHARACTERS]!r} in row {row}" for faulty, cell, row in cells if faulty)
        return some(quotes, _QUOTED_CELLS)

    def _numbers_by_numpy(self) -> Floats | None:
        """Convert a column that a program wrote, the quick way. Return None if NumPy fails, or might misread it."""
        if self.marks.given == "," or "_" in "".join(self.cells):  # NumPy would read the slip 9_75 as 975
            return None
        try:
            numbers = np.array(self.cells, dtype=float)
        except ValueError:
            return None
        is_point_known = "." in (self.marks.given, self.marks.usual)
        if is_point_known or not any(map(_FRACTION_OR_THOUSANDS.fullmatch, self.cells)):
            return numbers
        return None

    def _without_unit(self, words: set[str], notes: list[str]) -> "TableColumn | None":
        """If all `words` are numbers with one unit, as in 5 kg, return the column without the unit. Otherwise None."""
        matches = {word: match for word in words if (match := _WITH_UNIT.fullmatch(_ascii_digits(word)))}
        units = {match[1] + (match[3] or "") for match in matches.values()}
        if len(matches) < len(words) or len(units) != 1 or units == {""}:
            return None
        notes.append(f"Column {self.name} was read as numbers, without their unit {units.pop()!r}.")
        return replace(self, cells=[matches[cell][2] if cell in matches else cell for cell in self.cells])

    def _parsed_numbers(self, counts: Counter[str], notes: list[str], numeric: bool) -> Floats:
        """Parse the column with one decimal mark. `counts` has the distinct cells that are not missing."""
        mark = self._decimal_mark(counts)
        values = {cell: parse_number(cell, mark or ".") for cell in counts}
        unreadable = {cell for cell, value in values.items() if value is None}
        if unreadable:
            remedy = "Correct the file."
            if any(map(is_number, unreadable)):
                remedy = f"The column's decimal mark is {mark!r}: correct the file."
            elif not numeric:
                remedy = 'Correct the file or, if the values are labels, declare it "categorical" with --inputs.'
            quoted = self.quote(cell in unreadable for cell in self.cells)
            raise ValueError(f"column {self.name} should hold numbers, but has {quoted}. {remedy}")
        if not self.marks.given:
            self._check_thousands(set(counts), mark, notes)
        return np.array([values.get(cell) for cell in self.cells], dtype=float)

    def _decimal_mark(self, distinct_cells: Iterable[str]) -> str | None:
        """Return the mark that the user gave, or else the one that most cells need, or else the file's usual one."""
        if self.marks.given:
            return self.marks.given
        counts = count_decimal_marks(distinct_cells)
        return counts.most_common(1)[0][0] if counts else self.marks.usual

    def _check_thousands(self, distinct_cells: set[str], mark: str | None, notes: list[str]) -> None:
        """Decide whether cells such as 1,234, whose mark is not the decimal `mark`, may be read as thousands.

        They may if another cell plainly groups its thousands so, as 1,234,567 does. Several of them among whole
        numbers may too, with a note. Otherwise they are as likely to be slips of the decimal mark, and are refused.
        """
        ambiguous = set()
        for cell in distinct_cells:
            match = _FRACTION_OR_THOUSANDS.fullmatch(_ascii_digits(cell))
            if match and match[1] != mark:
                ambiguous.add(cell)
        if not ambiguous:
            return
        others = distinct_cells - ambiguous
        thousands_mark = "," if mark == "." else "."
        if mark and any(thousands_mark in cell for cell in others):
            return
        quoted = self.quote(cell in ambiguous for cell in self.cells)
        if not mark or len(ambiguous) == 1 or any(mark in cell for cell in others):
            raise ValueError(
                f"column {self.name} has {quoted}, which could be a fraction or thousands. "
                "Correct the file, or say which mark is decimal with --decimal point or --decimal comma."
            )
        notes.append(f"In column {self.name}, {thousands_mark!r} was read as grouping thousands: {quoted}.")


def _is_meant_as_numbers(counts: Counter[str], words: set[str]) -> bool:
    """Return whether a column is one of numbers, in which any `words` are faults, and not one of labels.

    `counts` says how often each cell that is not missing occurs. The column is numeric if the words are a minority,
    of the cells or of the distinct cells; or if it has many distinct cells, and most are numbers with some unit.
    """
    n_word_cells = sum(counts[word] for word in words)
    if n_word_cells <= counts.total() / 2 or len(words) < len(counts) / 2:
        return True
    if len(counts) <= _MOST_LEVELS_WITH_DIGITS:
        return False
    n_measurements = sum(1 for cell in counts if _WITH_UNIT.fullmatch(_ascii_digits(cell)))
    return n_measurements > len(counts) / 2
