"""Read the file of `--inputs`, which declares each input's law (its probability distribution) and its group.

The file is either a SALib parameter file, with a line "name low high [group [law]]" for each input, or TOML. The TOML
holds an entry for each input, or else the lists of a SALib problem.
"""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rkhsmetamod.inputs.declared import is_salib_problem, read_inputs
from rkhsmetamod.io.atomic import FilePath

from .cells import is_number, parse_number
from .errors import naming_file
from .law_entries import SALIB_LAW_NAMES, salib_law, toml_law
from .rows import Row, split_into_cells
from .text import LINE_END, decode, read_bytes, require_name, tidy

_BOUND_HEADING = re.compile(r"(low|min|lb|bound|param|mean|from)", re.IGNORECASE)  # a header's second cell begins so
_TOML_LINE = re.compile(r"\s*(\[[^#]*\]\s*(#|$)|[^#\s][^#=]*=)")  # a [table], or key =


@dataclass
class DeclaredInputs:
    """What a file declares about the inputs, by their names."""

    laws: dict[str, Any] = field(default_factory=dict)  # each in a form that the argument `inputs` takes
    groups: dict[str, str] = field(default_factory=dict)  # the group's name, for each input that is in one

    def add(self, name: str, law: Any, group: Any = None) -> None:
        """Check one input's law, and record it. A group that is empty, NA or the input's own name means none."""
        if name in self.laws:
            raise ValueError(f"{name} is declared twice")
        self.laws[name] = read_inputs([law], [name])[0]
        if group not in (None, "", "NA", name):
            self.groups[name] = str(group)

    def laws_of(self, names: Sequence[str]) -> dict[str, Any]:
        """Return the laws of the inputs among `names` that have one."""
        return {name: law for name, law in self.laws.items() if name in names}

    def groups_of(self, names: Sequence[str]) -> dict[str, list[str]] | None:
        """Return each group's inputs among `names`, or None if none has a group. An input without one stands alone."""
        groups: dict[str, list[str]] = {}
        for name in names:
            groups.setdefault(self.groups.get(name, name), []).append(name)
        return groups if self.groups.keys() & names else None

    def for_columns(self, columns: Sequence[str]) -> "DeclaredInputs":
        """Return a copy with each name spelt as in a table's `columns`. A name that they lack raises ValueError."""
        renamed = DeclaredInputs()
        for name, law in self.laws.items():
            renamed.add(require_name(name, columns, "column"), law, self.groups.get(name))
        return renamed


def read_declared(path: FilePath, notes: list[str], encoding: str | None = None) -> DeclaredInputs:
    """Read a file of input laws. It is TOML if its name or any of its lines says so, or else a parameter file."""
    with naming_file(path):
        text = decode(read_bytes(path), encoding, notes)
        is_toml = str(path).lower().endswith(".toml") or any(map(_TOML_LINE.match, LINE_END.split(text)))
        declared = _from_toml(text) if is_toml else _from_parameter_file(text)
        if not declared.laws:
            raise ValueError("it declares no input")
    return declared


def _from_parameter_file(text: str) -> DeclaredInputs:
    """Read SALib's parameter file, which has a row for each input. An error names its row."""
    rows = _parameter_rows(text)
    if rows and _BOUND_HEADING.match(" ".join(rows[0].cells[1:])):
        rows = rows[1:]  # SALib has no header, but people add one in a spreadsheet
    declared = DeclaredInputs()
    for row in rows:
        try:
            declared.add(*_read_parameter_row(row))
        except ValueError as error:
            raise ValueError(f"row {row.number}: {error}") from None
    return declared


def _parameter_rows(text: str) -> list[Row]:
    """Return a parameter file's rows without comments, split at the separator that gives most of them two bounds."""
    lines = [re.sub(r"\s#.*", "", line) for line in LINE_END.split(text)]
    readings = []
    for separator in "\t;, ":
        try:
            readings.append([row for row in split_into_cells(lines, separator) if not row.is_comment])
        except ValueError:  # the quotes do not suit this separator
            continue
    return max(readings, key=lambda rows: sum(map(_has_bounds, rows)), default=[])


def _has_bounds(row: Row) -> bool:
    """Return whether the row has two numbers after its name."""
    return len(row.cells) > 2 and all(map(is_number, row.cells[1:3]))


def _read_parameter_row(row: Row) -> tuple[str, Any, str]:
    """Return the name, the law and the group in a row "name low high [group [law]]". The law is uniform by default."""
    if not _has_bounds(row) or any(row.cells[5:]):
        raise ValueError(f"expected 'name low high [group [law]]', but found {' '.join(row.cells)[:60]!r}")
    name, low, high, group, law_name = [*row.cells, "", ""][:5]
    if group in SALIB_LAW_NAMES and not law_name:
        raise ValueError(f"{group} stands where a group's name belongs. Write 'NA {group}'.")
    name = tidy(name)
    law = salib_law(name, law_name.lower() or "unif", [_read_bound(low), _read_bound(high)])
    return name, law, tidy(group)


def _read_bound(cell: str) -> float | None:
    """Return a bound's value, with either decimal mark. 1.500 is one and a half, but 1,500 is refused as ambiguous."""
    with_point = parse_number(cell, ".")
    with_comma = parse_number(cell, ",")
    if "," in cell and with_point is not None and with_comma is not None:
        raise ValueError(f"{cell!r} could be a fraction or thousands. Write it with a decimal point, or with no comma.")
    return with_comma if with_point is None else with_point


def _from_toml(text: str) -> DeclaredInputs:
    """Read TOML that holds an entry for each input, or a SALib problem. Either may stand in a table [inputs]."""
    try:
        entries = tomllib.loads("\n".join(LINE_END.split(text)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid TOML: {error}") from None
    if list(entries) == ["inputs"] and isinstance(entries["inputs"], dict) and "law" not in entries["inputs"]:
        entries = entries["inputs"]
    try:
        if is_salib_problem(entries):
            return _from_salib_problem(entries)
    except TypeError:
        raise ValueError("names, bounds, dists and groups must be lists, and each entry of bounds a list") from None
    declared = DeclaredInputs()
    for name, entry in entries.items():
        group = entry.pop("group", None) if isinstance(entry, dict) else None
        declared.add(name, toml_law(name, entry), group)
    return declared


def _from_salib_problem(problem: dict[str, Any]) -> DeclaredInputs:
    """Read SALib's parallel lists `names` and `bounds`, and the optional `dists` and `groups`."""
    names = [str(name) for name in problem["names"]]
    groups = problem.get("groups", names)
    if len(groups) != len(names):
        raise ValueError("names and groups differ in length")
    declared = DeclaredInputs()
    for name, law, group in zip(names, read_inputs(problem, names), groups, strict=True):
        declared.add(name, law, group)
    return declared
