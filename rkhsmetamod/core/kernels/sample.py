"""Inputs observed at n points: their features and Gram matrices, each made when first asked for."""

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

_PROBES = 32
_TILE_ENTRIES = 1 << 19  # kernel values alive at once: they should stay in the last-level cache


def probe_rows(n: int) -> Indices:
    """A few rows, spread so that no period in the design's order lines up with them."""
    golden = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(_PROBES) * golden % 1 * n).astype(np.intp))


class SampleColumn(Saved, tag="sample-column"):
    """One input's values, on its kernel's axis. No cached value ever changes, so threads may share it."""

    def __init__(self, basis: MercerBasis, positions: Floats) -> None:
        self.basis, self.kernel = basis, basis.kernel
        self.positions = np.ascontiguousarray(positions, dtype=float)
        self._features = 0, np.empty((0, 0, 0))  # how many are known, and their strips

    def features(self, count: int) -> Floats:
        """At least `count` features, in strips.

        Every `Products` keeps its array alive. So once more are asked for, there is room for all, in pages that take
        no memory until they are written.
        """
        known, strips = self._features
        if known and count <= known:
            return strips
        new = to_strips(self.basis.features(self.positions, max(count * 5 // 4, 16), known))
        total = known + new.shape[1]
        if not known:
            strips = new
        else:
            if strips.shape[1] < total:
                room = mmap.mmap(-1, new[:, 0].nbytes * self.basis.rank, access=mmap.ACCESS_COPY)
                first, strips = strips, np.frombuffer(room).reshape(len(new), self.basis.rank, -1)
                strips[:, :known] = first
            strips[:, known:total] = new
        self._features = total if strips.size else 0, strips
        return strips

    @cached_property
    def points(self) -> CentredPoints:
        return self.kernel.locate(self.positions)

    @cached_property
    def is_minimum(self) -> bool:
        """Whether the kernel's `as_minimum` holds."""
        return self.kernel.family == "brownian" and bool((self.positions >= 0).all())

    @cached_property
    def diagonal(self) -> Floats:
        return self.kernel.diagonal(self.points)

    @cached_property
    def probes(self) -> Floats:
        return self.kernel.matrix(self.points[probe_rows(len(self.positions))], self.points)

    @cached_property
    def triangle(self) -> Floats:
        return self.kernel.triangle(self.points)


class Sample(Saved, tag="sample"):
    """All the inputs at the same n points."""

    _stored = "columns n"

    def __init__(self, bases: Sequence[MercerBasis], positions: Floats) -> None:
        self.columns = [SampleColumn(basis, column) for basis, column in zip(bases, positions.T, strict=True)]
        self.n = len(positions)

    @cached_property
    def _truncations(self) -> dict[tuple[MercerBasis, ...], Truncations]:
        return {}

    def truncations(self, group: Group) -> Truncations:
        bases = tuple([self.columns[a].basis for a in group])
        if bases not in self._truncations:
            self._truncations[bases] = truncations_of(bases)
        return self._truncations[bases]

    def products(self, group: Group, pattern: Pattern) -> Products:
        factors = [self.columns[a].features(width) for a, width in zip(group, pattern.widths, strict=True)]
        return Products(pattern, factors, self.n)

    def feature_matrix(self, group: Group, pattern: Pattern) -> Floats:
        matrix = np.empty((pattern.size, self.n))
        self.products(group, pattern).fill(matrix, threads())
        return matrix

    def traces(self, groups: Sequence[Group]) -> Floats:
        """The trace of each group's Gram matrix."""
        diagonals = to_strips(np.array([column.diagonal for column in self.columns]))
        traces, orders = np.empty(len(groups)), np.array([len(group) for group in groups])
        for order in np.unique(orders):
            chosen = np.flatnonzero(orders == order)
            products = Products(Pattern([groups[v] for v in chosen.tolist()]), [diagonals] * order, self.n)
            traces[chosen] = products.project(np.ones(self.n), threads())
        return traces

    def exact_products(self, groups: Sequence[Group], vectors: Sequence[Floats], at: "Sample") -> list[Floats]:
        """For each group, K(at, self) times each row of its `vectors`: a column a vector."""
        results = [np.empty((at.n, len(rows))) for rows in vectors]
        columns = {a: self.columns[a] for group in groups for a in group}
        for rows in self._tile_rows(at.n, len(columns)):
            tiles = {a: c.kernel.matrix(at.columns[a].points[rows], c.points) for a, c in columns.items()}
            for group, group_vectors, result in zip(groups, vectors, results, strict=True):
                result[rows] = apply_product([tiles[a] for a in group], group_vectors, threads())
        return results

    def exact_forms(self, groups: Sequence[Group], vectors: Floats, which: Indices) -> Floats:
        """w'K w for each group v, with w = vectors[which[v]]. Only the lower triangles are computed."""
        places = {a: i for i, a in enumerate(sorted({a for group in groups for a in group}))}
        members = np.full((len(groups), max(map(len, groups), default=0)), -1, dtype=np.intc)
        for row, group in zip(members, groups, strict=True):
            row[: len(group)] = [places[a] for a in group]
        forms, columns = np.zeros(len(groups)), [self.columns[a] for a in places]
        for rows in self._tile_rows(self.n, len(columns)):
            band = [column.kernel.matrix(column.points[rows], column.points[: rows.stop]) for column in columns]
            forms += band_forms(band, members, vectors, which, threads())
        return forms

    def _tile_rows(self, n_rows: int, n_inputs: int) -> list[slice]:
        height = max(16, _TILE_ENTRIES // (self.n * max(1, n_inputs)))
        return [slice(start, start + height) for start in range(0, n_rows if n_inputs else 0, height)]
