"""Read a table of runs from a file as people save it, and hand out its columns as inputs or as outputs.

docs/tables.md lists the forms that are understood.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod.data.columns import missing_cells
from rkhsmetamod.io.atomic import FilePath

from .bookkeeping import IDENTIFIES_RUN, OTHER_RESULT, has_repeats, identifies_runs, tool_columns
from .cells import DecimalMarks, TableColumn, count_decimal_marks, is_missing, parse_number
from .errors import naming_file, plural
from .exports import PREAMBLE_ROWS, check_behavior_space, tool_notes
from .layout import find_layout
from .rows import split_text
from .text import LINE_END, caseless, decode, find_name, read_bytes, require_name, tidy
from .workbook import is_workbook, read_sheet

_FAILURE_CODE_HINT = "If a word marks a failed run, give it as --missing."
# An output with three to this many words is probably a pass/fail outcome with some failure codes or misspellings, so
# its error lists them all with their counts. An output with more words gets the error of any column of numbers.
_MOST_OUTCOME_WORDS = 6
_MOST_COLUMNS_IN_ERROR = 5  # keeps the message about missing values readable
_DECIMAL_MARK_SAMPLE = 5000  # cells, shared among the columns: enough to meet a fraction, and quick to parse
_PREAMBLE_LINES = 4 * PREAMBLE_ROWS  # leaves room for empty lines among the first rows


@dataclass
class Table:
    """A table of runs, whose columns stay text until they are asked for. So an unused column cannot be at fault.

    Every data frame that it returns has a row for each run, and is indexed by the file's row numbers.
    """

    path: FilePath
    columns: dict[str, TableColumn]  # by name, in the file's order
    has_header: bool  # if not, the names are x1, x2, ... until `rename` gives better ones
    notes: list[str] = field(default_factory=list)  # a sentence for each choice that the user should see

    @property
    def row_numbers(self) -> Sequence[int]:
        """Each run's row in the file, from 1."""
        return next(iter(self.columns.values())).row_numbers

    def has(self, name: str) -> bool:
        """Return whether a column has this name, in any letter case."""
        return find_name(name, list(self.columns)) is not None

    def select(self, requests: Sequence[str]) -> list[str]:
        """Return the names of the columns that the user's requests mean, each once.

        A request is a name, a list with commas, or a pattern with * and ?. One that means no column raises ValueError.
        """
        with naming_file(self.path):
            return list(dict.fromkeys(name for request in requests for name in self._names_meant_by(request)))

    def likely_inputs(self, names: Sequence[str], declared: Collection[str] = ()) -> list[str]:
        """Return `names` without empty columns, run numbers and a tool's own columns, and note what was left out.

        The `declared` names, for which the user gave a law, always stay.
        """
        reasons = tool_columns(self.columns)
        if len(names) == len(self.columns):  # the output is yet to be chosen, so the results must stay
            reasons = {name: reason for name, reason in reasons.items() if reason != OTHER_RESULT}
        first_name = next(iter(self.columns))
        inputs = []
        other_results = []
        for name in names:
            column = self.columns[name]
            if name in declared:
                inputs.append(name)
            elif column.is_empty():
                self.notes.append(f"Column {name} is empty, and was left out.")
            elif reasons.get(name) == OTHER_RESULT:
                other_results.append(name)
            elif len(names) > 1 and (name in reasons or identifies_runs(column, is_first=name == first_name)):
                reason = reasons.get(name, IDENTIFIES_RUN)
                self.notes.append(f"Column {name} {reason}, and was left out. --columns keeps it.")
                if caseless(name) == "[run number]" and has_repeats(column):
                    self.notes.append(f"A run has several rows. --groups '{name}' keeps them in one fold.")
            else:
                inputs.append(name)
        if other_results:
            self.notes.append(f"Left out as other results of the runs: {some(other_results)}. --columns keeps them.")
        return inputs

    def frame(
        self, names: Sequence[str], *, numeric: Collection[str] = (), labelled: Collection[str] = ()
    ) -> pd.DataFrame:
        """Return the named columns, as floats or as categories.

        Each column's content decides which, unless its name is in `labelled` (categories) or in `numeric` (floats).
        """
        columns: dict[str, Any] = {}
        with naming_file(self.path):
            for name in names:
                column = self.columns[name]
                values = column.labels() if name in labelled else column.values(self.notes, numeric=name in numeric)
                if values.dtype == object:
                    columns[name] = pd.Categorical(values)
                    self._note_levels_alike_but_for_case(name, list(columns[name].categories))
                else:
                    columns[name] = values
        return pd.DataFrame(columns, self._index())

    def outputs(self, names: Sequence[str], failure_codes: Sequence[str] = ()) -> pd.DataFrame:
        """Return the named columns as outputs: floats, or the two words of a pass/fail outcome.

        A cell that holds one of the `failure_codes`, such as "crashed" or "-999", becomes a missing value.
        """
        return pd.DataFrame({name: self._output(name, failure_codes) for name in names})

    def numeric_outputs(self, names: Sequence[str], failure_codes: Sequence[str] = ()) -> pd.DataFrame:
        """Return what `outputs` does, but always as floats. It is quicker, for the many columns of a curve."""
        columns = [self._output_values(self._without_codes(name, failure_codes), numeric=True) for name in names]
        values = np.column_stack(columns)
        is_failed = np.isin(values, _numeric_codes(failure_codes))
        return pd.DataFrame(np.where(is_failed, np.nan, values), self._index(), list(names))

    def frame_for_model(self, input_levels: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
        """Return the columns that a fitted model predicts from, with the model's names, order and spelling of levels.

        `input_levels` has each of the model's inputs, with its levels if it holds labels, or else with ().
        """
        columns = {}
        with naming_file(self.path):
            if not self.has_header and len(self.columns) == len(input_levels):
                self.rename(list(input_levels))
            names = [require_name(input_name, list(self.columns), "column") for input_name in input_levels]
            for (input_name, levels), name in zip(input_levels.items(), names, strict=True):
                if names.count(name) > 1 and input_name != name:  # the inputs T and t cannot share the column T
                    raise ValueError(f"there is no column {input_name!r}, which is another input than {name!r}")
                column = self.columns[name]
                columns[name] = _as_levels(column, levels) if levels else column.values(self.notes, numeric=True)
        frame = pd.DataFrame(columns, self._index())
        self.require_complete(frame, "A prediction needs every input.")
        return frame.set_axis(list(input_levels), axis=1)

    def require_complete(self, frame: pd.DataFrame, remedy: str) -> None:
        """Refuse a frame with missing or infinite values. The error gives their columns and rows, and then `remedy`."""
        missing = missing_cells(frame)
        locations = [
            f"column {name} in {plural('row', is_gap.sum())} {some(frame.index[is_gap], most=12)}"
            for name, is_gap in missing.items()
            if is_gap.any()
        ]
        if locations:
            count = f"{missing.any(axis=1).sum():,} of {len(frame):,} rows"
            where = "; ".join(locations[:_MOST_COLUMNS_IN_ERROR])
            with naming_file(self.path):
                raise ValueError(f"a value is missing or infinite in {count}: {where}. {remedy}")

    def rename(self, names: Sequence[str]) -> None:
        """Give names to the first columns of a table without a header, and replace the note that said it has none."""
        names = [*names, *list(self.columns)[len(names) :]]
        pairs = zip(names, self.columns.values(), strict=True)
        self.columns = {name: replace(column, name=name) for name, column in pairs}
        self.notes[:] = [note for note in self.notes if "no header" not in note]
        self.notes.append(f"The table has no header, so its columns were taken to be {some(names, most=12)}.")

    def _output(self, name: str, failure_codes: Sequence[str]) -> "pd.Series[Any]":
        """Return one column of `outputs`."""
        column = self._without_codes(name, failure_codes)
        labels = {label for label in set(column.labels()) if label and not is_missing(label)}
        has_digits = any(character.isdigit() for label in labels for character in label)
        if not has_digits and 2 < len(labels) <= _MOST_OUTCOME_WORDS:
            by_frequency = Counter(column.labels()).most_common()
            counts = some(f"{label!r} ({count})" for label, count in by_frequency if label in labels)
            with naming_file(self.path):
                raise ValueError(
                    f"column {name} should hold numbers or just two words, but has {counts}. {_FAILURE_CODE_HINT}"
                )
        is_outcome = not has_digits and len(labels) == 2
        values = pd.Series(self._output_values(column, numeric=not is_outcome), self._index())
        if values.dtype == object:
            return values.where(values.isin(labels))  # a label such as "-" is no third outcome, but a missing one
        return values.where(~values.isin(_numeric_codes(failure_codes)))

    def _without_codes(self, name: str, failure_codes: Sequence[str]) -> TableColumn:
        """Return the named column, with an empty cell in place of each one that spells a failure code."""
        column = self.columns[name]
        if not failure_codes:
            return column
        return replace(column, cells=["" if tidy(cell) in failure_codes else cell for cell in column.cells])

    def _output_values(self, column: TableColumn, *, numeric: bool) -> np.ndarray:
        """Return `column.values`, and add to any error that a word in an output may be a failure code."""
        with naming_file(self.path):
            try:
                return column.values(self.notes, numeric=numeric)
            except ValueError as error:
                raise ValueError(f"{error} {_FAILURE_CODE_HINT}") from None

    def _index(self) -> pd.Index:
        return pd.Index(self.row_numbers, name="row")

    def _names_meant_by(self, request: str) -> list[str]:
        """Return the columns for one request of `select`. It is tried as a name first, since a name may hold commas."""
        names = list(self.columns)
        found = find_name(request, names)
        if found is not None:
            return [found]
        if "," in request:
            return [name for part in request.split(",") if part.strip() for name in self._names_meant_by(part)]
        pattern = caseless(request).replace("[", "[[]")  # brackets hold units here, and are no part of the pattern
        matches = [name for name in names if fnmatchcase(caseless(name), pattern)]
        return matches or [require_name(request, names, "column")]  # which raises the error that suggests a name

    def _note_levels_alike_but_for_case(self, name: str, levels: list[str]) -> None:
        """Note levels such as Steel and steel, which count as two but are probably meant as one."""
        first_spellings: dict[str, str] = {}
        for level in levels:
            first = first_spellings.setdefault(level.casefold(), level)
            if first != level:
                self.notes.append(f"Column {name} has both {first!r} and {level!r}, which count as two levels.")


def _numeric_codes(failure_codes: Sequence[str]) -> list[float]:
    """Return the values of the failure codes that are numbers, so that the code -999 also matches the cell -999.0."""
    values = (parse_number(code, ".") for code in failure_codes)
    return [value for value in values if value is not None]


def _as_levels(column: TableColumn, levels: Sequence[Any]) -> np.ndarray:
    """Return the model's own level for each cell, or None for a missing one. An unknown label raises ValueError."""
    level_by_text = {level if isinstance(level, str) else f"{level:.15g}": level for level in levels}
    labels = column.labels()
    level_by_label: dict[Any, Any] = {None: None}
    for label in set(labels) - {None}:
        for spelling in _spellings(label):
            text = find_name(spelling, list(level_by_text))
            if text is not None:
                level_by_label[label] = level_by_text[text]
                break
    unknown = column.quote(label not in level_by_label for label in labels)
    if unknown:
        known = some(level_by_text, most=12)
        raise ValueError(f"column {column.name} has {unknown}; the model knows only the levels {known}")
    return np.array([level_by_label[label] for label in labels], dtype=object)


def _spellings(label: str) -> list[str]:
    """Return the texts that a label could stand for, the most literal first: 2,0 could be the level 2, and TRUE 1."""
    spellings = [label, label.removeprefix("'")]  # the commands' own CSV puts an apostrophe before a label such as +
    for mark in ".,":
        value = parse_number(label, mark)
        if value is not None:
            spellings.append(f"{value:.15g}")
    spellings.append({"true": "1", "false": "0"}.get(label.lower(), label))
    return spellings


def read_table(
    path: FilePath, *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> Table:
    """Read a text file or a workbook, as its content shows and whatever its name. The path "-" is standard input.

    `decimal` is "." or ",". Each of `sheet`, `encoding` and `decimal` is detected if it is None.
    """
    notes: list[str] = []
    with naming_file(path):
        content = read_bytes(path)
        if is_workbook(content):
            rows = read_sheet(content, sheet, decimal or ".")
            separator = None
            check_behavior_space(",".join(row.cells) for row in rows[:PREAMBLE_ROWS])
        elif sheet is not None:
            raise ValueError("it is not a workbook, so it has no sheets")
        else:
            text = decode(content, encoding, notes)
            check_behavior_space(islice(filter(str.strip, LINE_END.split(text, _PREAMBLE_LINES)), PREAMBLE_ROWS))
            rows, separator = split_text(text)
        layout = find_layout(rows, separator, notes)
        if not layout.columns:
            raise ValueError("it has no named column")
    notes += tool_notes(rows, layout)
    marks = DecimalMarks(given=decimal, usual=_usual_decimal_mark(layout.columns.values(), separator))
    columns = {name: TableColumn(name, cells, layout.row_numbers, marks) for name, cells in layout.columns.items()}
    return Table(path, columns, layout.has_header, notes)


def _usual_decimal_mark(columns: Collection[Sequence[str]], separator: str | None) -> str | None:
    """Return the file's decimal mark, for a column whose own cells, such as 1.234, do not tell; or None."""
    if separator is None:  # a workbook
        return "."
    cells_per_column = 1 + _DECIMAL_MARK_SAMPLE // len(columns)
    marks = count_decimal_marks(cell for cells in columns for cell in cells[:cells_per_column])
    if len(marks) == 1:
        return next(iter(marks))
    # With no evidence it is a point, except between semicolons, which countries with a decimal comma use.
    return None if separator == ";" or marks else "."
