"""From the command line's choices and a table to its inputs, their laws and its outputs."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod.data.output_copies import copies_of
from rkhsmetamod.inputs.declared import holds_labels
from rkhsmetamod.io.tables.inputs_file import Declared, read_declared
from rkhsmetamod.io.tables.table import Table, about
from rkhsmetamod.io.tables.text import find_name, loose, tidy

from .terminal import tell_notes

_MOST_COLUMNS = 2000


@dataclass(frozen=True)
class ColumnRoles:
    X: pd.DataFrame
    y: pd.DataFrame
    inputs: dict[str, Any]
    groups: dict[str, list[str]] | None
    runs: Any
    noises: dict[Any, Any] | None


def read_study(
    table: Table,
    outputs: Sequence[str],
    columns: Sequence[str],
    ignore: Sequence[str],
    inputs: Path | None,
    missing: Sequence[str] = (),
    runs: str | None = None,
    noises: Sequence[str] = (),
) -> ColumnRoles:
    """Missing values are left in, and the codes of `missing` become such.

    The choices that were made for the user add to the table's notes.
    """
    declared = declared_for(table, inputs)
    require_outputs(table, outputs)
    responses, ignored = table.select(outputs), table.select(ignore)
    _require_few(table, responses, "outputs")
    run_column = [] if runs is None else [one_column(table, runs, "--groups")]
    variances = [_variance(table, text) for text in noises]
    variances *= len(responses) if len(variances) == 1 and isinstance(variances[0], float) else 1
    if len(variances) not in (0, len(responses)):
        raise ValueError(f"give --noise-variance once for each output, in their order: {some(responses)}")
    ignored += [item for item in variances if isinstance(item, str)]
    ignored += [name for name in run_column if name not in table.select(columns) and name not in declared.laws]
    free = input_columns(table, columns, responses + ignored, declared)
    guessed = [] if columns else [name for name in free if name not in declared.laws]
    X, y = inputs_frame(table, free, declared.laws_of(free)), table.outputs(responses, missing)
    X = X.drop(columns=_copies(table, X, y, guessed))
    free, guessed = list(X.columns), [name for name in guessed if name in X]
    if alike := [name for name in guessed if any(_are_alike(name, response) for response in responses)]:
        table.notes.append(f"Taken as inputs, though named like the output: {some(alike)}. --ignore leaves them out.")
    # Scripts look a result up by the name that they gave, whatever its letter case in the file.
    y = y.rename(columns={find_name(name, responses): tidy(name) for name in outputs if table.has(name)})
    labels = table.frame(run_column, labelled=run_column)
    table.require_complete(labels, "--groups needs one in every row.")
    known = [table.frame([item], numeric=[item])[item] if isinstance(item, str) else item for item in variances]
    return ColumnRoles(
        X,
        y,
        declared.laws_of(free),
        declared.groups_of(free),
        labels.iloc[:, 0] if run_column else None,
        dict(zip(y.columns, known, strict=True)) if known else None,
    )


def require_outputs(table: Table, outputs: Sequence[str]) -> None:
    if not outputs:
        raise ValueError(f"say which column is the output, with --output. {table.path} has {some(table.columns, 30)}.")


def _require_few(table: Table, names: Sequence[str], role: str) -> None:
    if len(names) > _MOST_COLUMNS:
        raise ValueError(
            f"{table.path}: {len(names):,} columns would be {role}, and the limit is {_MOST_COLUMNS:,}. If they are "
            "the points of a curve, give them all to --output, with --over."
        )


def one_column(table: Table, request: str, flag: str) -> str:
    if len(names := table.select([request])) != 1:
        raise ValueError(f"{flag} takes one column, but {request!r} means {some(names)}")
    return names[0]


def _variance(table: Table, text: str) -> str | float:
    """A column's name, or a number."""
    with suppress(ValueError):
        return one_column(table, text, "") if table.has(text) else float(text)
    return one_column(table, text, "--noise-variance")


def declared_in(path: Path) -> Declared:
    """What the file of `--inputs` declares, where there is no table. Its notes are told at once."""
    declared = read_declared(path, notes := list[str]())
    tell_notes(f"{path.name}: {note}" for note in notes)
    return declared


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


def input_columns(table: Table, chosen: Sequence[str], left_out: Collection[str], declared: Declared) -> list[str]:
    """Those of `--columns`; or else those that are declared, or look like inputs."""
    names = [name for name in table.select(chosen) or table.columns if name not in left_out]
    names = names if chosen else table.likely_inputs(names, declared.laws)
    if not names:
        raise ValueError(f"{table.path}: no column is left as an input")
    _require_few(table, names, "inputs")
    return names


def inputs_frame(table: Table, names: Sequence[str], laws: dict[str, Any]) -> pd.DataFrame:
    kinds = dict(zip(laws, holds_labels(list(laws.values())), strict=True))
    labelled, numeric = ([name for name, kind in kinds.items() if kind is wanted] for wanted in (True, False))
    return table.frame(names, numeric=numeric, labelled=labelled)


def _copies(table: Table, X: pd.DataFrame, y: pd.DataFrame, guessed: Sequence[str]) -> list[str]:
    """The `guessed` inputs that are an output again. Every copy among them gets a note, even one that stays."""
    if not guessed:
        return []
    names = list(X.columns)
    labelled = [a for a, name in enumerate(names) if X[name].dtype.kind != "f"]
    values = np.column_stack([X[name].cat.codes if a in labelled else X[name] for a, name in enumerate(names)])
    found = {output: copies_of(y[output].to_numpy(), values, labelled) for output in y.select_dtypes(float).columns}
    left_out: list[str] = []
    for output, copies in found.items():
        # Another output's copy depends on every input, and would make a true one look like a result.
        foreign = {copy.column for others in found.values() for copy in others} - {copy.column for copy in copies}
        if copies and foreign:
            blanked = np.where(np.isin(np.arange(len(names)), list(foreign)), 0.0, values)
            copies = copies_of(y[output].to_numpy(), blanked, labelled)
        for a, is_result in copies:
            if (name := names[a]) not in guessed or name in left_out:
                continue
            if len(left_out) + 1 < len(names) and (is_result or _is_filed_with(name, output, table, names)):
                left_out.append(name)
                table.notes.append(f"Column {name} copies the output {output}, and was left out. --columns keeps it.")
            else:
                table.notes.append(
                    f"Column {name} matches the output {output}, and was kept, since the other inputs do not predict "
                    "it. If it is a result too, --ignore leaves it out."
                )
    return left_out


def _is_filed_with(name: str, output: str, table: Table, inputs: Sequence[str]) -> bool:
    """Whether it is named after the output, as is stress_MPa, or follows it while all other inputs come before."""
    words = [re.findall(r"[^\W_]+", re.sub(r"(?<=.)[\[(].*", "", loose(text))) for text in (name, output)]
    place = list(table.columns).index
    follows = max((place(other) for other in inputs if other != name), default=0) < place(output) < place(name)
    return follows or (bool(words[1]) and words[0][: len(words[1])] == words[1])


def _are_alike(first: str, second: str) -> bool:
    """As are deaths_day2 and deaths_day3, or heating_load and cooling_load."""
    words = [re.findall(r"[^\W\d_]+", re.sub(r"[\[(].*", "", loose(name))) for name in (first, second)]
    if words[0] == words[1]:
        return bool(words[0]) and words[0] not in (["x"], ["v"], ["var"], ["col"], ["column"])
    return min(map(len, words)) > 1 and words[0][-1] == words[1][-1] and len(words[0][-1]) > 3
