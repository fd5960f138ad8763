"""Runs steps in R, in a child process: the CRAN package can abort, and one R cannot hold two of its releases."""

import faulthandler
import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from .job import Failure, Step, run_steps

_GET_RPY2 = 'Run: pip install rpy2. With R before 4.5, run: pip install "rpy2<3.6".'
_CALL = """function(package, name, arguments) tryCatch({
    utils::capture.output(value <- suppressWarnings(do.call(getExportedValue(package, name), arguments)))
    list(value)
}, error = conditionMessage)"""


class RUnavailableError(RuntimeError):
    """R, rpy2 or the R package is missing."""


def run_in_r(steps: Sequence[Step], package: str, library: str | None) -> tuple[str, dict[str, Any]]:
    """The package's version, and each step's result."""
    if not shutil.which("R"):
        raise RUnavailableError("R is not on the PATH.")
    fatal: set[str] = set()
    with TemporaryDirectory() as folder:
        journal = Path(folder, "step")
        while True:
            journal.write_text("")
            executor = ProcessPoolExecutor(1)
            try:
                return executor.submit(_run, steps, package, library, fatal, journal).result()
            except BrokenProcessPool:
                if not journal.read_text():
                    raise RuntimeError(f"R ended outside a call of {package}; memory may have run out.") from None
                fatal.add(journal.read_text())  # start again without it
            finally:
                executor.shutdown(kill_workers=True)


def _run(
    steps: Sequence[Step], package: str, library: str | None, fatal: set[str], journal: Path
) -> tuple[str, dict[str, Any]]:
    """`journal` holds the name of the step that R is in."""
    faulthandler.disable()  # Python's stack says nothing about an abort in R
    try:
        from rpy2 import rinterface as ri

        from .conversions import base, from_r, to_r
    except Exception as error:  # an rpy2 that is too new for this R fails in several ways
        raise RUnavailableError(f"rpy2 cannot be used ({error}). {_GET_RPY2}") from None

    if not len(base("find.package", package, to_r(library), True)):
        place = f"in {library}" if library else f'in R. Run there: install.packages("{package}")'
        raise RUnavailableError(f"{package} is not installed {place}")
    namespace = base("loadNamespace", package, to_r(library))
    guarded = ri.evalr(_CALL)
    as_returned: dict[str, Any] = {}

    def call(step: Step, arguments: list[Any]) -> Any:
        if step.name in fatal:
            return Failure(f"{step.function} ended R", is_fatal=True)
        in_r = ri.ListSexpVector([to_r(argument) for argument in arguments])
        journal.write_text(step.name)
        reply = guarded(package, step.function, in_r)
        journal.write_text("")
        if base("is.character", reply)[0]:
            return Failure(reply[0].strip())
        as_returned[step.name] = from_r(reply[0])  # now: CRAN's pen_MetMod alters the fits that it is given
        return reply[0]

    results = run_steps(steps, call, lambda value, field: base("[[", value, field))
    return base("getNamespaceVersion", namespace)[0], results | as_returned
