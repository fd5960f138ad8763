"""The radial Matern 5/2 kernel, k(r) = (1 + r + r^2 / 3) exp(-r), where r is the distance between two points.

The source, _ext/radial.pyx, explains the method and its symbols.
"""

from rkhsmetamod._arrays import Floats

def radial_matrices(points: Floats, centres: Floats, lower: bool = False) -> Floats:
    """Return k(r) and -k'(r) / r between `points` (m, d) and `centres` (d, n), as an array of shape (2, m, n).

    The second matrix gives the derivatives in the coordinates. With `lower`, entries above the diagonal are left 0.
    """

def radial_sums(points: Floats, centres: Floats, weights: Floats, threads: int) -> Floats:
    """Return K @ weights, of shape (m,), for the kernel matrix K between `points` (m, d) and `centres` (d, n).

    This is a kriging prediction. K is never stored.
    """
