"""Products with a group's feature matrix F, which has a row for each point and is never stored.

The source, _ext/products.pyx, explains the method and its symbols.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rkhsmetamod._arrays import Floats

def aligned_rows(count: int, n: int) -> Floats:
    """Return `count` rows of zeros, each starting on a cache line, and of length n rounded up to a multiple of 8.

    Loops read such rows faster, because a vector that straddles two cache lines costs two loads.
    """

def to_strips(rows: Floats) -> Floats:
    """Return one input's factors, given with the shape (factors, n), in the layout that `Products` reads.

    The points are cut into strips of 64, and the last strip is padded with zeros. The result has the shape
    (strips, factors, 64), so that all the values for one strip lie together in memory.
    """

class Pattern:
    """The list of a group's features: indices[j, a] says which of input a's factors goes into feature j.

    Consecutive features that differ only by a last index one higher share the product of their other factors, so
    products are fastest when the rows are in lexicographic order.
    """

    order: int  # the number of inputs
    size: int  # the number of features
    indices: NDArray[np.intc]
    widths: tuple[int, ...]  # how many factors each input must have
    def __init__(self, indices: ArrayLike) -> None: ...

class Products:
    """The feature matrix F of `pattern` at n points. factors[a] holds input a's factors, as `to_strips` gives them."""

    pattern: Pattern
    n: int
    def __init__(self, pattern: Pattern, factors: Sequence[Floats], n: int) -> None: ...
    def project(self, x: Floats, threads: int) -> Floats:
        """Return F'x, the dot product of x with each feature."""

    def combine(self, weights: Floats, threads: int) -> Floats:
        """Return F weights, the weighted sum of the features at each of the n points."""

    def trace(self, threads: int) -> float:
        """Return the trace of F F', which is the sum of the squares of all entries of F."""

    def fill(self, out: Floats, threads: int) -> None:
        """Write F' to `out`, which has the shape (features, n)."""
