"""Runs a job on both sides, and says where they differ and why."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from textwrap import fill
from typing import Any

import pandas as pd

import rkhsmetamod as rk
from rkhsmetamod._messages import some

from .differences import Difference, Ruler
from .job import ON_OUR_KV, Failure, Job, Step, run_steps
from .r_process import run_in_r

AGREES, DIFFERS, NEGATIVE = "agrees", "DIFFERS", "CRAN's negative eigenvalues"


@dataclass(repr=False)
class Report:
    """`table` has a row for each vector or matrix compared. `negative` lists the groups that CRAN cannot fit."""

    package: str
    table: pd.DataFrame
    negative: list[str]

    @property
    def unexplained(self) -> pd.DataFrame:
        return self.table[self.table["verdict"] == DIFFERS]

    def summary(self) -> pd.DataFrame:
        """For each call, the number of its fields and the worst of them."""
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
        paragraphs += [
            f"{call}{place}: {detail or f'off by {size:.1e}'}"
            for call, place, detail, size in self.unexplained[["call", "place", "detail", "size"]].to_numpy()[:10]
        ]
        return "\n\n".join([table, *(fill(paragraph, 110) for paragraph in paragraphs)])


def compare(job: Job, library: str | None = None, package: str = "RKHSMetaMod") -> Report:
    """Run all nine functions here and in R. `library` is the R library that holds the package, if not R's own."""
    steps = job.steps()
    ours = run_here(steps)
    version, theirs = run_in_r(steps, package, library)
    return judge(job, ours, theirs, f"{package} {version}")


def run_here(steps: list[Step]) -> dict[str, Any]:
    def call(step: Step, arguments: list[Any]) -> Any:
        try:
            return getattr(rk, step.function)(*arguments)
        except ValueError as error:
            return Failure(str(error))

    return run_steps(steps, call, lambda value, field: value[field])


def judge(job: Job, ours: Mapping[str, Any], theirs: Mapping[str, Any], package: str) -> Report:
    ruler = Ruler(job.Y)
    found = {name: list(ruler.differences(ours[name], theirs[name], name.split(",")[0])) for name in ours}
    spectra = {} if isinstance(theirs["calc_Kv"], Failure) else theirs["calc_Kv"]["kv"]
    negative = [name for name, spectrum in spectra.items() if spectrum["Evalues"].min() < 0]
    # The eigenvalues are blamed only if CRAN's solver agrees with ours once it is rid of them.
    is_blamed = bool(negative) and all(item.size <= item.tolerance for item in found[ON_OUR_KV])

    def is_touched(call: str, item: Difference) -> bool:
        return call != "calc_Kv" or any(item.place.startswith(f"$kv${name}$") for name in negative)

    rows = [
        {"call": call, **asdict(item), "verdict": _verdict(item, is_blamed and is_touched(call, item))}
        for call, items in found.items()
        for item in items
    ]
    return Report(package, pd.DataFrame(rows).drop(columns="fault"), negative)


def _verdict(item: Difference, is_blamed: bool) -> str:
    if item.size <= item.tolerance:
        return AGREES
    return item.fault or (NEGATIVE if is_blamed else DIFFERS)
