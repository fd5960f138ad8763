"""Run a job in Python and in R, and report where the results differ and why."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from textwrap import fill
from typing import Any

import pandas as pd

import rkhsmetamod as rk
from rkhsmetamod._messages import some

from .differences import Comparer, Difference
from .job import ON_PYTHON_KV, Failure, Job, Step, run_steps
from .r_process import run_in_r

# The verdicts on a field. The name of any other known fault of CRAN's is a verdict too.
AGREES = "agrees"
DIFFERS = "DIFFERS"  # for no known cause
NEGATIVE = "CRAN's negative eigenvalues"

_MOST_LISTED = 10  # unexplained differences in the printed report. The table has them all.
_LINE_WIDTH = 110


@dataclass(repr=False)
class Report:
    """The outcome of a comparison. Printing it gives a summary."""

    package: str  # the R package's name and version
    table: pd.DataFrame  # a row for each vector or matrix: its call, the fields of its `Difference`, and its verdict
    negative: list[str]  # the groups whose Gram matrix has a negative eigenvalue in R, and which CRAN cannot fit

    @property
    def unexplained(self) -> pd.DataFrame:
        """The rows of `table` that differ for no known cause."""
        return self.table[self.table["verdict"] == DIFFERS]

    def summary(self) -> pd.DataFrame:
        """Return a row for each call, with the number of its fields and the worst of them.

        An unexplained difference is worse than an explained one. Among equals, the worst is the largest multiple of
        its tolerance.
        """
        table = self.table
        ranked = table.assign(
            fields=table.groupby("call")["field"].transform("size"),
            rank=table["verdict"].map({AGREES: 0, DIFFERS: 2}).fillna(1),
            share=(table["size"] / table["tolerance"]).fillna(0),
        )
        worst = ranked.sort_values(["rank", "share"]).drop_duplicates("call", keep="last").sort_index()
        columns = {"fields": "fields", "field": "worst", "size": "difference", "tolerance": "tolerance"}
        return worst.set_index("call")[[*columns, "verdict"]].rename(columns=columns).rename_axis(None)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.1e}".format)
        counts = "; ".join(f"{verdict}: {count}" for verdict, count in self.table["verdict"].value_counts().items())
        paragraphs = [f"Of {len(self.table)} fields compared with {self.package}, {counts}."]
        if (self.table["verdict"] == NEGATIVE).any():
            paragraphs.append(
                f"CRAN's Gram matrices of {some(self.negative)} have negative eigenvalues, and its solver drops such "
                "groups in silence. That is the cause of the differences so marked: given our matrices, the same "
                "solver agrees with us. Do not rely on what this release gives for these data and this kernel."
            )
        listed = self.unexplained[["call", "place", "detail", "size"]].head(_MOST_LISTED)
        for call, place, detail, size in listed.to_numpy():
            what_differs = detail or f"off by {size:.1e}"
            paragraphs.append(f"{call}{place}: {what_differs}")
        return "\n\n".join([table, *(fill(paragraph, _LINE_WIDTH) for paragraph in paragraphs)])


def compare(job: Job, library: str | None = None, package: str = "RKHSMetaMod") -> Report:
    """Run all nine functions here and in R. `library` is the R library that holds the package, if not R's own."""
    steps = job.steps()
    in_python = run_in_python(steps)
    version, in_r = run_in_r(steps, package, library)
    return judge(job, in_python, in_r, f"{package} {version}")


def run_in_python(steps: list[Step]) -> dict[str, Any]:
    """Run the steps with rkhsmetamod, and return each one's result or Failure by name."""

    def call(step: Step, arguments: list[Any]) -> Any:
        try:
            return getattr(rk, step.function)(*arguments)
        except ValueError as error:
            return Failure(str(error))

    return run_steps(steps, call, lambda value, field: value[field])


def judge(job: Job, in_python: Mapping[str, Any], in_r: Mapping[str, Any], package: str) -> Report:
    """Compare the two sides' results, which are by step, and give each field a verdict. `package` names the R side."""
    comparer = Comparer(job.Y)
    differences = {
        call: list(comparer.differences(in_python[call], in_r[call], field=call.split(",")[0])) for call in in_python
    }
    spectra = {} if isinstance(in_r["calc_Kv"], Failure) else in_r["calc_Kv"]["kv"]
    negative = [group for group, spectrum in spectra.items() if spectrum["Evalues"].min() < 0]
    # The eigenvalues are blamed only if CRAN's solver agrees with Python's once it is rid of them.
    solvers_agree = all(item.size <= item.tolerance for item in differences[ON_PYTHON_KV])

    def can_blame_eigenvalues(call: str, item: Difference) -> bool:
        """Every fit depends on them, but within `calc_Kv` only the groups that have them do."""
        if not (negative and solvers_agree):
            return False
        return call != "calc_Kv" or any(item.place.startswith(f"$kv${group}$") for group in negative)

    rows = [
        {"call": call, **asdict(item), "verdict": _verdict(item, can_blame_eigenvalues(call, item))}
        for call, items in differences.items()
        for item in items
    ]
    return Report(package, pd.DataFrame(rows).drop(columns="fault"), negative)


def _verdict(item: Difference, can_blame_eigenvalues: bool) -> str:
    """Return AGREES within the tolerance, or else the known cause of the difference, or else DIFFERS."""
    if item.size <= item.tolerance:
        return AGREES
    return item.fault or (NEGATIVE if can_blame_eigenvalues else DIFFERS)
