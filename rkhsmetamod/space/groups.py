"""Groups of inputs: the terms that a metamodel may have."""

from itertools import combinations
from math import comb

from rkhsmetamod._arrays import Group

MAX_ORDER = 32  # the engine's limit on the inputs in one group


def count_groups(n_inputs: int, max_order: int) -> int:
    return sum(comb(n_inputs, order) for order in range(1, min(max_order, n_inputs) + 1))


def list_groups(n_inputs: int, max_order: int) -> list[Group]:
    """By size, then in lexicographic order."""
    orders = range(1, min(max_order, n_inputs) + 1)
    return [group for order in orders for group in combinations(range(n_inputs), order)]
