"""Sums over pairs of points for hierarchical kernel learning, for many products of one-dimensional kernels at once.

The source, _ext/grid.pyx, explains the method and its symbols.
"""

from rkhsmetamod._arrays import Floats, Indices

FLAT: int  # the family of the constant kernel, k = 1
SPLINE: int  # the family of the kernel of cubic splines
TABLE: int  # the family of a stored matrix, for a kernel that is a Python function
SIDE: int  # the most rows, and the most columns, in one block

class Pairs:
    """The kernel matrices K of a list of products, between the points of `left` and the points of `right`.

    `left` and `right` have a column for each point, and a few rows for each factor: the position u, a gain g, and any
    number of offsets h. Between points i and j, the factor is g_i g_j k(u_i, u_j) - sum h_i h_j.

    `layout` has a row for each factor: its family, its first row in `left` and `right`, its count of rows there, and
    its level. An input's levels 1, 2, ... follow one another. A TABLE factor has no rows, and is tables[first].
    Each row of `products` lists one product's factors, and is padded with -1.
    """

    def __init__(self, layout: Indices, left: Floats, right: Floats, tables: Floats, products: Indices) -> None: ...
    def write_sum(self, top: int, start: int, lower: bool, weights: Floats, out: Floats) -> None:
        """Write one block of sum_t weights[t] K_t to the matrix `out`. With `lower`, stop at the diagonal."""

    def apply(self, top: int, start: int, x: Floats) -> tuple[Floats, Floats]:
        """Return what one block of the lower triangle, with its mirror image, adds to K x for each product's K.

        There are two arrays, each with a row for each product. The first belongs to the entries of K x from `top` on,
        and the second to the entries from `start` on.
        """

    def quadratic_forms(self, top: int, start: int, x: Floats, discounts: Floats | None) -> Floats:
        """Return what one block of the lower triangle adds to three quadratic forms, of shape (3, products).

        The forms are x'K x, x'S x, and the part of x'S x that comes from the diagonal of S. K is the product's matrix.
        S is the sum of its descendants' matrices, each weighted by discounts[l, j] for every input that goes from
        level l in the product to level j in the descendant. If `discounts` is None, the last two forms are left 0.
        """
