"""All the inputs of a table: their laws, and the way from the user's units to the kernels' axes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn
from rkhsmetamod._rounding import exceeds
from rkhsmetamod.inputs.column_summary import ColumnSummary, bin_moments, binned_points
from rkhsmetamod.inputs.declared import Declaration, holds_labels, input_names, read_inputs
from rkhsmetamod.inputs.inference import empirical_law, infer_law
from rkhsmetamod.inputs.laws import InputLaw, Laws, categorical_law, show_range

from .columns import split_columns
from .runs import Runs


def resolve_laws(inputs: Any, runs: Runs) -> list[InputLaw]:
    """Each column's law: as `inputs` declares it, checked against the data, or else inferred from them."""
    names = input_names(inputs, runs.labels, runs.n_inputs)
    declared = read_inputs(inputs, names)
    summaries = runs.total(partial(_summarise, names, declared))
    if not summaries[0].n:
        raise ValueError("X has no rows")
    ranges = {
        a: (summary.low, summary.high)
        for a, summary in enumerate(summaries)
        if summary.counts is None and not isinstance(declared[a], InputLaw)
    }
    moments = dict(zip(ranges, runs.total(partial(_bin, names, declared, ranges)), strict=True)) if ranges else {}
    return [_law(names[a], declared[a], summaries[a], moments.get(a)) for a in range(len(names))]


def encode(table: Any, laws: Laws, *, check_range: bool = False) -> Floats:
    """The positions of a table's rows on the kernels' axes. Nothing is clipped."""
    columns = split_columns(table, [law.name for law in laws], [law.kind == "categorical" for law in laws])
    positions = np.empty((len(table), len(laws)), order="F")
    for a, (law, column) in enumerate(zip(laws, columns, strict=True)):
        positions[:, a] = law.positions(column)
        if check_range and law.kind != "categorical" and len(column):
            _warn_outside(law, column.min(), column.max(), "the model extrapolates there. Check the units, or add runs")
    return positions


def decode(positions: Floats, laws: Laws) -> pd.DataFrame:
    """The inverse of `encode`."""
    return pd.DataFrame({law.name: law.values(column) for law, column in zip(laws, positions.T, strict=True)})


def _summarise(names: list[str], declared: list[Declaration], table: Any, y: Floats) -> list[ColumnSummary]:
    columns = zip(split_columns(table, names, holds_labels(declared)), declared, strict=True)
    return [ColumnSummary.of(column, count=not isinstance(law, InputLaw)) for column, law in columns]


def _bin(
    names: list[str], declared: list[Declaration], ranges: dict[int, tuple[float, float]], table: Any, y: Floats
) -> list[Floats]:
    columns = split_columns(table, names, holds_labels(declared))
    return [bin_moments(columns[a], *ends) for a, ends in ranges.items()]


def _law(name: str, declared: Declaration, summary: ColumnSummary, moments: Floats | None) -> InputLaw:
    if isinstance(declared, InputLaw):
        if exceeds(summary.low, summary.high, declared.support):
            observed = show_range(summary.low, summary.high)
            raise ValueError(
                f"{name} is declared {declared.description}, but its values span {observed}. "
                "Correct the runs outside, or widen its law."
            )
        if not summary.is_text and not declared.inferred:
            _warn_outside(declared, summary.low, summary.high, "check its units, or widen its law")
        return declared
    if summary.counts is None:
        assert moments is not None
        values, counts = binned_points(moments, summary.low, summary.high)
    elif summary.is_text:
        return replace(categorical_law(name, summary.counts), inferred=declared is None)
    else:
        ordered = summary.counts.sort_index()
        values, counts = ordered.index.to_numpy(dtype=float), np.asarray(ordered, dtype=float)
    if declared == "empirical":
        return empirical_law(name, values, counts)
    return replace(infer_law(name, values, counts, repeats=moments is None), inferred=True)


def _warn_outside(law: InputLaw, low: float, high: float, consequence: str) -> None:
    if exceeds(low, high, law.trusted):
        value = low if exceeds(low, low, law.trusted) else high
        warn(f"{law.name} reaches {value:.6g}, outside the range of its law ({law.description}): {consequence}")
