"""The text that summaries, reports and warnings show about dependent inputs."""

from math import inf

import pandas as pd

from rkhsmetamod._messages import some
from rkhsmetamod._remedies import ADD_RUNS
from rkhsmetamod.inputs.joint.law import JointLaw
from rkhsmetamod.inputs.laws import Laws

AS_IF_INDEPENDENT = " as if the inputs were independent"
HOW_TO_READ = (
    "Where inputs have a joint law, rank them by shapley, their fair shares of the variance, which sum to 1; full is "
    "the share that an input explains when it alone is known, and unique is the share that only it can explain."
)

# To stay readable, a message names at most this many inputs of one set, and at most this many sets.
_MAX_NAMES = 20
_MAX_SETS = 5


def by_shapley(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of effects with its largest Shapley effect first."""
    return table.sort_values("shapley", ascending=False, kind="stable")


def leading_tables(
    inputs: pd.DataFrame | None, groups: pd.DataFrame | None, level: float
) -> list[tuple[str, pd.DataFrame]]:
    """Return the (title, sorted table) pairs that open a summary: any effects of inputs, then any of groups."""
    tables = [(f"Dependent inputs, with {100 * level:g}% intervals", inputs), ("Groups of dependent inputs", groups)]
    return [(title, by_shapley(table)) for title, table in tables if table is not None]


def describe_law(law: JointLaw, laws: Laws) -> list[str]:
    """Return a line for each set of inputs that move together, and one for any that follow a table of samples."""
    source = "declared" if law.size == inf else "inferred"
    lines = []
    for block in sorted(law.blocks, key=lambda block: min(block.inputs)):
        names = some((laws[a].name for a in sorted(block.inputs)), _MAX_NAMES)
        lines.append(f"{names} move together: {block.description} ({source})")
    if not lines:
        lines.append("no inputs move together")
    sampled = [own.name for own, measure in zip(laws, law.measures, strict=True) if measure is not own.measure]
    if sampled:
        lines.append(
            f"the table of dependent inputs takes {some(sampled, _MAX_NAMES)} from the samples; "
            "the other tables use the input laws"
        )
    return lines


def tie_warning(ties: list[list[str]], is_independent: bool) -> str:
    """Return the warning that each set of inputs named in `ties` moves together in the runs, with its remedy.

    `is_independent` says that the user has declared the inputs independent all the same.
    """
    fact = f"The inputs {some(ties[0], _MAX_NAMES)} depend on each other in these runs"
    for names in ties[1:_MAX_SETS]:
        fact += f"; so do {some(names, _MAX_NAMES)}"
    if len(ties) > _MAX_SETS:
        fact += "; and others"
    if is_independent:
        return f"{fact}. The indices treat them as independent, and so rest on combinations never run. {ADD_RUNS}."
    return (
        f"{fact}. Read the table of dependent inputs (result.dependent): the Sobol indices treat them as independent, "
        "and may mislead. If they are independent in real use, say dependence=False (--dependence none)."
    )
