"""Read the runs for `analyze --over`, whose outputs are curves.

If `--over` names a column, the table is *long*: it has a row for each run and step, and that column holds the steps.
Otherwise the table is *wide*, with a column for each point. `--over` then lists the points, or names the number in
which the columns' names differ.
"""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Indices
from rkhsmetamod._messages import some
from rkhsmetamod.data.curve_grid import point_text, skeleton, split_names
from rkhsmetamod.io.tables.curves import (
    changes_within_runs,
    find_runs,
    long_to_wide,
    one_row_per_run,
    parse_points,
    read_steps,
)
from rkhsmetamod.io.tables.errors import naming_file
from rkhsmetamod.io.tables.table import Table

from .columns import ColumnRoles, input_columns, inputs_frame, one_column, read_run_labels, require_outputs
from .laws_file import laws_for_table

Curves = dict[str, pd.DataFrame]  # by output: a row for each run, and a column for each point

_SPACING_TOLERANCE = 0.01  # relative. The numbers in columns' names are often rounded, as in T_0.33 and T_0.67.
_POINT_DIGITS = 15  # as many as a float holds reliably, so that close points keep names of their own


def read_curve_study(
    table: Table,
    outputs: Sequence[str],
    columns: Sequence[str],
    ignore: Sequence[str],
    inputs: Path | None,
    missing: Sequence[str],
    groups: str | None,
    over: str,
    dropna: bool,
) -> tuple[ColumnRoles, Curves]:
    """Return the study, with a row for each run and no outputs, and beside it each output's curves.

    Each argument after `table` is the command's option of that name.
    """
    declared = laws_for_table(table, inputs)
    run_column = one_column(table, groups, "--groups") if groups else None
    require_outputs(table, outputs)
    asked_inputs = [*table.select(columns), *declared.laws]
    left_out = table.select(ignore)
    run_labels = read_run_labels(table, run_column)
    if run_column and run_column not in asked_inputs:
        left_out.append(run_column)

    if table.has(over):
        steps = read_steps(table, one_column(table, over, "--over"))
        output_names = table.select(outputs)
        left_out += [str(steps.name), *output_names]
        possible_inputs = [name for name in table.select(columns) or table.columns if name not in left_out]
        run_ids = find_runs(table, steps, possible_inputs, run_column)
        left_out += _other_results(table, possible_inputs, run_ids, asked_inputs)
        curves = long_to_wide(table, run_ids, steps, table.numeric_outputs(output_names, missing))
        table = one_row_per_run(table, run_ids)
        run_labels = None  # they have served to join each run's rows, and now all differ
    else:
        columns_of_curves = _columns_of_curves(table, outputs, {*asked_inputs, *left_out}, over)
        curves = dict(_read_wide_curve(table, names, over, missing) for names in columns_of_curves)
        if len(curves) < len(columns_of_curves):
            raise ValueError("two of --output give a curve of the same name. Join one curve's columns with commas.")
        left_out += [name for names in columns_of_curves for name in names]

    if not dropna:
        for name, curve in curves.items():
            _require_complete_curves(table, name, curve)
    input_names = input_columns(table, columns, set(left_out), declared)
    laws = declared.laws_of(input_names)
    X = inputs_frame(table, input_names, laws)
    return ColumnRoles(X, X[[]], laws, declared.groups_of(input_names), run_labels, noise_variances=None), curves


def _other_results(table: Table, names: list[str], run_ids: Indices, asked_inputs: list[str]) -> list[str]:
    """Return the columns among `names` that change along most runs of a long table, and so are results, not inputs.

    A change along only a few runs may be a slip in an input. It raises ValueError, as does any in the `asked_inputs`.
    """
    results = []
    for name in names:
        changed_rows = changes_within_runs(table, name, run_ids)
        if not len(changed_rows):
            continue
        n_runs = run_ids.max() + 1
        if name in asked_inputs or len(changed_rows) < n_runs / 2:
            rows = some(table.row_numbers[i] for i in changed_rows.tolist())
            raise ValueError(
                f"{table.path}: an input must have one value in each run, but {name} changes along one in row(s) "
                f"{rows}. Correct the file, or leave the column out with --ignore."
            )
        results.append(name)
    if results:
        table.notes.append(f"Left out, since they change along a run and so are no inputs: {some(results)}.")
    return results


def _columns_of_curves(table: Table, outputs: Sequence[str], taken: set[str], over: str) -> list[list[str]]:
    """Return the names of each curve's columns in a wide table, without those that are `taken` for another role.

    If every `--output` means several columns, each is a curve. Otherwise they all make one curve together.
    """
    curves = [[name for name in table.select([request]) if name not in taken] for request in outputs]
    if min(map(len, curves)) <= 1:
        curves = [list(dict.fromkeys(name for names in curves for name in names))]
    if len(curves[0]) < 2:
        raise ValueError(
            f"{table.path} has no column {over!r}, and --output means fewer than two columns. A curve needs a column "
            "for each point, as with --output 'T_*', or a row for each step, whose column --over names."
        )
    return [_without_odd_names(table, names, over) for names in curves]


def _without_odd_names(table: Table, names: list[str], over: str) -> list[str]:
    """Return a curve's columns without a minority that is named otherwise: 'T_*' may also catch the input T_room.

    All stay if `--over` lists a point for each of them.
    """
    usual, count = Counter(map(skeleton, names)).most_common(1)[0]
    is_each_listed = len(names) == over.count(",") + 1
    if count == len(names) or count <= len(names) / 2 or is_each_listed:
        return names
    odd = [name for name in names if skeleton(name) != usual]
    table.notes.append(f"Named unlike the curve's points, and so taken as inputs: {some(odd)}.")
    return [name for name in names if name not in odd]


def _read_wide_curve(table: Table, names: list[str], over: str, missing: Sequence[str]) -> tuple[str, pd.DataFrame]:
    """Return the name and the (runs, points) frame of the curve that the named columns hold.

    The points are those that `over` lists, or else the numbers in the columns' names. The curve's name is what the
    columns' names share.
    """
    listed = parse_points(over, len(names))
    stem, in_names = split_names(names) or ("", None)
    if listed is None and in_names is None:
        raise ValueError(
            f"{table.path} has no column {over!r}, and the names {some(names, most=4)} do not differ in just one "
            "number. Give --over the points, as 0,1,5 or as the range 0:10."
        )
    if listed is not None and len(listed) != len(names):
        raise ValueError(f"--over lists {len(listed)} points, but --output means {len(names)} columns: {some(names)}")
    if listed is not None and in_names is not None:
        names = _match_columns_to_points(table, names, in_names, listed)
    points = pd.Index(in_names or [], name=over) if listed is None else pd.Index(listed)
    output = stem.removesuffix(f"_{over}") or "y"  # deaths_day2 is deaths, over day
    return output, table.numeric_outputs(names, missing).set_axis(points, axis=1)


def _match_columns_to_points(table: Table, names: list[str], in_names: list[float], listed: list[float]) -> list[str]:
    """Return the columns in the order in which they take the `listed` points, and note a conflict with their names.

    `in_names` has the number in each name. If those neither rise nor fall, as in T_1, T_10, T_2, they set the order.
    """
    if len(set(np.sign(np.diff(in_names)))) > 1:
        names = [names[i] for i in np.argsort(in_names)]
        order = some(names, most=4)
        table.notes.append(f"The points of --over go to the columns in the order of their numbers: {order}.")
    if not _are_spaced_alike(listed, in_names):
        table.notes.append(
            f"The points are those of --over ({some(map(exact_point_text, listed), most=4)}), though the columns' own "
            "numbers are spaced otherwise. To use those, give --over a name, such as time."
        )
    return names


def _are_spaced_alike(listed: list[float], in_names: list[float]) -> bool:
    """Return whether the numbers in the columns' names are the `listed` points, up to a change of units.

    Evenly spaced numbers may only count the columns, and so suit any points.
    """

    def relative_gaps(points: list[float]) -> np.ndarray:
        return np.diff(np.sort(points)) / (np.ptp(points) or 1)

    gaps = relative_gaps(in_names)
    is_even = np.allclose(gaps, gaps[0], rtol=_SPACING_TOLERANCE)
    return is_even or np.allclose(gaps, relative_gaps(listed), rtol=_SPACING_TOLERANCE)


def _require_complete_curves(table: Table, name: str, curves: pd.DataFrame) -> None:
    """Refuse an output whose curves have missing or infinite values, and say at which points and in which runs."""
    is_gap = ~np.isfinite(curves.to_numpy())
    if is_gap.any():
        points = some(map(exact_point_text, curves.columns[is_gap.any(axis=0)]), most=3)
        rows = some(curves.index[is_gap.any(axis=1)], most=12)
        with naming_file(table.path):
            raise ValueError(
                f"{name} is missing or infinite at {points} in the run(s) of row(s) {rows}. "
                "Use --dropna to leave out those runs."
            )


def exact_point_text(point: Any) -> str:
    """Return a curve's point as text, with all the digits that a message or a column's name may need."""
    return point_text(point, _POINT_DIGITS)
