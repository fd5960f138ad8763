"""Serve R's `analyze`, `predict`, `write_report` and `design`.

A result crosses to R as its tables and as the text of its saved file. So R holds no live Python object, and can store
a result with `saveRDS`. To predict, R sends that text back.
"""

import inspect
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

import rkhsmetamod
from rkhsmetamod.data.columns import missing_rows
from rkhsmetamod.io.atomic import replacing
from rkhsmetamod.io.saved.archive import from_bytes, to_bytes

from .laws import read_laws
from .values import Node, Table
from .wording import in_r_syntax

# The attributes of a result that become fields of R's list: as they are, and as data frames.
_VALUES = (
    "output",
    "q2",
    "q2_ceiling",
    "q2_new_design",
    "level",
    "method",
    "n_runs",
    "n_dropped",
    "outcome",
    "observed",
    "predicted",
)
_TABLES = ("indices", "terms", "input_groups", "dependent", "dependent_groups")
_CACHED_RESULTS = 8  # so that `predict` in a loop need not load its model again. More would hold more memory.


def analyze(X: pd.DataFrame, y: dict[str, Any], outcomes: dict[str, str], options: dict[str, Any]) -> list[Node]:
    """Run `analyze` with the keyword arguments in `options`, and return the fields of R's result for each output.

    `y` holds the table of outputs under "y", or else a table for each curve. Where R turned a pass/fail output into 0
    and 1, `outcomes` has the word that 1 stands for.
    """
    options["inputs"] = read_laws(options["inputs"])
    if isinstance(options["over"], Mapping):  # R's dates cross as seconds since 1970
        options["over"] = pd.to_datetime(options["over"]["seconds"], unit="s")
    if isinstance(options["noise_variance"], pd.Series | pd.DataFrame):
        options["noise_variance"] = _noise_by_run_or_output(options["noise_variance"], len(X))
    found = rkhsmetamod.analyze(X, y["y"] if options["over"] is None else y, **options)
    results = []
    for result in found.values() if isinstance(found, dict) else [found]:
        if result.output in outcomes:
            result = replace(result, outcome=outcomes[result.output])
        results.append(_fields_for_r(result))
    return results


def _noise_by_run_or_output(variances: Any, n_runs: int) -> Any:
    """Return noise variances that have names in R, in the form that `analyze` takes.

    If there is one for each run, the names are dropped, because R pairs runs by position. A named vector of another
    length has an entry for each output, and becomes a dict.
    """
    if len(variances) != n_runs and isinstance(variances, pd.Series):
        return variances.to_dict()
    return variances.reset_index(drop=True)


def _fields_for_r(result: Any) -> Node:
    """Return the fields of R's result: its values and tables, the paragraphs that R prints, and its saved file."""
    fields = {name: getattr(result, name) for name in _VALUES}
    for name in _TABLES:
        table = getattr(result, name)
        fields[name] = None if table is None else Table(table)
    if hasattr(result, "over"):
        fields |= _curve_fields(result)
    else:
        fields["effects"] = {name: Table(table) for name, table in result.effects.items()}
    warnings = list(map(in_r_syntax, result.warnings))
    return fields | {
        "warnings": warnings,
        "paragraphs": repr(replace(result, warnings=warnings)).split("\n\n"),
        "saved": b64encode(to_bytes(result)).decode(),  # as text, since `read_r` cannot parse a raw vector
    }


def _curve_fields(result: Any) -> Node:
    """Return the fields that a curve adds. Points cross as their numbers from 1, and R puts back its own values."""
    pointwise = result.pointwise.rename_axis(["point", "input"]).reset_index()
    return {
        "pointwise": Table(pointwise.assign(point=result.over.get_indexer(pointwise["point"]) + 1)),
        "points": Table(result.points.reset_index(drop=True)),
        "effects": {
            name: effect.reset_index(drop=True).rename(columns=_column_label) for name, effect in result.effects.items()
        },
    }


def _column_label(value: Any) -> str:
    """Return an input's value as the name of a matrix's column, which in R must be text."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


@lru_cache(maxsize=_CACHED_RESULTS)
def _load_result(saved: str) -> Any:
    """Return the Python result that the field `saved` of R's result holds."""
    return from_bytes(b64decode(saved), "This result")


def predict(saved: str, X: pd.DataFrame, with_errors: bool) -> Node:
    """Return the predictions as "fit", and if `with_errors` their standard errors as "se.fit".

    Each has a row for each row of `X`, and for a curve a column for each point. As is usual in R, a row with a missing
    value gets a missing prediction.
    """
    result = _load_result(saved)
    model = result.model
    is_complete = ~missing_rows(X)
    if with_errors and "return_std" not in inspect.signature(model.predict).parameters:
        raise ValueError(f"the method {result.method} has no standard errors; for se.fit, use auto or kriging")
    names = ["fit", "se.fit"] if with_errors else ["fit"]
    values = np.full((len(names), len(X), *result.observed.shape[1:]), np.nan)
    if is_complete.any():
        keywords = {"return_std": True} if with_errors else {}
        values[:, is_complete] = model.predict(X[is_complete], **keywords)
    return dict(zip(names, values, strict=True))


def write_report(saved: list[str], source: str, path: str) -> None:
    """Write the HTML report of the `saved` results to `path`. `source` is the name that it gives to the data."""
    from rkhsmetamod.report.page import html_report

    page = html_report([_load_result(text) for text in saved], source)
    with replacing(path) as file:
        file.write(page.encode())


def design(inputs: dict[str, Any] | None, n: Any, seed: Any, X: Any, y: Any) -> Table:
    """Return `n` new runs for the `inputs`, which add to the runs `X` with outputs `y` if those are not None."""
    return Table(rkhsmetamod.design(read_laws(inputs), n, X, y, random_state=seed))
