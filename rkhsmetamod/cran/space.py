"""The CRAN package's function space: its five kernels on the unit cube, and its groups of inputs with their names.

Each kernel k is centred for a uniform input, as k0(u, v) = k(u, v) - m(u) m(v) / z. Here m(u) is the integral of
k(u, .) over [0, 1], and the *mass* z is the integral of m.
"""

import re
from functools import cache

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._memory import require_memory
from rkhsmetamod.core.anova.groups import MAX_ORDER, count_groups, list_groups
from rkhsmetamod.core.kernels.centred import CentredKernel
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.core.kernels.sample import Sample
from rkhsmetamod.inputs.measure import unit_uniform

# CRAN's mass for the quad kernel. The true one is 29/18, so this quad is not quite centred; but users compare their
# numbers with R's.
_QUAD_MASS = 5 / 3
# About the memory that a group takes whatever the number of rows: its name, its block and its operator.
_BYTES_A_GROUP = 1500
# Every model holds two floats for each group and row, in teta and in fit.v.
_BYTES_AN_ENTRY = 16


def centred_kernel(kernel: str) -> CentredKernel:
    """Return the named kernel, centred on [0, 1] as in R."""
    mass = _QUAD_MASS if kernel == "quad" else None
    return CentredKernel(kernel, unit_uniform(), mass=mass)


@cache
def _basis(kernel: str) -> MercerBasis:
    """Return the named kernel with its eigenfunctions."""
    return MercerBasis.of(centred_kernel(kernel))


def sample_of(design: Floats, kernel: str) -> Sample:
    """Return the rows of `design` as a `Sample` in which every input has the named kernel."""
    return Sample([_basis(kernel)] * design.shape[1], design)


def require_room(n_groups: int, n: int, n_models: int) -> None:
    """Raise an error, before any work is done, if so many models on `n` rows would not fit in memory."""
    require_memory(
        n_groups * (_BYTES_A_GROUP + _BYTES_AN_ENTRY * n * n_models),
        f"{n_groups:,} groups on {n:,} rows, for {n_models} model(s),",
        "Lower Dmax, or use fewer inputs, rows or penalties.",
    )


def groups_of(design: Floats, max_order: int) -> list[Group]:
    """Return all groups of up to `max_order` of the design's columns, in R's order: by size, then lexicographically."""
    n, n_inputs = design.shape
    require_room(count_groups(n_inputs, max_order), n, 1)
    if min(max_order, n_inputs) > MAX_ORDER:
        raise ValueError(f"Dmax must be at most {MAX_ORDER}")
    return list_groups(n_inputs, max_order)


def group_name(group: Group) -> str:
    """Return R's name for a group, which counts the inputs from 1: (0, 2) is ``v1.3.``."""
    return "v" + "".join(f"{column + 1}." for column in group)


def named_group(name: str) -> Group | None:
    """Return the group whose `group_name` is `name`, or None for a name of another form."""
    if not re.fullmatch(r"v([1-9]\d*\.)+", name):
        return None
    return tuple(int(number) - 1 for number in name[1:-1].split("."))
