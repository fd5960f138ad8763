"""The knowledge gradient: the acquisition function that says how much one more run should raise the best prediction.

Let the belief about the candidates be normal, with the means m and the covariance C. A run of candidate x, with the
noise variance v, moves each mean m_i by Z C_ix / s, where s^2 = C_xx + v and Z is standard normal. So

    KG(x) = E max_i (m_i + Z C_ix / s) - max_i m_i

(Frazier, Powell and Dayanik, *The knowledge-gradient policy for correlated normal beliefs*, 2009). `_ext/envelope.pyx`
computes this exactly. It gives logarithms, which still rank the candidates long after the values underflow.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.envelope import log_gains
from rkhsmetamod._state import Saved

# A candidate's upper bound is its prediction plus so many standard deviations, which it exceeds less than 1% of the
# time. Shortlists of the candidates that could become the best are drawn up by that bound.
OPTIMISM = 2.5
_ENTRIES_AT_ONCE = 1 << 16  # of the covariance matrix: they stay in cache, and many candidates need no more memory
_FEWEST_ROWS_AT_ONCE = 16  # a product of matrices with fewer rows is inefficient
# Covariances count as equal if they differ by less than this share of the numbers that they were computed from.
# Otherwise, two candidates that the belief cannot tell apart would seem to gain from a difference in rounding.
_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Joint:
    """The joint normal law of a few candidates' true results."""

    mean: Floats
    covariance: Floats
    noises: Floats  # the variance of a run's error at each candidate
    magnitude: float  # as for `Normal`


class View(Protocol):
    """What an acquisition function needs of a belief, about one fixed list of settings. More is always better."""

    def mean(self) -> Floats:
        """Return each setting's predicted result."""

    def variances(self) -> Floats:
        """Return the variance of each prediction, without a run's noise."""

    def log_values(self) -> Floats:
        """Return the logarithm of each setting's knowledge gradient."""

    def joint(self, rows: Indices) -> Joint:
        """Return the joint law of these settings, on whichever scale the belief is normal."""


@dataclass(frozen=True)
class Normal(Saved, tag="normal-belief"):
    """A normal law of all the candidates' true results.

    Its covariance is `left @ right.T`, so one of low rank is never formed whole. With no `right`, it is `left` itself.
    Such a matrix was found by subtracting numbers of about the size `magnitude`, which sets its rounding error.
    """

    mean: Floats
    left: Floats
    right: Floats | None = None
    magnitude: float = 0.0

    def variances(self) -> Floats:
        diagonal = self.left.diagonal() if self.right is None else np.einsum("ij,ij->i", self.left, self.right)
        return np.maximum(diagonal, 0)

    def joint(self, rows: Indices | slice, noise: float) -> Joint:
        """Return the law of these candidates alone, where each run's error has the variance `noise`."""
        covariance = self.left[rows][:, rows] if self.right is None else self.left[rows] @ self.right[rows].T
        magnitude = max(self.magnitude, float(covariance.diagonal().max())) or 1.0
        return Joint(self.mean[rows], covariance, np.full(len(covariance), noise), magnitude)

    def log_values(self, noise: Floats | float) -> Floats:
        """Return the logarithm of each candidate's knowledge gradient, given the variance of a run's error."""
        n = len(self.mean)
        best_first = np.argsort(-self.mean)
        sorted_means = self.mean[best_first]
        variances = self.variances()
        result_stds = np.sqrt(noise + variances)
        if self.right is None:
            right = None
            magnitudes = np.full(n, max(self.magnitude, variances.max()))
        else:
            right = self.right[best_first]
            magnitudes = np.abs(self.left) @ np.abs(right).max(axis=0)

        logs = np.empty(n)
        n_rows = max(_FEWEST_ROWS_AT_ONCE, _ENTRIES_AT_ONCE // n)
        for start in range(0, n, n_rows):
            rows = slice(start, start + n_rows)
            covariances = self.left[rows].take(best_first, axis=1) if right is None else self.left[rows] @ right.T
            logs[rows] = log_gains(sorted_means, covariances, result_stds[rows], _ROUNDING * magnitudes[rows])
        return logs


def log_values_against(means: Floats, covariances: Iterable[Floats], result_stds: Floats, magnitude: float) -> Floats:
    """Return each candidate's log knowledge gradient, if only some contenders, with these `means`, can become the best.

    `covariances` yields blocks with a row for each candidate and a column for each contender. `result_stds` has the
    standard deviation of a run of each candidate, noise included. `magnitude` is as for `Normal`.
    """
    best_first = np.argsort(-means)
    logs = np.empty(len(result_stds))
    start = 0
    for block in covariances:
        rows = slice(start, start + len(block))
        resolutions = np.full(len(block), _ROUNDING * magnitude)
        logs[rows] = log_gains(means[best_first], block.take(best_first, axis=1), result_stds[rows], resolutions)
        start = rows.stop
    return logs
