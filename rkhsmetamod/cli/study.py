"""From the command line's choices and a table to the arguments of `analyze`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .._messages import some
from ..io.inputs_file import Declared, read_declared
from ..io.table import Table, about
from ..io.text import find_name, loose, tidy


@dataclass(frozen=True)
class Study:
    X: pd.DataFrame
    y: pd.DataFrame
    inputs: dict[str, Any]
    groups: dict[str, list[str]] | None


def read_study(
    table: Table, outputs: Sequence[str], columns: Sequence[str], ignore: Sequence[str], inputs: Path | None
) -> Study:
    """Missing values are left in. The choices that were made for the user add to the table's notes."""
    declared = _declared(table, inputs)
    if not outputs:
        raise ValueError(f"say which column is the output, with --output. {table.path} has {some(table.columns, 30)}.")
    responses, ignored = table.select(outputs), table.select(ignore)
    free = [name for name in table.select(columns) or table.columns if name not in responses + ignored]
    if not columns:
        likely = table.likely_inputs([name for name in free if name not in declared.laws], len(free))
        free = [name for name in free if name in likely or name in declared.laws]
        if alike := [name for name in likely if any(_are_alike(name, response) for response in responses)]:
            table.notes.append(
                f"Taken as inputs, though named like the output: {some(alike)}. --ignore leaves them out."
            )
    if not free:
        raise ValueError(f"{table.path}: no column is left as an input")
    laws = {name: law for name, law in declared.laws.items() if name in free}
    labelled = [name for name, law in laws.items() if law == "categorical"]
    numeric = [name for name, law in laws.items() if not isinstance(law, str | None)]
    X, y = table.frame(free, numeric=numeric, labelled=labelled), table.frame(responses, numeric=responses)
    # Scripts look a result up by the name that they gave, whatever its letter case in the file.
    y = y.rename(columns={find_name(name, responses): tidy(name) for name in outputs if table.has(name)})
    groups: dict[str, list[str]] = {}
    if declared.groups.keys() & laws.keys():
        for name in free:
            groups.setdefault(declared.groups.get(name, name), []).append(name)
    return Study(X, y, laws, groups or None)


def _declared(table: Table, path: Path | None) -> Declared:
    if path is None:
        return Declared()
    notes: list[str] = []
    declared = read_declared(path, notes)
    table.notes += [f"{path.name}: {note}" for note in notes]
    names = list(declared.laws)
    if not table.has_header and len(names) < len(table.columns) and not any(map(table.has, names)):
        table.rename(names)
    with about(path):
        return declared.for_columns(list(table.columns))


def _are_alike(first: str, second: str) -> bool:
    """As are deaths_day2 and deaths_day3, or heating_load and cooling_load."""
    words = [re.findall(r"[^\W\d_]+", re.sub(r"[\[(].*", "", loose(name))) for name in (first, second)]
    if words[0] == words[1]:
        return bool(words[0]) and words[0] not in (["x"], ["v"], ["var"], ["col"], ["column"])
    return min(map(len, words)) > 1 and words[0][-1] == words[1][-1] and len(words[0][-1]) > 3
