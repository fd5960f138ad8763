"""A belief that is a fitted model's normal posterior on the candidates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._memory import require_memory
from rkhsmetamod._state import Saved
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Joint, Normal
from rkhsmetamod.campaign.replicates import Replicates
from rkhsmetamod.core.conditioning import Conditioning

_LEAST_NOISE = 1e-10  # of the largest variance: an exact run must leave more than rounding error


@dataclass(frozen=True)
class PosteriorBelief(Saved, tag="posterior-belief"):
    """New runs condition the posterior exactly. The model's kernel and noise stay as they were fitted."""

    normal: Normal
    noise: float

    @classmethod
    def of(cls, model: Any, candidates: Any, sign: float, noise: float | None) -> "PosteriorBelief":
        n = len(candidates)
        require_memory(32 * n * n, f"The covariance of {n:,} candidates", "Give fewer, or use the additive belief.")
        mean, covariance = (np.asarray(part, dtype=float) for part in model.predict(candidates, return_cov=True))
        if mean.shape != (n,) or covariance.shape != (n, n) or not np.isfinite(mean + covariance).all():
            raise ValueError("the model must give one finite mean for each candidate, and their covariance matrix")
        if noise is None and not hasattr(model, "noise_variance_"):
            raise ValueError(f"{type(model).__name__} has no noise_variance_: give noise_variance")
        normal = Normal(sign * mean, np.ascontiguousarray(covariance + covariance.T) / 2)
        least = _LEAST_NOISE * (normal.variances().max() or 1.0)
        return cls(normal, float(max(model.noise_variance_ if noise is None else noise, least)))

    def told(self, rows: Indices, y: Floats) -> "PosteriorBelief":
        mean, covariance, runs = self.normal.mean, self.normal.left, Replicates.of(rows, y)
        rows, matrix = runs.keys, covariance[np.ix_(runs.keys, runs.keys)]
        matrix.flat[:: len(rows) + 1] = np.maximum(matrix.diagonal(), 0) + self.noise / runs.counts
        change, learnt = Conditioning(matrix).update(covariance[rows], runs.means - mean[rows])
        magnitude = float(max(self.normal.magnitude, covariance.max()))
        return PosteriorBelief(Normal(mean + change, covariance - learnt @ learnt.T, None, magnitude), self.noise)

    def mean(self) -> Floats:
        return self.normal.mean

    def variances(self) -> Floats:
        return self.normal.variances()

    def log_values(self) -> Floats:
        return self.normal.log_values(self.noise)

    def joint(self, rows: Indices) -> Joint:
        return self.normal.joint(rows, self.noise)
