"""Sums over pairs of points for hierarchical kernel learning, for many products of one-dimensional kernels at once.

Each input's kernel is split into levels 1, 2, ..., and a level's kernel is called a *factor*. A *product*, which is a
node of the grid, multiplies at most one factor from each input. Its *descendants* are the product itself and all
products that raise some of its levels, where an input that is absent counts as level 0.

No kernel matrix is stored. Each call covers one block of at most SIDE x SIDE pairs, whose corner is in row `top` and
column `start`. For each row of the block it evaluates the factors, and multiplies them while they are in the cache.
Consecutive products share the product of their common first factors, which is called a *prefix*.
"""

cimport cython
from libc.math cimport exp, fabs
from libc.string cimport memcpy, memset

from rkhsmetamod._ext.kernels cimport MATERN, kernel_row
from rkhsmetamod._ext.loops cimport TILE, add_scaled, dot, multiply, ones, weighted_sum

import numpy as np

from rkhsmetamod._ext.products import aligned_rows


cdef extern from "grid_loops.h" nogil:
    void add_product(Py_ssize_t n, double s, const double* a, const double* b, double* out)
    void scale_and_subtract(Py_ssize_t n, double s, const double* a, double t, const double* b, double* out)
    double apply_row_and_column(Py_ssize_t n, const double* a, const double* b, const double* x, double x_i,
                                double* out)
    void multiply_and_invert(Py_ssize_t n, double s, const double* a, double* product, double* inverse)
    void matern_row(double u, double exp_2u, Py_ssize_t n, const double* v, const double* rising,
                    const double* falling, double s, double t, const double* b, double* out)
    void spline_row(double u, Py_ssize_t n, const double* v, double* out)


cdef enum:  # the families that a factor may have, besides those of `gram.FAMILIES`
    FLAT_FAMILY = -1  # the constant kernel, k = 1
    SPLINE_FAMILY = -2  # the kernel of cubic splines
    TABLE_FAMILY = -3  # a stored matrix, for a kernel that is a Python function

cdef enum:  # the columns of a layout
    FAMILY, FIRST, COUNT, LEVEL

# The Matern kernel is made from exp(2 u) and exp(2 v) only while |u| and |v| are below this, so that their product and
# their ratio are far from overflow.
cdef double MAX_TABULATED_POSITION = 100

FLAT = FLAT_FAMILY
SPLINE = SPLINE_FAMILY
TABLE = TABLE_FAMILY
SIDE = TILE


@cython.final
cdef class Pairs:
    """The kernel matrices K of a list of products, between the points of `left` and the points of `right`.

    `left` and `right` have a column for each point, and a few rows for each factor: the position u, a gain g, and any
    number of offsets h. Between points i and j, the factor is g_i g_j k(u_i, u_j) - sum h_i h_j.

    `layout` has a row for each factor: its family, its first row in `left` and `right`, its count of rows there, and
    its level. An input's levels 1, 2, ... follow one another. A TABLE factor has no rows, and is tables[first].
    Each row of `products` lists one product's factors, and is padded with -1.
    """

    cdef Py_ssize_t n_products, n_factors
    cdef const Py_ssize_t[:, ::1] layout
    cdef const double[:, ::1] left, right
    cdef const double[:, :, ::1] tables
    cdef Py_ssize_t[:, ::1] products
    cdef Py_ssize_t[::1] orders  # the number of factors in each product
    cdef Py_ssize_t[::1] reusable  # the length of the prefix that each product takes over from the product before
    cdef Py_ssize_t[::1] used_factors  # the factors that occur in some product
    cdef const double[:, :, ::1] exponentials  # see `tabulate_exponentials`
    cdef const unsigned char[::1] has_exponentials

    def __init__(self, layout, left, right, tables, products):
        self.layout = layout
        self.left, self.right = left, right
        self.tables = tables
        self.n_factors = len(layout)
        self.n_products = len(products)
        if products.max(initial=-1) >= self.n_factors or len(left) != len(right):
            raise ValueError("the products, the factors and the points do not match")
        self.used_factors = np.unique(products[products >= 0])
        self.tabulate_exponentials(layout, right)

        # The empty product gets one factor: the row of ones that follows the factors in the scratch space.
        products = products.copy()
        products[products[:, 0] < 0, 0] = self.n_factors
        orders = (products >= 0).sum(axis=1, dtype=np.intp)

        # A product can reuse the factors that it has in common with the one before, short of that one's last factor.
        is_same_factor = products[1:] == products[:self.n_products - 1]
        common_lengths = is_same_factor.cumprod(axis=1).sum(axis=1)
        reusable = np.zeros_like(orders)
        reusable[1:] = np.minimum(common_lengths, orders[:self.n_products - 1] - 1)
        self.products = products
        self.orders = orders
        self.reusable = reusable

    def write_sum(self, Py_ssize_t top, Py_ssize_t start, bint lower, const double[::1] weights, double[:, ::1] out):
        """Write one block of sum_t weights[t] K_t to the matrix `out`. With `lower`, stop at the diagonal."""
        cdef double[:, ::1] scratch = self.new_scratch(top, start)
        cdef double* values = &scratch[0, 0]
        cdef double* total = self.spare_rows(values)
        cdef Py_ssize_t i, t, width
        if (weights.shape[0] != self.n_products or out.shape[0] != self.left.shape[1]
                or out.shape[1] != self.right.shape[1]):
            raise ValueError("the weights or the matrix have the wrong shape")
        with nogil:
            for i in range(top, min(top + TILE, self.left.shape[1])):
                width = self.row_width(i, start, lower)
                self.evaluate_used(i, start, width, values)
                memset(total, 0, width * sizeof(double))
                for t in range(self.n_products):
                    add_product(width, weights[t], self.prefix(t, width, values), self.last_factor(t, values), total)
                memcpy(&out[i, start], total, width * sizeof(double))

    def apply(self, Py_ssize_t top, Py_ssize_t start, const double[::1] x):
        """Return what one block of the lower triangle, with its mirror image, adds to K x for each product's K.

        There are two arrays, each with a row for each product. The first belongs to the entries of K x from `top` on,
        and the second to the entries from `start` on.
        """
        cdef double[:, ::1] scratch = self.new_scratch(top, start, x)
        cdef double* values = &scratch[0, 0]
        cdef double* aligned_x = self.spare_rows(values)
        cdef Py_ssize_t i, t, width, n = x.shape[0]
        cdef const double* prefix
        cdef const double* last
        at_rows = np.zeros((self.n_products, min(TILE, n - top)))
        at_columns = aligned_rows(self.n_products, TILE)
        cdef double[:, ::1] rows = at_rows
        cdef double[:, ::1] columns = at_columns
        with nogil:
            memcpy(aligned_x, &x[start], min(TILE, n - start) * sizeof(double))
            for i in range(top, min(top + TILE, n)):
                width = self.row_width(i, start, True)
                self.evaluate_used(i, start, width, values)
                for t in range(self.n_products):
                    prefix = self.prefix(t, width, values)
                    last = self.last_factor(t, values)
                    rows[t, i - top] = apply_row_and_column(width, prefix, last, aligned_x, x[i], &columns[t, 0])
                    if top == start:  # the diagonal entry has been counted in both the row and the column
                        rows[t, i - top] -= prefix[width - 1] * last[width - 1] * x[i]
        return at_rows, at_columns[:, :n - start]

    def quadratic_forms(self, Py_ssize_t top, Py_ssize_t start, const double[::1] x, const double[:, ::1] discounts):
        """Return what one block of the lower triangle adds to three quadratic forms, of shape (3, products).

        The forms are x'K x, x'S x, and the part of x'S x that comes from the diagonal of S. K is the product's matrix.
        S is the sum of its descendants' matrices, each weighted by discounts[l, j] for every input that goes from
        level l in the product to level j in the descendant. If `discounts` is None, the last two forms are left 0.
        """
        cdef double[:, ::1] scratch = self.new_scratch(top, start, x)
        cdef double* values = &scratch[0, 0]
        cdef double* seed = self.prefix_rows(values)
        cdef Py_ssize_t i, factor, t, width
        cdef const double* prefix
        cdef const double* last
        cdef bint has_discounts = discounts is not None
        if has_discounts and min(discounts.shape[0], discounts.shape[1]) <= np.max(self.layout[:, LEVEL], initial=0):
            raise ValueError("every level needs its discounts")
        result = np.zeros((3, self.n_products))
        cdef double[:, ::1] out = result
        with nogil:
            for i in range(top, min(top + TILE, x.shape[0])):
                width = self.row_width(i, start, True)
                if has_discounts:
                    for factor in range(self.n_factors):
                        self.evaluate(factor, i, start, width, values + factor * TILE)
                else:
                    self.evaluate_used(i, start, width, values)

                # Every product starts from the seed 2 x_i x_j, or x_i^2 on the diagonal, so its sum is the form.
                weighted_sum(width, x[i], &x[start], x[i], &x[start], seed)
                if top == start:
                    seed[width - 1] /= 2
                for t in range(self.n_products):
                    out[0, t] += dot(width, self.prefix(t, width, values), self.last_factor(t, values))
                if not has_discounts:
                    continue

                self.include_descendants(width, discounts, values)
                for t in range(self.n_products):
                    prefix = self.prefix(t, width, values)
                    last = self.last_factor(t, values)
                    out[1, t] += dot(width, prefix, last)
                    if top == start:
                        out[2, t] += prefix[width - 1] * last[width - 1]
        return result

    cdef tabulate_exponentials(self, layout, right):
        """Store g exp(2 v) and g exp(-2 v) at the right points v, so that `matern_row` needs no exponential.

        This is done for the Matern 3/2 factors that have exactly one offset, and whose positions are not too large.
        """
        is_tabulated = (layout[:, FAMILY] == MATERN) & (layout[:, COUNT] == 3)
        largest_positions = np.abs(right[layout[is_tabulated, FIRST]]).max(axis=1)
        is_tabulated[is_tabulated] = largest_positions < MAX_TABULATED_POSITION
        position_rows = layout[is_tabulated, FIRST]
        exp_2v = np.exp(2 * right[position_rows])
        gains = right[position_rows + 1]
        exponentials = np.empty((2, len(layout), right.shape[1]))
        exponentials[0, is_tabulated] = gains * exp_2v
        exponentials[1, is_tabulated] = gains / exp_2v
        self.exponentials = exponentials
        self.has_exponentials = is_tabulated.view(np.uint8)

    cdef new_scratch(self, Py_ssize_t top, Py_ssize_t start, const double[::1] x=None):
        """Check a block's corner, and return scratch space for one call, so that threads can work on blocks at once.

        Its rows have TILE entries. They are a row for each factor, a row of ones, a row for each length of prefix,
        and two spare rows. The other methods take a pointer to it as `values`.
        """
        if not (0 <= top < self.left.shape[1] and 0 <= start < self.right.shape[1]) or top % TILE or start % TILE:
            raise ValueError("no block has this corner")
        if x is not None and not (x.shape[0] == self.left.shape[1] == self.right.shape[1] and start <= top):
            raise ValueError("the vector or the block does not fit the lower triangle")
        rows = aligned_rows(self.n_factors + 1 + self.products.shape[1] + 2, TILE)
        rows[self.n_factors:] = 1
        return rows

    cdef inline double* prefix_rows(self, double* values) noexcept nogil:
        """Return the scratch rows for prefixes. Row k holds the seed times k factors, and the seed starts as ones."""
        return values + (self.n_factors + 1) * TILE

    cdef inline double* spare_rows(self, double* values) noexcept nogil:
        """Return the two spare rows at the end of the scratch space."""
        return self.prefix_rows(values) + self.products.shape[1] * TILE

    cdef inline Py_ssize_t row_width(self, Py_ssize_t i, Py_ssize_t start, bint lower) noexcept nogil:
        """Return how many columns of row i lie in the block. With `lower`, the row ends on the diagonal."""
        cdef Py_ssize_t end = i + 1 if lower else self.right.shape[1]
        return min(TILE, end - start)

    cdef inline const double* last_factor(self, Py_ssize_t t, const double* values) noexcept nogil:
        """Return the scratch row that holds the last factor of product t."""
        return values + self.products[t, self.orders[t] - 1] * TILE

    cdef inline const double* prefix(self, Py_ssize_t t, Py_ssize_t width, double* values) noexcept nogil:
        """Compute and return the seed times all but the last factor of product t.

        The products must be visited in order, because each reuses the prefixes that the one before has left.
        """
        cdef double* prefixes = self.prefix_rows(values)
        cdef Py_ssize_t k
        for k in range(self.reusable[t], self.orders[t] - 1):
            multiply(width, prefixes + k * TILE, values + self.products[t, k] * TILE, prefixes + (k + 1) * TILE)
        return prefixes + (self.orders[t] - 1) * TILE

    cdef void evaluate_used(self, Py_ssize_t i, Py_ssize_t start, Py_ssize_t width, double* values) noexcept nogil:
        """Evaluate row i of every factor that some product uses, each into its own row of the scratch space."""
        cdef Py_ssize_t k
        for k in range(self.used_factors.shape[0]):
            self.evaluate(self.used_factors[k], i, start, width, values + self.used_factors[k] * TILE)

    cdef void evaluate(self, Py_ssize_t factor, Py_ssize_t i, Py_ssize_t start, Py_ssize_t width,
                       double* out) noexcept nogil:
        """Write to `out` one factor between left point i and the `width` right points from `start` on."""
        cdef Py_ssize_t family = self.layout[factor, FAMILY]
        cdef Py_ssize_t first = self.layout[factor, FIRST]
        cdef Py_ssize_t count = self.layout[factor, COUNT]
        if family == TABLE_FAMILY:
            memcpy(out, &self.tables[first, i, start], width * sizeof(double))
            return

        cdef double u = self.left[first, i]
        cdef const double* v = &self.right[first, start]
        cdef Py_ssize_t k, gain_row = first + 1, offset_row = first + 2
        if self.has_exponentials[factor] and fabs(u) < MAX_TABULATED_POSITION:
            matern_row(u, exp(2 * u), width, v,
                       &self.exponentials[0, factor, start], &self.exponentials[1, factor, start],
                       self.left[gain_row, i], self.left[offset_row, i], &self.right[offset_row, start], out)
            return

        if family == FLAT_FAMILY:
            memcpy(out, ones, width * sizeof(double))
        elif family == SPLINE_FAMILY:
            spline_row(u, width, v, out)
        else:
            kernel_row(family, u, 0, width, v, ones, out)

        # Apply the gains and the first offset, if there is one, in a single pass. Then take off any further offsets.
        if count == 2:
            scale_and_subtract(width, self.left[gain_row, i], &self.right[gain_row, start], 0, ones, out)
        else:
            scale_and_subtract(width, self.left[gain_row, i], &self.right[gain_row, start],
                               self.left[offset_row, i], &self.right[offset_row, start], out)
        for k in range(offset_row + 1, first + count):
            add_scaled(width, -self.left[k, i], &self.right[k, start], out)

    cdef void include_descendants(self, Py_ssize_t width, const double[:, ::1] discounts,
                                  double* values) noexcept nogil:
        """Change the factors and the seed in place, so that each product gives the discounted sum of its descendants.

        For one input with the levels k_j, and k_0 = 1, let B_l be the sum of discounts[l, j] k_j over j >= l. The sum
        over descendants is the product over all inputs of B_l, with l = 0 for the inputs that are absent. So the seed
        is multiplied by every input's B_0, and factor l becomes B_l / B_0.
        """
        cdef double* seed = self.prefix_rows(values)
        cdef double* level_sum = self.spare_rows(values)
        cdef double* inverse = level_sum + TILE  # 1 / B_0
        cdef double* row
        cdef Py_ssize_t n_levels, level, j, first = 0
        while first < self.n_factors:
            n_levels = 1
            while first + n_levels < self.n_factors and self.layout[first + n_levels, LEVEL] > 1:
                n_levels += 1
            row = values + first * TILE

            if n_levels == 1:
                multiply_and_invert(width, discounts[0, 1], row, seed, inverse)
            else:
                weighted_sum(width, discounts[0, 1], row, discounts[0, 2], row + TILE, level_sum)
                for j in range(3, n_levels + 1):
                    add_scaled(width, discounts[0, j], row + (j - 1) * TILE, level_sum)
                multiply_and_invert(width, 1, level_sum, seed, inverse)

            for level in range(1, n_levels + 1):
                for j in range(level + 1, n_levels + 1):
                    add_scaled(width, discounts[level, j] / discounts[level, level], row + (j - level) * TILE, row)
                scale_and_subtract(width, discounts[level, level], inverse, 0, ones, row)
                row += TILE
            first += n_levels
