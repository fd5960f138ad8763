"""Groups of inputs: the terms that a metamodel may have."""

from itertools import combinations
from math import comb

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.kernels.truncation import largest_products

MAX_ORDER = 32  # the engine's limit on the inputs in one group


def count_groups(n_inputs: int, max_order: int) -> int:
    return sum(comb(n_inputs, order) for order in range(1, min(max_order, n_inputs) + 1))


def list_groups(n_inputs: int, max_order: int) -> list[Group]:
    """By size, then in lexicographic order."""
    orders = range(1, min(max_order, n_inputs) + 1)
    return [group for order in orders for group in combinations(range(n_inputs), order)]


def likeliest_groups(strengths: Floats, count: int) -> list[Group]:
    """Those whose inputs' strengths have the largest products, each after its subsets."""
    strengths = strengths / max(1.0, 2 * float(strengths.max()))
    products, chosen = largest_products([np.array([1, strength]) for strength in strengths], count + 1)
    return [tuple(np.flatnonzero(row).tolist()) for row in chosen[1:][products[1:] > 0]]
