"""The Cholesky-based algebra of Gaussian likelihoods: the restricted likelihood (REML), solves and quadratic forms.

The source, _ext/likelihood.pyx, explains the method and its symbols.
"""

from rkhsmetamod._arrays import Floats

def restricted_likelihood(matrix: Floats, sides: Floats) -> float:
    """Return minus the restricted log likelihood (REML) of y ~ N(F beta, K), and overwrite K with its gradient.

    `matrix` is K, of shape (n, n). The last row of `sides` is y, and the rows before it are the columns of the trend
    F, whose coefficients beta are integrated out. With r for the generalised least-squares residual, the value is

        (r'K^-1 r + log det K + log det F'K^-1 F) / 2,

    which leaves out a constant. The lower triangle of `matrix` becomes twice the derivative of that value in K.
    The value is NaN if K is not positive definite.
    """

def solve_shifted(matrix: Floats, shift: float, side: Floats) -> Floats | None:
    """Return the solution x of (matrix + shift I) x = side, or None if that matrix is not positive definite."""

def inverse_forms(matrix: Floats, shift: float, rows: Floats | None = None) -> Floats | None:
    """Return the quadratic form r'A^-1 r for each row r of `rows`, where A = matrix + shift I.

    Without `rows`, return the diagonal of A^-1. Return None if A is not positive definite.
    """
