"""Kernel matrices (Gram matrices) of single inputs, and exact products with the Gram matrix of a group of inputs.

The source, _ext/gram.pyx, explains the method and its symbols.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rkhsmetamod._arrays import Floats, Indices

FAMILIES: dict[str, int]  # the code by which the compiled functions know each built-in kernel

def kernel_matrix(family: int, u: Floats, u_offsets: Floats, v: Floats, v_offsets: Floats, threads: int) -> Floats:
    """Return the centred kernel's matrix k(u[i], v[j]) - u_offsets[i] v_offsets[j], of shape (len(u), len(v))."""

def kernel_triangle(family: int, u: Floats, offsets: Floats, threads: int) -> Floats:
    """Return the lower triangle of `kernel_matrix` on one set of n points, packed row after row: n (n + 1) / 2 long."""

def kernel_diagonal(family: int, u: Floats) -> Floats:
    """Return k(u[i], u[i]) for each point, without centring."""

def piecewise_cubics(breaks: Floats, cubics: Floats, points: Floats, threads: int) -> Floats:
    """Return the values of several piecewise cubic functions at `points`, of shape (functions, points).

    Panel p runs from breaks[p] to breaks[p + 1]. There, function j is sum_k cubics[j, p, k] t^k, where t goes from 0
    to 1 across the panel. The first and the last panel extend beyond the breaks.
    """

def apply_product(factors: Sequence[Floats], vectors: Floats, threads: int) -> Floats:
    """Return K @ vectors.T, where K is the elementwise product of the matrices `factors`. K is never stored."""

def band_forms(
    band: Sequence[Floats], members: NDArray[np.intc], vectors: Floats, which: Indices, threads: int
) -> Floats:
    """Return, for each group v, the part of the quadratic form w'K_v w that comes from one band of rows of K_v.

    Summed over all bands, this is the whole form, and no whole matrix is ever stored. Here w = vectors[which[v]].
    band[a] holds some consecutive rows of input a's Gram matrix, from column 0 up to the diagonal entry of the last
    row. Row v of `members` lists group v's inputs, padded with -1.
    """
