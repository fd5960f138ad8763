"""The kernel matrices of the grid's nodes, and the fitted function that is built from them.

The matrix K_w of a node w is the elementwise product of one *factor* for each of its inputs: that input's kernel at the
node's level. There are far too many such matrices to store. So the compiled `Pairs` recomputes them block by block,
for the three things that the solver needs: their weighted sum, the products K_w x, and the quadratic forms x'K_w x.
"""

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

# Rows that are predicted at once. This bounds the memory of their kernel matrix against the training rows.
_PREDICTION_ROWS = 1024


class GridPoints:
    """Every level of every input, evaluated at a set of points and packed for `Pairs`.

    Attributes
    ----------
    splits
        The split of each input that is in the grid, by the input's column in `positions`.
    positions, n
        The encoded points, of shape (n, all inputs), and their number.
    levels
        Each input's highest level. It is 0 for an input that is not in the grid.
    rows
        The `Factor.rows` of all the factors, stacked. It has n columns.
    layout
        A row for each factor, in order of input and level: its family, its first row in `rows` (or for a `TABLE` its
        index in `tabled_inputs`), its number of rows, and its level.
    tabled_inputs
        The inputs whose kernel is a Python function, and so needs a stored matrix.
    envelope
        At each point, the function e for which the root's kernel is e(x) e(x'). It is 1 except for "gauss-hermite".
    """

    def __init__(self, splits: dict[int, KernelSplit], positions: Floats) -> None:
        """Evaluate each level's factors at the points, and stack them in `rows`.

        `layout` has a row for each level: its family, its first row (or its table's number), its number of rows, and
        the level itself. `envelope` is the product of the inputs' envelopes at each point.
        """
        self.splits = splits
        self.positions = positions
        self.n = len(positions)
        self.levels = [0] * positions.shape[1]
        self.tabled_inputs: list[int] = []
        layout: list[tuple[int, int, int, int]] = []
        rows: list[Floats] = []
        log_envelope = np.zeros(self.n)
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow is reported by the fit or the prediction
            for a, split in sorted(splits.items()):
                log_envelope += split.log_envelope(positions[:, a])
                for level, factor in enumerate(split.factors(positions[:, a]), 1):
                    if factor.family == TABLE:
                        first = len(self.tabled_inputs)
                        self.tabled_inputs.append(a)
                    else:
                        first = len(rows)
                        rows += factor.rows
                    layout.append((factor.family, first, len(factor.rows), level))
                    self.levels[a] = level
        self.layout = np.array(layout, np.intp).reshape(-1, 4)
        self.rows = np.array(rows).reshape(-1, self.n)
        self.envelope = np.exp(log_envelope)

    @property
    def root_variance(self) -> float:
        """The mean diagonal of the root's kernel. That kernel multiplies every other, so it sets lambda's scale."""
        return float(np.mean(self.envelope**2))

    def restricted_to(self, inputs: Collection[int]) -> "GridPoints":
        """Return the same points on the grid of only these inputs, which keep their column numbers."""
        return GridPoints({a: split for a, split in self.splits.items() if a in inputs}, self.positions)

    def factors_of(self, nodes: Sequence[Node]) -> Indices:
        """Return a row for each node, with the indices in `layout` of the factors to multiply, padded with -1."""
        depth = max(1, *map(len, nodes))
        inputs = np.array([node + (-1,) * (depth - len(node)) for node in nodes], np.intp)
        is_same_input = inputs[:, :, None] == inputs[:, None, :]
        levels = is_same_input.sum(axis=2)
        first_factors = np.cumsum([0, *self.levels])
        factors = first_factors[inputs] + levels - 1
        # A node lists an input once for each level, but needs only one factor for it.
        is_repeat = np.tril(is_same_input, -1).any(axis=2)
        factors[(inputs < 0) | is_repeat] = -1
        padding_last = np.argsort(factors < 0, axis=1, kind="stable")
        return np.take_along_axis(factors, padding_last, axis=1)


@dataclass(frozen=True)
class NodeQuadraticForms:
    """What the conditions for optimality need to know of a vector x. Each field has an entry for each node t.

    Attributes
    ----------
    at_node
        x'K_t x.
    descendants
        The sum of x'K_w x over t and all its descendants w, each times its discount (see `nodes.discounts`).
        It is infinite if it overflowed.
    off_diagonal
        The part of that sum that comes from pairs of different points.
    """

    at_node: Floats
    descendants: Floats
    off_diagonal: Floats


class GridKernels:
    """The nodes' kernel matrices between the points `left` and `right` or, without `right`, among the points `left`.

    `apply` and `quadratic_forms` are only for the second case, in which the matrices are square and symmetric.
    """

    def __init__(self, left: GridPoints, right: GridPoints | None = None) -> None:
        """Compute the whole matrix of each input whose kernel must be tabulated, after checking that they fit."""
        self.left = left
        self.right = right or left
        self.n = left.n
        self._is_square = right is None
        shape = (len(left.tabled_inputs), left.n, self.right.n)
        require_memory(8 * int(np.prod(shape)), "The matrices of a kernel function", "Use a built-in kernel.")
        self._tables = np.empty(shape)
        for table, a in zip(self._tables, left.tabled_inputs, strict=True):
            table[:] = left.splits[a].table(left.positions[:, a], self.right.positions[:, a])

    def matrix(self, nodes: Sequence[Node], weights: Floats) -> Floats:
        """Return the weighted sum of the nodes' kernel matrices. If it is square, only its lower triangle is filled."""
        matrix = np.zeros((self.n, self.right.n))
        pairs, order = self._pairs(nodes)
        sorted_weights = weights[order]

        def write_block(row: int, column: int) -> None:
            pairs.write_sum(row, column, self._is_square, sorted_weights, matrix)

        list(self._map_blocks(write_block))
        if (self.left.envelope != 1).any() or (self.right.envelope != 1).any():
            matrix *= self.left.envelope[:, None]
            matrix *= self.right.envelope
        return matrix

    def apply(self, nodes: Sequence[Node], x: Floats) -> Floats:
        """Return the product K_w x for each node w, in an array of shape (nodes, n)."""
        products = np.zeros((len(nodes), self.n))
        pairs, order = self._pairs(nodes)
        x = x * self.left.envelope
        # A block of the lower triangle also stands for its mirror image, so it adds to two stretches of the product.
        for (row, column), (at_rows, at_columns) in self._map_blocks(lambda row, column: pairs.apply(row, column, x)):
            products[order, row : row + SIDE] += at_rows
            products[order, column : column + SIDE] += at_columns
        return products * self.left.envelope

    def quadratic_forms(self, nodes: Sequence[Node], x: Floats, discounts: Floats | None = None) -> NodeQuadraticForms:
        """Return x'K_t x for each node t, and the discounted sum of the same over the descendants of t.

        `discounts` is a table from `nodes.discounts`. Without one, the sums over descendants are skipped and are 0.
        """
        sums = np.zeros((3, len(nodes)))
        pairs, order = self._pairs(nodes)
        x = x * self.left.envelope
        with np.errstate(over="ignore", invalid="ignore"):  # a product over all the inputs may overflow
            for _, block_sums in self._map_blocks(lambda row, column: pairs.quadratic_forms(row, column, x, discounts)):
                sums[:, order] += block_sums
            at_node, descendants, diagonal = sums
            off_diagonal = descendants - diagonal
        return NodeQuadraticForms(at_node, np.where(np.isfinite(descendants), descendants, np.inf), off_diagonal)

    def _pairs(self, nodes: Sequence[Node]) -> tuple[Pairs, Indices]:
        """Return the compiled evaluator of the nodes' kernels, and the order in which it holds the nodes.

        They are sorted by their factors, since neighbours that begin with the same factors share that partial product.
        """
        factors = self.left.factors_of(nodes)
        order = np.lexsort(factors.T[::-1])
        return Pairs(self.left.layout, self.left.rows, self.right.rows, self._tables, factors[order]), order

    def _map_blocks(self, job: Callable[[int, int], T]) -> Iterator[tuple[tuple[int, int], T]]:
        """Run `job(first row, first column)` on each block in parallel, and yield that corner with the job's result.

        Of a square matrix only the lower triangle is covered. Results come in a fixed order, so that no sum of them
        depends on the number of threads.
        """
        stop_if_cancelled()
        corners = []
        for row in range(0, self.n, SIDE):
            end = row + 1 if self._is_square else self.right.n
            corners += [(row, column) for column in range(0, end, SIDE)]
        return zip(corners, parallel_map(lambda corner: job(*corner), corners), strict=True)


@dataclass(frozen=True)
class GridFunction(FittedFunction, tag="grid-function"):
    """The fitted function f(x) = intercept + sum over nodes w and centres x_i of weights_w coefficients_i k_w(x_i, x).

    `centres` are the encoded training rows, and `splits` define each input's levels, and so the kernels k_w.
    """

    splits: dict[int, KernelSplit]
    centres: Floats
    nodes: list[Node]
    weights: Floats
    coefficients: Floats
    intercept: float

    def predict(self, positions: Floats) -> Floats:
        """Return f at each position, a chunk of rows at a time. Raise an error where a kernel overflows."""
        used = inputs_of(self.nodes)
        # In "gauss-hermite", an input that is in no node still enters through its level 0.
        splits = {a: split for a, split in self.splits.items() if a in used or split.name == "gauss-hermite"}
        centres = GridPoints(splits, self.centres)
        values = np.empty(len(positions))
        for start in range(0, len(positions), _PREDICTION_ROWS):
            rows = slice(start, start + _PREDICTION_ROWS)
            kernels = GridKernels(GridPoints(splits, positions[rows]), centres)
            with np.errstate(over="ignore", invalid="ignore"):
                values[rows] = self.intercept + kernels.matrix(self.nodes, self.weights) @ self.coefficients
        if not np.isfinite(values).all():
            rows_text = some(np.flatnonzero(~np.isfinite(values)))
            raise ValueError(f"The kernels overflow at row(s) {rows_text}, which lie far outside the training data")
        return values
