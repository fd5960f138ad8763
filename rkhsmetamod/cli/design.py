"""`rkhsmetamod design`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rkhsmetamod._messages import some

from .options import Decimal, Encoding, Ignore, Inputs, Names, Sheet, open_table
from .terminal import check_targets, tell, tell_notes, write_csv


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

    from .columns import declared_for, declared_in, input_columns, inputs_frame

    check_targets([to], [runs, inputs])
    if to and to.exists():
        raise ValueError(f"{to} exists, and may hold results. Give --to another name, or remove that file.")
    if runs is None:
        if inputs is None:
            raise ValueError("give the inputs' ranges with --inputs, or a table of runs to add to")
        if output or columns or ignore or missing:
            raise ValueError("--output, --columns, --ignore and --missing describe RUNS, which was not given")
        write_csv(make_design(declared_in(inputs).laws, count, random_state=random_state), to)
        return

    table = open_table(runs, sheet, encoding, decimal)
    declared, responses = declared_for(table, inputs), table.select(output or [])
    left_out = responses + table.select(ignore or [])
    asked = {*declared.laws, *table.select(columns or [])}
    chosen = [name for name in table.columns if name in asked]
    names = input_columns(table, chosen, left_out, declared)
    if chosen and (others := [name for name in table.columns if name not in names + left_out]):
        table.notes.append(f"Not taken as inputs: {some(others, 12)}. --columns adds them.")
    X, y = inputs_frame(table, names, declared.laws), table.outputs(responses, missing or []) if responses else None
    table.require_complete(X, "A run needs every input; --ignore leaves out a column.")
    tell_notes(table.notes)
    if guessed := [name for name in names if declared.laws.get(name) is None]:
        tell("Note", f"The ranges of {some(guessed, 12)} were taken from the runs. --inputs declares them.")
    write_csv(make_design(dict.fromkeys(names) | declared.laws_of(names), count, X, y, random_state=random_state), to)
