"""A Gaussian copula: the inputs' normal scores are jointly normal."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from rkhsmetamod._arrays import Floats
from rkhsmetamod.space.inputs.measure import Measure

from .law import Block

_JITTER = 1e-10  # so that a correlation of 1 can be conditioned on
_HEAVY = 0.05  # a value with less mass says nearly all of its normal score
_SWEEPS = 8


class GaussianCopula(Block):
    description = "a Gaussian copula"

    def __init__(self, inputs: list[int], measures: Sequence[Measure], correlation: Floats) -> None:
        self.inputs, self.measures = inputs, measures
        sizes, vectors = np.linalg.eigh(correlation)
        self.root = vectors * np.sqrt(np.maximum(sizes, _JITTER)) @ vectors.T
        self.correlation = self.root @ self.root
        self.is_stepped = np.array([measure.weights.max() > _HEAVY for measure in measures])

    def points(self, noise: Floats) -> Floats:
        return self._positions(noise @ self.root)

    def redrawn(self, noise: Floats, known: np.ndarray, fresh: Floats) -> Floats:
        """Matheron's rule: a free draw, plus the regression of its miss on the known scores."""
        scores, twins = (noise @ self.root)[:, known], fresh @ self.root
        factor = linalg.cho_factor(self.correlation[np.ix_(known, known)], check_finite=False)
        if (self.is_stepped & known).any():
            scores = self._within_steps(scores, known, linalg.cho_solve(factor, np.eye(known.sum())), len(fresh))
        slopes = linalg.cho_solve(factor, self.correlation[known], check_finite=False)
        return self._positions(twins + (scores - twins[..., known]) @ slopes)

    def _positions(self, scores: Floats) -> Floats:
        shares = special.ndtr(scores)
        return np.stack([measure.quantiles(shares[..., i]) for i, measure in enumerate(self.measures)], axis=-1)

    def _within_steps(self, scores: Floats, known: np.ndarray, precision: Floats, copies: int) -> Floats:
        """A discrete value only bounds its score, so Gibbs sweeps draw that again between its bounds."""
        rng, bounds = np.random.RandomState(0), {}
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
                drawn = special.ndtri((low + (high - low) * rng.rand(*mean.shape)).clip(1e-15, 1 - 1e-15))
                scores[..., i] = np.clip(mean + deviation * drawn, ends[0] + 1e-6, ends[1] - 1e-6)
        return scores
