"""A Gaussian copula: the inputs' normal scores are jointly normal."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats
from rkhsmetamod.inputs.measure import Measure

from .law import DependentBlock, coalitions_of

_JITTER = 1e-8  # so that a correlation of 1 can be conditioned on
_HEAVY = 0.05  # a value with less mass says nearly all of its normal score
_REACH, _STEP = 6, 1e-3  # of a table of quantiles by score, which is ten times faster than a search
_SWEEPS = 8


class GaussianCopula(DependentBlock):
    description = "a Gaussian copula"

    def __init__(self, inputs: list[int], measures: Sequence[Measure], correlation: Floats) -> None:
        self.inputs, self.measures = inputs, measures
        sizes, vectors = np.linalg.eigh(correlation)
        self.root = vectors * np.sqrt(np.maximum(sizes, _JITTER)) @ vectors.T
        self.correlation = self.root @ self.root
        shares = special.ndtr(np.arange(_STEP / 2 - _REACH, _REACH, _STEP))
        self.quantiles = np.array([measure.quantiles(shares) for measure in measures])
        self.is_stepped = np.array([measure.weights.max() > _HEAVY for measure in measures])

    def points(self, noise: Floats) -> Floats:
        return self._positions(noise @ self.root)

    def redrawn(self, noise: Floats, known: np.ndarray, fresh: Floats) -> Floats:
        """Matheron's rule: a free draw, plus the regression of its miss on the known scores."""
        scores, twins = noise @ self.root, fresh @ self.root
        for held, rows in coalitions_of(known):
            given, precision = scores[rows][:, held], np.linalg.inv(self.correlation[held][:, held])
            if (self.is_stepped & held).any():
                given = self._within_steps(given, held, precision, len(fresh))
            twins[:, rows] += (given - twins[:, rows][..., held]) @ precision @ self.correlation[held]
        return self._positions(twins)

    def _positions(self, scores: Floats) -> Floats:
        cells = ((scores + _REACH) / _STEP).astype(np.intp).clip(0, self.quantiles.shape[1] - 1)
        return self.quantiles[np.arange(len(self.inputs)), cells]

    def _within_steps(self, scores: Floats, known: np.ndarray, precision: Floats, copies: int) -> Floats:
        """A discrete value only bounds its score, so Gibbs sweeps draw that again between its bounds."""
        rng, bounds = np.random.default_rng(0), {}
        for i, a in enumerate(np.flatnonzero(known).tolist()):
            if self.is_stepped[a]:
                cuts = np.r_[-np.inf, special.ndtri(np.cumsum(self.measures[a].weights)[:-1].clip(0, 1)), np.inf]
                steps = np.searchsorted(cuts, scores[:, i])
                bounds[i] = np.array([cuts[steps - 1], cuts[steps]])[:, None]
        scores = np.tile(scores, (copies, 1, 1))
        for _ in range(_SWEEPS if len(bounds) > 1 else 1):
            for i, ends in bounds.items():
                mean, deviation = scores[..., i] - scores @ precision[i] / precision[i, i], precision[i, i] ** -0.5
                low, high = special.ndtr((ends - mean) / deviation)
                drawn = special.ndtri((low + (high - low) * rng.random(mean.shape)).clip(1e-15, 1 - 1e-15))
                scores[..., i] = np.clip(mean + deviation * drawn, ends[0] + _STEP, ends[1] - _STEP)
        return scores
