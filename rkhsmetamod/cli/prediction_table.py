"""Load the models in a saved file, and build the table that `predict` writes."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod.core.estimators.base import input_levels
from rkhsmetamod.io.saved.archive import load
from rkhsmetamod.io.tables.bookkeeping import is_run_identifier_name
from rkhsmetamod.io.tables.table import Table

from .curves import exact_point_text


def load_models(path: Path) -> dict[str, Any]:
    """Return the fitted estimators in a saved file, by the name of their output.

    The file holds an estimator or a result of `analyze`, or a list or dict of them. A bare estimator knows no name for
    its output, so that is called "prediction".
    """
    saved = load(path)
    if not isinstance(saved, dict):
        items = saved if isinstance(saved, list) else [saved]
        names = [getattr(item, "output", "prediction") for item in items]
        if len(set(names)) < len(names):
            names = [f"{name}_{i}" for i, name in enumerate(names, 1)]
        saved = dict(zip(names, items, strict=True))
    models = {str(name): getattr(item, "model", item) for name, item in saved.items()}
    if not (models and all(hasattr(model, "n_features_in_") for model in models.values())):
        raise ValueError(f"{path} holds no fitted model")
    return models


def curve_points(model: Any) -> pd.Index | None:
    """Return the points at which a model predicts a curve, or None if it predicts a single number."""
    return getattr(model, "over_", None)


def predict_columns(models: dict[str, Any], table: Table, long: bool) -> tuple[list["pd.Series[Any]"], list[Any]]:
    """Return the input columns that the models read from `table`, each once, and the columns of their predictions.

    The predictions have a row for each run, where a curve has a column for each point. If `long`, they have a row for
    each run and point instead.
    """
    inputs: dict[Any, pd.Series[Any]] = {}
    predictions: list[Any] = []
    for output, model in models.items():
        X = table.frame_for_model(input_levels(model))
        inputs |= dict(X.items())
        points = curve_points(model)
        for suffix, values in _predictions_by_suffix(model, X).items():
            if long:
                predictions.append(pd.Series(values.ravel(), name=output + suffix))
            elif points is None:
                predictions.append(pd.Series(values.ravel(), X.index, name=output + suffix))
            else:
                names = [f"{output}_{exact_point_text(point)}{suffix}" for point in points]
                predictions.append(pd.DataFrame(values, X.index, names))
    return list(inputs.values()), predictions


def _predictions_by_suffix(model: Any, frame: pd.DataFrame) -> dict[str, Any]:
    """Return the predictions under "", and under "_std" or "_probability" what the model knows of their certainty."""
    X = frame if hasattr(model, "feature_names_in_") else frame.to_numpy()  # a model fitted without names wants none
    if "return_std" in inspect.signature(model.predict).parameters:
        mean, std = model.predict(X, return_std=True)
        return {"": mean, "_std": std}
    if hasattr(model, "predict_proba"):
        return {"": model.predict(X), "_probability": model.predict_proba(X).max(axis=1)}
    return {"": model.predict(X)}


def long_key_columns(table: Table, inputs: list["pd.Series[Any]"], points: Any) -> list["pd.Series[Any]"]:
    """Return the first columns of a table with a row for each run and point: the run, the `inputs`, and the point.

    The runs keep their names if `table` has a column of them, and are otherwise numbered from 1.
    """
    n_runs = len(table.row_numbers)
    input_names = {column.name for column in inputs}
    run_column = next(
        (name for name in table.columns if is_run_identifier_name(name) and name not in input_names), None
    )
    if run_column is None:
        runs = pd.Series(range(1, n_runs + 1), name="run")
    else:
        runs = table.frame([run_column], labelled=[run_column]).iloc[:, 0]
    repeated = [column.repeat(len(points)).reset_index(drop=True) for column in [runs, *inputs]]
    return [*repeated, pd.Series(np.tile(points, n_runs), name=points.name)]
