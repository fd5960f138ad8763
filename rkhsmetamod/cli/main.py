"""The `rkhsmetamod` command: its subcommands, and how their errors and warnings reach the user.

So that `--help` is quick, a subcommand imports NumPy, pandas and all that needs them only when it runs.
"""

import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Annotated

import typer

from .analyze import analyze
from .demo import demo
from .design import design
from .predict import predict
from .suggest import suggest
from .terminal import set_output_encoding, tell

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (analyze, predict, design, suggest, demo):
    app.command(no_args_is_help=command is not demo)(command)


def _show_version(asked: bool) -> None:
    """Print the version and stop, if `--version` was given. Typer calls this whether or not it was."""
    if asked:
        print(f"rkhsmetamod {version('rkhsmetamod')}")
        raise typer.Exit


# This declares the options that come before a subcommand. Its docstring is the text of `rkhsmetamod --help`.
@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Which inputs of a simulator matter, and a cheap model to stand in for it, from a table of runs.

    Start with 'rkhsmetamod demo', then 'rkhsmetamod analyze runs.csv --output NAME'.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command with `arguments`, or else with the process's own, and print each error or warning as one line.

    It exits with 0, with 1 after an error, with 2 for wrong usage, or with 130 if it is interrupted.
    """
    set_output_encoding()
    try:
        with warnings.catch_warnings():
            tell_once = cache(tell)  # the cache drops a warning that repeats
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: tell_once("Warning", str(message))
            # On Windows, a pattern of columns such as 'stress_*' would otherwise be expanded to the names of files.
            app(arguments, prog_name="rkhsmetamod", windows_expand_args=False)
    except OSError as error:
        tell("Error", f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
    except (ValueError, MemoryError) as error:
        tell("Error", str(error) or "out of memory")
        sys.exit(1)
