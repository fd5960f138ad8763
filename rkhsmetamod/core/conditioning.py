"""Conditioning a normal law on observations."""

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats


class Conditioning:
    """Observations with this covariance matrix, which is overwritten, about an unknown mix of `trend`'s columns."""

    def __init__(self, covariance: Floats, trend: Floats | None = None) -> None:
        self.factor = linalg.cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
        if trend is not None:
            self.basis, self.triangle = linalg.qr(self.whiten(trend), mode="economic")

    def whiten(self, values: Floats, trans: str = "N") -> Floats:
        return np.asarray(linalg.solve_triangular(self.factor, values, trans, lower=True, check_finite=False))

    def update(self, cross: Floats, surprises: Floats) -> tuple[Floats, Floats]:
        """Without a trend: how the mean of other values moves, and L such that their covariance falls by L L'.

        `cross` is the observations' covariance with those values, and `surprises` their excess over their own mean.
        """
        solved = self.whiten(np.column_stack([cross, surprises]))
        return solved[:, -1] @ solved[:, :-1], solved[:, :-1].T

    def solve(self, y: Floats) -> tuple[Floats, Floats]:
        """The trend's coefficients and the kernel's weights, for a response or for each column of several."""
        whitened = self.whiten(y)
        explained = self.basis.T @ whitened
        return linalg.solve_triangular(self.triangle, explained), self.whiten(whitened - self.basis @ explained, "T")

    def posterior(self, prior: Floats, cross: Floats, trend: Floats) -> Floats:
        """Other values' variances or covariance matrix, from their prior's. The trend's uncertainty is included."""
        seen = self.whiten(cross)
        doubt = linalg.solve_triangular(self.triangle, trend.T, trans="T") - self.basis.T @ seen
        if prior.ndim == 2:
            return np.asarray(prior - seen.T @ seen + doubt.T @ doubt)
        return np.maximum(0, prior - np.sum(seen**2, axis=0) + np.sum(doubt**2, axis=0))

    def left_out_errors(self, weights: Floats, places: np.ndarray) -> Floats:
        """Each observation less its prediction from those at other `places`, given the `weights` of `solve`."""
        inverse = self.whiten(np.eye(len(weights)))
        roots = inverse - self.basis @ (self.basis.T @ inverse)  # the weights are roots' roots y
        precisions = np.sum(roots**2, axis=0)
        errors = np.divide(weights, precisions, out=np.full(len(weights), np.nan), where=precisions > 1e-12)
        for place in np.flatnonzero(np.bincount(places) > 1):
            rows = np.flatnonzero(places == place)
            errors[rows] = np.linalg.lstsq(roots[:, rows].T @ roots[:, rows], weights[rows], rcond=1e-15)[0]
        return errors
