"""Sums over pairs of points, for many products of one-dimensional kernels at once.

No kernel matrix is stored. Each call covers a block of at most SIDE x SIDE pairs. For each row of the block it
evaluates the one-dimensional kernels, the *factors*, and multiplies them while they are in cache. Products that
follow one another share the product of their common first factors.
"""

cimport cython
from libc.math cimport exp, fabs
from libc.string cimport memcpy, memset

from rkhsmetamod._ext.loops cimport MATERN, TILE, blend, dot, kernel_row, multiply, ones

import numpy as np

from rkhsmetamod._ext.products import aligned_rows


cdef extern from "grid_loops.h" nogil:
    void add_product(Py_ssize_t n, double s, const double* a, const double* b, double* out)
    void scale_and_subtract(Py_ssize_t n, double s, const double* a, double t, const double* b, double* out)
    double apply_both_ways(Py_ssize_t n, const double* a, const double* b, const double* x, double own, double* out)
    void split_factor(Py_ssize_t n, double s, const double* a, double* product, double* inverse)
    void matern_row(double u, double e, Py_ssize_t n, const double* v, const double* rising, const double* falling,
                    double s, double t, const double* b, double* out)
    void spline_row(double u, Py_ssize_t n, const double* v, double* out)


cdef enum:  # families, beside those of `gram.FAMILIES`
    _FLAT = -1
    _SPLINE = -2
    _TABLE = -3

cdef enum:  # the columns of a layout
    FAMILY, FIRST, COUNT, LEVEL

cdef double FARTHEST = 100  # exp(2 u) exp(2 v) is safe within this

FLAT, SPLINE, TABLE, SIDE = _FLAT, _SPLINE, _TABLE, TILE


@cython.final
cdef class Pairs:
    """Products of factors, between the points of `left` and those of `right`.

    A row of `layout` gives a factor's family, its first row in `left` and `right`, its count of rows there, and
    its level. Those rows are u, g, and any number of h: the factor is g g' k(u, u') - sum h h'. FLAT has k = 1.
    TABLE has no rows, and reads `tables[first]`. An input's levels 1, 2, ... follow one another.
    A row of `products` lists factors, and is padded with -1.
    """

    cdef const Py_ssize_t[:, ::1] layout
    cdef const double[:, ::1] left, right
    cdef const double[:, :, ::1] tables, slopes
    cdef const unsigned char[::1] has_slopes
    cdef Py_ssize_t[:, ::1] products
    cdef Py_ssize_t[::1] orders, shared, used
    cdef Py_ssize_t size, n_factors

    def __init__(self, layout, left, right, tables, products):
        self.layout, self.left, self.right, self.tables = layout, left, right, tables
        self.n_factors, self.size = len(layout), len(products)
        if products.max(initial=-1) >= self.n_factors or len(left) != len(right):
            raise ValueError("the products, the factors and the points do not match")
        self.used = np.unique(products[products >= 0])
        self.tabulate_slopes(layout, right)
        products = products.copy()
        products[products[:, 0] < 0, 0] = self.n_factors  # the empty product reads a row of ones
        orders = (products >= 0).sum(axis=1, dtype=np.intp)
        shared = np.zeros_like(orders)
        alike = (products[1:] == products[:len(products) - 1]).cumprod(axis=1).sum(axis=1)
        shared[1:] = np.minimum(alike, orders[:len(orders) - 1] - 1)
        self.products, self.orders, self.shared = products, orders, shared

    def write_sum(self, Py_ssize_t top, Py_ssize_t start, bint lower, const double[::1] weights, double[:, ::1] out):
        """Write the weighted sum of the products to the block of `out` whose corner is (top, start)."""
        cdef double[:, ::1] scratch = self.scratch(top, start)
        cdef double* values = &scratch[0, 0]
        cdef double* total = &scratch[scratch.shape[0] - 1, 0]
        cdef Py_ssize_t a, t, width
        if weights.shape[0] != self.size or out.shape[0] != self.left.shape[1] or out.shape[1] != self.right.shape[1]:
            raise ValueError("the weights or the matrix have the wrong shape")
        with nogil:
            for a in range(top, min(top + TILE, self.left.shape[1])):
                width = self.width(a, start, lower)
                self.evaluate_used(a, start, width, values)
                memset(total, 0, width * sizeof(double))
                for t in range(self.size):
                    add_product(width, weights[t], self.stem(t, width, values), self.leaf(t, values), total)
                memcpy(&out[a, start], total, width * sizeof(double))

    def apply(self, Py_ssize_t top, Py_ssize_t start, const double[::1] x):
        """What a block of the lower triangle adds to each K x: at the block's rows, and at its columns."""
        cdef double[:, ::1] scratch = self.scratch(top, start, x)
        cdef double* values = &scratch[0, 0]
        cdef double* near = &scratch[scratch.shape[0] - 1, 0]
        cdef Py_ssize_t a, t, width, n = x.shape[0]
        cdef const double* stem
        cdef const double* leaf
        at_rows, at_columns = np.zeros((self.size, min(TILE, n - top))), aligned_rows(self.size, TILE)
        cdef double[:, ::1] rows = at_rows, columns = at_columns
        with nogil:
            memcpy(near, &x[start], min(TILE, n - start) * sizeof(double))
            for a in range(top, min(top + TILE, n)):
                width = self.width(a, start, True)
                self.evaluate_used(a, start, width, values)
                for t in range(self.size):
                    stem, leaf = self.stem(t, width, values), self.leaf(t, values)
                    rows[t, a - top] = apply_both_ways(width, stem, leaf, near, x[a], &columns[t, 0])
                    if top == start:
                        rows[t, a - top] -= stem[width - 1] * leaf[width - 1] * x[a]
        return at_rows, at_columns[:, :n - start]

    def energies(self, Py_ssize_t top, Py_ssize_t start, const double[::1] x, const double[:, ::1] discounts):
        """What a block of the lower triangle adds to each x'K x, to each x'S x, and to its part on S's diagonal.

        S is the sum of the product's descendants. An input that goes from level l to level j is weighed by
        discounts[l, j]. Without discounts, S is left out.
        """
        cdef double[:, ::1] scratch = self.scratch(top, start, x)
        cdef double* values = &scratch[0, 0]
        cdef double* seed = values + (self.n_factors + 1) * TILE
        cdef Py_ssize_t a, f, t, width
        cdef const double* stem
        cdef const double* leaf
        cdef bint descend = discounts is not None
        if descend and min(discounts.shape[0], discounts.shape[1]) <= np.max(self.layout[:, LEVEL], initial=0):
            raise ValueError("every level needs its discounts")
        result = np.zeros((3, self.size))
        cdef double[:, ::1] out = result
        with nogil:
            for a in range(top, min(top + TILE, x.shape[0])):
                width = self.width(a, start, True)
                if descend:
                    for f in range(self.n_factors):
                        self.evaluate(f, a, start, width, values + f * TILE)
                else:
                    self.evaluate_used(a, start, width, values)
                blend(width, x[a], &x[start], x[a], &x[start], seed)
                if top == start:
                    seed[width - 1] /= 2
                for t in range(self.size):
                    out[0, t] += dot(width, self.stem(t, width, values), self.leaf(t, values))
                if not descend:
                    continue
                self.sum_levels(width, discounts, values, seed, &scratch[scratch.shape[0] - 2, 0])
                for t in range(self.size):
                    stem, leaf = self.stem(t, width, values), self.leaf(t, values)
                    out[1, t] += dot(width, stem, leaf)
                    if top == start:
                        out[2, t] += stem[width - 1] * leaf[width - 1]
        return result

    cdef tabulate_slopes(self, layout, right):
        """g exp(2 v) and g exp(-2 v), for the centred Matern factors."""
        chosen = (layout[:, FAMILY] == MATERN) & (layout[:, COUNT] == 3)
        chosen[chosen] = np.abs(right[layout[chosen, FIRST]]).max(axis=1) < FARTHEST
        first, slopes = layout[chosen, FIRST], np.empty((2, len(layout), right.shape[1]))
        rising = np.exp(2 * right[first])
        slopes[0, chosen], slopes[1, chosen] = right[first + 1] * rising, right[first + 1] / rising
        self.slopes, self.has_slopes = slopes, chosen.view(np.uint8)

    cdef scratch(self, Py_ssize_t top, Py_ssize_t start, const double[::1] x=None):
        """A row for each factor, a row of ones, the stems (the first is the seed), and two spare rows."""
        if not (0 <= top < self.left.shape[1] and 0 <= start < self.right.shape[1]) or top % TILE or start % TILE:
            raise ValueError("no block has this corner")
        if x is not None and not (x.shape[0] == self.left.shape[1] == self.right.shape[1] and start <= top):
            raise ValueError("the vector or the block does not fit the lower triangle")
        rows = aligned_rows(self.n_factors + self.products.shape[1] + 3, TILE)
        rows[self.n_factors:] = 1
        return rows

    cdef inline Py_ssize_t width(self, Py_ssize_t a, Py_ssize_t start, bint lower) noexcept nogil:
        return min(TILE, (a + 1 if lower else self.right.shape[1]) - start)

    cdef inline const double* leaf(self, Py_ssize_t t, const double* values) noexcept nogil:
        return values + self.products[t, self.orders[t] - 1] * TILE

    cdef inline const double* stem(self, Py_ssize_t t, Py_ssize_t width, double* values) noexcept nogil:
        """The seed times all but the last factor of product t. The products must be visited in order."""
        cdef double* stems = values + (self.n_factors + 1) * TILE
        cdef Py_ssize_t k
        for k in range(self.shared[t], self.orders[t] - 1):
            multiply(width, stems + k * TILE, values + self.products[t, k] * TILE, stems + (k + 1) * TILE)
        return stems + (self.orders[t] - 1) * TILE

    cdef void evaluate_used(self, Py_ssize_t a, Py_ssize_t start, Py_ssize_t width, double* values) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.used.shape[0]):
            self.evaluate(self.used[k], a, start, width, values + self.used[k] * TILE)

    cdef void evaluate(self, Py_ssize_t f, Py_ssize_t a, Py_ssize_t start, Py_ssize_t width,
                       double* out) noexcept nogil:
        cdef Py_ssize_t k, family = self.layout[f, FAMILY], u = self.layout[f, FIRST], count = self.layout[f, COUNT]
        if family == _TABLE:
            memcpy(out, &self.tables[u, a, start], width * sizeof(double))
            return
        if self.has_slopes[f] and fabs(self.left[u, a]) < FARTHEST:
            matern_row(self.left[u, a], exp(2 * self.left[u, a]), width, &self.right[u, start],
                       &self.slopes[0, f, start], &self.slopes[1, f, start],
                       self.left[u + 1, a], self.left[u + 2, a], &self.right[u + 2, start], out)
            return
        if family == _FLAT:
            memcpy(out, ones, width * sizeof(double))
        elif family == _SPLINE:
            spline_row(self.left[u, a], width, &self.right[u, start], out)
        else:
            kernel_row(family, self.left[u, a], 0, width, &self.right[u, start], ones, out)
        if count == 2:
            scale_and_subtract(width, self.left[u + 1, a], &self.right[u + 1, start], 0, ones, out)
        else:
            scale_and_subtract(width, self.left[u + 1, a], &self.right[u + 1, start],
                               self.left[u + 2, a], &self.right[u + 2, start], out)
        for k in range(u + 3, u + count):
            blend(width, 1, out, -self.left[k, a], &self.right[k, start], out)

    cdef void sum_levels(self, Py_ssize_t width, const double[:, ::1] discounts, double* values, double* seed,
                         double* spare) noexcept nogil:
        """With B_l an input's discounted sum from level l up: the seed gains every B_0; factor l becomes B_l / B_0."""
        cdef Py_ssize_t first = 0, depth, level, j
        cdef double* own
        cdef double* inverse = spare + TILE
        while first < self.n_factors:
            depth = 1
            while first + depth < self.n_factors and self.layout[first + depth, LEVEL] > 1:
                depth += 1
            own = values + first * TILE
            if depth == 1:
                split_factor(width, discounts[0, 1], own, seed, inverse)
            else:
                blend(width, discounts[0, 1], own, discounts[0, 2], own + TILE, spare)
                for j in range(3, depth + 1):
                    blend(width, 1, spare, discounts[0, j], own + (j - 1) * TILE, spare)
                split_factor(width, 1, spare, seed, inverse)
            for level in range(1, depth + 1):
                for j in range(level + 1, depth + 1):
                    blend(width, 1, own, discounts[level, j] / discounts[level, level], own + (j - level) * TILE, own)
                scale_and_subtract(width, discounts[level, level], inverse, 0, ones, own)
                own += TILE
            first += depth
