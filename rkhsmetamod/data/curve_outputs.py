"""Outputs that are curves: y has a row for each run and a column for each point of `over`, such as a time.

The values are read as those of any other output, by `OutputCells`. This module adds the layout: it matches the columns
to the points, and treats a run as failed if any point of its curve is.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .columns import index_of, require_aligned, require_finite
from .curve_grid import EVERY, Grid, split_names
from .dask_chunks import in_memory
from .dataset import CurveDataset
from .input_table import InputTable
from .output_cells import OutputCells, as_array, as_pandas
from .outputs import FAILED_RUN_REMEDY, Output, RunFilter, failure_codes


@dataclass(frozen=True)
class CurveOutput(Output):
    """One curve-valued output of `analyze`. Its `values` are the means of the curves."""

    curves: Floats  # of shape (usable runs, points)
    grid: Grid  # the points


def read_curves(X: Any, y: Any, over: Any, names: list[str], dropna: bool, missing: Any) -> list[Output]:
    """Return each curve-valued output of y, which is one table or a dict of tables.

    `names` are those of the inputs, and the other arguments are `analyze`'s.
    """
    y = as_pandas(y)
    are_several = isinstance(y, Mapping) and len(y) > 0 and all(np.ndim(table) == 2 for table in y.values())
    tables = y if are_several else {_shared_name(y): y}
    codes = failure_codes(missing)
    run_filter = RunFilter(X, names, dropna)

    outputs: list[Output] = []
    for name, table in tables.items():
        require_aligned(X, table, "y")
        cells, grid = _read_table(name, table, over, len(X))
        is_coded = cells.is_coded(codes)
        is_missing = cells.is_missing & ~is_coded
        _refuse_empty_points(name, grid, is_missing | is_coded)
        usable = run_filter.usable(name, np.any(is_missing, axis=1), np.any(is_coded, axis=1))
        curves = cells[usable].values(FAILED_RUN_REMEDY)
        means = _curve_means(curves, grid)
        outputs.append(CurveOutput(name, means, usable, run_filter.labels(usable), None, None, curves, grid))
    return outputs


def curve_dataset(inputs: InputTable, y: Any, over: Any, groups: Any) -> CurveDataset:
    """Return the data for an estimator of curves, from the arguments of its `fit`. No value may be missing."""
    # Like `score`, this reads the columns by position, whatever their labels.
    cells, grid = _read_table("y", _as_matrix("y", as_pandas(y), len(inputs.X)), over, len(inputs.X))
    curves = cells.values("leave that run out")
    require_finite(np.abs(curves).max(axis=1), "y", index_of(y))
    return CurveDataset(inputs, _curve_means(curves, grid), groups, curves=curves, grid=grid)


def _read_table(name: Any, table: Any, over: Any, n_runs: int) -> tuple[OutputCells, Grid]:
    """Return the cells of one table of curves, with their columns in the order of `over`, and the points."""
    cells = _as_matrix(name, in_memory(table)[0], n_runs)
    grid = Grid.read(in_memory(over)[0], cells.shape[1])
    return OutputCells.of(name, cells[:, _matching_columns(name, table, grid)]), grid


def _curve_means(curves: Floats, grid: Grid) -> Floats:
    """Return the mean of each curve over the range of its points, by the trapezoid rule."""
    return np.asarray(np.sum(curves * grid.weights, axis=1))


def _refuse_empty_points(name: Any, grid: Grid, is_empty: np.ndarray) -> None:
    """Raise an error if some points, but not all, have no value in any run. `dropna` would leave out every run."""
    empty_points = grid.labels[np.all(is_empty, axis=0)]
    if 0 < len(empty_points) < len(grid):
        raise ValueError(
            f"{name} has no value in any run at {some(empty_points)}. Leave those points out of y and over."
        )


def _column_keys(table: Any) -> list[Any]:
    """Return the labels of a data frame's columns, or the keys of a dict. An array has none."""
    return list(table) if isinstance(table, Mapping | pd.DataFrame) else []


def _shared_name(table: Any) -> str:
    """Return the name that a table's columns share, such as T for T_0, T_5 and T_10. Without one, return y."""
    split = split_names([str(key) for key in _column_keys(table)])
    stem = split[0] if split else ""
    return stem or "y"


def _matching_columns(name: Any, table: Any, grid: Grid) -> np.ndarray | slice:
    """Return the index that puts a table's columns in the order of the grid's points.

    Columns whose labels hold the points, as T_5 does, are matched by label, and others by position. If the labels hold
    other numbers, these must be sorted or in the points' order, or else position would pair them wrongly.
    """
    keys = _column_keys(table)
    split = split_names([str(key) for key in keys])
    if not split or keys == list(range(len(keys))):
        return EVERY
    numbers = pd.Index(split[1])
    if grid.labels.dtype.kind in "iuf" and set(numbers) == set(grid.labels):
        return numbers.get_indexer(grid.labels)
    is_sorted = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    if not is_sorted and not np.array_equal(numbers.argsort(), grid.order):
        raise ValueError(
            f"the columns of {name}, {some(keys)}, are not in the order of over. Sort them, or pass an array."
        )
    return EVERY


def _as_matrix(name: Any, table: Any, n_runs: int) -> np.ndarray:
    """Return curves as an array of shape (runs, points), from a table, a dict of columns, or a sequence of curves."""
    if isinstance(table, Mapping):
        table = pd.DataFrame(table)
    elif isinstance(table, pd.Series):
        table = list(table)
    if isinstance(table, list | tuple):
        lengths = {np.size(curve) for curve in table}
        if len(lengths) > 1:
            raise ValueError(
                f"the curves of {name} have from {min(lengths)} to {max(lengths)} points; interpolate them to the same"
            )
    cells = as_array(table)
    if cells.ndim != 2 or len(cells) != n_runs:
        hint = " Transpose it." if cells.shape[1:] == (n_runs,) else ""
        raise ValueError(
            f"with over, {name} must have {n_runs} rows, like X, and a column for each point; "
            f"its shape is {cells.shape}.{hint}"
        )
    return cells
