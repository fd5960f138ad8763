"""Settle the law of each column of X: check a declared law against the values, or infer a law from them.

Only summaries that add up over chunks of rows are used, so a table on a cluster gets the same treatment as one in
memory. A first pass finds each column's range, and counts its distinct values if they are few. If some column has too
many, a second pass makes a histogram of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn
from rkhsmetamod._rounding import exceeds
from rkhsmetamod.inputs.column_summary import ColumnSummary, bin_moments, binned_points
from rkhsmetamod.inputs.declared import Declaration
from rkhsmetamod.inputs.inference import empirical_law, infer_law
from rkhsmetamod.inputs.laws import InputLaw, categorical_law, show_range

# A function of the columns of one chunk of rows, whose results can be added over the chunks.
ColumnsTask = Callable[[list[np.ndarray]], Any]


def resolve_laws(
    names: Sequence[str], declared: Sequence[Declaration], total: Callable[[ColumnsTask], Any]
) -> list[InputLaw]:
    """Return each column's law. `total(task)` must run a task on every chunk of the table, and add up the results."""
    summaries: list[ColumnSummary] = total(partial(_summarise, declared))
    if not summaries[0].n:
        raise ValueError("X has no rows")
    ranges_to_bin = {
        a: (summary.low, summary.high)
        for a, summary in enumerate(summaries)
        if summary.counts is None and not isinstance(declared[a], InputLaw)
    }
    histograms: dict[int, Floats] = {}
    if ranges_to_bin:
        histograms = dict(zip(ranges_to_bin, total(partial(_histograms, ranges_to_bin)), strict=True))

    laws = []
    for a, (name, declaration, summary) in enumerate(zip(names, declared, summaries, strict=True)):
        if isinstance(declaration, InputLaw):
            _check_declared(declaration, summary)
            laws.append(declaration)
        else:
            laws.append(_law_from_values(name, declaration, summary, histograms.get(a)))
    return laws


def warn_if_outside(law: InputLaw, low: float, high: float, remedy: str) -> None:
    """Warn if values from `low` to `high` leave the range within which a model under this law can be trusted."""
    if exceeds(low, high, law.trusted):
        value = low if exceeds(low, low, law.trusted) else high
        warn(f"{law.name} reaches {value:.6g}, outside the range of its law ({law.description}): {remedy}")


def _summarise(declared: Sequence[Declaration], columns: list[np.ndarray]) -> list[ColumnSummary]:
    """Return each column's summary. Numbers are counted only where the law has yet to be found."""
    return [
        ColumnSummary.of(column, count=not isinstance(declaration, InputLaw))
        for column, declaration in zip(columns, declared, strict=True)
    ]


def _histograms(ranges: dict[int, tuple[float, float]], columns: list[np.ndarray]) -> list[Floats]:
    """Return the binned moments of each column that has an entry in `ranges`, between the ends given there."""
    return [bin_moments(columns[a], low, high) for a, (low, high) in ranges.items()]


def _check_declared(law: InputLaw, summary: ColumnSummary) -> None:
    """Refuse values that a declared law cannot give, and warn of values that lie far out in its tails."""
    if exceeds(summary.low, summary.high, law.support):
        raise ValueError(
            f"{law.name} is declared {law.description}, but its values span {show_range(summary.low, summary.high)}. "
            "Correct the runs outside, or widen its law."
        )
    if not summary.is_text and not law.inferred:
        warn_if_outside(law, summary.low, summary.high, "check its units, or widen its law")


def _law_from_values(name: str, declared: str | None, summary: ColumnSummary, histogram: Floats | None) -> InputLaw:
    """Return the law of a column that is `declared` "categorical", "empirical", or not at all.

    A column with too many distinct values to count has a `histogram` instead.
    """
    if summary.counts is None:
        assert histogram is not None
        values, counts = binned_points(histogram, summary.low, summary.high)
    elif summary.is_text:
        return replace(categorical_law(name, summary.counts), inferred=declared is None)
    else:
        ordered = summary.counts.sort_index()
        values = ordered.index.to_numpy(dtype=float)
        counts = np.asarray(ordered, dtype=float)
    if declared == "empirical":
        return empirical_law(name, values, counts)
    return replace(infer_law(name, values, counts, repeats=histogram is None), inferred=True)
