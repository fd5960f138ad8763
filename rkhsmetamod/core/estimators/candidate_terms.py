"""The `max_order`, `terms` and weight arguments: which terms a model may have, and how each is penalised.

A term is known by its *group*, the sorted column numbers of its inputs. Its *order* is the number of those inputs.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._memory import require_memory
from rkhsmetamod.core.anova.groups import MAX_ORDER, count_groups, list_groups
from rkhsmetamod.inputs.declared import column_position
from rkhsmetamod.inputs.laws import Laws, varying

# About the memory that a candidate takes in the sparse solver: its block, its operator, and its gradient on many rows.
_BYTES_A_GROUP = 6000


def candidate_groups(laws: Laws, max_order: Any, terms: Any) -> list[Group]:
    """Return the groups of the listed `terms` or, if that is None, all groups of up to `max_order` inputs that vary.

    A listed term is returned even if it has a constant input, although it will be zero.
    """
    if terms is None:
        return _all_groups(laws, parameters.count(max_order, "max_order"))
    if isinstance(terms, str) or not hasattr(terms, "__iter__"):
        raise ValueError(f"terms must be a list, such as ['a', 'b', ('a', 'b')]; got {terms!r}")
    names = [law.name for law in laws]
    groups = [_parse_term(term, names, "terms") for term in terms]
    if len(set(groups)) < len(groups):
        raise ValueError("terms lists a term twice")
    return groups


def _all_groups(laws: Laws, max_order: int) -> list[Group]:
    """Return every group of up to `max_order` inputs that vary, or raise an error if they would not fit in memory."""
    columns = varying(laws)
    n_groups = count_groups(len(columns), max_order)
    require_memory(n_groups * _BYTES_A_GROUP, f"{n_groups:,} candidate terms", "Lower max_order, or list the terms.")
    return [tuple(columns[i] for i in group) for group in list_groups(len(columns), max_order)]


def _parse_term(term: Any, names: list[str], argument: str) -> Group:
    """Return the group of a term that a user wrote as a name, a position, a sequence of those, or a string "a:b".

    `names` are the inputs' names, and `argument` is what messages call the argument that held the term.
    """
    if isinstance(term, str):
        term = [term] if term in names else term.split(":")
    keys = term if hasattr(term, "__iter__") else [term]
    group = sorted(column_position(key, names, argument) for key in keys)
    if len(set(group)) != len(group) or not 1 <= len(group) <= MAX_ORDER:
        raise ValueError(f"each of {argument} needs 1 to {MAX_ORDER} different inputs; got {term!r}")
    return tuple(group)


def term_weights(weights: Any, argument: str, groups: Sequence[Group], laws: Laws, *, zero: bool) -> Floats:
    """Return each group's factor on a penalty, from the user's `weights`, which messages call `argument`.

    `weights` is None, a list by order, or a mapping whose keys are orders and terms. A term's own entry wins over its
    order's, and the default is 1. A weight must be positive, unless `zero` is allowed.
    """
    if weights is None:
        return np.ones(len(groups))
    if not hasattr(weights, "items"):
        weights = _weights_by_order(parameters.numbers(weights, argument, zero=zero), argument, groups, len(laws))
    names = [law.name for law in laws]
    given: dict[int | Group, float] = {}
    for key, weight in weights.items():
        if isinstance(key, Real):
            key = parameters.count(key, f"an order in {argument}")
        else:
            key = _parse_term(key, names, argument)
            if key not in groups:
                raise ValueError(f"{argument} has the term {':'.join(names[a] for a in key)}, which is no candidate")
        given[key] = parameters.number(weight, argument, zero=zero)
    return np.array([given.get(group, given.get(len(group), 1.0)) for group in groups])


def _weights_by_order(weights: Floats, argument: str, groups: Sequence[Group], n_inputs: int) -> dict[int, float]:
    """Return a list of weights as a mapping from the orders 1, 2, ..., having checked that it covers `groups`."""
    highest_order = max(map(len, groups), default=0)
    # A list with one weight for each term, and more than there can be orders, was surely meant by term.
    is_by_term = len(weights) > n_inputs and len(weights) == len(groups)
    if len(weights) < highest_order or is_by_term:
        raise ValueError(f"{argument} needs a weight for each order up to {highest_order}, or a mapping by term")
    return dict(enumerate(weights.tolist(), 1))
