"""The `y` argument of `analyze` where `over` makes it curves, and the checks on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .columns import as_outputs, require_aligned
from .curve_grid import EVERY, Grid, split_names
from .dask_chunks import in_memory
from .outliers import suspect_outputs
from .outputs import Output, failure_codes, is_coded, usable_runs

_TELLING = 0.5  # of the curves' whole range. Extremes that differ less are a floor, whose ripples are no outliers


@dataclass(frozen=True)
class CurveOutput(Output):
    """Its `values` are the means of the `curves`."""

    curves: Floats
    grid: Grid


def refuse_for_curves(method: Any, noise_variance: Any) -> None:
    if not (isinstance(method, str) and method == "auto"):
        raise ValueError(
            f"curves have a metamodel of their own, so method must be 'auto' with over; got {method!r:.60}. "
            "Without over, that method fits each point as an output of its own."
        )
    if noise_variance is not None:
        raise ValueError("noise_variance cannot be used with over. Leave it out: the noise of curves is learnt.")


def read_curves(X: Any, y: Any, over: Any, names: list[str], dropna: bool, missing: Any) -> list[Output]:
    """`y` is a table, or a dict with one for each output."""
    y = as_outputs(y)
    are_several = isinstance(y, Mapping) and len(y) > 0 and all(np.ndim(table) == 2 for table in y.values())
    frame, codes = pd.DataFrame(X).set_axis(names, axis=1), failure_codes(missing)
    outputs: list[Output] = []
    for name, given in y.items() if are_several else [(_name(y), y)]:
        cells = _cells(X, in_memory(given)[0], name)
        grid = Grid.read(in_memory(over)[0], cells.shape[1])
        values, is_word = _numbers(cells := cells[:, _columns_of(given, grid, name)])
        coded = np.array([is_coded(pd.Series(row), codes) for row in cells]) if codes else np.zeros_like(is_word)
        if (wrong := is_word & ~coded).any():
            raise ValueError(
                f"{name} should hold numbers, but has {some(map(repr, dict.fromkeys(map(str, cells[wrong]))))}. "
                "If a word marks a failed run, give it as missing=, with dropna=True."
            )
        gaps = ~np.isfinite(values) & ~coded
        if len(empty := grid.labels[(gaps | coded).all(axis=0)]) and len(empty) < len(grid):
            raise ValueError(f"{name} has no value in any run at {some(empty)}. Leave those points out of y and over.")
        usable = usable_runs(X, frame, name, gaps.any(axis=1), np.any(coded, axis=1), dropna)
        curves, rows = np.ascontiguousarray(values[usable]), np.asarray(frame.index[usable])
        outputs.append(CurveOutput(name, np.sum(curves * grid.weights, axis=1), usable, rows, None, None, curves, grid))
    return outputs


def suspect_curves(output: CurveOutput, predicted: Floats) -> list[str]:
    """A failure code or a slip shows in a run's lowest or highest value, whether it fills the curve or one point."""
    messages = []
    for word, extreme in ("lowest", np.min), ("highest", np.max):
        if np.ptp(values := extreme(output.curves, axis=1)) > _TELLING * np.ptp(output.curves):
            found = suspect_outputs(values, output.rows, extreme(predicted, axis=1))
            messages += [f"At each curve's {word} point: {message}" for message in found]
    return messages


def _name(y: Any) -> str:
    labels = list(map(str, y)) if isinstance(y, Mapping | pd.DataFrame) else []
    split = split_names(labels)
    return (split and split[0]) or "y"


def _columns_of(y: Any, grid: Grid, name: Any) -> np.ndarray | slice:
    """Columns whose labels are the points, as T_5 is, are matched by label, and others by position."""
    labels = list(y) if isinstance(y, Mapping | pd.DataFrame) else []
    if not (split := split_names([str(label) for label in labels])) or labels == list(range(len(labels))):
        return EVERY
    numbers = pd.Index(split[1])
    if grid.labels.dtype.kind in "iuf" and set(numbers) == set(grid.labels):
        return numbers.get_indexer(grid.labels)
    is_sorted = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    if not is_sorted and not np.array_equal(numbers.argsort(), grid.order):
        raise ValueError(
            f"the columns of {name}, {some(labels)}, are not in the order of over. Sort them, or pass an array."
        )
    return EVERY


def _cells(X: Any, y: Any, name: Any) -> np.ndarray:
    require_aligned(X, y, "y")
    y = pd.DataFrame(y) if isinstance(y, Mapping) else list(y) if isinstance(y, pd.Series) else y
    if isinstance(y, list | tuple) and len(lengths := {np.size(row) for row in y}) > 1:
        raise ValueError(
            f"the curves of {name} have from {min(lengths)} to {max(lengths)} points; interpolate them to the same"
        )
    cells = np.ma.filled(y.astype(float), np.nan) if np.ma.isMaskedArray(y) else np.asarray(y)
    if cells.ndim != 2 or len(cells) != len(X):
        turned = " Transpose it." if cells.shape[1:] == (len(X),) else ""
        raise ValueError(
            f"with over, {name} must have {len(X)} rows, like X, and a column for each point; "
            f"its shape is {cells.shape}.{turned}"
        )
    if cells.dtype.kind in "cmM":
        raise ValueError(f"{name} must hold real numbers, such as magnitudes or phases; it has the type {cells.dtype}")
    return cells.astype(object) if cells.dtype.kind == "U" else cells


def _numbers(cells: np.ndarray) -> tuple[Floats, np.ndarray]:
    """The values, and which cells hold something else."""
    if cells.dtype.kind in "biuf":
        return cells.astype(float), np.zeros(cells.shape, dtype=bool)
    flat = pd.Series(cells.ravel(), dtype=object)
    values = pd.to_numeric(flat, errors="coerce").to_numpy(float, na_value=np.nan).reshape(cells.shape)
    return values, np.isnan(values) & ~(flat.isna() | flat.eq("nan")).to_numpy().reshape(cells.shape)
