"""A belief that starts as a fitted model's posterior: a multivariate normal law on the candidates.

New runs condition that law exactly. The model itself is not kept, so its kernel and noise stay as they were fitted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._memory import require_memory
from rkhsmetamod._state import Saved
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Joint, Normal
from rkhsmetamod.campaign.replicates import Replicates
from rkhsmetamod.core.conditioning import Conditioning

_LEAST_NOISE = 1e-10  # as a share of the largest variance: an exact run must leave more than rounding error
_BYTES_PER_PAIR = 32  # of candidates: up to four matrices of their covariances exist at once


@dataclass(frozen=True)
class FittedModelBelief(Saved, tag="posterior-belief"):
    """It is also the `View` of its candidates."""

    normal: Normal
    noise: float  # the variance of a run's error

    @classmethod
    def of(cls, model: Any, candidates: Any, sign: float, noise: float | None) -> "FittedModelBelief":
        """Return the model's belief about `sign` times the candidates' results. With no `noise`, take the model's."""
        n = len(candidates)
        remedy = "Give fewer, or use the additive belief."
        require_memory(_BYTES_PER_PAIR * n * n, f"The covariance of {n:,} candidates", remedy)
        mean, covariance = (np.asarray(part, dtype=float) for part in model.predict(candidates, return_cov=True))
        if mean.shape != (n,) or covariance.shape != (n, n) or not np.isfinite(mean + covariance).all():
            raise ValueError("the model must give one finite mean for each candidate, and their covariance matrix")
        if noise is None:
            if not hasattr(model, "noise_variance_"):
                raise ValueError(f"{type(model).__name__} has no noise_variance_: give noise_variance")
            noise = model.noise_variance_
        normal = Normal(sign * mean, np.ascontiguousarray(covariance + covariance.T) / 2)
        least_noise = _LEAST_NOISE * (normal.variances().max() or 1.0)
        return cls(normal, float(max(noise, least_noise)))

    def told(self, rows: Indices, y: Floats) -> "FittedModelBelief":
        """Return the belief after runs of these candidates. Repeated runs enter by their mean."""
        mean, covariance = self.normal.mean, self.normal.left
        runs = Replicates.by_key(rows, y)
        distinct = runs.keys
        observed = covariance[np.ix_(distinct, distinct)]
        np.fill_diagonal(observed, np.maximum(observed.diagonal(), 0) + self.noise / runs.counts)
        shift, explained = Conditioning(observed).update(covariance[distinct], runs.means - mean[distinct])
        magnitude = float(max(self.normal.magnitude, covariance.max()))
        normal = Normal(mean + shift, covariance - explained @ explained.T, None, magnitude)
        return FittedModelBelief(normal, self.noise)

    def mean(self) -> Floats:
        return self.normal.mean

    def variances(self) -> Floats:
        return self.normal.variances()

    def log_values(self) -> Floats:
        return self.normal.log_values(self.noise)

    def joint(self, rows: Indices) -> Joint:
        return self.normal.joint(rows, self.noise)
