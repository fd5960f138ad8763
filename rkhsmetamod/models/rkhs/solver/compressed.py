"""The problem on a fixed set of features, compressed so that solving it costs nothing in the number of rows.

The objective depends on the rows only through the Gram matrix A'A, where A's columns are ones, y and the features. A
Cholesky factor R has R'R = A'A, so its few rows can stand in for the data, and the usual descent runs on them.
"""

from collections.abc import Mapping
from math import sqrt

import numpy as np
from scipy.linalg import lapack

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.spectra import feature_spectrum

from .descent import Descent, State
from .gap_rule import Budget, converge
from .grams import SpectralGrams

# The Cholesky factor ends at a pivot below this share of the diagonal: the remaining columns are, to rounding error,
# combinations of the earlier ones.
_LEAST_PIVOT = 1e-14


class Compressed:
    """A descent on the compressed rows.

    In `gram`, column 0 belongs to the ones, column 1 to y, and `columns[v]` to the features of group v. The descent
    starts from the feature coefficients in `start`, which is keyed by group too.
    """

    def __init__(self, gram: Floats, columns: Mapping[int, Indices], start: Mapping[int, Floats]) -> None:
        """Compress the rows, decompose each group's kernel on them, and move a new descent to `start`."""
        self.n = gram[0, 0]  # the original number of rows
        self.groups = list(columns)  # block i of the descent belongs to group `groups[i]`
        compressed = _compressed_columns(gram)
        self.features = [compressed[group_columns] for group_columns in columns.values()]
        spectra = [feature_spectrum(features) for features in self.features]
        self.descent = Descent(SpectralGrams(spectra), compressed[1].copy(), constant=compressed[0].copy())

        support = np.flatnonzero([v in start for v in self.groups])
        thetas, fits = np.zeros((2, len(support), compressed.shape[1]))
        for theta, fit, i in zip(thetas, fits, support.tolist(), strict=True):
            fit[:] = start[self.groups[i]] @ self.features[i]
            theta[:] = (spectra[i].vectors @ fit / spectra[i].values) @ spectra[i].vectors  # solves K theta = fit
        self.descent.move_to(State(0.0, support, thetas, fits))

    def solve(self, mus: Floats, gammas: Floats, tol: float, budget: Budget) -> dict[int, Floats]:
        """Descend to a duality gap of `tol`, and return the feature coefficients of each active group.

        `mus` and `gammas` have an entry for every candidate group, on the scale of `RKHSProblem`.
        """
        self.descent.set_penalties(self.n * mus[self.groups], sqrt(self.n) * gammas[self.groups])
        converge(self.descent, tol, budget)
        support = self.descent.sweeper.support().tolist()
        return {self.groups[i]: self.features[i] @ self.descent.blocks[i].theta for i in support}


def _compressed_columns(gram: Floats) -> Floats:
    """Return a matrix C of shape (columns, rank) with C C' = `gram`, by a pivoted Cholesky factorisation.

    The columns are first scaled to norm 1, so that a feature with a tiny eigenvalue is not mistaken for rounding error.
    """
    norms = np.sqrt(np.diag(gram))
    norms[norms == 0] = 1
    scaled = gram / norms / norms[:, None]
    factor, pivots, rank, _ = lapack.dpstrf(scaled.T, tol=_LEAST_PIVOT, lower=1, overwrite_a=1)
    compressed = np.empty((len(gram), rank))
    compressed[pivots - 1] = np.tril(factor[:, :rank])
    compressed *= norms[:, None]
    return compressed
