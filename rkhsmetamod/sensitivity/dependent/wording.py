"""What summaries, reports and warnings say of dependent inputs."""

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


def by_shapley(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("shapley", ascending=False, kind="stable")


def leading_tables(
    inputs: pd.DataFrame | None, groups: pd.DataFrame | None, level: float
) -> list[tuple[str, pd.DataFrame]]:
    """What a summary begins with, by title."""
    tables = (f"Dependent inputs, with {100 * level:g}% intervals", inputs), ("Groups of dependent inputs", groups)
    return [(title, by_shapley(table)) for title, table in tables if table is not None]


def describe_law(law: JointLaw, laws: Laws) -> list[str]:
    """A line for each set of inputs that move together."""
    source = "declared" if law.size == inf else "inferred"
    lines = [
        f"{some((laws[a].name for a in sorted(block.inputs)), 20)} move together: {block.description} ({source})"
        for block in sorted(law.blocks, key=lambda block: min(block.inputs))
    ]
    sampled = [own.name for own, measure in zip(laws, law.measures, strict=True) if measure is not own.measure]
    source = (
        f"the table of dependent inputs takes {some(sampled, 20)} from the samples; the other tables use the input laws"
    )
    return (lines or ["no inputs move together"]) + [source] * bool(sampled)


def tie_warning(ties: list[list[str]], is_independent: bool) -> str:
    """`is_independent` says that the user declared them so."""
    first, *others = (some(names, 20) for names in ties)
    fact = f"The inputs {first} depend on each other in these runs"
    fact += "".join(f"; so do {names}" for names in others[:4]) + "; and others" * (len(others) > 4) + "."
    if is_independent:
        return f"{fact} The indices treat them as independent, and so rest on combinations never run. {ADD_RUNS}."
    return (
        f"{fact} Read the table of dependent inputs (result.dependent): the Sobol indices treat them as independent, "
        "and may mislead. If they are independent in real use, say dependence=False (--dependence none)."
    )
