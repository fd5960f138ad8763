"""The Mercer basis of a centred kernel: features that are orthogonal under its law, largest first."""

from functools import cached_property

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.gram import piecewise_cubics
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import threads
from rkhsmetamod.inputs.measure import PANELS, Measure

from .centred import CentredKernel, CentredPoints

_PANEL_POINTS = np.array([0, 0.25, 0.75, 1])
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_PANEL_POINTS, increasing=True))
_ROUNDING = 1e-13


def mercer_features(kernel: CentredKernel, positions: Floats, rule: Measure) -> tuple[Floats, Floats]:
    """The `weights` and `eigenvalues` of a basis with its knots at `positions`, and with integrals by `rule`."""
    knots, nodes = kernel.locate(positions), kernel.locate(rule.nodes)
    at_knots = kernel.matrix(knots, knots)
    floor = _ROUNDING * float(np.max(np.diag(at_knots) + kernel.variance * knots.offsets**2))
    if np.diag(at_knots).max() <= floor:
        return np.zeros((0, len(knots))), np.zeros(0)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(at_knots, tol=floor, lower=1)
    factor, pivots = np.tril(factor[:rank, :rank]), pivots[:rank] - 1
    whitened = linalg.solve_triangular(factor, kernel.matrix(knots[pivots], nodes), lower=True)
    eigenvalues, rotation = np.linalg.eigh((whitened * rule.weights) @ whitened.T)
    kept = np.flatnonzero(eigenvalues > 1e-15 * eigenvalues[-1])[::-1]
    weights = np.zeros((len(kept), len(knots)))
    weights[:, pivots] = linalg.solve_triangular(factor, rotation[:, kept], lower=True, trans="T").T
    return weights, eigenvalues[kept]


class MercerBasis(Saved, tag="mercer-basis"):
    """Feature j is sum_q weights[j, q] k0(., knot q).

    The features are orthonormal in the kernel's Hilbert space, so what they leave of the kernel is itself a
    kernel. Under the law they are orthogonal, and feature j has variance eigenvalues[j].
    """

    def __init__(self, kernel: CentredKernel, weights: Floats, eigenvalues: Floats) -> None:
        self.kernel, self.weights, self.eigenvalues = kernel, weights, eigenvalues

    @classmethod
    def of(cls, kernel: CentredKernel) -> "MercerBasis":
        return cls(kernel, *mercer_features(kernel, kernel.measure.knots, kernel.measure))

    def truncated(self, count: int) -> "MercerBasis":
        if count >= self.rank:
            return self
        return MercerBasis(self.kernel, self.weights[:count].copy(), self.eigenvalues[:count])

    @property
    def rank(self) -> int:
        return len(self.eigenvalues)

    @cached_property
    def trace(self) -> float:
        """The mean of k0(u, u) under the law: the sum of all eigenvalues, with those beyond the basis."""
        measure = self.kernel.measure
        return float(measure.weights @ self.kernel.diagonal(self.kernel.locate(measure.nodes)))

    def features(self, positions: Floats, count: int, first: int = 0) -> Floats:
        """Features `first` to `count` at `positions`, a feature a row."""
        breaks, cubics = self._table
        values = piecewise_cubics(breaks, cubics[first:count], positions, threads())
        outside = np.flatnonzero((positions < breaks[0]) | (positions > breaks[-1]))
        for rows in np.array_split(outside, len(outside) // 4096 + 1) if len(outside) else ():
            values[:, rows] = self._exact(positions[rows])[first:count]
        return values

    @cached_property
    def _knots(self) -> CentredPoints:
        return self.kernel.locate(self.kernel.measure.knots)

    def _exact(self, positions: Floats) -> Floats:
        return self.weights @ self.kernel.matrix(self._knots, self.kernel.locate(positions))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """A feature is smooth between knots, so a cubic on each short panel gives it almost to rounding."""
        knots = self.kernel.measure.knots
        span = knots[-1] - knots[0] or 1.0
        panels = PANELS * int(np.clip(np.ceil(span / self.kernel.length_scale / 4), 1, 8))
        breaks = np.union1d(knots, np.linspace(knots[0], knots[0] + span, panels + 1))
        samples = breaks[:-1, None] * (1 - _PANEL_POINTS) + breaks[1:, None] * _PANEL_POINTS
        values = self._exact(samples.ravel()).reshape(self.rank, *samples.shape)
        return breaks, values @ _TO_COEFFICIENTS.T
