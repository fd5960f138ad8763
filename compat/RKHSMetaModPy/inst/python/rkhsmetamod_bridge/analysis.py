"""Serve R's `analyze`, and the methods of its result that need Python.

A result crosses to R as its tables and as the text of its saved file. So R holds no live Python object, and can store
a result with `saveRDS`. To predict, R sends that text back.
"""

import inspect
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import rkhsmetamod
from rkhsmetamod.data.columns import missing_rows
from rkhsmetamod.data.curve_outputs import read_curves
from rkhsmetamod.data.outputs import read_outputs
from rkhsmetamod.io.atomic import replacing

from .saved import to_text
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
# Noise is negligible if its standard deviation is at most this fraction of the outputs' median absolute deviation.
# Their standard deviation would not do: a skewed output's few largest values set it.
_NEGLIGIBLE_NOISE = 0.01


def analyze(X: pd.DataFrame, y: dict[str, Any], outcomes: dict[str, str], options: dict[str, Any]) -> list[Node]:
    """Run `analyze` with the keyword arguments in `options`, and return the fields of R's result for each output.

    `y` holds the table of outputs under "y", or else a table for each curve. Where R turned a pass/fail output into 0
    and 1, `outcomes` has the word that 1 stands for.
    """
    if isinstance(options["over"], Mapping):  # R's dates cross as seconds since 1970
        options["over"] = pd.to_datetime(options["over"]["seconds"], unit="s")
    if isinstance(options["noise_variance"], pd.Series | pd.DataFrame):
        options["noise_variance"] = _noise_by_run_or_output(options["noise_variance"], len(X))
    found = rkhsmetamod.analyze(X, y["y"] if options["over"] is None else y, **options)
    results = []
    for position, result in enumerate(found.values() if isinstance(found, dict) else [found]):
        if result.output in outcomes:
            result = replace(result, outcome=outcomes[result.output])
        is_used = _usable_runs(X, y, options)[position] if result.n_dropped else np.ones(len(X), dtype=bool)
        results.append(_fields_for_r(result) | {"is_used": is_used})
    return results


def _usable_runs(X: pd.DataFrame, y: dict[str, Any], options: dict[str, Any]) -> list[np.ndarray]:
    """Return, for each output, a mask of the runs that `analyze` used. Its result only counts those it left out."""
    with warnings.catch_warnings(action="ignore"):  # `analyze` has given any warning already
        if options["over"] is None:
            outputs = read_outputs(
                X, y["y"], list(X.columns), dropna=True, missing=options["missing"], noise_variance=None
            )
        else:
            outputs = read_curves(X, y, options["over"], list(X.columns), dropna=True, missing=options["missing"])
    return [output.usable for output in outputs]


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
    messages = list(map(in_r_syntax, result.warnings))
    return fields | {
        "warnings": messages,
        "paragraphs": repr(replace(result, warnings=messages)).split("\n\n"),
        "saved": to_text(result),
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


def predict(result: Any, X: pd.DataFrame, with_errors: bool) -> Node:
    """Return the predictions as "fit", and if `with_errors` their standard errors as "se.fit".

    Each has a row for each row of `X`, and for a curve a column for each point. As is usual in R, a row with a missing
    value gets a missing prediction.
    """
    model = result.model
    is_complete = ~missing_rows(X)
    if with_errors and "return_std" not in inspect.signature(model.predict).parameters:
        raise ValueError(f"the method {result.method} has no error bars; for se.fit or interval, use auto or kriging")
    names = ["fit", "se.fit"] if with_errors else ["fit"]
    values = np.full((len(names), len(X), *result.observed.shape[1:]), np.nan)
    if is_complete.any():
        keywords = {"return_std": True} if with_errors else {}
        values[:, is_complete] = model.predict(X[is_complete], **keywords)
    return dict(zip(names, values, strict=True))


def mean_noise(result: Any) -> Any:
    """Return the noise variance for prediction intervals, which is a mean over the runs. Warn if the noise varies."""
    if cause := _why_noise_varies(result):
        warnings.warn(
            f"Prediction intervals for {result.output} use the mean noise everywhere, but {cause}. So some are too "
            'wide and others too narrow. Use interval = "confidence", or analyse log(y) if the noise grows with y.',
            stacklevel=1,
        )
    return result.model.noise_variance_


def _why_noise_varies(result: Any) -> str | None:
    """Return the evidence that the noise differs from run to run, in words, or None if there is none."""
    given = getattr(result.model, "noise_variance", None)
    if given is not None and np.ptp(np.asarray(given)) > 0:
        return "the noise was given for each run"
    if _share_on_other_scales(result.method) > 0.5:
        outputs = np.asarray(result.observed)
        spread = np.median(np.abs(outputs - np.median(outputs, axis=0)), axis=0)
        if np.any(np.sqrt(result.model.noise_variance_) > _NEGLIGIBLE_NOISE * spread):
            return "the output was mainly fitted on another scale, so its noise varies with its size"
    if "noise that varies" in result.method:
        return "the fit found noise that varies"
    return None


def _share_on_other_scales(description: str) -> float:
    """Return the weight of the members that a description such as "70% kriging, fitted on a log scale; ..." rescales.

    A member with no percentage has all the weight.
    """
    rescaled = [member for member in description.split("; ") if re.search(r" on a [\w-]+ scale", member)]
    percentages = [re.match(r"(\d+)%", member) for member in rescaled]
    return sum(int(found[1]) if found else 100 for found in percentages) / 100


def trend(result: Any) -> Any:
    """Return the coefficients of a kriging model's trend by name, or None for any other model."""
    return getattr(result.model, "trend_", None)


def write_report(results: list[Any], source: str, path: str) -> None:
    """Write the HTML report of the `results` to `path`. `source` is the name that it gives to the data."""
    from rkhsmetamod.report.page import html_report

    page = html_report(results, source)
    with replacing(path) as file:
        file.write(page.encode())
