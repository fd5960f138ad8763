"""Count, list and rank groups of inputs.

A *group* is a sorted tuple of input indices, which names an ANOVA term: (0,) is a main effect, and (0, 2) is an
interaction. Its *order* is the number of its inputs.
"""

from itertools import combinations
from math import comb

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.kernels.truncation import largest_products

# The compiled loops have room for this many inputs in one group.
MAX_ORDER = 32


def count_groups(n_inputs: int, max_order: int) -> int:
    """Return the number of groups of 1 to `max_order` inputs, without listing them."""
    return sum(comb(n_inputs, order) for order in range(1, min(max_order, n_inputs) + 1))


def list_groups(n_inputs: int, max_order: int) -> list[Group]:
    """Return all the groups of 1 to `max_order` inputs, sorted by size and then lexicographically."""
    orders = range(1, min(max_order, n_inputs) + 1)
    return [group for order in orders for group in combinations(range(n_inputs), order)]


def likeliest_groups(strengths: Floats, count: int) -> list[Group]:
    """Return up to `count` groups that are the likeliest to matter, given a non-negative strength for each input.

    A group is ranked by the product of its inputs' strengths. An input of strength 0 is in no group.
    """
    # With no strength above 1/2, every group comes after all of its subsets.
    strengths = strengths / max(1.0, 2 * float(strengths.max()))
    # Each input gives the factor 1 if it is left out. So the largest product is that of the empty group, which is cut.
    products, is_member = largest_products([np.array([1, strength]) for strength in strengths], count + 1)
    return [tuple(np.flatnonzero(row).tolist()) for row in is_member[1:][products[1:] > 0]]
