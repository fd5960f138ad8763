"""The command `rkhsmetamod design`, which makes a space-filling table of runs, or adds runs to one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rkhsmetamod._messages import some

from .options import Decimal, Encoding, Ignore, Inputs, Names, Sheet, open_table
from .terminal import check_targets, tell, tell_notes, write_csv

if TYPE_CHECKING:
    from rkhsmetamod.io.tables.inputs_file import DeclaredInputs
    from rkhsmetamod.io.tables.table import Table


def design(
    count: Annotated[int, Option("--count", "-n", min=1, metavar="NUMBER", help="How many runs to make, or to add.")],
    runs: Annotated[Path | None, Argument(metavar="[RUNS]", help="The runs so far, if any.")] = None,
    inputs: Inputs = None,
    output: Annotated[
        Names, Option("--output", "-o", metavar="COLUMN", help="The results in RUNS, which show what matters.")
    ] = None,
    to: Annotated[Path | None, Option(metavar="FILE.csv", help="A new file, instead of the terminal.")] = None,
    columns: Annotated[Names, Option(metavar="COLUMN", help="Inputs in RUNS, beside those of --inputs.")] = None,
    ignore: Ignore = None,
    missing: Annotated[Names, Option(metavar="CODE", help="An output that marks a failed run. May repeat.")] = None,
    random_state: Annotated[int, Option(min=0, metavar="NUMBER", help="Another seed gives another design.")] = 0,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Make a table of runs that cover the inputs' ranges evenly.

    With RUNS, the new runs fill what those left unseen.

    \b
    Examples:
      rkhsmetamod design --inputs inputs.toml --count 60 --to runs.csv
      rkhsmetamod design runs.csv --inputs inputs.toml --output stress --count 30 --to more.csv
    """
    from rkhsmetamod.designs.design import design as make_design

    from .columns import inputs_frame
    from .laws_file import laws_for_table, laws_without_table

    check_targets([to], [runs, inputs])
    if to and to.exists():
        raise ValueError(f"{to} exists, and may hold results. Give --to another name, or remove that file.")
    if runs is None:
        if inputs is None:
            raise ValueError("give the inputs' ranges with --inputs, or a table of runs to add to")
        if output or columns or ignore or missing:
            raise ValueError("--output, --columns, --ignore and --missing describe RUNS, which was not given")
        write_csv(make_design(laws_without_table(inputs).laws, count, random_state=random_state), to)
        return

    table = open_table(runs, sheet, encoding, decimal)
    declared = laws_for_table(table, inputs)
    output_names = table.select(output or [])
    names = _inputs_to_vary(table, declared, columns or [], left_out=output_names + table.select(ignore or []))
    X = inputs_frame(table, names, declared.laws)
    y = table.outputs(output_names, missing or []) if output_names else None
    table.require_complete(X, "A run needs every input; --ignore leaves out a column.")
    tell_notes(table.notes)
    undeclared = [name for name in names if declared.laws.get(name) is None]
    if undeclared:
        tell("Note", f"The ranges of {some(undeclared, most=12)} were taken from the runs. --inputs declares them.")
    laws = dict.fromkeys(names) | declared.laws_of(names)  # None asks for a law to be inferred from the runs
    write_csv(make_design(laws, count, X, y, random_state=random_state), to)


def _inputs_to_vary(table: "Table", declared: "DeclaredInputs", columns: list[str], left_out: list[str]) -> list[str]:
    """Return the columns that the new runs will set: those declared or in `--columns`, or else all likely inputs.

    Unlike `analyze`, a file of laws limits the inputs here, since other columns are mostly results or remarks.
    """
    from .columns import input_columns

    asked = {*declared.laws, *table.select(columns)}
    chosen = [name for name in table.columns if name in asked]
    names = input_columns(table, chosen, left_out, declared)
    others = [name for name in table.columns if name not in names + left_out]
    if chosen and others:
        table.notes.append(f"Not taken as inputs: {some(others, most=12)}. --columns adds them.")
    return names
