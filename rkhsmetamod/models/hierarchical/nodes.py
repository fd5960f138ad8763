"""The directed grid of kernels. A node gives each input a level; an edge raises one level by one."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from rkhsmetamod._arrays import Floats

# Ascending inputs, each as often as its level: (0, 0, 2) has input 0 at level 2 and input 2 at level 1.
# A node's length is its depth.
Node: TypeAlias = tuple[int, ...]
ROOT: Node = ()


def parents(node: Node) -> set[Node]:
    return {node[:k] + node[k + 1 :] for k in range(len(node))}


def hull(nodes: Iterable[Node]) -> set[Node]:
    """The nodes with all their ancestors."""
    found = newest = set(nodes)
    while newest := {parent for node in newest for parent in parents(node)} - found:
        found = found | newest
    return found


def inputs_of(nodes: Iterable[Node]) -> set[int]:
    return {a for node in nodes for a in node}


def by_depth(nodes: Iterable[Node]) -> list[Node]:
    return sorted(nodes, key=lambda node: (len(node), node))


def ancestry(nodes: Sequence[Node]) -> sparse.csr_array:
    """Entry (w, v) is 1 if v is w or an ancestor of it. Each node must come after those of its parents listed."""
    above: dict[Node, set[int]] = {}
    for row, node in enumerate(nodes):
        above[node] = {row}.union(*(above.get(parent, ()) for parent in parents(node)))
    columns = [column for rows in above.values() for column in sorted(rows)]
    starts = np.cumsum([0, *map(len, above.values())])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(nodes), len(nodes)))


def discounts(beta: float, levels: int) -> Floats:
    """Entry (l, j) is (beta^l + ... + beta^j)^-2. A product of them is that of the weights between two nodes."""
    sums = np.triu(np.tile(beta ** np.arange(levels + 1.0), (levels + 1, 1))).cumsum(axis=1)
    return np.divide(1, sums**2, out=np.zeros_like(sums), where=sums > 0)


class Frontier:
    """A growing set of nodes that holds its ancestors. Its *sources* lie outside it, with every parent inside."""

    def __init__(self, levels: Sequence[int]) -> None:
        self._levels = levels
        self._steps: dict[Node, set[int]] = {}  # the inputs along which a node has a child in the set

    def add(self, node: Node) -> list[Node]:
        """Take in a source, the root first. Returns the nodes that this makes sources."""
        self._steps[node] = set()
        beside = [self._steps[node[:k] + node[k + 1 :]] for k in range(len(node))]
        for steps, a in zip(beside, node, strict=True):
            steps.add(a)
        inputs = sorted(set.intersection(*beside)) if node else range(len(self._levels))
        return [tuple(sorted((*node, a))) for a in inputs if node.count(a) < self._levels[a]]
