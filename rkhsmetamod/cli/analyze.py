"""`rkhsmetamod analyze`."""

import json
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rkhsmetamod.io.atomic import replacing

from .options import Decimal, Encoding, Ignore, Inputs, Names, Sheet, open_table
from .terminal import check_targets, tell, tell_notes

if TYPE_CHECKING:
    from rkhsmetamod.analysis.summary import Summary


def analyze(
    runs: Annotated[Path, Argument(metavar="RUNS", help="CSV, TSV, columns of text or xlsx; - reads standard input.")],
    output: Annotated[Names, Option("--output", "-o", metavar="COLUMN", help="The output. May repeat.")] = None,
    columns: Annotated[Names, Option(metavar="COLUMN", help="The inputs. By default, all other columns.")] = None,
    ignore: Ignore = None,
    inputs: Inputs = None,
    dropna: Annotated[
        bool, Option("--dropna", help="Leave out the runs with a missing value or a --missing code.")
    ] = False,
    method: Annotated[str, Option(metavar="NAME", help="auto, kriging, lasso-kriging, rkhs or hierarchical.")] = "auto",
    save: Annotated[Path | None, Option(metavar="MODEL", help="Save the model, for 'rkhsmetamod predict'.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a report with plots.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of the summary.")] = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    missing: Annotated[Names, Option(metavar="CODE", help="An output that marks a failed run. May repeat.")] = None,
    groups: Annotated[str | None, Option(metavar="COLUMN", help="Rows with the same value here are one run.")] = None,
    noise_variance: Annotated[
        Names, Option(metavar="COLUMN", help="Each run's variance, or a number for all. Give one for each output.")
    ] = None,
    dependence: Annotated[
        str | None,
        Option(metavar="FILE", help="How inputs move together: a correlation matrix, input samples, or 'none'."),
    ] = None,
    over: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="The output is a curve over this: a column, a name for the columns' numbers, 0:60 or 0,1,5.",
        ),
    ] = None,
) -> None:
    """Find which inputs and interactions drive an output.

    RUNS has a row for each run, and a column for each input and output. A COLUMN is a name in any letter case,
    several names with commas, or a quoted pattern such as 'stress_*'.

    S1 is the share of the output's variance that an input causes alone, and ST its share with all of its
    interactions. Q2 is the share that the metamodel predicts for runs that it has not seen.
    Where inputs move together, a table of their Shapley effects comes first.

    With --over, the output is a curve. It has a column for each point, or else a row for each run and step.

    \b
    Examples:
      rkhsmetamod analyze runs.csv --output keff
      rkhsmetamod analyze runs.xlsx -o stress -o mass --ignore date --report report.html
      rkhsmetamod analyze runs.csv --output 'T_*' --over time
    """
    import pandas as pd

    from rkhsmetamod.analysis.analyze import analyze as analyze_runs
    from rkhsmetamod.analysis.methods import check_method
    from rkhsmetamod.io.saved.archive import save as save_model

    from .columns import read_study
    from .curves import read_curve_study
    from .dependence import dependence_path, read_dependence_file

    check_method(method)
    check_targets([save, report], [runs, inputs, dependence_path(dependence)])
    table = open_table(runs, sheet, encoding, decimal)
    choices = (table, output or [], columns or [], ignore or [], inputs, missing or [], groups)
    if over is None:
        study = read_study(*choices, noise_variance or [])
        outputs: list[tuple[Any, Any]] = [(study.y, None)]
    elif method != "auto" or noise_variance:
        raise ValueError("curves have a metamodel of their own, so --over takes neither --method nor --noise-variance")
    else:
        study, curves = read_curve_study(*choices, over, dropna)
        outputs = [({name: curve}, curve.columns) for name, curve in curves.items()]
    if not dropna:
        remedy = "Use --dropna to leave out those rows, or --ignore to leave out a column."
        table.require_complete(pd.concat([study.X, study.y], axis=1), remedy)
    declared = read_dependence_file(dependence, study.X, table.notes, encoding, decimal)
    tell_notes(table.notes)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # each result lists its own
        parts = [
            analyze_runs(
                study.X,
                y,
                study.inputs,
                method,
                dropna,
                input_groups=study.groups,
                verbose=sys.stderr.isatty(),
                groups=study.runs,
                noise_variance=study.noises,
                dependence=declared,
                over=points,
            )
            for y, points in outputs
        ]
    found = parts[0] if len(parts) == 1 else {part.output: part for part in parts}
    results = list(found.values()) if isinstance(found, dict) else [found]
    # The files come first: a reader that closes the pipe, as `head` does, ends the command.
    if save:
        save_model(found, save)
    if report:
        from rkhsmetamod.report.page import html_report

        page = html_report(results, "standard input" if str(runs) == "-" else runs.name, table.notes)
        with replacing(report) as file:
            file.write(page.encode(errors="replace"))
    if as_json:
        print(json.dumps({result.output: _as_json(result) for result in results}, indent=2, allow_nan=False))
        for result in results:
            for warning in result.warnings:
                tell("Warning", f"{result.output}: {warning}")
    else:
        print("\n\n\n".join(map(str, results)))
    sys.stdout.flush()
    for kind, path in (("Model", save), ("Report", report)):
        if path:
            tell(kind, str(path))


def _as_json(result: "Summary") -> dict[str, Any]:
    import numpy as np
    import pandas as pd

    from rkhsmetamod.analysis.summary import joint_law_of
    from rkhsmetamod.sensitivity.dependent.wording import HOW_TO_READ

    from .curves import curve_json

    def rows(table: pd.DataFrame | None) -> dict[Any, Any]:
        if table is None:
            return {}
        return dict(zip(table.index, table.astype(object).where(table.notna(), None).to_dict("records"), strict=True))

    return {
        "q2": result.q2 if np.isfinite(result.q2) else None,
        "how_to_read": None if result.dependent is None else HOW_TO_READ,
        "dependent": rows(result.dependent) or None,
        "dependent_groups": rows(result.dependent_groups),
        "indices": rows(result.indices),
        "terms": rows(result.terms),
        "input_groups": rows(result.input_groups),
        "inputs": {law.name: {"law": law.description, "inferred": law.inferred} for law in result.model.inputs_},
        "joint_law": joint_law_of(result),
        "method": result.method,
        "outcome": result.outcome,
        "n_runs": result.n_runs,
        "n_dropped": result.n_dropped,
        "warnings": result.warnings,
        **curve_json(result),
    }
