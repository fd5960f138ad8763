"""The command `rkhsmetamod predict`, which writes a saved model's predictions for a table of inputs."""

from pathlib import Path
from typing import Annotated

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

    from .prediction_table import curve_points, load_models, long_key_columns, predict_columns

    check_targets([to], [model, points])
    models = load_models(model)
    table = open_table(points, sheet, encoding, decimal)
    grids = [curve_points(estimator) for estimator in models.values()]
    if long and not all(grid is not None and grid.equals(grids[0]) for grid in grids):
        raise ValueError(f"--long is for curves that share their points, which {model} does not hold")
    inputs, predictions = predict_columns(models, table, long)
    tell_notes(table.notes)
    first_columns = inputs if with_inputs else []
    if long:
        first_columns = long_key_columns(table, first_columns, grids[-1])
    write_csv(pd.concat([*first_columns, *predictions], axis=1), to)
