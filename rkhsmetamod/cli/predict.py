"""`rkhsmetamod predict`."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .options import Decimal, Encoding, Sheet, open_table
from .terminal import check_targets, tell_notes, write_csv


def predict(
    model: Annotated[Path, Argument(metavar="MODEL", help="From 'analyze --save', or from save() in Python.")],
    points: Annotated[Path, Argument(metavar="POINTS", help="A table of inputs; - reads standard input.")],
    to: Annotated[Path | None, Option(metavar="FILE.csv", help="Write here instead of to standard output.")] = None,
    with_inputs: Annotated[bool, Option("--with-inputs", help="Repeat the inputs before the predictions.")] = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    long: Annotated[bool, Option("--long", help="For curves: a row for each run and point.")] = False,
) -> None:
    """Predict the outputs at new points, as CSV.

    Columns are matched by name, and others are ignored. Each output gets a column, and a column NAME_std of
    standard deviations if the model has them. A classifier gives the likelier class, and NAME_probability.
    A curve gets such columns for each point, as NAME_0.5 and NAME_0.5_std.

    \b
    Example:
      rkhsmetamod predict model.rkhs new.csv > predictions.csv
    """
    import pandas as pd

    from rkhsmetamod.core.estimators.base import input_levels

    from .curves import long_keys, point_columns

    check_targets([to], [model, points])
    models, table = _load_models(model), open_table(points, sheet, encoding, decimal)
    grids = [getattr(estimator, "over_", None) for estimator in models.values()]
    if long and not all(grid is not None and grid.equals(grids[0]) for grid in grids):
        raise ValueError(f"--long is for curves that share their points, which {model} does not hold")
    inputs: dict[Any, pd.Series[Any]] = {}
    predictions: list[Any] = []
    for (name, estimator), grid in zip(models.items(), grids, strict=True):
        frame = table.frame_for(input_levels(estimator))
        inputs |= dict(frame.items())
        columns = _columns(estimator, frame if hasattr(estimator, "feature_names_in_") else frame.to_numpy())
        for suffix, values in columns.items():
            if grid is None or long:
                predictions.append(pd.Series(values.ravel(), None if long else frame.index, name=name + suffix))
            else:
                predictions.append(pd.DataFrame(values, frame.index, point_columns(name, grid, suffix)))
    tell_notes(table.notes)
    leading = list(inputs.values()) if with_inputs else []
    leading = long_keys(table, leading, grid) if long else leading
    write_csv(pd.concat([*leading, *predictions], axis=1), to)


def _columns(estimator: Any, X: Any) -> dict[str, Any]:
    """The predictions, and what else the model knows of them, by the end of each column's name."""
    if "return_std" in inspect.signature(estimator.predict).parameters:
        return dict(zip(("", "_std"), estimator.predict(X, return_std=True), strict=True))
    if hasattr(estimator, "predict_proba"):
        return {"": estimator.predict(X), "_probability": estimator.predict_proba(X).max(axis=1)}
    return {"": estimator.predict(X)}


def _load_models(path: Path) -> dict[str, Any]:
    """The fitted estimators in a saved file, by the name of their output."""
    from rkhsmetamod.io.saved.archive import load

    saved = load(path)
    if isinstance(saved, list):
        names = [getattr(item, "output", "prediction") for item in saved]
        if len(set(names)) < len(names):
            names = [f"{name}_{i}" for i, name in enumerate(names, 1)]
        saved = dict(zip(names, saved, strict=True))
    elif not isinstance(saved, dict):
        saved = {getattr(saved, "output", "prediction"): saved}
    models = {str(name): getattr(item, "model", item) for name, item in saved.items()}
    if not (models and all(hasattr(model, "n_features_in_") for model in models.values())):
        raise ValueError(f"{path} holds no fitted model")
    return models
