"""Least squares on chosen features, with the rows replaced by a Cholesky factor of their Gram matrix."""

from collections.abc import Mapping
from math import sqrt

import numpy as np
from scipy.linalg import lapack

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.spectra import feature_spectrum

from .descent import Descent, State
from .gap_rule import Budget, converge
from .grams import SpectralGrams


class Compressed:
    """Column 0 of `gram` is the ones and column 1 is y. `columns` gives each group's.

    The factor has the same inner products as the data, so the same descent applies, at a cost free of n.
    """

    def __init__(self, gram: Floats, columns: Mapping[int, Indices], start: Mapping[int, Floats]) -> None:
        self.n, self.groups = gram[0, 0], list(columns)
        norms = np.sqrt(np.diag(gram))
        norms[norms == 0] = 1
        factor, pivots, rank, _ = lapack.dpstrf((gram / norms / norms[:, None]).T, tol=1e-14, lower=1, overwrite_a=1)
        rows = np.empty((len(gram), rank))
        rows[pivots - 1] = np.tril(factor[:, :rank])
        rows *= norms[:, None]
        self.features = [rows[places] for places in columns.values()]
        spectra = [feature_spectrum(features) for features in self.features]
        self.descent = Descent(SpectralGrams(spectra), rows[1].copy(), constant=rows[0].copy())

        support = np.flatnonzero([v in start for v in self.groups])
        thetas, fits = np.zeros((2, len(support), rank))
        for theta, fit, i in zip(thetas, fits, support.tolist(), strict=True):
            fit[:] = start[self.groups[i]] @ self.features[i]
            theta[:] = (spectra[i].vectors @ fit / spectra[i].values) @ spectra[i].vectors
        self.descent.move_to(State(0.0, support, thetas, fits))

    def solve(self, mus: Floats, gammas: Floats, tol: float, budget: Budget) -> dict[int, Floats]:
        """Each active group's coefficients. The penalties are those of equation 8, for all groups."""
        self.descent.set_penalties(self.n * mus[self.groups], sqrt(self.n) * gammas[self.groups])
        converge(self.descent, tol, budget)
        support = self.descent.sweeper.support().tolist()
        return {self.groups[i]: self.features[i] @ self.descent.blocks[i].theta for i in support}
