"""Conditioning a normal law on observations: the linear algebra of kriging.

Let K = L L' be the observations' covariance, k their covariance with some other values, and F the columns of a trend
whose coefficients are unknown. Conditioning takes (L^-1 k)' (L^-1 k) from the other values' covariance, and adds back
what is not known of the trend. This is universal kriging (Rasmussen and Williams, *Gaussian processes for machine
learning*, 2006, sections 2.2 and 2.7).
"""

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats

_LEAST_PRECISION = 1e-12  # below this, the trend fits a run by itself alone, and the others cannot predict it


class Conditioning:
    """The factorised covariance of some observations. The matrix that is passed in is overwritten.

    With `invert`, L^-1 is formed once, and kept in place of L. On small matrices, products with it are several times
    quicker than triangular solves, though less accurate when K is nearly singular.
    """

    def __init__(self, covariance: Floats, trend: Floats | None = None, *, invert: bool = False) -> None:
        """Compute the Cholesky factor L and, with a trend F, the QR factors `basis` and `triangle` of L^-1 F."""
        self._factor = linalg.cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
        self._is_inverted = invert or not len(covariance)  # LAPACK refuses an empty matrix, which is its own inverse
        if invert and len(covariance):
            self._factor = linalg.lapack.dtrtri(self._factor, lower=True, overwrite_c=True)[0]
        self.has_trend = trend is not None
        if trend is not None:
            self.basis, self.triangle = linalg.qr(self.whiten(trend), mode="economic")

    def whiten(self, values: Floats, trans: str = "N") -> Floats:
        """Return L^-1 values, or with `trans="T"` L^-T values.

        L^-1 makes the observations uncorrelated, with variance 1. Applying both in turn multiplies by K^-1.
        """
        if self._is_inverted:
            return np.asarray((self._factor if trans == "N" else self._factor.T) @ values)
        return np.asarray(linalg.solve_triangular(self._factor, values, trans, lower=True, check_finite=False))

    @property
    def log_determinant(self) -> float:
        """log det K, plus log det F' K^-1 F if there is a trend: the term that REML charges for a flexible prior."""
        half = np.log(self._factor.diagonal()).sum() * (-1 if self._is_inverted else 1)
        return 2 * float(half + (np.log(np.abs(self.triangle.diagonal())).sum() if self.has_trend else 0))

    def solve(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the trend's coefficients b, by generalised least squares, and the kernel's weights K^-1 (y - F b).

        `y` is a vector, or has a column for each of several outputs. With no trend, b is empty.
        """
        whitened = self.whiten(y)
        if not self.has_trend:
            return whitened[:0], self.whiten(whitened, "T")
        explained = self.basis.T @ whitened
        coefficients = linalg.solve_triangular(self.triangle, explained)
        return coefficients, self.whiten(whitened - self.basis @ explained, "T")

    def roots(self, cross: Floats, trend: Floats | None) -> tuple[Floats, Floats]:
        """Return E and T, such that conditioning turns the covariance C of other values into C - E' E + T' T.

        E' E is what the observations explain, and T' T is what the unknown trend adds back. `cross` is k, with a column
        for each other value, and `trend` has those values' rows of the trend.
        """
        explained = self.whiten(cross)
        if trend is None:
            return explained, explained[:0]
        return explained, linalg.solve_triangular(self.triangle, trend.T, trans="T") - self.basis.T @ explained

    def update(self, cross: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """Return how far the observations move other values' means, and R such that their covariance falls by R R'.

        Any trend is ignored. `cross` is k, with a column for each other value. `residuals` are the observations less
        their prior means.
        """
        solved = self.whiten(np.column_stack([cross, residuals]))
        return solved[:, -1] @ solved[:, :-1], solved[:, :-1].T

    def left_out_errors(self, weights: Floats, settings: np.ndarray) -> Floats:
        """Return the leave-one-out errors in closed form (Dubrule, 1983), given the `weights` from `solve`.

        Observations that share a number in `settings` are repeats, and are left out together. An error is NaN where
        the other observations cannot determine the trend.
        """
        inverse = self.whiten(np.eye(len(weights)))
        # The weights are P y, with P = root' root. Leaving out the rows I gives the errors P[I, I]^-1 weights[I].
        root = inverse - self.basis @ (self.basis.T @ inverse)
        precisions = np.sum(root**2, axis=0)
        errors = np.divide(weights, precisions, out=np.full(len(weights), np.nan), where=precisions > _LEAST_PRECISION)
        for setting in np.flatnonzero(np.bincount(settings) > 1):
            rows = np.flatnonzero(settings == setting)
            errors[rows] = np.linalg.lstsq(root[:, rows].T @ root[:, rows], weights[rows], rcond=1e-15)[0]
        return errors
