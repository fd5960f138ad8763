"""Turn a result into what `analyze --json` prints. JSON has no NaN, so a missing value becomes null."""

from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod.analysis.curve_result import CurveAnalysis
from rkhsmetamod.analysis.summary import Summary, joint_law_of
from rkhsmetamod.sensitivity.dependent.wording import HOW_TO_READ

from .curves import exact_point_text


def result_json(result: Summary) -> dict[str, Any]:
    """Return one output's entry, as plain dicts, lists and numbers."""
    entry = {
        "q2": result.q2 if np.isfinite(result.q2) else None,
        "q2_ceiling": result.q2_ceiling,
        "q2_new_design": result.q2_new_design,
        "how_to_read": None if result.dependent is None else HOW_TO_READ,
        "dependent": _by_row(result.dependent) or None,
        "dependent_groups": _by_row(result.dependent_groups),
        "indices": _by_row(result.indices),
        "terms": _by_row(result.terms),
        "input_groups": _by_row(result.input_groups),
        "inputs": {law.name: {"law": law.description, "inferred": law.inferred} for law in result.model.inputs_},
        "joint_law": joint_law_of(result),
        "method": result.method,
        "outcome": result.outcome,
        "n_runs": result.n_runs,
        "n_dropped": result.n_dropped,
        "warnings": result.warnings,
    }
    if isinstance(result, CurveAnalysis):
        entry |= _curve_json(result)
    return entry


def _curve_json(result: CurveAnalysis) -> dict[str, Any]:
    """Return what a curve adds to its entry: the points, and each input's indices as lists with a value per point."""
    is_numeric = result.over.dtype.kind in "iuf"  # dates and durations become text
    points = result.over.tolist() if is_numeric else [exact_point_text(point) for point in result.over]
    return {
        "over": {"name": result.over.name, "points": points, **_by_column(result.points)},
        "pointwise": {name: _by_column(result.pointwise.xs(name, level=1)) for name in result.indices.index},
    }


def _by_row(table: pd.DataFrame | None) -> dict[Any, Any]:
    """Return a table as {row label: {column: value}}, or {} for no table."""
    if table is None:
        return {}
    return dict(zip(table.index, _nan_as_none(table).to_dict("records"), strict=True))


def _by_column(table: Any) -> Any:
    """Return a table as {column: list of values}."""
    return _nan_as_none(table).to_dict("list")


def _nan_as_none(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).where(table.notna(), None)
