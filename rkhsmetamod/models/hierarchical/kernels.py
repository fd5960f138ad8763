"""The grid's kernels at given points, and the functions that they span."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.grid import SIDE, TABLE, Pairs
from rkhsmetamod._memory import require_memory
from rkhsmetamod._messages import some
from rkhsmetamod._threads import parallel_map, stop_if_cancelled
from rkhsmetamod.core.function import FittedFunction

from .levels import KernelSplit
from .nodes import Node, inputs_of

T = TypeVar("T")
_ROWS_AT_ONCE = 1024


class GridPoints:
    """Every factor's rows at some points, laid out for `Pairs`."""

    def __init__(self, splits: dict[int, KernelSplit], positions: Floats) -> None:
        self.splits, self.positions, self.n = splits, positions, len(positions)
        self.levels = [0] * positions.shape[1]
        self.tabled: list[int] = []
        layout: list[tuple[int, int, int, int]] = []
        rows: list[Floats] = []
        log_envelope = np.zeros(self.n)
        with np.errstate(over="ignore", invalid="ignore"):
            for a, split in sorted(splits.items()):
                log_envelope += split.log_envelope(positions[:, a])
                for level, factor in enumerate(split.factors(positions[:, a]), 1):
                    first = len(self.tabled) if factor.family == TABLE else len(rows)
                    layout.append((factor.family, first, len(factor.rows), level))
                    self.tabled += [a] * (factor.family == TABLE)
                    self.levels[a] = level
                    rows += factor.rows
        self.layout, self.rows = np.array(layout, np.intp).reshape(-1, 4), np.array(rows).reshape(-1, self.n)
        self.envelope = np.exp(log_envelope)

    @property
    def root_variance(self) -> float:
        """The mean diagonal of the root's kernel, which is a factor of every other. It is 1 but for Gauss-Hermite."""
        return float(np.mean(self.envelope**2))

    def restricted_to(self, inputs: Collection[int]) -> "GridPoints":
        """The grid of these inputs. They keep their positions."""
        return GridPoints({a: split for a, split in self.splits.items() if a in inputs}, self.positions)

    def factors_of(self, nodes: Sequence[Node]) -> Indices:
        """A row of factors for each node, padded with -1."""
        depth = max(1, *map(len, nodes))
        inputs = np.array([node + (-1,) * (depth - len(node)) for node in nodes], np.intp)
        alike = inputs[:, :, None] == inputs[:, None, :]
        factors = np.cumsum([0, *self.levels])[inputs] + alike.sum(axis=2) - 1
        factors[(inputs < 0) | np.tril(alike, -1).any(axis=2)] = -1
        return np.take_along_axis(factors, np.argsort(factors < 0, axis=1, kind="stable"), axis=1)


@dataclass(frozen=True)
class Energies:
    """For each node t: x'K_t x, the sum of x'K_w x / (sum of the weights from t to w)^2 over its descendants w,
    and the part of that sum which comes from pairs of different points.
    """

    at_node: Floats
    descendants: Floats
    off_diagonal: Floats


class GridKernels:
    """The kernels between two sets of points, or on one."""

    def __init__(self, left: GridPoints, right: GridPoints | None = None) -> None:
        self.left, self.right, self.n = left, right or left, left.n
        self._is_square = right is None
        shape = (len(left.tabled), left.n, self.right.n)
        require_memory(8 * int(np.prod(shape)), "The matrices of a kernel function", "Use a built-in kernel.")
        self._tables = np.empty(shape)
        for table, a in zip(self._tables, left.tabled, strict=True):
            table[:] = left.splits[a].table(left.positions[:, a], self.right.positions[:, a])

    def matrix(self, nodes: Sequence[Node], weights: Floats) -> Floats:
        """The weighted sum of the nodes' kernels. On one set of points, only its lower triangle."""
        matrix, (pairs, order) = np.zeros((self.n, self.right.n)), self._pairs(nodes)
        for _ in self._blocks(lambda top, start: pairs.write_sum(top, start, self._is_square, weights[order], matrix)):
            pass
        if (self.left.envelope != 1).any() or (self.right.envelope != 1).any():
            matrix *= self.left.envelope[:, None]
            matrix *= self.right.envelope
        return matrix

    def apply(self, nodes: Sequence[Node], x: Floats) -> Floats:
        """K_w x for each node w, one a row."""
        products, (pairs, order) = np.zeros((len(nodes), self.n)), self._pairs(nodes)
        x = x * self.left.envelope
        for (top, start), (at_rows, at_columns) in self._blocks(lambda top, start: pairs.apply(top, start, x)):
            products[order, top : top + SIDE] += at_rows
            products[order, start : start + SIDE] += at_columns
        return products * self.left.envelope

    def energies(self, nodes: Sequence[Node], x: Floats, discounts: Floats | None = None) -> Energies:
        """Without the table of `grid.discounts`, the sums over descendants are left at 0."""
        sums, (pairs, order) = np.zeros((3, len(nodes))), self._pairs(nodes)
        x = x * self.left.envelope
        with np.errstate(over="ignore", invalid="ignore"):  # a product over all the inputs may overflow
            for _, part in self._blocks(lambda top, start: pairs.energies(top, start, x, discounts)):
                sums[:, order] += part
            at_node, descendants, diagonal = sums
            return Energies(at_node, np.where(np.isfinite(descendants), descendants, np.inf), descendants - diagonal)

    def _pairs(self, nodes: Sequence[Node]) -> tuple[Pairs, Indices]:
        factors = self.left.factors_of(nodes)
        order = np.lexsort(factors.T[::-1])
        return Pairs(self.left.layout, self.left.rows, self.right.rows, self._tables, factors[order]), order

    def _blocks(self, job: Callable[[int, int], T]) -> Iterator[tuple[tuple[int, int], T]]:
        """In a fixed order, so that no sum depends on the number of threads."""
        stop_if_cancelled()
        corners = [
            (top, start)
            for top in range(0, self.n, SIDE)
            for start in range(0, top + 1 if self._is_square else self.right.n, SIDE)
        ]
        return zip(corners, parallel_map(lambda corner: job(*corner), corners), strict=True)


@dataclass(frozen=True)
class GridFunction(FittedFunction, tag="grid-function"):
    """intercept + sum over the nodes w and the centres x_i of weights_w coefficients_i k_w(x_i, .)."""

    splits: dict[int, KernelSplit]
    centres: Floats
    nodes: list[Node]
    weights: Floats
    coefficients: Floats
    intercept: float

    def predict(self, positions: Floats) -> Floats:
        used = inputs_of(self.nodes)
        splits = {a: split for a, split in self.splits.items() if a in used or split.name == "gauss-hermite"}
        centres, values = GridPoints(splits, self.centres), np.empty(len(positions))
        for start in range(0, len(positions), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            kernels = GridKernels(GridPoints(splits, positions[rows]), centres)
            with np.errstate(over="ignore", invalid="ignore"):
                values[rows] = self.intercept + kernels.matrix(self.nodes, self.weights) @ self.coefficients
        if not np.isfinite(values).all():
            rows_text = some(np.flatnonzero(~np.isfinite(values)))
            raise ValueError(f"The kernels overflow at row(s) {rows_text}, which lie far outside the training data")
        return values
