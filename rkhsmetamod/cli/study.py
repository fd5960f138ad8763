"""From the command line's choices and a table to its inputs, their laws and its outputs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod.io.tables.inputs_file import Declared, read_declared
from rkhsmetamod.io.tables.table import Table, about
from rkhsmetamod.io.tables.text import find_name, loose, tidy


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
    declared = declared_for(table, inputs)
    if not outputs:
        raise ValueError(f"say which column is the output, with --output. {table.path} has {some(table.columns, 30)}.")
    responses, ignored = table.select(outputs), table.select(ignore)
    free = input_columns(table, columns, responses + ignored, declared)
    guessed = [] if columns else [name for name in free if name not in declared.laws]
    if alike := [name for name in guessed if any(_are_alike(name, response) for response in responses)]:
        table.notes.append(f"Taken as inputs, though named like the output: {some(alike)}. --ignore leaves them out.")
    laws = declared.laws_of(free)
    X, y = inputs_frame(table, free, laws), table.frame(responses, numeric=responses)
    # Scripts look a result up by the name that they gave, whatever its letter case in the file.
    y = y.rename(columns={find_name(name, responses): tidy(name) for name in outputs if table.has(name)})
    return Study(X, y, laws, declared.groups_of(free))


def declared_for(table: Table, path: Path | None) -> Declared:
    """What the file of `--inputs` declares, under the table's names."""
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


def input_columns(table: Table, chosen: Sequence[str], left_out: Sequence[str], declared: Declared) -> list[str]:
    """Those of `--columns`; or else those that are declared, or look like inputs."""
    names = [name for name in table.select(chosen) or table.columns if name not in left_out]
    names = names if chosen else table.likely_inputs(names, declared.laws)
    if not names:
        raise ValueError(f"{table.path}: no column is left as an input")
    return names


def inputs_frame(table: Table, names: Sequence[str], laws: dict[str, Any]) -> pd.DataFrame:
    labelled = [name for name, law in laws.items() if law == "categorical"]
    numeric = [name for name, law in laws.items() if not isinstance(law, str | None)]
    return table.frame(names, numeric=numeric, labelled=labelled)


def _are_alike(first: str, second: str) -> bool:
    """As are deaths_day2 and deaths_day3, or heating_load and cooling_load."""
    words = [re.findall(r"[^\W\d_]+", re.sub(r"[\[(].*", "", loose(name))) for name in (first, second)]
    if words[0] == words[1]:
        return bool(words[0]) and words[0] not in (["x"], ["v"], ["var"], ["col"], ["column"])
    return min(map(len, words)) > 1 and words[0][-1] == words[1][-1] and len(words[0][-1]) > 3
