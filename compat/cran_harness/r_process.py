"""Run steps in R, in a child process: the CRAN package can abort, and one R cannot hold two of its releases."""

import faulthandler
import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from .job import Failure, Step, run_steps

_GET_RPY2 = 'Run: pip install rpy2. With R before 4.5, run: pip install "rpy2<3.6".'
# An R function that makes one call in silence. It returns list(value), or the text of the error.
_GUARDED_CALL = """function(package, name, arguments) tryCatch({
    utils::capture.output(value <- suppressWarnings(do.call(getExportedValue(package, name), arguments)))
    list(value)
}, error = conditionMessage)"""


class RUnavailableError(RuntimeError):
    """R, rpy2 or the R package is missing."""


def run_in_r(steps: Sequence[Step], package: str, library: str | None) -> tuple[str, dict[str, Any]]:
    """Return the R package's version, and each step's result by name. `library` is None for R's own library.

    If a step ends R, all steps are run again in a new process, and that one is recorded as a fatal Failure.
    """
    if not shutil.which("R"):
        raise RUnavailableError("R is not on the PATH.")
    fatal: set[str] = set()
    with TemporaryDirectory() as folder:
        journal = Path(folder, "step")
        while True:
            journal.write_text("")
            executor = ProcessPoolExecutor(1)
            try:
                return executor.submit(_run_in_child, steps, package, library, fatal, journal).result()
            except BrokenProcessPool:
                if not journal.read_text():
                    raise RuntimeError(f"R ended outside a call of {package}; memory may have run out.") from None
                fatal.add(journal.read_text())  # start again without it
            finally:
                executor.shutdown(kill_workers=True)


def _run_in_child(
    steps: Sequence[Step], package: str, library: str | None, fatal: set[str], journal: Path
) -> tuple[str, dict[str, Any]]:
    """Do the work of `run_in_r` in the child process, but skip the `fatal` steps, which ended R before.

    While R is in a step, the file `journal` holds that step's name, so that the parent can tell which one crashed.
    """
    faulthandler.disable()  # Python's stack says nothing about an abort in R
    try:
        from rpy2 import rinterface as ri

        from .conversions import base, from_r, to_r
    except Exception as error:  # an rpy2 that is too new for this R fails in several ways
        raise RUnavailableError(f"rpy2 cannot be used ({error}). {_GET_RPY2}") from None

    if not len(base("find.package", package, to_r(library), True)):
        where = f"in {library}" if library else f'in R. Run there: install.packages("{package}")'
        raise RUnavailableError(f"{package} is not installed {where}")
    namespace = base("loadNamespace", package, to_r(library))
    guarded_call = ri.evalr(_GUARDED_CALL)
    as_returned: dict[str, Any] = {}  # Python copies of the results. Later steps get R's own objects.

    def call(step: Step, arguments: list[Any]) -> Any:
        if step.name in fatal:
            return Failure(f"{step.function} ended R", is_fatal=True)
        in_r = ri.ListSexpVector([to_r(argument) for argument in arguments])
        journal.write_text(step.name)
        reply = guarded_call(package, step.function, in_r)
        journal.write_text("")
        if base("is.character", reply)[0]:
            return Failure(reply[0].strip())
        as_returned[step.name] = from_r(reply[0])  # at once: CRAN's pen_MetMod alters the fits that it is given
        return reply[0]

    results = run_steps(steps, call, lambda value, field: base("[[", value, field))
    return base("getNamespaceVersion", namespace)[0], results | as_returned
