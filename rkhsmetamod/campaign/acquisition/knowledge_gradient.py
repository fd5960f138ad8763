"""The knowledge gradient of a normal belief: by how much one more run is expected to raise the best mean."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.envelope import log_gains
from rkhsmetamod._state import Saved

OPTIMISM = 2.5  # standard deviations: how far above its prediction a candidate is taken to reach
_ENTRIES_AT_ONCE = 1 << 16  # of the covariance matrix: they stay in cache, and many candidates need no more memory
_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Joint:
    """A belief about a few candidates, with the variance of each one's error. `magnitude` is as for `Normal`."""

    mean: Floats
    covariance: Floats
    noises: Floats
    magnitude: float


@dataclass(frozen=True)
class Normal(Saved, tag="normal-belief"):
    """A belief about the candidates. Its covariance is `left @ right.T`, or just `left`.

    `magnitude` is the size of the numbers whose difference gave a whole matrix, and so sets its rounding error.
    """

    mean: Floats
    left: Floats
    right: Floats | None = None
    magnitude: float = 0.0

    def variances(self) -> Floats:
        diagonal = self.left.diagonal() if self.right is None else np.einsum("ij,ij->i", self.left, self.right)
        return np.maximum(diagonal, 0)

    def joint(self, rows: Indices | slice, noise: float) -> Joint:
        covariance = self.left[rows][:, rows] if self.right is None else self.left[rows] @ self.right[rows].T
        magnitude = max(self.magnitude, float(covariance.diagonal().max())) or 1.0
        return Joint(self.mean[rows], covariance, np.full(len(covariance), noise), magnitude)

    def log_values(self, noise: Floats | float) -> Floats:
        """The logarithm of each candidate's knowledge gradient. It ranks them long after the values underflow."""
        order = np.argsort(-self.mean)
        intercepts, variances = self.mean[order], self.variances()
        # Candidates that the belief cannot tell apart must not gain from a difference in rounding.
        if self.right is None:
            right, sizes = None, np.full(len(order), max(self.magnitude, variances.max()))
        else:
            right = self.right[order]
            sizes = np.abs(self.left) @ np.abs(right).max(axis=0)
        spreads = np.sqrt(noise + variances)
        logs, height = np.empty(len(order)), max(16, _ENTRIES_AT_ONCE // len(order))
        for start in range(0, len(order), height):
            rows = slice(start, start + height)
            covariances = self.left[rows].take(order, axis=1) if right is None else self.left[rows] @ right.T
            logs[rows] = log_gains(intercepts, covariances, spreads[rows], _ROUNDING * sizes[rows])
        return logs


def log_values_against(means: Floats, covariances: Iterable[Floats], spreads: Floats, magnitude: float) -> Floats:
    """The same where only some contenders, with these `means`, may become the best.

    `covariances` has the candidates' covariances with them, a block of rows at a time, and `spreads` the standard
    deviation of each candidate's result.
    """
    order, logs, start = np.argsort(-means), np.empty(len(spreads)), 0
    for block in covariances:
        rows, resolutions = slice(start, start := start + len(block)), np.full(len(block), _ROUNDING * magnitude)
        logs[rows] = log_gains(means[order], block.take(order, axis=1), spreads[rows], resolutions)
    return logs
