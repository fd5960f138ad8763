"""Eigendecompositions K = Q diag(values) Q' of a group's Gram matrix, and products with the eigenvectors Q.

The source, _ext/spectra.pyx, explains the method and its symbols.
"""

from collections.abc import Sequence

from rkhsmetamod._arrays import Floats

NOISE: float  # eigenvalues below this share of the largest are rounding error

class Spectrum:
    """Some non-negative eigenvalues of an n x n matrix, with their orthonormal eigenvectors.

    `values` has the shape (rank,). `vectors` is Q', of shape (rank, n): each row is an eigenvector.
    """

    rank: int
    n: int
    values: Floats
    vectors: Floats
    def __init__(self, values: Floats, vectors: Floats) -> None: ...

def eigh_in_place(matrix: Floats) -> Floats:
    """Return a symmetric matrix's eigenvalues in ascending order, and overwrite its rows with the eigenvectors.

    Only the lower triangle is read. The matrix is not copied, and the GIL is released.
    """

def add_gram(features: Floats, gram: Floats) -> None:
    """Add features @ features.T to the lower triangle of `gram`."""

def feature_spectrum(features: Floats) -> Spectrum:
    """Return the `Spectrum` of the n x n matrix F F', where `features` is F', of shape (features, n).

    The small matrix F'F has the same positive eigenvalues, and if v is one of its eigenvectors, then
    F v / sqrt(value) is one of F F'. Eigenvalues that are only rounding error are dropped.
    """

def unpack_product(triangles: Sequence[Floats], n: int) -> Floats:
    """Return an n x n matrix whose lower triangle is the elementwise product of `triangles`, with ones above it.

    Each of `triangles` is a lower triangle that is packed row after row.
    """
