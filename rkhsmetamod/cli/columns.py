"""Give each column of a table its role, from the command line's options: input, output, run label or noise variance.

Without `--columns`, every column that has no other role is an input, unless it looks like a run number or a result.
Each such choice adds a note to the table.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod.inputs.declared import holds_labels
from rkhsmetamod.io.tables.inputs_file import DeclaredInputs
from rkhsmetamod.io.tables.table import Table
from rkhsmetamod.io.tables.text import find_name, tidy

from .disguised_outputs import without_disguised_outputs
from .laws_file import laws_for_table

# More inputs or outputs than this are almost surely the points of a curve, and fitting them would take very long.
_MOST_COLUMNS = 2000


@dataclass(frozen=True)
class ColumnRoles:
    """The arguments of `analyze` that come from a table and a file of laws. Each frame has a row for each run."""

    X: pd.DataFrame  # the inputs
    y: pd.DataFrame  # the outputs. It has no columns if they are curves, which come separately.
    laws: dict[str, Any]  # of the inputs that were declared
    input_groups: dict[str, list[str]] | None  # each declared group's inputs
    run_labels: "pd.Series[Any] | None"  # from --groups: rows with one label stay together in cross-validation
    noise_variances: dict[Any, Any] | None  # by output: one number, or a Series with each run's variance


def read_study(
    table: Table,
    outputs: Sequence[str],
    columns: Sequence[str],
    ignore: Sequence[str],
    inputs: Path | None,
    missing: Sequence[str] = (),
    groups: str | None = None,
    noise_variance: Sequence[str] = (),
) -> ColumnRoles:
    """Return the study that the options of `analyze` describe. Each argument after `table` is the option of its name.

    Missing values are left in, and an output that holds a code of `missing` becomes one.
    """
    declared = laws_for_table(table, inputs)
    require_outputs(table, outputs)
    output_names = table.select(outputs)
    left_out = output_names + table.select(ignore)
    _require_few(table, output_names, "outputs")
    run_column = None if groups is None else one_column(table, groups, "--groups")
    noise_sources = _noise_sources(table, noise_variance, output_names)
    left_out += [source for source in noise_sources if isinstance(source, str)]
    if run_column and run_column not in table.select(columns) and run_column not in declared.laws:
        left_out.append(run_column)

    input_names = input_columns(table, columns, left_out, declared)
    X = inputs_frame(table, input_names, declared.laws_of(input_names))
    y = table.outputs(output_names, missing)
    guessed = [] if columns else [name for name in input_names if name not in declared.laws]
    X = without_disguised_outputs(table, X, y, guessed)
    # Scripts look a result up by the name that they gave, whatever its letter case in the file.
    y = y.rename(columns={find_name(name, output_names): tidy(name) for name in outputs if table.has(name)})

    run_labels = read_run_labels(table, run_column)
    variances = [
        table.frame([source], numeric=[source])[source] if isinstance(source, str) else source
        for source in noise_sources
    ]
    return ColumnRoles(
        X,
        y,
        declared.laws_of(list(X.columns)),
        declared.groups_of(list(X.columns)),
        run_labels,
        noise_variances=dict(zip(y.columns, variances, strict=True)) if variances else None,
    )


def require_outputs(table: Table, outputs: Sequence[str]) -> None:
    """Refuse a command without `--output`, and list the columns that the user can choose from."""
    if not outputs:
        names = some(table.columns, most=30)
        raise ValueError(f"say which column is the output, with --output. {table.path} has {names}.")


def _require_few(table: Table, names: Sequence[str], role: str) -> None:
    """Refuse more columns than can be analysed in one `role`, which is "inputs" or "outputs"."""
    if len(names) > _MOST_COLUMNS:
        raise ValueError(
            f"{table.path}: {len(names):,} columns would be {role}, and the limit is {_MOST_COLUMNS:,}. If they are "
            "the points of a curve, give them all to --output, with --over."
        )


def one_column(table: Table, request: str, flag: str) -> str:
    """Return the name of the single column that `request` means. The error for several names the option's `flag`."""
    names = table.select([request])
    if len(names) != 1:
        raise ValueError(f"{flag} takes one column, but {request!r} means {some(names)}")
    return names[0]


def read_run_labels(table: Table, run_column: str | None) -> "pd.Series[Any] | None":
    """Return the column of `--groups` as labels, or None if there is none. Every row must have a label."""
    if run_column is None:
        return None
    labels = table.frame([run_column], labelled=[run_column])
    table.require_complete(labels, "--groups needs one in every row.")
    return labels.iloc[:, 0]


def _noise_sources(table: Table, options: Sequence[str], output_names: Sequence[str]) -> list[str | float]:
    """Return, for each output, its noise variance or the name of the column of variances; or [] if none was given.

    A single number serves all the outputs.
    """
    sources = [_column_or_number(table, text) for text in options]
    if len(sources) == 1 and isinstance(sources[0], float):
        sources *= len(output_names)
    if len(sources) not in (0, len(output_names)):
        raise ValueError(f"give --noise-variance once for each output, in their order: {some(output_names)}")
    return sources


def _column_or_number(table: Table, text: str) -> str | float:
    """Return one value of `--noise-variance` as a column's name or as a number. A column named 0.5 is a column."""
    with suppress(ValueError):
        if not table.has(text):
            return float(text)
    return one_column(table, text, "--noise-variance")


def input_columns(
    table: Table, chosen: Sequence[str], left_out: Collection[str], declared: DeclaredInputs
) -> list[str]:
    """Return the names of the inputs, which are never among `left_out`.

    They are the columns `chosen` with `--columns`, or else all that are declared or look like inputs.
    """
    names = [name for name in table.select(chosen) or table.columns if name not in left_out]
    if not chosen:
        names = table.likely_inputs(names, declared.laws)
    if not names:
        raise ValueError(f"{table.path}: no column is left as an input")
    _require_few(table, names, "inputs")
    return names


def inputs_frame(table: Table, names: Sequence[str], laws: dict[str, Any]) -> pd.DataFrame:
    """Return the named inputs, each as numbers or as labels: as its law demands, or else as its content suggests."""
    is_labelled = dict(zip(laws, holds_labels(list(laws.values())), strict=True))  # None where a law allows either
    labelled = [name for name in laws if is_labelled[name] is True]
    numeric = [name for name in laws if is_labelled[name] is False]
    return table.frame(names, numeric=numeric, labelled=labelled)
