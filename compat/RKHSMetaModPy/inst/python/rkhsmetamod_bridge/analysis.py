"""`analyze` and `design` for R. A result crosses as its tables and its saved file, so R needs no live object."""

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

_VALUES = ("output", "q2", "level", "method", "n_runs", "n_dropped", "outcome", "observed", "predicted")
_TABLES = ("indices", "terms", "input_groups", "dependent", "dependent_groups")


def analyze(X: pd.DataFrame, y: dict[str, Any], outcomes: dict[str, str], options: dict[str, Any]) -> list[Node]:
    """`y` has one table of outputs, or a table for each curve. `outcomes` says what 1 means, where R made 0 and 1."""
    options["inputs"] = read_laws(options["inputs"])
    if isinstance(options["over"], Mapping):
        options["over"] = pd.to_datetime(options["over"]["seconds"], unit="s")
    if isinstance(noise := options["noise_variance"], pd.Series | pd.DataFrame):
        options["noise_variance"] = _by_run_or_output(noise, len(X))
    found = rkhsmetamod.analyze(X, y["y"] if options["over"] is None else y, **options)
    results = found.values() if isinstance(found, dict) else [found]
    return [_fields(replace(r, outcome=outcomes[r.output]) if r.output in outcomes else r) for r in results]


def _by_run_or_output(variances: Any, n: int) -> Any:
    """R pairs runs by position, whatever their names. A short named vector has an entry for each output."""
    if len(variances) != n and isinstance(variances, pd.Series):
        return variances.to_dict()
    return variances.reset_index(drop=True)


def _fields(result: Any) -> Node:
    fields = {name: getattr(result, name) for name in _VALUES}
    fields |= {name: None if (table := getattr(result, name)) is None else Table(table) for name in _TABLES}
    if hasattr(result, "over"):  # R puts back its own points, with their class, for their numbers from 1
        pointwise = result.pointwise.rename_axis(["point", "input"]).reset_index()
        fields["pointwise"] = Table(pointwise.assign(point=result.over.get_indexer(pointwise["point"]) + 1))
        fields["points"] = Table(result.points.reset_index(drop=True))
        fields["effects"] = {name: t.reset_index(drop=True).rename(columns=_text) for name, t in result.effects.items()}
    else:
        fields["effects"] = {name: Table(table) for name, table in result.effects.items()}
    warnings = list(map(in_r_syntax, result.warnings))
    return fields | {
        "warnings": warnings,
        "paragraphs": repr(replace(result, warnings=warnings)).split("\n\n"),
        "saved": b64encode(to_bytes(result)).decode(),  # as text, since `read_r` cannot parse a raw vector
    }


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


@lru_cache(maxsize=8)
def _loaded(saved: str) -> Any:
    return from_bytes(b64decode(saved), "This result")


def predict(saved: str, X: pd.DataFrame, with_errors: bool) -> Node:
    """As in R, a row with a missing value gets a missing prediction."""
    result, is_whole = _loaded(saved), ~missing_rows(X)
    model = result.model
    if with_errors and "return_std" not in inspect.signature(model.predict).parameters:
        raise ValueError(f"the method {result.method} has no standard errors; for se.fit, use auto or kriging")
    values = np.full((1 + with_errors, len(X), *result.observed.shape[1:]), np.nan)
    if is_whole.any():
        values[:, is_whole] = model.predict(X[is_whole], **({"return_std": True} if with_errors else {}))
    return dict(zip(("fit", "se.fit"), values, strict=False))


def write_report(saved: list[str], source: str, path: str) -> None:
    from rkhsmetamod.report.page import html_report

    page = html_report([_loaded(text) for text in saved], source)
    with replacing(path) as file:
        file.write(page.encode())


def design(inputs: dict[str, Any] | None, n: Any, seed: Any, X: Any, y: Any) -> Table:
    return Table(rkhsmetamod.design(read_laws(inputs), n, X, y, random_state=seed))
