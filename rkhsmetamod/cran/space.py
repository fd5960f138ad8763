"""The CRAN package's function space: its five kernels on the unit cube, and its names for groups."""

import re
from functools import cache

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._memory import require_memory
from rkhsmetamod.core.anova.groups import MAX_ORDER, count_groups, list_groups
from rkhsmetamod.core.kernels.centred import CentredKernel
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.core.kernels.sample import Sample
from rkhsmetamod.inputs.measure import unit_uniform

# The integral is 29/18, so CRAN's quad is not quite centred. Users compare their numbers with R's.
_QUAD_MASS = 5 / 3
_BYTES_A_GROUP = 1500  # its name, its block and its operator


@cache
def _basis(kernel: str) -> MercerBasis:
    return MercerBasis.of(CentredKernel(kernel, unit_uniform(), mass=_QUAD_MASS if kernel == "quad" else None))


def sample_of(design: Floats, kernel: str) -> Sample:
    return Sample([_basis(kernel)] * design.shape[1], design)


def require_room(n_groups: int, n: int, n_models: int) -> None:
    """Every model holds two tables of a number for each group and row."""
    require_memory(
        n_groups * (_BYTES_A_GROUP + 16 * n * n_models),
        f"{n_groups:,} groups on {n:,} rows, for {n_models} model(s),",
        "Lower Dmax, or use fewer inputs, rows or penalties.",
    )


def groups_of(design: Floats, max_order: int) -> list[Group]:
    n, n_inputs = design.shape
    require_room(count_groups(n_inputs, max_order), n, 1)
    if min(max_order, n_inputs) > MAX_ORDER:
        raise ValueError(f"Dmax must be at most {MAX_ORDER}")
    return list_groups(n_inputs, max_order)


def group_name(group: Group) -> str:
    return "v" + "".join(f"{a + 1}." for a in group)


def named_group(name: str) -> Group | None:
    """The inverse of `group_name`, or None for a name of another form."""
    return tuple(int(a) - 1 for a in name[1:-1].split(".")) if re.fullmatch(r"v([1-9]\d*\.)+", name) else None
