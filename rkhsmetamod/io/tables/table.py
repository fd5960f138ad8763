"""A table of runs, from a file as people save it. docs/tables.md lists what is understood."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod.data.columns import missing_cells
from rkhsmetamod.io.atomic import FilePath

from .bookkeeping import IDENTIFIES, REPORTED, bookkeeping, has_repeats, identifies_runs
from .cells import Decimals, TableColumn, decimal_marks, is_missing, number
from .exports import HEAD_ROWS, remarks, require_rows_of_runs
from .layout import NoRunsError, find_layout
from .rows import split_text
from .text import LINE_END, decode, find_name, loose, read_bytes, require_name, tidy
from .workbook import is_workbook, read_sheet

_CODES = "If a word marks a failed run, give it as --missing."


@contextmanager
def about(path: FilePath) -> Iterator[None]:
    """Errors about a file's content begin with its name."""
    try:
        yield
    except ValueError as error:
        kind = NoRunsError if isinstance(error, NoRunsError) else ValueError
        raise kind(f"{'standard input' if str(path) == '-' else path}: {error}") from None


@dataclass
class Table:
    """Columns are read only when asked for, so one that is not used cannot be at fault.

    Frames are indexed by the file's row numbers. `notes` gathers every choice that the user should see.
    """

    path: FilePath
    columns: dict[str, TableColumn]
    has_header: bool
    notes: list[str] = field(default_factory=list)

    def has(self, name: str) -> bool:
        return find_name(name, list(self.columns)) is not None

    def select(self, requests: Sequence[str]) -> list[str]:
        """The columns meant by names, by lists of names with commas, or by patterns with * and ?."""
        with about(self.path):
            return list(dict.fromkeys(name for request in requests for name in self._matches(request)))

    def likely_inputs(self, names: Sequence[str], declared: Collection[str] = ()) -> list[str]:
        """`names`, without the columns that are empty or only keep the books, unless they are `declared`."""
        kept, results, reasons, first = [], [], bookkeeping(self.columns), next(iter(self.columns))
        if len(names) == len(self.columns):  # the output is yet to be chosen, and must be found among them
            reasons = {name: reason for name, reason in reasons.items() if reason != REPORTED}
        for name in names:
            column = self.columns[name]
            if name in declared:
                kept.append(name)
            elif column.is_empty():
                self.notes.append(f"Column {name} is empty, and was left out.")
            elif reasons.get(name) == REPORTED:
                results.append(name)
            elif len(names) > 1 and (name in reasons or identifies_runs(column, name == first)):
                reason = reasons.get(name, IDENTIFIES)
                self.notes.append(f"Column {name} {reason}, and was left out. --columns keeps it.")
                if loose(name) == "[run number]" and has_repeats(column):
                    self.notes.append(f"A run has several rows. --groups '{name}' keeps them in one fold.")
            else:
                kept.append(name)
        if results:
            self.notes.append(f"Left out as other results of the runs: {some(results)}. --columns keeps them.")
        return kept

    def frame(
        self, names: Sequence[str], *, numeric: Collection[str] = (), labelled: Collection[str] = ()
    ) -> pd.DataFrame:
        """A data frame of floats and categories. The content decides, unless a column is `numeric` or `labelled`."""
        columns: dict[str, Any] = {}
        with about(self.path):
            for name in names:
                column = self.columns[name]
                values = column.labels() if name in labelled else column.values(self.notes, numeric=name in numeric)
                columns[name] = pd.Categorical(values) if values.dtype == object else values
                if values.dtype == object:
                    self._note_similar(name, list(columns[name].categories))
        return pd.DataFrame(columns, self._index())

    def outputs(self, names: Sequence[str], codes: Sequence[str] = ()) -> pd.DataFrame:
        """Numbers, or the two words of an outcome. Cells that hold one of the failure `codes` are missing."""
        columns, numbers = {}, _coded(codes)
        for name in names:
            column = self._without(name, codes)
            words = {label for label in set(column.labels()) if label and not is_missing(label)}
            words_only = not any(character.isdigit() for word in words for character in word)
            with about(self.path):
                if words_only and 2 < len(words) <= 6:
                    counts = some(
                        f"{word!r} ({n})" for word, n in Counter(column.labels()).most_common() if word in words
                    )
                    raise ValueError(f"column {name} should hold numbers or just two words, but has {counts}. {_CODES}")
            values = pd.Series(self._output(column, numeric=not (words_only and len(words) == 2)), self._index())
            columns[name] = values.where(values.isin(words) if values.dtype == object else ~values.isin(numbers))
        return pd.DataFrame(columns)

    def numbers(self, names: Sequence[str], codes: Sequence[str] = ()) -> pd.DataFrame:
        """As `outputs`, for the many columns of a curve, which cannot be outcomes."""
        values = np.column_stack([self._output(self._without(name, codes), numeric=True) for name in names])
        return pd.DataFrame(np.where(np.isin(values, _coded(codes)), np.nan, values), self._index(), list(names))

    def frame_for(self, inputs: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
        """A fitted model's inputs, under its names. Those that hold labels have levels, and take its spelling."""
        columns = {}
        with about(self.path):
            if not self.has_header and len(self.columns) == len(inputs):
                self.rename(list(inputs))
            names = [require_name(wanted, list(self.columns), "column") for wanted in inputs]
            for (wanted, levels), name in zip(inputs.items(), names, strict=True):
                if names.count(name) > 1 and wanted != name:
                    raise ValueError(f"there is no column {wanted!r}, which is another input than {name!r}")
                column = self.columns[name]
                columns[name] = _as_levels(column, levels) if levels else column.values(self.notes, numeric=True)
        frame = pd.DataFrame(columns, self._index())
        self.require_complete(frame, "A prediction needs every input.")
        return frame.set_axis(list(inputs), axis=1)

    def require_complete(self, frame: pd.DataFrame, remedy: str) -> None:
        gaps = missing_cells(frame)
        places = [
            f"column {name} in row{'s' * int(gap.sum() > 1)} {some(frame.index[gap], 12)}"
            for name, gap in gaps.items()
            if gap.any()
        ]
        if places:
            count = f"{gaps.any(axis=1).sum():,} of {len(frame):,} rows"
            with about(self.path):
                raise ValueError(f"a value is missing or infinite in {count}: {'; '.join(places[:5])}. {remedy}")

    def rename(self, names: Sequence[str]) -> None:
        """Give names to the first columns of a table without a header."""
        names = [*names, *list(self.columns)[len(names) :]]
        columns = zip(names, self.columns.values(), strict=True)
        self.columns = {name: TableColumn(name, old.cells, old.rows, old.decimals) for name, old in columns}
        self.notes[:] = [note for note in self.notes if "no header" not in note]
        self.notes.append(f"The table has no header, so its columns were taken to be {some(names, 12)}.")

    def _without(self, name: str, codes: Sequence[str]) -> TableColumn:
        old = self.columns[name]
        return replace(old, cells=["" if tidy(cell) in codes else cell for cell in old.cells]) if codes else old

    def _output(self, column: TableColumn, *, numeric: bool) -> np.ndarray:
        with about(self.path):
            try:
                return column.values(self.notes, numeric=numeric)
            except ValueError as error:
                raise ValueError(f"{error} {_CODES}") from None

    def _index(self) -> pd.Index:
        return pd.Index(next(iter(self.columns.values())).rows, name="row")

    def _matches(self, request: str) -> list[str]:
        names = list(self.columns)
        if (name := find_name(request, names)) is not None:
            return [name]
        if "," in request:
            return [name for part in request.split(",") if part.strip() for name in self._matches(part)]
        pattern = loose(request).replace("[", "[[]")  # brackets hold units
        return [name for name in names if fnmatchcase(loose(name), pattern)] or [require_name(request, names, "column")]

    def _note_similar(self, name: str, levels: list[str]) -> None:
        spellings: dict[str, str] = {}
        for level in levels:
            if (other := spellings.setdefault(level.casefold(), level)) != level:
                self.notes.append(f"Column {name} has both {other!r} and {level!r}, which count as two levels.")


def _coded(codes: Sequence[str]) -> list[float]:
    return [value for code in codes if (value := number(code, ".")) is not None]


def _as_levels(column: TableColumn, levels: Sequence[Any]) -> np.ndarray:
    spelled = {level if isinstance(level, str) else f"{level:.15g}": level for level in levels}
    labels, found = column.labels(), dict[Any, Any]({None: None})
    for label in set(labels) - {None}:
        values = (number(label, mark) for mark in ".,")
        spellings = [label, label.removeprefix("'"), *(f"{value:.15g}" for value in values if value is not None)]
        spellings.append({"true": "1", "false": "0"}.get(label.lower(), label))
        names = (find_name(spelling, list(spelled)) for spelling in spellings)
        if (name := next((name for name in names if name is not None), None)) is not None:
            found[label] = spelled[name]
    if unseen := column.quote(label not in found for label in labels):
        raise ValueError(f"column {column.name} has {unseen}; the model knows only the levels {some(spelled, 12)}")
    return np.array([found[label] for label in labels], dtype=object)


def read_table(
    path: FilePath, *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> Table:
    """Read text or a workbook, as its content says and whatever its name. `decimal` is "." or ","."""
    notes: list[str] = []
    with about(path):
        content = read_bytes(path)
        if is_workbook(content):
            rows, separator = read_sheet(content, sheet, decimal or "."), None
            require_rows_of_runs(",".join(row.cells) for row in rows[:HEAD_ROWS])
        elif sheet is not None:
            raise ValueError("it is not a workbook, so it has no sheets")
        else:
            text = decode(content, encoding, notes)
            require_rows_of_runs(islice(filter(str.strip, LINE_END.split(text, 4 * HEAD_ROWS)), HEAD_ROWS))
            rows, separator = split_text(text)
        layout = find_layout(rows, separator, notes)
        if not layout.columns:
            raise ValueError("it has no named column")
    notes += remarks(rows, layout)
    decimals = Decimals(decimal, _usual_mark(layout.columns.values(), separator))
    columns = {name: TableColumn(name, cells, layout.rows, decimals) for name, cells in layout.columns.items()}
    return Table(path, columns, layout.has_header, notes)


def _usual_mark(columns: Collection[Sequence[str]], separator: str | None) -> str | None:
    """The decimal mark for a column whose own cells, like 1.234, do not tell."""
    if separator is None:
        return "."
    marks = decimal_marks(cell for cells in columns for cell in cells[: 1 + 5000 // len(columns)])
    if len(marks) == 1:
        return next(iter(marks))
    return None if separator == ";" or marks else "."
