"""Linear operators that multiply a vector by a group's Gram matrix K, each from a different representation of K.

The source, _ext/operators.pyx, explains the method and its symbols.
"""

from collections.abc import Sequence

from rkhsmetamod._arrays import Floats, Indices

from .products import Products
from .spectra import Spectrum

class Operator:
    """The base class of the ways to multiply by an n x n Gram matrix K = A + floor I + E.

    A is the part that the operator computes, and `floor` is a known addition to the diagonal. E is what a truncation
    leaves out: it is positive semi-definite, and its trace is at most `leftover`. Products use A + nugget I, where
    nugget I stands in for floor I + E.
    """

    n: int
    leftover: float
    nugget: float
    floor: float
    def times(self, x: Floats, threads: int) -> Floats:
        """Return (A + nugget I) x, which is the operator's approximation of K x."""

    def quadratic(self, x: Floats, threads: int) -> float:
        """Return x'A x, which leaves out the nugget, and so is a lower bound on x'K x."""

class FeatureOperator(Operator):
    """The low-rank approximation A = F F', where `products` gives the feature matrix F.

    The nugget starts as leftover / n, the mean of the diagonal that is left out. To measure the approximation's
    error, probes[a] holds the rows `probe_rows` of input a's exact Gram matrix.
    """

    products: Products
    def __init__(self, products: Products, leftover: float, probe_rows: Indices, probes: Sequence[Floats]) -> None: ...

class DenseOperator(Operator):
    """The exact K, from each input's stored Gram matrix. Each of `triangles` is a lower triangle, packed by rows."""

    def __init__(self, triangles: Sequence[Floats], n: int) -> None: ...

class BrownianOperator(Operator):
    """The exact K of up to three Brownian kernels, whose entries are quicker to compute than to read from memory.

    Each input's matrix is min(u_i, u_j) - c_i c_j. `points` has the shape (inputs, 2, n), and holds each u and c.
    """

    def __init__(self, points: Sequence[Floats]) -> None: ...

class SpectralOperator(Operator):
    """The exact K from its eigendecomposition, A = Q diag(values) Q'."""

    spectrum: Spectrum
    def __init__(self, spectrum: Spectrum) -> None: ...
