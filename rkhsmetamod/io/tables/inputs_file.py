"""The laws of the inputs, from a SALib parameter file or from TOML."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from rkhsmetamod._messages import some
from rkhsmetamod.inputs.declared import is_salib_problem, law_of_levels, read_inputs
from rkhsmetamod.inputs.laws import discrete_law
from rkhsmetamod.io.atomic import FilePath

from .cells import is_number, number
from .rows import Row, split_rows
from .table import about
from .text import LINE_END, decode, loose, read_bytes, require_name, tidy

# A law's name in TOML: its SALib name, and its parameters in SALib's order.
_LAWS = {
    "uniform": ("unif", ("low", "high")),
    "loguniform": ("logunif", ("low", "high")),
    "normal": ("norm", ("mean", "sd")),
    "lognormal": ("lognorm", ("log_mean", "log_sd")),
    "truncnormal": ("truncnorm", ("low", "high", "mean", "sd")),
    "triangular": ("triang", ("low", "high", "mode")),
    "weibull": ("weibull", ("shape", "scale")),
}
_SALIB_LAWS = {salib for salib, _ in _LAWS.values()}
_KINDS_OF_LAW = f"{', '.join(_LAWS)}, discrete, categorical, empirical, or a name from scipy.stats"
_LARGEST_COUNT = 10**9  # far beyond it, SciPy's search for a discrete quantile does not end
_HEADER = re.compile(r"(low|min|lb|bound|param|mean|from)", re.IGNORECASE)
_TOML_LINE = re.compile(r"\s*(\[[^#]*\]\s*(#|$)|[^#\s][^#=]*=)")


@dataclass
class Declared:
    """By input: its law, in a form that `inputs` takes, and the group that it belongs to, if any."""

    laws: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, law: Any, group: Any = None) -> None:
        if name in self.laws:
            raise ValueError(f"{name} is declared twice")
        self.laws[name] = read_inputs([law], [name])[0]
        if group not in (None, "", "NA", name):
            self.groups[name] = str(group)

    def laws_of(self, names: Sequence[str]) -> dict[str, Any]:
        return {name: law for name, law in self.laws.items() if name in names}

    def groups_of(self, names: Sequence[str]) -> dict[str, list[str]] | None:
        """Each group's inputs among `names`, where one without a group stands alone. None if none has a group."""
        groups: dict[str, list[str]] = {}
        for name in names:
            groups.setdefault(self.groups.get(name, name), []).append(name)
        return groups if self.groups.keys() & names else None

    def for_columns(self, columns: Sequence[str]) -> "Declared":
        """The same, under the table's spelling of each name."""
        renamed = Declared()
        for name, law in self.laws.items():
            renamed.add(require_name(name, columns, "column"), law, self.groups.get(name))
        return renamed


def read_declared(path: FilePath, notes: list[str], encoding: str | None = None) -> Declared:
    with about(path):
        text = decode(read_bytes(path), encoding, notes)
        is_toml = str(path).lower().endswith(".toml") or any(map(_TOML_LINE.match, LINE_END.split(text)))
        declared = _from_toml(text) if is_toml else _from_parameter_file(text)
        if not declared.laws:
            raise ValueError("it declares no input")
    return declared


def _from_parameter_file(text: str) -> Declared:
    def has_bounds(row: Row) -> bool:
        return len(row.cells) > 2 and all(map(is_number, row.cells[1:3]))

    lines, readings = [re.sub(r"\s#.*", "", line) for line in LINE_END.split(text)], []
    for separator in "\t;, ":
        try:
            readings.append([row for row in split_rows(lines, separator) if not row.is_comment])
        except ValueError:
            continue
    rows = max(readings, key=lambda rows: sum(map(has_bounds, rows)), default=[])
    if rows and _HEADER.match(" ".join(rows[0].cells[1:])):
        rows = rows[1:]  # a header, which spreadsheets invite
    declared = Declared()
    for row in rows:
        cells = row.cells
        try:
            if not has_bounds(row) or any(cells[5:]):
                raise ValueError(f"expected 'name low high [group [law]]', but found {' '.join(cells)[:60]!r}")
            group, law = [*cells[3:], "", ""][:2]
            if group in _SALIB_LAWS and not law:
                raise ValueError(f"{group} stands where a group's name belongs. Write 'NA {group}'.")
            name = tidy(cells[0])
            declared.add(name, _salib_law(name, law.lower() or "unif", [*map(_bound, cells[1:3])]), tidy(group))
        except ValueError as error:
            raise ValueError(f"row {row.number}: {error}") from None
    return declared


def _bound(cell: str) -> float | None:
    point, comma = number(cell, "."), number(cell, ",")
    if "," in cell and None not in (point, comma):
        raise ValueError(f"{cell!r} could be a fraction or thousands. Write it with a decimal point, or with no comma.")
    return comma if point is None else point


def _salib_law(name: str, law: str, bounds: Sequence[Any]) -> Any:
    return read_inputs({"names": [name], "bounds": [bounds], "dists": [law]}, [name])[0]


def _from_toml(text: str) -> Declared:
    try:
        entries = tomllib.loads("\n".join(LINE_END.split(text)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid TOML: {error}") from None
    if list(entries) == ["inputs"] and isinstance(entries["inputs"], dict) and "law" not in entries["inputs"]:
        entries = entries["inputs"]
    declared = Declared()
    try:
        if is_salib_problem(entries):
            names = [str(name) for name in entries["names"]]
            groups = entries.get("groups", names)
            if len(groups) != len(names):
                raise ValueError("names and groups differ in length")
            for name, law, group in zip(names, read_inputs(entries, names), groups, strict=True):
                declared.add(name, law, group)
            return declared
    except TypeError:
        raise ValueError("names, bounds, dists and groups must be lists, and each entry of bounds a list") from None
    for name, entry in entries.items():
        group = entry.pop("group", None) if isinstance(entry, dict) else None
        declared.add(name, _toml_law(name, entry), group)
    return declared


def _toml_law(name: str, entry: Any) -> Any:
    if isinstance(entry, list) and len(entry) == 2 and all(map(_is_real, entry)):
        return tuple(entry)
    if isinstance(entry, dict) and "levels" in entry and entry.keys() <= {"levels", "law"}:
        return _levels(name, entry["levels"], entry.get("law"))
    if isinstance(entry, list):
        return _levels(name, entry, None)
    if not isinstance(entry, str | dict):
        raise ValueError(
            f'the law of {name} must be [low, high], levels, "categorical", or a table with a law; got {entry!r}'
        )
    table: dict[str, Any] = {"law": entry} if isinstance(entry, str) else entry
    parameters = {loose(key): value for key, value in table.items()}
    if not parameters:
        return None
    law = loose(str(parameters.pop("law", "uniform"))).replace("-", "")
    if law == "discrete":
        return _discrete(name, parameters)
    if wrong := [key for key, value in parameters.items() if not _is_real(value)]:
        raise ValueError(f"in the law of {name}, {wrong[0]} must be a number; got {parameters[wrong[0]]!r}")
    if law in ("categorical", "empirical"):
        _require_parameters(name, law, parameters, ())
        return law
    if law in _LAWS:
        salib, keys = _LAWS[law]
        _require_parameters(name, law, parameters, keys)
        bounds = [float(parameters[key]) for key in keys]
        if law == "triangular":
            if not bounds[0] <= bounds[2] <= bounds[1] or bounds[0] == bounds[1]:
                raise ValueError(f"the law of {name} needs low <= mode <= high, and low < high")
            bounds[2] = (bounds[2] - bounds[0]) / (bounds[1] - bounds[0])
        return _salib_law(name, salib, bounds)
    family = getattr(stats, law, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"the law of {name} is {law!r}, which is not one of {_KINDS_OF_LAW}")
    shapes = (family.shapes or "").replace(",", " ").split()
    parameters = {next((shape for shape in shapes if shape.lower() == key), key): v for key, v in parameters.items()}
    _require_parameters(name, law, parameters, shapes, ("loc", "scale")[: 1 + isinstance(family, stats.rv_continuous)])
    if isinstance(family, stats.rv_discrete) and any(abs(value) > _LARGEST_COUNT for value in parameters.values()):
        raise ValueError(f"the law of {name} is {law}, whose parameters must be at most {_LARGEST_COUNT:,}")
    return family(**{key: float(value) for key, value in parameters.items()})


def _levels(name: str, levels: Any, law: Any) -> Any:
    """Labels are held as text, as a table's cells are."""
    if law not in (None, "categorical") or not isinstance(levels, list) or not levels:
        raise ValueError(f"the law of {name} needs a list of levels, and no law but categorical; got {levels!r}")
    if law is None and all(map(_is_real, levels)):
        return law_of_levels(name, levels)
    return law_of_levels(name, [tidy(str(x)) if isinstance(x, str | int | float) else x for x in levels])


def _discrete(name: str, parameters: dict[str, Any]) -> Any:
    _require_parameters(name, "discrete", parameters, ("values",), ("weights",))
    values = parameters["values"]
    weights: Any = parameters.get("weights", [1] * len(values) if isinstance(values, list) else None)
    are_lists = all(isinstance(items, list) and items and all(map(_is_real, items)) for items in (values, weights))
    if not (are_lists and len(set(values)) == len(values) == len(weights) and min(weights) > 0):
        raise ValueError(f"the law of {name} needs a list of distinct numbers, and a positive weight for each")
    values, weights = np.array(sorted(zip(values, weights, strict=True)), dtype=np.float64).T
    return discrete_law(name, f"discrete ({some((f'{value:g}' for value in values), 5)})", values, weights)


def _require_parameters(
    name: str, law: str, given: dict[str, Any], needed: Sequence[str], optional: Sequence[str] = ()
) -> None:
    if not set(needed) <= set(given) <= {*needed, *optional}:
        takes = ", ".join([*needed, *(f"optionally {key}" for key in optional)]) or "no parameters"
        raise ValueError(f"the law of {name} is {law}, which takes {takes}; got {', '.join(given) or 'none'}")


def _is_real(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308
