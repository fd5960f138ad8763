"""The command `rkhsmetamod analyze`, which reads a table of runs, analyses each output, and prints the results."""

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
    import pandas as pd

    from rkhsmetamod.analysis.summary import Summary

    from .columns import ColumnRoles
    from .curves import Curves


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
    random_state: Annotated[
        int, Option(min=0, metavar="NUMBER", help="Seeds the folds, the fit and the intervals.")
    ] = 0,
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

    from rkhsmetamod.analysis.methods import check_method
    from rkhsmetamod.io.saved.archive import save as save_model

    from .columns import read_study
    from .curves import read_curve_study
    from .dependence import dependence_path, read_dependence_file

    check_method(method)
    check_targets([save, report], [runs, inputs, dependence_path(dependence)])
    table = open_table(runs, sheet, encoding, decimal)
    column_options = (output or [], columns or [], ignore or [], inputs, missing or [], groups)
    if over is None:
        study = read_study(table, *column_options, noise_variance or [])
        curves = None
    elif method != "auto" or noise_variance:
        raise ValueError("curves have a metamodel of their own, so --over takes neither --method nor --noise-variance")
    else:
        study, curves = read_curve_study(table, *column_options, over, dropna)
    if not dropna:
        remedy = "Use --dropna to leave out those rows, or --ignore to leave out a column."
        table.require_complete(pd.concat([study.X, study.y], axis=1), remedy)
    given_dependence = read_dependence_file(dependence, study.X, table.notes, encoding, decimal)
    tell_notes(table.notes)

    found = _analyze_study(study, curves, method, dropna, given_dependence, random_state)
    results = list(found.values()) if isinstance(found, dict) else [found]
    # The files come first: a reader that closes the pipe, as `head` does, ends the command.
    if save:
        save_model(found, save)
    if report:
        _write_report(results, report, runs, table.notes)
    if as_json:
        _print_json(results)
    else:
        print("\n\n\n".join(map(str, results)))
    sys.stdout.flush()
    if save:
        tell("Model", str(save))
    if report:
        tell("Report", str(report))


def _analyze_study(
    study: "ColumnRoles",
    curves: "Curves | None",
    method: str,
    dropna: bool,
    dependence: "pd.DataFrame | bool | None",
    random_state: int,
) -> Any:
    """Return the result for a single output, or a dict of results by output. The outputs are the `curves`, if any."""
    from rkhsmetamod.analysis.analyze import analyze as analyze_runs

    def run(y: Any, over: Any) -> Any:
        """Analyse the outputs `y` with the command's options. `over` has the points of a curve, or is None."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # each result lists its own
            return analyze_runs(
                study.X,
                y,
                study.laws,
                method,
                dropna,
                input_groups=study.input_groups,
                verbose=sys.stderr.isatty(),
                groups=study.run_labels,
                noise_variance=study.noise_variances,
                dependence=dependence,
                over=over,
                random_state=random_state,
            )

    if curves is None:
        return run(study.y, over=None)
    results = [run({name: curve}, over=curve.columns) for name, curve in curves.items()]  # each has its own points
    return results[0] if len(results) == 1 else {result.output: result for result in results}


def _write_report(results: list["Summary"], target: Path, runs: Path, notes: list[str]) -> None:
    """Write the HTML report to `target`. It names the file of `runs`, and repeats the `notes` on how that was read."""
    from rkhsmetamod.report.page import html_report

    page = html_report(results, "standard input" if str(runs) == "-" else runs.name, notes)
    with replacing(target) as file:
        file.write(page.encode(errors="replace"))


def _print_json(results: list["Summary"]) -> None:
    """Print the results as JSON, by output. Their warnings also go to standard error, where a person will see them."""
    from .json_output import result_json

    print(json.dumps({result.output: result_json(result) for result in results}, indent=2, allow_nan=False))
    for result in results:
        for warning in result.warnings:
            tell("Warning", f"{result.output}: {warning}")
