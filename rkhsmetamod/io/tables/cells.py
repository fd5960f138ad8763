"""A column of cells as numbers or as labels, with no guess that could change a value unseen."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .text import tidy

# Full-width digits and signs, the typographic minus, and the spaces and apostrophes that group thousands.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)} | {0x2212: "-", 0x2013: "-", 0x2019: "'"}
_PLAIN |= dict.fromkeys((0xA0, 0x2009, 0x202F), " ")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[ed][+-]?\d+)?|[+-]?inf(?:inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_BARE_EXPONENT = re.compile(r"^([+-]?\d?\.\d{3,})([+-][1-3]\d\d)$")  # Fortran drops the letter from three digits
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a fraction, or thousands
_WITH_UNIT = re.compile(r"([$€£¥]?) ?([+-]?\d(?:[\d.,' ]*\d)?(?:[eE][+-]?\d+)?) ?((?:[^\W\d_]|[%°$€£¥℃])\S{0,11})?")
_NO_NUMBER = re.compile(
    r"|n[./]?[ad]\.?|[+-]?nan(\(\w*\))?|<na>|null|none|nil|missing|[-\u2013\u2014?.]+|\*{2,}|#{2,}"
    r"|#[a-zä/0_]+[!?]|#n/?[avd]|-?1\.#(ind|qnan|inf)0*",
    re.IGNORECASE,
)
_NO_LABEL = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL", "null"}  # "None" and "Na" are good labels
_TRUTH = {"true": 1.0, "false": 0.0}
_FEW_LEVELS = 12


def plain(cell: str) -> str:
    return cell if cell.isascii() and cell.isprintable() else tidy(cell.translate(_PLAIN))


def number(cell: str, mark: str = ".") -> float | None:
    """The value of a cell whose decimal mark is `mark`, if it has one."""
    cell = _BARE_EXPONENT.sub(r"\1e\2", plain(cell))
    if not (match := _NUMBER[mark].fullmatch(cell)):
        return None
    return float(cell.replace(match[1] or " ", "").replace(mark, ".").lower().replace("d", "e"))


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    return _NO_NUMBER.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell))


def decimal_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells are numbers with a decimal point only, and how many with a decimal comma only."""
    readings = ([mark for mark in ".," if number(cell, mark) is not None] for cell in cells)
    return Counter(marks[0] for marks in readings if len(marks) == 1)


@dataclass(frozen=True)
class Decimals:
    """The decimal mark that the user gave, and the one that the rest of the file suggests."""

    given: str | None
    usual: str | None


@dataclass(frozen=True)
class TableColumn:
    name: str
    cells: Sequence[str]
    rows: Sequence[int]
    decimals: Decimals

    def values(self, notes: list[str], *, numeric: bool = False) -> np.ndarray:
        """Floats with NaN for what is missing; or, unless they must be `numeric`, labels with None."""
        if (numbers := self._plain_numbers()) is not None:
            return numbers
        counts = Counter(cell for cell in self.cells if not is_missing(cell))
        if counts and all(cell.lower() in _TRUTH for cell in counts):
            return np.array([_TRUTH.get(cell.lower(), np.nan) for cell in self.cells])
        if not counts and not numeric:
            return self.labels()
        words = {cell for cell in counts if not is_number(cell)}
        if len(words) == len(counts) and (bare := self._without_unit(words, notes)):
            return bare.values(notes, numeric=True)
        few_words = 2 * sum(counts[word] for word in words) <= counts.total() or 2 * len(words) < len(counts)
        measures = len(counts) > _FEW_LEVELS and 2 * sum(map(_is_measure, counts)) > len(counts)
        if numeric or few_words or measures:
            return self._numbers(counts, notes, numeric)
        return self.labels()

    def is_empty(self) -> bool:
        return all(map(is_missing, self.cells)) and len(set(self.cells) - _NO_LABEL) < 2

    def labels(self) -> np.ndarray:
        tidied = {cell: None if tidy(cell) in _NO_LABEL else tidy(cell) for cell in set(self.cells)}
        return np.array([tidied[cell] for cell in self.cells], dtype=object)

    def quote(self, wrong: Iterable[object]) -> str:
        """The first few cells at which `wrong` is true, with their rows."""
        cells = zip(wrong, self.cells, self.rows, strict=True)
        return some((f"{tidy(cell)[:40]!r} in row {row}" for is_wrong, cell, row in cells if is_wrong), 3)

    def _plain_numbers(self) -> Floats | None:
        """The quick way, for a column that a program wrote."""
        if self.decimals.given == "," or "_" in "".join(self.cells):
            return None
        try:
            numbers = np.array(self.cells, dtype=float)
        except ValueError:
            return None
        is_clear = "." in (self.decimals.given, self.decimals.usual) or not any(map(_EITHER.fullmatch, self.cells))
        return numbers if is_clear else None

    def _without_unit(self, words: set[str], notes: list[str]) -> "TableColumn | None":
        matches = {word: match for word in words if (match := _WITH_UNIT.fullmatch(plain(word)))}
        units = {match[1] + (match[3] or "") for match in matches.values()}
        if len(matches) < len(words) or len(units) != 1 or units == {""}:
            return None
        notes.append(f"Column {self.name} was read as numbers, without their unit {units.pop()!r}.")
        cells = [matches[cell][2] if cell in matches else cell for cell in self.cells]
        return TableColumn(self.name, cells, self.rows, self.decimals)

    def _numbers(self, counts: Counter[str], notes: list[str], numeric: bool) -> Floats:
        marks = decimal_marks(counts)
        mark = self.decimals.given or (marks.most_common(1)[0][0] if marks else self.decimals.usual)
        values = {cell: number(cell, mark or ".") for cell in counts}
        if wrong := {cell for cell, value in values.items() if value is None}:
            remedy = "Correct the file."
            if any(map(is_number, wrong)):
                remedy = f"The column's decimal mark is {mark!r}: correct the file."
            elif not numeric:
                remedy = 'Correct the file or, if the values are labels, declare it "categorical" with --inputs.'
            found = self.quote(cell in wrong for cell in self.cells)
            raise ValueError(f"column {self.name} should hold numbers, but has {found}. {remedy}")
        unclear = {cell for cell in counts if (match := _EITHER.fullmatch(plain(cell))) and match[1] != mark}
        if unclear and not self.decimals.given:
            self._check_thousands(unclear, set(counts) - unclear, mark, notes)
        return np.array([values.get(cell) for cell in self.cells], dtype=float)

    def _check_thousands(self, unclear: set[str], others: set[str], mark: str | None, notes: list[str]) -> None:
        """Among fractions, a lone 1,234 is more likely a slip of the decimal mark than a thousand."""
        separator, found = "," if mark == "." else ".", self.quote(cell in unclear for cell in self.cells)
        if mark and any(separator in cell for cell in others):
            return
        if not mark or len(unclear) == 1 or any(mark in cell for cell in others):
            raise ValueError(
                f"column {self.name} has {found}, which could be a fraction or thousands. "
                "Correct the file, or say which mark is decimal with --decimal point or --decimal comma."
            )
        notes.append(f"In column {self.name}, {separator!r} was read as grouping thousands: {found}.")


def _is_measure(cell: str) -> bool:
    return _WITH_UNIT.fullmatch(plain(cell)) is not None
