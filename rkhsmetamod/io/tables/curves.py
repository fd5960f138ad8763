"""Read curves from a table. A curve is an output with a value at each of several points, such as times.

A *wide* table has a row for each run and a column for each point. A *long* table has a row for each run and *step*,
and one column says which step that is. Most of this module turns a long table into a wide one. Here `run_ids` is
always an integer array with an entry for each row of the long table, which numbers that row's run from 0.
"""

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

from .bookkeeping import is_run_identifier_name
from .cells import is_number, parse_number
from .errors import naming_file
from .table import Table
from .text import tidy

_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")
_DURATION = re.compile(r"\s*\d+:\d\d:\d\d(\.\d+)?\s*")
_OTHER_DATE = re.compile(r"\s*\d{1,4}([-/. ])(\d{1,2}|[^\W\d]{3,9})\1\d{2,4}\b")  # day and month may be in either order
_SAMPLE_CELLS = 20  # these decide a column's type. A later cell of another type is then reported as missing.

_LEAST_STEPS = 2  # a typical run with fewer is no curve
# If a column of run names leaves a smaller share of repeated steps than this, those rows are faults to report. With
# more, the column probably does not tell the runs apart, and other ways are tried.
_MOST_FAULTY_SHARE = 0.25
# A run that starts or ends within a tenth of the typical span counts as complete, and the common points shrink to fit
# it. A wider margin would keep more runs, but less of each curve.
_SPAN_MARGIN_DIVISOR = 10
_POINT_DECIMALS = 12  # removes the rounding error of an even spacing, so that 0.3 is not shown as 0.30000000000000004


def parse_points(text: str, count: int) -> list[float] | None:
    """Return the points of a list such as 0,1,5, or `count` evenly spaced ones for a range such as 0:10; else None."""
    is_range = text.count(":") == 1
    values = [parse_number(part.strip()) for part in text.split(":" if is_range else ",")]
    points = [value for value in values if value is not None]
    if len(points) < max(2, len(values)):
        return None
    if is_range:
        return np.linspace(points[0], points[1], count).round(_POINT_DECIMALS).tolist()
    return points


def read_steps(table: Table, name: str) -> "pd.Series[Any]":
    """Return a long table's column of steps: as numbers, as dates if in ISO form, or as durations if like 0:15:00."""

    def labels() -> "pd.Series[Any]":
        return table.frame([name], labelled=[name])[name].astype(object)

    sample = table.columns[name].cells[:_SAMPLE_CELLS]
    steps: pd.Series[Any]
    if all(map(_ISO_DATE.match, sample)):
        steps = pd.to_datetime(labels(), errors="coerce", format="ISO8601", utc=True).dt.tz_localize(None)
    elif all(map(_DURATION.fullmatch, sample)):
        steps = pd.to_timedelta(labels(), errors="coerce")
    elif _OTHER_DATE.match(sample[0]) and not is_number(sample[0]):
        raise ValueError(f"{table.path}: column {name} has dates such as {sample[0]!r}. Write them as 2024-03-14.")
    else:
        steps = table.frame([name], numeric=[name])[name]
    table.require_complete(steps.to_frame(), "--over needs one in every row.")
    return steps


def find_runs(table: Table, steps: "pd.Series[Any]", inputs: Sequence[str], run_column: str | None) -> Indices:
    """Return the `run_ids` of a long table, numbered in the order in which the runs first appear.

    They come from `run_column`, if the user named one. Otherwise the first of these is taken that gives each run
    several steps, and none twice: a column named like "run"; the rows at which the steps start again; the `inputs`.
    """
    if run_column:
        from_columns = [_value_codes(table, run_column)]
        guesses = []
    else:
        names = [name for name in table.columns if is_run_identifier_name(name) and name != steps.name]
        from_columns = [_value_codes(table, name) for name in names]
        guesses = _guess_run_ids(table, steps, inputs)
    for attempt, run_ids in enumerate(from_columns + guesses):
        is_repeat = pd.DataFrame({"run": run_ids, "step": steps}).duplicated()
        if not is_repeat.any() and np.median(np.bincount(run_ids)) >= _LEAST_STEPS:
            return np.asarray(pd.factorize(run_ids)[0])
        if attempt < len(from_columns) and 0 < is_repeat.mean() < _MOST_FAULTY_SHARE:
            break
    fault = "most runs have a single row"
    if is_repeat.any():
        fault = f"row(s) {some(is_repeat.index[is_repeat])} repeat a step"
    with naming_file(table.path):
        raise ValueError(
            f"--over {steps.name} needs one row for each run and step, but {fault}. Name the column that tells the "
            "runs apart with --groups. For a column for each step, give --over a name that is no column's."
        )


def _guess_run_ids(table: Table, steps: "pd.Series[Any]", inputs: Sequence[str]) -> list[Indices]:
    """Return one or two guesses at the `run_ids` that need no column of run names, the better first.

    The first begins a new run wherever the steps stop going their usual way. It is offered only if an input confirms
    it, by varying between those runs and never within one. The last takes each setting of the inputs as a run.
    """
    directions = np.sign(np.diff(pd.factorize(steps, sort=True)[0]))
    usual_direction = np.sign(directions.sum())
    by_restart = np.append(0, np.cumsum(directions != usual_direction))
    steady_inputs = (name for name in inputs if not len(changes_within_runs(table, name, by_restart)))
    is_confirmed = any(_value_codes(table, name).any() for name in steady_inputs)

    codes = [_value_codes(table, name) for name in inputs] or [np.zeros_like(by_restart)]
    by_setting = row_ranks(np.column_stack(codes))
    return [by_restart, by_setting] if is_confirmed else [by_setting]


def changes_within_runs(table: Table, name: str, run_ids: Indices) -> Indices:
    """Return the row index (from 0) at which the named column first changes, for each run along which it does.

    An empty cell is no change, because people often write an input only in a run's first row.
    """
    cells = np.array(table.columns[name].cells, dtype=object)
    first_cells = cells[_first_row_of_each_run(run_ids)][run_ids]
    respelled_or_changed = np.flatnonzero((cells != first_cells) & (cells != ""))
    first_change: dict[int, int] = {}
    for row, run in zip(respelled_or_changed.tolist(), run_ids[respelled_or_changed].tolist(), strict=True):
        if run not in first_change and _comparable(cells[row]) != _comparable(first_cells[row]):
            first_change[run] = row
    return np.array([first_change[run] for run in sorted(first_change)], np.intp)


def _comparable(cell: str) -> float | str:
    """Return the cell's number, or else its tidied text, so that 1.5 equals 1.50, and two forms of an accent agree."""
    value = parse_number(cell)
    return tidy(cell) if value is None else value


def one_row_per_run(table: Table, run_ids: Indices) -> Table:
    """Return a long table cut down to each run's first row, which holds its inputs. The two share their notes."""
    rows = _first_row_of_each_run(run_ids)
    row_numbers = [table.row_numbers[i] for i in rows]
    columns = {
        name: replace(column, cells=[column.cells[i] for i in rows], row_numbers=row_numbers)
        for name, column in table.columns.items()
    }
    return replace(table, columns=columns)


def long_to_wide(
    table: Table, run_ids: Indices, steps: "pd.Series[Any]", outputs: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Return each column of `outputs` as a (runs, points) frame, indexed by the number of each run's first row.

    A run that stops early or starts late has missing values. Runs with steps of their own are interpolated linearly
    to common points, with a note.
    """
    index = steps.index[_first_row_of_each_run(run_ids)]
    step_ranks, points = pd.factorize(steps, sort=True)
    steps_per_run = np.bincount(run_ids)
    # The runs share their steps if one run has them all, and the typical run more than half of them.
    are_steps_shared = steps_per_run.max() == len(points) and np.median(steps_per_run) > len(points) / 2
    if not are_steps_shared:
        points = _common_points(steps, run_ids, int(np.median(steps_per_run)))
        table.notes.append(
            f"The runs have different values of {steps.name}, and were interpolated to {len(points):,} points from "
            f"{points[0]} to {points[-1]}."
        )
    wide = {}
    for name, column in outputs.items():
        values = column.to_numpy()
        curves = np.full((len(index), len(points)), np.nan)
        if are_steps_shared:
            curves[run_ids, step_ranks] = values
        else:
            # As fractions of the span, dates and durations become plain numbers too.
            span = points[-1] - points[0]
            step_fractions = ((steps - points[0]) / span).to_numpy()
            point_fractions = (points - points[0]) / span
            rows_of_runs = np.split(np.lexsort([step_ranks, run_ids]), steps_per_run.cumsum()[:-1])
            for run, rows in enumerate(rows_of_runs):
                curves[run] = np.interp(point_fractions, step_fractions[rows], values[rows], left=np.nan, right=np.nan)
        wide[str(name)] = pd.DataFrame(curves, index, points.rename(steps.name))
    return wide


def _first_row_of_each_run(run_ids: Indices) -> Indices:
    return np.unique(run_ids, return_index=True)[1]


def _value_codes(table: Table, name: str) -> Indices:
    """Return a code for each cell of the named column: 0, 1, ... for its distinct texts, in order of appearance."""
    return np.asarray(pd.factorize(np.array(table.columns[name].cells, dtype=object))[0])


def _common_points(steps: "pd.Series[Any]", run_ids: Indices, count: int) -> pd.Index:
    """Return up to `count` points to which runs with steps of their own can be interpolated.

    The points span what all the complete runs cover, so that one run that stopped early does not shorten the others.
    They are quantiles of the runs' steps, and so are dense where those are.
    """
    starts = steps.groupby(run_ids).min()
    ends = steps.groupby(run_ids).max()
    margin = (ends.median() - starts.median()) / _SPAN_MARGIN_DIVISOR
    start = starts[starts <= starts.median() + margin].max()
    end = ends[ends >= ends.median() - margin].min()
    inside = steps[steps.between(start, end)].sort_values()
    return pd.Index(inside.iloc[evenly_spaced(len(inside), count)].unique())
