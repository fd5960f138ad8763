"""Checks on a campaign's tables, results and priors."""

from collections.abc import Sequence
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some, warn
from rkhsmetamod.data.columns import as_table, require_finite, split_columns

from .beliefs.linear.features import FeatureMatrix

_LARGEST = 1e100  # squares of results must not overflow


def refuse(belief: str, **unused: Any) -> None:
    if given := [name for name, value in unused.items() if value is not None]:
        raise ValueError(f"{belief} makes no use of {' or '.join(given)}")


def check_model(model: Any, has_past_runs: bool) -> None:
    if not hasattr(model, "predict") or "return_cov" not in signature(model.predict).parameters:
        raise ValueError(
            f"belief must be 'auto', 'sparse', 'linear', 'additive' or a fitted KrigingRegressor; got {model!r}"
        )
    if has_past_runs:
        raise ValueError("a fitted model already holds the past runs: leave out X and y, or they would count twice")


def check_not_ranges(candidates: Any) -> None:
    """A dict of columns is a table, and is easily confused with one of ranges."""
    if type(candidates) is not dict:
        return
    remedy = "To search ranges and levels, pass them as inputs=."
    if len({len(x) for x in candidates.values() if np.ndim(x)}) > 1 or any(
        hasattr(x, "support") for x in candidates.values()
    ):
        raise ValueError(f"candidates must have columns of one length. {remedy}")
    if any(isinstance(x, tuple) and len(x) == 2 for x in candidates.values()):
        warn(f"candidates was read as a table of two rows. {remedy}")


def read_table(table: Any, argument: str) -> Any:
    """A data frame or a two-dimensional array."""
    table = as_table(table)
    if not isinstance(table, pd.DataFrame | np.ndarray):
        table = np.array(table, dtype=object)
    if table.ndim != 2 or not table.shape[1]:
        raise ValueError(f"{argument} must be a table, with a column for each input; its shape is {table.shape}")
    return table if isinstance(table, pd.DataFrame) else np.asarray(table)


def read_columns(table: Any, names: list[str], labelled: Sequence[bool | None], argument: str) -> list[np.ndarray]:
    try:
        return split_columns(table, names, labelled)
    except ValueError as error:
        raise ValueError(f"In {argument}, {error}") from None


def with_past_runs(
    columns: list[np.ndarray], names: list[str], is_named: bool, X: Any
) -> tuple[list[np.ndarray], Indices]:
    """The columns with a row more for each past setting that is no candidate, and each past run's row in them."""
    X = read_table(X, "X")
    if is_named and isinstance(X, pd.DataFrame):
        X = X.rename(columns=str)
        if absent := [name for name in names if name not in X.columns]:
            raise ValueError(f"the past runs lack the candidates' column(s) {some(absent)}")
        X = X[names]
    if X.shape[1] != len(names):
        raise ValueError(f"the past runs have {X.shape[1]} columns, but the candidates have {len(names)}")
    past = read_columns(X, names, [column.dtype == object for column in columns], "the past runs")
    n = len(columns[0])
    known: dict[tuple[Any, ...], int] = {}
    for row, setting in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        known.setdefault(setting, row)
    rows, new = [], list[int]()
    for run, setting in enumerate(zip(*(column.tolist() for column in past), strict=True)):
        if setting not in known:
            known[setting] = n + len(new)
            new.append(run)
        rows.append(known[setting])
    return [np.concatenate([a, b[new]]) for a, b in zip(columns, past, strict=True)], np.array(rows, np.intp)


def results(y: Any, n: int, failed: Any = False) -> Floats:
    """NaN for the runs that `failed`, which is one truth value or one for each."""
    marks = np.asarray(failed)
    if marks.dtype != bool or marks.shape not in ((), (n,)):
        raise ValueError(
            f"failed must be True or False, or one of those for each of the {n} run(s); got {failed!r:.60}"
        )
    if y is None and marks.all():
        return np.full(n, np.nan)
    values: Floats | None
    try:
        values = np.ma.filled(np.ma.asarray(y, dtype=float), np.nan) if not np.iscomplexobj(y) else None
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise ValueError(f"y must hold real numbers; got {y!r:.100}")
    if values.size != n or (n and max(values.shape, default=1) != n):
        raise ValueError(f"y must have one value for each of the {n} run(s); its shape is {values.shape}")
    values = values.reshape(n)
    if failed is True and n > 1 and np.isfinite(values).any():
        raise ValueError("failed=True would discard these results. Give failed a truth value for each run.")
    try:
        require_finite(np.where(marks, 0, values), "y", y.index if isinstance(y, pd.Series | pd.DataFrame) else None)
    except ValueError as error:
        raise ValueError(f"{error}. A run that gave no result is told with failed=True.") from None
    values = np.where(marks, np.nan, values)
    if (largest := np.nanmax(np.abs(values), initial=0)) > _LARGEST or 0 < largest < 1 / _LARGEST:
        raise ValueError(f"y is too large or too small to work with; rescale it. Got {some(values)}")
    return values


def positions(index: Any, n: int, argument: str) -> Indices:
    items = list(index) if np.iterable(index) else [index[()] if isinstance(index, np.ndarray) else index]
    for item in items:
        if not parameters.is_whole(item) or not 0 <= int(item) < n:
            raise ValueError(f"{argument} takes row positions among the candidates, from 0 to {n - 1}; got {item!r}")
    return np.array(items, np.intp)


def prior_probabilities(given: Any, design: FeatureMatrix) -> Floats:
    """One for all groups, a list, or a mapping by name. An intercept is surely in."""
    names = design.group_names
    if hasattr(given, "items"):
        by_name = {str(key): value for key, value in given.items()}
        if unknown := [key for key in by_name if key not in names]:
            raise ValueError(f"prior_probability names {some(unknown)}, but the groups are {some(names, 12)}")
        given = [by_name.get(name, 0.5) for name in names]
    if np.ndim(given) and len(given) != len(names):
        raise ValueError(f"prior_probability must be one number, or one for each of the {len(names)} groups")
    return np.concatenate([np.ones(int(design.has_intercept)), np.broadcast_to(probabilities(given), len(names))])


def probabilities(given: Any) -> Floats:
    values = parameters.numbers(given, "prior_probability", zero=True)
    if values.max() > 1:
        raise ValueError(f"prior_probability must be between 0 and 1; got {values.max():g}")
    return values


def prior_moments(mean: Any, covariance: Any, design: FeatureMatrix) -> tuple[Floats, Floats | None]:
    """A prior on the columns' coefficients, in the design's order and units. An intercept's entries are zero."""
    if design.raw is None:
        return np.zeros(design.starts[-1]), None
    raw, padding = design.raw, (int(design.has_intercept), 0)
    mean = np.pad(_by_feature(0 if mean is None else mean, "prior_mean", raw.names, 1)[raw.order] * raw.scales, padding)
    if covariance is None:
        return mean, None
    covariance = _by_feature(covariance, "prior_covariance", raw.names, 2)
    if covariance.ndim == 1:
        if covariance.min() < 0:
            raise ValueError("prior_covariance has a negative variance")
        return mean, np.pad(covariance[raw.order] * raw.scales**2, padding)
    covariance = covariance[np.ix_(raw.order, raw.order)] * np.outer(raw.scales, raw.scales)
    slack = 1e-10 * np.abs(covariance).max()
    if np.abs(covariance - covariance.T).max() > slack or np.linalg.eigvalsh(covariance)[0] < -slack:
        raise ValueError("prior_covariance must be symmetric and positive semidefinite")
    return mean, np.pad((covariance + covariance.T) / 2, padding)


def _by_feature(given: Any, argument: str, names: list[str], most_dimensions: int) -> Floats:
    if isinstance(given, dict):
        given = pd.Series(given)
    if isinstance(given, pd.Series | pd.DataFrame) and not isinstance(given.index, pd.RangeIndex):
        if sorted(map(str, given.index)) != sorted(names):
            raise ValueError(f"{argument} must have the labels {some(names, 12)}; it has {some(given.index, 12)}")
        given = given.rename(index=str).loc[names]
        given = given.rename(columns=str).reindex(columns=names) if isinstance(given, pd.DataFrame) else given
    values = np.asarray(given, dtype=float)
    if values.ndim > most_dimensions or any(size != len(names) for size in values.shape):
        raise ValueError(f"{argument} has the shape {values.shape}, but there are {len(names)} features: {some(names)}")
    if not np.isfinite(values).all():
        raise ValueError(f"{argument} has missing or infinite values")
    return values if values.ndim else np.full(len(names), values)
