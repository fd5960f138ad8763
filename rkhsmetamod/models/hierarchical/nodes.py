"""The directed grid of kernels, as a graph: its nodes, their ancestors, and the nodes that border a set.

A node gives each input a level, and an edge leads from a parent to a child by raising one level by one. The root has
every input at level 0. A node's depth is the sum of its levels. "Hull" and "source" are the terms of Bach (2009).
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from rkhsmetamod._arrays import Floats

# A node lists inputs in ascending order, each as often as its level: (0, 0, 2) has input 0 at level 2 and input 2 at
# level 1. So a node's length is its depth.
Node: TypeAlias = tuple[int, ...]
ROOT: Node = ()


def parents(node: Node) -> set[Node]:
    """Return the nodes that have one of this node's levels lowered by one."""
    return {node[:k] + node[k + 1 :] for k in range(len(node))}


def hull(nodes: Iterable[Node]) -> set[Node]:
    """Return the nodes together with all their ancestors."""
    found = set(nodes)
    newest = found
    while True:
        newest = {parent for node in newest for parent in parents(node)} - found
        if not newest:
            return found
        found = found | newest


def inputs_of(nodes: Iterable[Node]) -> set[int]:
    """Return the inputs that are above level 0 in any of the nodes."""
    return {a for node in nodes for a in node}


def by_depth(nodes: Iterable[Node]) -> list[Node]:
    """Return the nodes sorted by depth, so that each comes after all its ancestors."""
    return sorted(nodes, key=lambda node: (len(node), node))


def ancestry(nodes: Sequence[Node]) -> sparse.csr_array:
    """Return the square matrix whose entry (w, v) is 1 if node v is node w or one of its ancestors, and otherwise 0.

    The nodes must be sorted by depth. An ancestor counts only if a chain of the given nodes leads to it.
    """
    ancestors: dict[Node, set[int]] = {}  # each node's own index, and the indices of its ancestors
    for index, node in enumerate(nodes):
        ancestors[node] = {index}.union(*(ancestors.get(parent, ()) for parent in parents(node)))
    columns = [column for indices in ancestors.values() for column in sorted(indices)]
    row_starts = np.cumsum([0, *map(len, ancestors.values())])
    return sparse.csr_array((np.ones(len(columns)), columns, row_starts), (len(nodes), len(nodes)))


def discounts(beta: float, levels: int) -> Floats:
    """Return the table whose entry (l, j) is (beta^l + ... + beta^j)^-2 for l <= j <= `levels`, and 0 for l > j.

    The sufficient condition for optimality discounts a descendant w of a node t by (sum of beta^depth(v))^-2, over the
    nodes v from t to w. That discount is a product over the inputs, of the entries (level in t, level in w).
    """
    powers = beta ** np.arange(levels + 1.0)
    sums = np.triu(np.tile(powers, (levels + 1, 1))).cumsum(axis=1)
    return np.divide(1, sums**2, out=np.zeros_like(sums), where=sums > 0)


class Frontier:
    """Finds the sources of a growing set of nodes: the nodes outside the set that have all their parents inside.

    `levels` holds each input's highest level. The set starts empty.
    """

    def __init__(self, levels: Sequence[int]) -> None:
        self._levels = levels
        # For each node in the set, the inputs along which it has a child that is in the set too.
        self._child_inputs: dict[Node, set[int]] = {}

    def add(self, node: Node) -> list[Node]:
        """Add a source to the set (the root must come first), and return the nodes that thereby become sources."""
        self._child_inputs[node] = set()
        of_parents = [self._child_inputs[node[:k] + node[k + 1 :]] for k in range(len(node))]
        for child_inputs, a in zip(of_parents, node, strict=True):
            child_inputs.add(a)
        # The node's child along input a is a source if each of the node's parents has its own child along a in the set.
        inputs = sorted(set.intersection(*of_parents)) if node else range(len(self._levels))
        return [tuple(sorted((*node, a))) for a in inputs if node.count(a) < self._levels[a]]
