"""Curves on the command line: what `--over` reads, and what `--json` and `predict` write."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Indices
from rkhsmetamod._messages import some
from rkhsmetamod.analysis.curve_result import CurveAnalysis
from rkhsmetamod.analysis.summary import Summary
from rkhsmetamod.data.curve_grid import point_text, skeleton, split_names
from rkhsmetamod.io.tables.bookkeeping import names_runs
from rkhsmetamod.io.tables.curves import changes_within, find_runs, first_rows, listed_points, steps_of, widened
from rkhsmetamod.io.tables.table import Table, about

from .columns import ColumnRoles, declared_for, input_columns, inputs_frame, one_column, require_outputs

Curves = dict[str, pd.DataFrame]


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
    """As `read_study`, with a row for each run. Each output's curves come beside it, under their points."""
    declared, group = declared_for(table, inputs), [one_column(table, groups, "--groups")] if groups else []
    require_outputs(table, outputs)
    asked, left_out = [*table.select(columns), *declared.laws], table.select(ignore)
    labels = table.frame(group, labelled=group)
    table.require_complete(labels, "--groups needs one in every row.")
    left_out += [name for name in group if name not in asked]
    if is_long := table.has(over):
        steps, responses = steps_of(table, one_column(table, over, "--over")), table.select(outputs)
        left_out += [str(steps.name), *responses]
        free = [name for name in table.select(columns) or table.columns if name not in left_out]
        runs = find_runs(table, steps, free, next(iter(group), None))
        left_out += _changing(table, free, runs, asked)
        curves, table = widened(table, runs, steps, table.numbers(responses, missing)), first_rows(table, runs)
    else:
        chosen = _curve_columns(table, outputs, {*asked, *left_out}, over)
        curves = dict(_wide(table, names, over, missing) for names in chosen)
        if len(curves) < len(chosen):
            raise ValueError("two of --output give a curve of the same name. Join one curve's columns with commas.")
        left_out += [name for names in chosen for name in names]
    for name, curve in curves.items() if not dropna else ():
        _require_whole(table, name, curve)
    free = input_columns(table, columns, set(left_out), declared)
    X, folds = inputs_frame(table, free, declared.laws_of(free)), labels.iloc[:, 0] if group and not is_long else None
    return ColumnRoles(X, X[[]], declared.laws_of(free), declared.groups_of(free), folds, None), curves


def _changing(table: Table, names: list[str], runs: Indices, asked: list[str]) -> list[str]:
    """Those that change along most runs, and so are other results. In a few runs, it may be a slip in an input."""
    changes = {name: places for name in names if len(places := changes_within(table, name, runs))}
    for name, places in changes.items():
        if name in asked or 2 * len(places) <= runs.max():
            rows = some(table.columns[name].rows[place] for place in places.tolist())
            raise ValueError(
                f"{table.path}: an input must have one value in each run, but {name} changes along one in row(s) "
                f"{rows}. Correct the file, or leave the column out with --ignore."
            )
    if changes:
        table.notes.append(f"Left out, since they change along a run and so are no inputs: {some(changes)}.")
    return list(changes)


def _curve_columns(table: Table, outputs: Sequence[str], taken: set[str], over: str) -> list[list[str]]:
    """Each pattern or list is a curve; or else single names make one together."""
    chosen = [[name for name in table.select([request]) if name not in taken] for request in outputs]
    chosen = chosen if min(map(len, chosen)) > 1 else [list(dict.fromkeys(name for names in chosen for name in names))]
    if len(chosen[0]) < 2:
        raise ValueError(
            f"{table.path} has no column {over!r}, and --output means fewer than two columns. A curve needs a column "
            "for each point, as with --output 'T_*', or a row for each step, whose column --over names."
        )
    for names in chosen:  # T_* may also catch the input T_room
        usual, count = Counter(map(skeleton, names)).most_common(1)[0]
        if len(names) > count > len(names) / 2 and len(names) != over.count(",") + 1:
            others = [name for name in names if skeleton(name) != usual]
            table.notes.append(f"Named unlike the curve's points, and so taken as inputs: {some(others)}.")
            names[:] = [name for name in names if name not in others]
    return chosen


def _wide(table: Table, names: list[str], over: str, missing: Sequence[str]) -> tuple[str, pd.DataFrame]:
    listed, (output, numbered) = listed_points(over, len(names)), split_names(names) or ("", None)
    if listed is None and numbered is None:
        raise ValueError(
            f"{table.path} has no column {over!r}, and the names {some(names, 4)} do not differ in just one number. "
            "Give --over the points, as 0,1,5 or as the range 0:10."
        )
    if listed is not None and len(listed) != len(names):
        raise ValueError(f"--over lists {len(listed)} points, but --output means {len(names)} columns: {some(names)}")
    if listed is not None and numbered is not None and len(set(np.sign(np.diff(numbered)))) > 1:
        names = [names[i] for i in np.argsort(numbered)]  # as after sorting T_1, T_10, T_2 by their letters
        table.notes.append(f"The points of --over go to the columns in the order of their numbers: {some(names, 4)}.")
    if listed is not None and numbered is not None and not _are_spaced_alike(listed, numbered):
        table.notes.append(
            f"The points are those of --over ({some(map(_text, listed), 4)}), though the columns' own numbers are "
            "spaced otherwise. To use those, give --over a name, such as time."
        )
    points = pd.Index(listed or numbered or [], name=over if listed is None else None)
    output = output.removesuffix(f"_{over}")  # deaths_day2 is deaths, over day
    return output or "y", table.numbers(names, missing).set_axis(points, axis=1)


def _are_spaced_alike(listed: list[float], numbered: list[float]) -> bool:
    """Evenly spaced numbers may only count the columns, and so suit any points."""
    own, given = (np.diff(np.sort(points)) / (np.ptp(points) or 1) for points in (numbered, listed))
    return np.allclose(own, own[0], rtol=0.01) or np.allclose(own, given, rtol=0.01)


def _require_whole(table: Table, name: str, curve: pd.DataFrame) -> None:
    gaps = ~np.isfinite(curve.to_numpy())
    if gaps.any():
        with about(table.path):
            raise ValueError(
                f"{name} is missing or infinite at {some(map(_text, curve.columns[gaps.any(axis=0)]), 3)} in the "
                f"run(s) of row(s) {some(curve.index[gaps.any(axis=1)], 12)}. Use --dropna to leave out those runs."
            )


def curve_json(result: Summary) -> dict[str, Any]:
    """What a curve adds to an output's entry. Each list has a value for each point."""
    if not isinstance(result, CurveAnalysis):
        return {}

    def lists(table: Any) -> Any:
        return table.astype(object).where(table.notna(), None).to_dict("list")

    values = result.over.tolist() if result.over.dtype.kind in "iuf" else list(map(_text, result.over))
    return {
        "over": {"name": result.over.name, "points": values, **lists(result.points)},
        "pointwise": {name: lists(result.pointwise.xs(name, level=1)) for name in result.indices.index},
    }


def point_columns(name: str, points: pd.Index, suffix: str) -> list[str]:
    return [f"{name}_{_text(point)}{suffix}" for point in points]


def long_keys(table: Table, inputs: list["pd.Series[Any]"], points: Any) -> list["pd.Series[Any]"]:
    """The first columns of a table with a row for each run of `table` and each point. Runs keep their own names."""
    count, taken = len(next(iter(table.columns.values())).rows), {column.name for column in inputs}
    named = [name for name in table.columns if names_runs(name) and name not in taken][:1]
    runs = [
        table.frame(named, labelled=named).iloc[:, 0] if named else pd.Series(range(1, count + 1), name="run"),
        *inputs,
    ]
    repeated = [column.repeat(len(points)).reset_index(drop=True) for column in runs]
    return [*repeated, pd.Series(np.tile(points, count), name=points.name)]


def _text(point: Any) -> str:
    return point_text(point, 15)
