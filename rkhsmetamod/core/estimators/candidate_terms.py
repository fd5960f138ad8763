"""The `max_order`, `terms` and weight arguments: which terms a model may have, and what each pays."""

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

_BYTES_A_GROUP = 6000  # its block, its operator, and its gradient on many rows


def candidate_groups(laws: Laws, max_order: Any, terms: Any) -> list[Group]:
    """The listed terms, or all up to `max_order`. Those with a constant input come too, and are zero."""
    if terms is None:
        inputs, order = varying(laws), parameters.count(max_order, "max_order")
        size = count_groups(len(inputs), order)
        require_memory(size * _BYTES_A_GROUP, f"{size:,} candidate terms", "Lower max_order, or list the terms.")
        return [tuple(inputs[i] for i in group) for group in list_groups(len(inputs), order)]
    if isinstance(terms, str) or not hasattr(terms, "__iter__"):
        raise ValueError(f"terms must be a list, such as ['a', 'b', ('a', 'b')]; got {terms!r}")
    groups = [_group(term, [law.name for law in laws], "terms") for term in terms]
    if len(set(groups)) < len(groups):
        raise ValueError("terms lists a term twice")
    return groups


def _group(term: Any, names: list[str], argument: str) -> Group:
    if isinstance(term, str):
        term = [term] if term in names else term.split(":")
    group = sorted(column_position(key, names, argument) for key in (term if hasattr(term, "__iter__") else [term]))
    if len(set(group)) != len(group) or not 1 <= len(group) <= MAX_ORDER:
        raise ValueError(f"each of {argument} needs 1 to {MAX_ORDER} different inputs; got {term!r}")
    return tuple(group)


def term_weights(weights: Any, argument: str, groups: Sequence[Group], laws: Laws, *, zero: bool) -> Floats:
    """A list by order, or a mapping whose keys are orders and terms. A term's own entry wins; the default is 1."""
    if weights is None:
        return np.ones(len(groups))
    if not hasattr(weights, "items"):
        by_order, highest = parameters.numbers(weights, argument, zero=zero), max(map(len, groups), default=0)
        if len(by_order) < highest or (len(by_order) > len(laws) and len(by_order) == len(groups)):
            raise ValueError(f"{argument} needs a weight for each order up to {highest}, or a mapping by term")
        weights = dict(enumerate(by_order.tolist(), 1))
    given: dict[int | Group, float] = {}
    for key, weight in weights.items():
        if isinstance(key, Real):
            key = parameters.count(key, f"an order in {argument}")
        elif (key := _group(key, [law.name for law in laws], argument)) not in groups:
            raise ValueError(f"{argument} has the term {':'.join(laws[a].name for a in key)}, which is no candidate")
        given[key] = parameters.number(weight, argument, zero=zero)
    return np.array([given.get(group, given.get(len(group), 1.0)) for group in groups])
