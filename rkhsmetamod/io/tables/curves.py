"""Curves in a table: wide, with a column for each point, or long, with a row for each run and step."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Indices
from rkhsmetamod._messages import some
from rkhsmetamod._rounding import row_ranks
from rkhsmetamod.data.curve_grid import evenly_spaced

from .bookkeeping import names_runs
from .cells import is_number, number
from .table import Table, about
from .text import tidy

_LEAST_STEPS = 2
_SLIPS = 0.25  # of the rows: fewer repeats under a column of run names are faults, and no sign that it is the wrong one


def listed_points(text: str, count: int) -> list[float] | None:
    """From 0,1,5 or from the range 0:10, whose points are evenly spaced. None if it is neither."""
    is_range = text.count(":") == 1
    values = [number(part.strip()) for part in text.split(":" if is_range else ",")]
    points = [value for value in values if value is not None]
    if len(points) < max(2, len(values)):
        return None
    return np.linspace(points[0], points[1], count).round(12).tolist() if is_range else points


def steps_of(table: Table, name: str) -> "pd.Series[Any]":
    """A long table's column of times, places or frequencies: numbers, dates in ISO form, or durations as 0:15:00."""
    cells = table.columns[name].cells
    steps: pd.Series[Any]
    if all(re.match(r"\s*\d{4}-\d\d-\d\d", cell) for cell in cells[:20]):
        labels = table.frame([name], labelled=[name])[name].astype(object)
        steps = pd.to_datetime(labels, errors="coerce", format="ISO8601", utc=True).dt.tz_localize(None)
    elif all(re.fullmatch(r"\s*\d+:\d\d:\d\d(\.\d+)?\s*", cell) for cell in cells[:20]):
        steps = pd.to_timedelta(table.frame([name], labelled=[name])[name].astype(object), errors="coerce")
    elif (
        cells and re.match(r"\s*\d{1,4}([-/. ])(\d{1,2}|[^\W\d]{3,9})\1\d{2,4}\b", cells[0]) and not is_number(cells[0])
    ):
        raise ValueError(f"{table.path}: column {name} has dates such as {cells[0]!r}. Write them as 2024-03-14.")
    else:
        steps = table.frame([name], numeric=[name])[name]
    table.require_complete(steps.to_frame(), "--over needs one in every row.")
    return steps


def find_runs(table: Table, steps: "pd.Series[Any]", inputs: Sequence[str], column: str | None) -> Indices:
    """Numbers each row's run: by `column`, or one that is named like it, or by where the steps start again, or else by
    the `inputs`.
    """
    named = [name for name in table.columns if names_runs(name) and name != steps.name]
    ways = [_codes(table, name) for name in ([column] if column else named)]
    if not column:
        changes = np.sign(np.diff(pd.factorize(steps, sort=True)[0]))
        blocks = np.append(0, np.cumsum(changes != np.sign(changes.sum())))
        steady = (name for name in inputs if not len(changes_within(table, name, blocks)))
        ways += [blocks] * any(_codes(table, name).any() for name in steady)
        ways.append(row_ranks(np.column_stack([_codes(table, name) for name in inputs] or [0 * blocks])))
    for way, runs in enumerate(ways):
        again = pd.DataFrame({"run": runs, "step": steps}).duplicated()
        if not again.any() and np.median(np.bincount(runs)) >= _LEAST_STEPS:
            return np.asarray(pd.factorize(runs)[0])
        if way < len(named) and 0 < again.mean() < _SLIPS:
            break
    fault = f"row(s) {some(again.index[again])} repeat a step" if again.any() else "most runs have a single row"
    with about(table.path):
        raise ValueError(
            f"--over {steps.name} needs one row for each run and step, but {fault}. Name the column that tells the "
            "runs apart with --groups. For a column for each step, give --over a name that is no column's."
        )


def changes_within(table: Table, name: str, runs: Indices) -> Indices:
    """In each run that has one, the place of the first cell that differs from the run's first. Blanks do not."""
    cells = np.array(table.columns[name].cells, dtype=object)
    firsts = cells[np.unique(runs, return_index=True)[1]][runs]
    found: dict[int, int] = {}
    places = np.flatnonzero((cells != firsts) & (cells != ""))
    for place, run in zip(places.tolist(), runs[places].tolist(), strict=True):
        if run not in found and _meaning(cells[place]) != _meaning(firsts[place]):
            found[run] = place
    return np.array([found[run] for run in sorted(found)], np.intp)


def _meaning(cell: str) -> float | str:
    """1.5 and 1.50 are one value, as are two spellings of an accent."""
    return tidy(cell) if (value := number(cell)) is None else value


def first_rows(table: Table, runs: Indices) -> Table:
    """The table with a row for each run."""
    places = np.unique(runs, return_index=True)[1]
    columns = {
        name: replace(old, cells=[old.cells[i] for i in places], rows=[old.rows[i] for i in places])
        for name, old in table.columns.items()
    }
    return replace(table, columns=columns)


def widened(table: Table, numbers: Indices, steps: "pd.Series[Any]", outputs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each output with a row for each run, under the number of its first row, and a column for each step.

    A run that stops early or starts late has missing values. Runs with steps of their own are interpolated.
    """
    index = steps.index[np.unique(numbers, return_index=True)[1]]
    places, points = pd.factorize(steps, sort=True)
    counts, tables = np.bincount(numbers), {}
    is_shared = 2 * np.median(counts) > len(points) == counts.max()
    if not is_shared:
        points = _common_steps(steps, numbers, int(np.median(counts)))
        table.notes.append(
            f"The runs have different values of {steps.name}, and were interpolated to {len(points):,} points from "
            f"{points[0]} to {points[-1]}."
        )
    for name, column in outputs.items():
        values = column.to_numpy()
        curves = np.full((len(index), len(points)), np.nan)
        if is_shared:
            curves[numbers, places] = values
        else:
            own, wanted = ((times - points[0]) / (points[-1] - points[0]) for times in (steps, points))
            for run, rows in enumerate(np.split(np.lexsort([places, numbers]), counts.cumsum()[:-1])):
                curves[run] = np.interp(wanted, own.to_numpy()[rows], values[rows], np.nan, np.nan)
        tables[str(name)] = pd.DataFrame(curves, index, points.rename(steps.name))
    return tables


def _codes(table: Table, name: str) -> Indices:
    return np.asarray(pd.factorize(np.array(table.columns[name].cells, dtype=object))[0])


def _common_steps(steps: "pd.Series[Any]", numbers: np.ndarray, count: int) -> pd.Index:
    """Over the span of the runs that are about as long as most, and as dense as their steps are there."""
    starts, ends = steps.groupby(numbers).min(), steps.groupby(numbers).max()
    slack = (ends.median() - starts.median()) / 10
    start, end = starts[starts <= starts.median() + slack].max(), ends[ends >= ends.median() - slack].min()
    inside = steps[steps.between(start, end)].sort_values()
    return pd.Index(inside.iloc[evenly_spaced(len(inside), count)].unique())
