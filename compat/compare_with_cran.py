"""Fit your own runs with the installed CRAN package and with rkhsmetamod, and print their differences.

The exit status is 1 if a difference has no known cause, and 2 if the comparison could not be made.
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cran_harness import Job, compare
from rkhsmetamod import read_r
from rkhsmetamod.cran.arguments import KERNELS, numbers
from rkhsmetamod.io.tables.table import read_table


def read_runs(path: Path, response: str | None) -> dict[str, Any]:
    """Return the inputs "X" and the output "Y" in a file, and the test runs "XT" and "YT" if an R workspace has them.

    In a table, the output is the column `response`, or else the last one.
    """
    if path.suffix.lower() in (".rdata", ".rda", ".rds"):
        table = read_r(path)
        if isinstance(table, Mapping) and {"X", "Y"} <= set(table):
            return {name: table[name] for name in ("X", "Y", "XT", "YT") if name in table}
        if not isinstance(table, pd.DataFrame):
            raise ValueError(f"{path} must hold X and Y, or be one data frame")
    else:
        text = read_table(path)
        names = text.likely_inputs(list(text.columns))
        table = text.frame(names, numeric=names)
        for note in text.notes:
            print(f"note: {note}", file=sys.stderr)
    response = table.columns[-1] if response is None else response
    if response not in table.columns:
        raise ValueError(f"{path} has no column {response!r}; its columns are {', '.join(map(str, table.columns))}")
    return {"X": table.drop(columns=response), "Y": table[response]}


def rescaled(runs: dict[str, Any]) -> dict[str, Any]:
    """Return the runs with each input's range, over the training and test rows together, mapped onto [0, 1]."""
    tables = {name: pd.DataFrame(numbers(runs[name], name)) for name in ("X", "XT") if name in runs}
    both = pd.concat(tables.values())
    span = (both.max() - both.min()).replace(0, 1)
    return runs | {name: (table - both.min()) / span for name, table in tables.items()}


def _parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, help="a table; or an .RData file with X, Y and, if you like, XT, YT")
    parser.add_argument("--response", help="the table's column for Y (default: the last)")
    parser.add_argument("--rescale", action="store_true", help="map each input's range onto [0, 1]")
    parser.add_argument("--kernel", choices=KERNELS, default=Job.kernel)
    parser.add_argument("--Dmax", type=int, default=Job.Dmax)
    parser.add_argument("--gamma", type=float, nargs="+", default=Job.gamma)
    parser.add_argument("--frc", type=float, nargs="+", default=Job.frc)
    parser.add_argument("--q", type=int, default=Job.q, help="the number of groups for the two searches")
    parser.add_argument("--library", help="the R library that holds RKHSMetaMod (default: R's own)")
    parser.add_argument("--output", type=Path, help="write every field's difference to this CSV file")
    return parser.parse_args(argv)


def main(argv: list[str] | None = None) -> int:
    """Run the comparison, print its report, and return the exit status."""
    options = _parse_arguments(argv)
    try:
        runs = read_runs(options.runs, options.response)
        settings = {name: getattr(options, name) for name in ("kernel", "Dmax", "gamma", "frc", "q")}
        job = Job(**(rescaled(runs) if options.rescale else runs), **settings)
        output = getattr(runs["Y"], "name", None) or "Y"
        n_runs, n_inputs = job.X.shape
        task = f"Fitting {output} on {n_inputs} inputs and {n_runs} runs."
        print(f"{task} With hundreds of runs, CRAN can take minutes.", file=sys.stderr)
        report = compare(job, options.library)
        print(report)
        if options.output:
            report.table.to_csv(options.output, index=False)
    except (OSError, ValueError, TypeError, MemoryError, RuntimeError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0 if report.unexplained.empty else 1


if __name__ == "__main__":
    sys.exit(main())
