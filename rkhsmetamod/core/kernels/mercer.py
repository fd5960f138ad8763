"""The Mercer (Karhunen-Loeve) expansion of a centred kernel under its input's law.

    k0(u, v) = sum over j of f_j(u) f_j(v)

The *features* f_j are the kernel's eigenfunctions, each times the root of its eigenvalue, largest first. They are
uncorrelated under the law, and the variance of f_j is its eigenvalue. A few of them replace a Gram matrix by one of
low rank, and turn the variance of a term into a sum of squares.

The eigenproblem is solved within the span of the kernel's sections at a few hundred knots (the Rayleigh-Ritz method).
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.gram import piecewise_cubics
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import threads
from rkhsmetamod.inputs.measure import PANELS, Measure

from .centred import CentredKernel, CentredPoints

# A pivot of the Gram matrix is rounding error if it is below this share of the largest uncentred k(u, u).
_PIVOT_TOLERANCE = 1e-13
# An eigenvalue is rounding error if it is below this share of the largest.
_EIGENVALUE_TOLERANCE = 1e-15

# On each panel of the table, a cubic interpolates a feature at these four Chebyshev-Lobatto points of [0, 1].
_PANEL_POINTS = np.array([0, 0.25, 0.75, 1])
_VALUES_TO_CUBIC = np.linalg.inv(np.vander(_PANEL_POINTS, increasing=True))
# The table has `PANELS` panels for every so many length scales that the knots span, since a short kernel varies faster.
_LENGTH_SCALES_PER_TABLE = 4
# It has at most this many times `PANELS`, which bounds its memory.
_MAX_REFINEMENT = 8
# Beyond the table, features are computed for up to this many points at a time, which bounds the kernel matrix.
_ROWS_AT_ONCE = 4096


def mercer_features(kernel: CentredKernel, positions: Floats, rule: Measure) -> tuple[Floats, Floats]:
    """Solve the kernel's eigenproblem in the span of its sections at the knots `positions`, integrating by `rule`.

    Return the weight of each section in each feature, with shape (features, knots), and the descending eigenvalues.
    """
    knots = kernel.locate(positions)
    nodes = kernel.locate(rule.nodes)
    gram = kernel.matrix(knots, knots)
    tolerance = _PIVOT_TOLERANCE * float(np.max(np.diag(gram) + kernel.variance * knots.offsets**2))
    if np.diag(gram).max() <= tolerance:  # centring has left nothing, as for a constant input
        return np.zeros((0, len(knots))), np.zeros(0)

    # A pivoted Cholesky factorisation picks sections that are independent, and makes them orthonormal in the RKHS.
    factor, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=tolerance, lower=1)
    factor = np.tril(factor[:rank, :rank])
    pivots = pivots[:rank] - 1  # LAPACK counts from 1
    orthonormal = linalg.solve_triangular(factor, kernel.matrix(knots[pivots], nodes), lower=True)

    # The rotation that diagonalises their covariance under the law keeps them orthonormal.
    eigenvalues, rotation = np.linalg.eigh((orthonormal * rule.weights) @ orthonormal.T)
    kept = np.flatnonzero(eigenvalues > _EIGENVALUE_TOLERANCE * eigenvalues[-1])[::-1]
    weights = np.zeros((len(kept), len(knots)))
    weights[:, pivots] = linalg.solve_triangular(factor, rotation[:, kept], lower=True, trans="T").T
    return weights, eigenvalues[kept]


class MercerBasis(Saved, tag="mercer-basis"):
    """The leading features of one input's kernel. Feature j is the sum over q of weights[j, q] k0(., knot q).

    The features are orthonormal in the kernel's Hilbert space (RKHS), so the part of the kernel that they leave out is
    itself a kernel. Under the law they are uncorrelated, and feature j has the variance eigenvalues[j].
    """

    def __init__(self, kernel: CentredKernel, weights: Floats, eigenvalues: Floats) -> None:
        self.kernel = kernel
        self.weights = weights
        self.eigenvalues = eigenvalues

    @classmethod
    def of(cls, kernel: CentredKernel) -> "MercerBasis":
        """Compute the basis on the knots and the quadrature rule of the kernel's own measure."""
        weights, eigenvalues = mercer_features(kernel, kernel.measure.knots, kernel.measure)
        return cls(kernel, weights, eigenvalues)

    def truncated(self, count: int) -> "MercerBasis":
        """Return a basis of at most the first `count` features."""
        if count >= self.rank:
            return self
        return MercerBasis(self.kernel, self.weights[:count].copy(), self.eigenvalues[:count])

    @property
    def rank(self) -> int:
        """The number of features."""
        return len(self.eigenvalues)

    @cached_property
    def trace(self) -> float:
        """The mean of k0(u, u) under the law. It is the sum of all the eigenvalues, even of features left out."""
        measure = self.kernel.measure
        return float(measure.weights @ self.kernel.diagonal(self.kernel.locate(measure.nodes)))

    def features(self, positions: Floats, count: int, first: int = 0) -> Floats:
        """Return the features `first:count` at `positions`, with shape (features, points).

        They are read from a table of cubics, except at positions beyond the outermost knots.
        """
        breaks, cubics = self._cubic_table
        values = piecewise_cubics(breaks, cubics[first:count], positions, threads())
        outside = np.flatnonzero((positions < breaks[0]) | (positions > breaks[-1]))
        if len(outside):
            for rows in np.array_split(outside, len(outside) // _ROWS_AT_ONCE + 1):
                values[:, rows] = self._exact_features(positions[rows])[first:count]
        return values

    @cached_property
    def _knots(self) -> CentredPoints:
        return self.kernel.locate(self.kernel.measure.knots)

    def _exact_features(self, positions: Floats) -> Floats:
        """Return all the features at `positions` from their definition, with shape (features, points)."""
        return self.weights @ self.kernel.matrix(self._knots, self.kernel.locate(positions))

    @cached_property
    def _cubic_table(self) -> tuple[Floats, Floats]:
        """The ends of the panels, and each feature's cubic on each panel, with shape (features, panels, 4).

        A feature is smooth between the knots, so a cubic on each short panel gives it almost to rounding, at far less
        cost than a sum over the knots.
        """
        knots = self.kernel.measure.knots
        span = knots[-1] - knots[0] or 1.0
        refinement = np.ceil(span / self.kernel.length_scale / _LENGTH_SCALES_PER_TABLE)
        n_panels = PANELS * int(np.clip(refinement, 1, _MAX_REFINEMENT))
        breaks = np.union1d(knots, np.linspace(knots[0], knots[0] + span, n_panels + 1))
        points = breaks[:-1, None] * (1 - _PANEL_POINTS) + breaks[1:, None] * _PANEL_POINTS
        values = self._exact_features(points.ravel()).reshape(self.rank, *points.shape)
        return breaks, values @ _VALUES_TO_CUBIC.T
