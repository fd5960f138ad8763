"""Learns the coordinates of a radial process, with its variance and noise, by restricted marginal likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite, log

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.likelihood import restricted_likelihood
from rkhsmetamod._ext.radial import radial_matrices
from rkhsmetamod.core.conditioning import Conditioning
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.optimiser import Optimum, maximise

from .posterior import RadialKriging, Warp, cubics

# Normal priors on the logarithms, by centre and standard deviation.
_RATE, _VARIANCE, _NOISE = (-2.0, 1.5), (1.0, 2.5), (-7.0, 5.0)
# The priors of a ridge's linear, quadratic and cubic parts, over all inputs. Wider ones overfit.
_RIDGE_SPREADS = np.array([1.5, 0.1, 0.03])
_LEVEL = 0.1  # such a process is one of several that are averaged, so a rough optimum will do


@dataclass(frozen=True)
class RadialProblem:
    """A point of the search holds the logarithms of the variance, the noise and each input's rate, then the ridges'
    coefficients in units of their prior's standard deviations. `noises` are known variances, beside the learnt one.
    """

    coordinates: Coordinates
    positions: Floats
    y: Floats
    noises: Floats
    bend: float = 1.0  # on the prior of the ridges' curvature

    def best(self, max_iter: int) -> Optimum:
        """With no ridge. Fine ripples pass for noise from a smooth start, so much noise earns a second search."""
        optimum = self.search(np.r_[0.5, -4, np.full(self._d, log(0.8 / self._d**0.5))], max_iter)
        if optimum.point[1] < log(0.4):
            return optimum
        rippled = self.search(np.r_[0, -2, np.full(self._d, log(10 / self._d))], max_iter)
        return max(optimum, rippled, key=lambda end: end.score)

    def best_line(self) -> Floats:
        """The direction in which a linear fit rises."""
        plain = self.coordinates.values(self.positions)
        return np.linalg.solve(plain @ plain.T + np.eye(len(plain)), plain @ (self.y - self.y.mean()))

    def with_ridge(self, point: Floats, direction: Floats) -> Floats:
        """One more ridge, which starts as a straight line. The inputs' own rates make room for it."""
        ridge = np.pad(direction * self._d**0.5 / (np.linalg.norm(direction) or 1), (0, 2 * len(direction)))
        return np.r_[point[:2], point[2 : 2 + self._d] - 0.7, point[2 + self._d :], 0.4 * ridge]

    def search(self, start: Floats, max_iter: int) -> Optimum:
        extra = len(start) - 2 - self._d
        bounds = np.array([(-8, 10), (log(1e-9), 1), *[(-10, 4)] * self._d, *[(-30, 30)] * extra])
        units = np.r_[np.ones(2 + self._d), np.full(extra, 0.3)]
        return maximise(self.cost(extra), start, bounds, units, _LEVEL, max_iter)

    def cost(self, extra: int) -> Callable[[Floats], tuple[float, Floats]]:
        """Minus the log posterior and its gradient, at points with so many coefficients of ridges."""
        plain, owners, d, n = self.coordinates.values(self.positions), self.coordinates.owners, self._d, len(self.y)
        features, sides = cubics(plain) * self._spreads[:, None], np.array([np.ones(n), self.y])
        centres, spreads = np.array([_VARIANCE, _NOISE, *[_RATE] * d, *[(0, 1)] * extra]).T
        # With a last row of ones, one product gives both the slopes' sums and their moments.
        padded = np.ones((len(plain) + extra // len(features) + 1, n))
        learnt = padded[:-1]

        def objective(point: Floats) -> tuple[float, Floats]:
            sizes, scores = np.exp(point[: 2 + d]), (point - centres) / spreads
            variance, noise, gradient = sizes.item(0), sizes.item(1), scores / spreads
            np.multiply(sizes[2:][owners, None], plain, out=learnt[: len(plain)])
            if extra:
                learnt[len(plain) :] = point[2 + d :].reshape(-1, len(features)) @ features
            values, slopes = radial_matrices(np.ascontiguousarray(learnt.T), learnt, True)
            outer = variance * values
            diagonal = outer.ravel()[:: n + 1]
            diagonal += self.noises + (noise + 1e-10 * variance)
            if not isfinite(value := restricted_likelihood(outer, sides)):
                return 1e10, np.zeros(len(point))
            slopes *= outer
            moments, trace = padded @ slopes + padded @ slopes.T, float(diagonal.sum()) / 2
            by_learnt = variance * (moments[:-1] - learnt * moments[-1])
            gradient[0] += variance * (np.vdot(outer, values) - trace)
            gradient[1] += noise * trace
            gradient[2 : 2 + d] += np.bincount(owners, (by_learnt * learnt)[: len(plain)].sum(axis=1))
            if extra:
                gradient[2 + d :] += (by_learnt[len(plain) :] @ features.T).ravel()
            return value + scores @ scores / 2, gradient

        return objective

    def conditioning(self, point: Floats) -> Conditioning:
        learnt, (variance, noise) = self._warp(point).values(self.positions), np.exp(point[:2])
        matrix = variance * radial_matrices(np.ascontiguousarray(learnt.T), learnt, True)[0]
        matrix.flat[:: len(matrix) + 1] += noise + self.noises + 1e-10 * variance
        return Conditioning(matrix, np.ones((len(matrix), 1)))

    def left_out_errors(self, point: Floats) -> Floats:
        conditioning = self.conditioning(point)
        return conditioning.left_out_errors(conditioning.solve(self.y)[1], np.arange(len(self.y)))

    def function(self, point: Floats) -> RadialKriging:
        warp, (variance, noise) = self._warp(point), np.exp(point[:2])
        intercept, weights = self.conditioning(point).solve(self.y)
        run_noises = noise + self.noises + 1e-10 * variance
        centres = warp.values(self.positions)
        return RadialKriging(
            warp, centres, intercept.item(), variance * weights, float(noise), float(variance), run_noises
        )

    @property
    def _d(self) -> int:
        return self.positions.shape[1]

    @property
    def _spreads(self) -> Floats:
        return np.repeat(_RIDGE_SPREADS * [1, self.bend, self.bend], len(self.coordinates.owners)) / self._d**0.5

    def _warp(self, point: Floats) -> Warp:
        rates, ridges, spreads = np.exp(point[2 : 2 + self._d]), point[2 + self._d :], self._spreads
        return Warp(self.coordinates, rates[self.coordinates.owners], ridges.reshape(-1, len(spreads)) * spreads)
