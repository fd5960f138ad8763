"""The Mercer features and Gram matrices of the inputs at a fixed set of n points, each computed when first needed.

The kernel of a group of inputs is the product of their centred kernels. So its Gram matrix is the elementwise product
of their Gram matrices, and its features are products of their features. Only the factors of single inputs are stored.

The compiled loops read features in *strips*: an array of shape (strips, features, points in a strip), in which each
strip holds a short stretch of consecutive points.
"""

import mmap
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod._ext.gram import apply_product, band_forms
from rkhsmetamod._ext.products import Pattern, Products, to_strips
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import threads

from .centred import CentredPoints
from .mercer import MercerBasis
from .truncation import Truncations, truncations_of

# The exact rows of a Gram matrix against which an approximation is checked. More would be a surer check, but slower.
_PROBES = 32
# Features are computed at least this many at a time, since each call makes a pass over all the points.
_MIN_FEATURES = 16
# The kernel values that an exact product holds at once. At 4 MB, they should stay in the last-level cache.
_TILE_ENTRIES = 1 << 19
# With fewer rows than this in a tile, the overhead of the calls would outweigh the gain from the cache.
_MIN_TILE_ROWS = 16


def probe_rows(n: int) -> Indices:
    """Return a few row numbers below n, at which an approximate Gram matrix is compared with the exact one.

    They are spread by the golden ratio, so that no period in the order of the runs lines up with them.
    """
    golden = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(_PROBES) * golden % 1 * n).astype(np.intp))


class SampleColumn(Saved, tag="sample-column"):
    """One input at the n points. No value that it has cached ever changes, so threads may share it."""

    def __init__(self, basis: MercerBasis, positions: Floats) -> None:
        self.basis = basis
        self.kernel = basis.kernel
        self.positions = np.ascontiguousarray(positions, dtype=float)
        # How many features are computed, and their strips. As one tuple, both are replaced in a single step.
        self._computed = (0, np.empty((0, 0, 0)))

    def features(self, count: int) -> Floats:
        """Return strips that hold at least the first `count` features at the points, computing any that are missing."""
        n_known, strips = self._computed
        if n_known and count <= n_known:
            return strips
        n_wanted = max(count * 5 // 4, _MIN_FEATURES)  # a quarter more, since the next request is usually larger
        new = to_strips(self.basis.features(self.positions, n_wanted, first=n_known))
        n_total = n_known + new.shape[1]
        if not n_known:
            strips = new
        else:
            if strips.shape[1] < n_total:
                strips = self._with_room_for_all(strips)
            strips[:, n_known:n_total] = new
        self._computed = (n_total if strips.size else 0, strips)
        return strips

    def _with_room_for_all(self, strips: Floats) -> Floats:
        """Copy `strips` into an array that has room for every feature of the basis, so that it never moves again.

        Each `Products` keeps its array alive, so growing by repeated copies would keep every copy. The room is an
        anonymous memory map, whose pages take no memory until they are written.
        """
        room = mmap.mmap(-1, strips[:, 0].nbytes * self.basis.rank, access=mmap.ACCESS_COPY)
        larger = np.frombuffer(room).reshape(len(strips), self.basis.rank, -1)
        larger[:, : strips.shape[1]] = strips
        return larger

    @cached_property
    def points(self) -> CentredPoints:
        """The positions, with the offsets that centre the kernel."""
        return self.kernel.locate(self.positions)

    @cached_property
    def is_minimum(self) -> bool:
        """Whether the Gram matrix has the Brownian form that `CentredKernel.as_minimum` describes."""
        return self.kernel.family == "brownian" and bool((self.positions >= 0).all())

    @cached_property
    def diagonal(self) -> Floats:
        """The diagonal of the Gram matrix."""
        return self.kernel.diagonal(self.points)

    @cached_property
    def probes(self) -> Floats:
        """The rows `probe_rows(n)` of the exact Gram matrix."""
        return self.kernel.matrix(self.points[probe_rows(len(self.positions))], self.points)

    @cached_property
    def triangle(self) -> Floats:
        """The lower triangle of the Gram matrix, packed row after row."""
        return self.kernel.triangle(self.points)


class Sample(Saved, tag="sample"):
    """All the inputs at the same n points. `positions` has the shape (n, inputs), and each input has a basis."""

    _stored = "columns n"

    def __init__(self, bases: Sequence[MercerBasis], positions: Floats) -> None:
        self.columns = [SampleColumn(basis, column) for basis, column in zip(bases, positions.T, strict=True)]
        self.n = len(positions)

    @cached_property
    def _truncations(self) -> dict[tuple[MercerBasis, ...], Truncations]:
        """The cache behind `truncations`. As a cached property, it is not saved."""
        return {}

    def truncations(self, group: Group) -> Truncations:
        """Return the nested sets of features that approximate the group's kernel. Groups with like bases share them."""
        bases = tuple([self.columns[a].basis for a in group])
        if bases not in self._truncations:
            self._truncations[bases] = truncations_of(bases)
        return self._truncations[bases]

    def products(self, group: Group, pattern: Pattern) -> Products:
        """Return an operator that multiplies by the group's features in `pattern`, without forming their matrix."""
        factors = [self.columns[a].features(width) for a, width in zip(group, pattern.widths, strict=True)]
        return Products(pattern, factors, self.n)

    def feature_matrix(self, group: Group, pattern: Pattern) -> Floats:
        """Return the group's features in `pattern` at the points, with shape (features, n)."""
        matrix = np.empty((pattern.size, self.n))
        self.products(group, pattern).fill(matrix, threads())
        return matrix

    def traces(self, groups: Sequence[Group]) -> Floats:
        """Return the trace of each group's Gram matrix: the sum over the points of a product of inputs' diagonals."""
        # With input a's diagonal as "feature" a, a group is a row of a pattern. So one compiled call sums the products
        # of all the groups of one order.
        diagonals = to_strips(np.array([column.diagonal for column in self.columns]))
        orders = np.array([len(group) for group in groups])
        traces = np.empty(len(groups))
        for order in np.unique(orders):
            chosen = np.flatnonzero(orders == order)
            products = Products(Pattern([groups[v] for v in chosen.tolist()]), [diagonals] * order, self.n)
            traces[chosen] = products.project(np.ones(self.n), threads())
        return traces

    def exact_products(self, groups: Sequence[Group], vectors: Sequence[Floats], at: "Sample") -> list[Floats]:
        """Return K @ vectors[v].T for each group v, where K is its exact kernel between the points `at` and these.

        `vectors[v]` has the shape (k, n), and result v has the shape (at.n, k). K is formed a few rows at a time.
        """
        results = [np.empty((at.n, len(group_vectors))) for group_vectors in vectors]
        columns = {a: self.columns[a] for group in groups for a in group}
        for rows in self._tile_rows(at.n, len(columns)):
            tiles = {a: c.kernel.matrix(at.columns[a].points[rows], c.points) for a, c in columns.items()}
            for group, group_vectors, result in zip(groups, vectors, results, strict=True):
                result[rows] = apply_product([tiles[a] for a in group], group_vectors, threads())
        return results

    def exact_forms(self, groups: Sequence[Group], vectors: Floats, which: Indices) -> Floats:
        """Return the quadratic form w'K w for each group v, where K is its exact Gram matrix and w = vectors[which[v]].

        K is symmetric, so only its lower triangle is computed, in bands of a few rows.
        """
        used_inputs = sorted({a for group in groups for a in group})
        columns = [self.columns[a] for a in used_inputs]
        column_of = {a: i for i, a in enumerate(used_inputs)}
        # Row v lists the `columns` of group v, padded with -1.
        members = np.full((len(groups), max(map(len, groups), default=0)), -1, dtype=np.intc)
        for row, group in zip(members, groups, strict=True):
            row[: len(group)] = [column_of[a] for a in group]
        forms = np.zeros(len(groups))
        for rows in self._tile_rows(self.n, len(columns)):
            band = [column.kernel.matrix(column.points[rows], column.points[: rows.stop]) for column in columns]
            forms += band_forms(band, members, vectors, which, threads())
        return forms

    def _tile_rows(self, n_rows: int, n_inputs: int) -> list[slice]:
        """Cut `n_rows` rows into slices so short that the kernel rows of `n_inputs` inputs fit in cache together."""
        if not n_inputs:
            return []
        height = max(_MIN_TILE_ROWS, _TILE_ENTRIES // (self.n * n_inputs))
        return [slice(start, start + height) for start in range(0, n_rows, height)]
