"""Normal beliefs about coefficients, and the evidence that moves them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Normal
from rkhsmetamod.core.conditioning import Conditioning


@dataclass(frozen=True)
class Evidence(Saved, tag="evidence"):
    """`targets` are `rows @ coefficients[features]` plus independent standard normal errors."""

    features: Indices
    rows: Floats
    targets: Floats

    @classmethod
    def none(cls) -> "Evidence":
        return cls(np.zeros(0, np.intp), np.zeros((0, 0)), np.zeros(0))

    @classmethod
    def of(cls, features: Indices, rows: Floats, targets: Floats) -> "Evidence":
        """The same information in no more rows than there are features."""
        if len(rows) <= len(features):
            return cls(features, rows, targets)
        triangle = qr(np.column_stack([rows, targets]), mode="r", check_finite=False)[0][: len(features)]
        return cls(features, triangle[:, :-1].copy(), triangle[:, -1].copy())

    def __add__(self, other: "Evidence") -> "Evidence":
        features, split = np.union1d(self.features, other.features), len(self.rows)
        rows = np.zeros((split + len(other.rows), len(features)))
        rows[:split, np.searchsorted(features, self.features)] = self.rows
        rows[split:, np.searchsorted(features, other.features)] = other.rows
        return Evidence.of(features, rows, np.concatenate([self.targets, other.targets]))


@dataclass(frozen=True)
class Coefficients:
    """A normal law with the covariance `prior - learnt @ learnt.T`. A diagonal `prior` is held as a vector."""

    mean: Floats
    prior: Floats
    learnt: Floats

    @classmethod
    def given(cls, evidence: Evidence, mean: Floats, prior: Floats) -> "Coefficients":
        features, rows = evidence.features, evidence.rows
        if not rows.size:
            return cls(mean, prior, np.zeros((len(mean), 0)))
        reached = features if prior.ndim == 1 else slice(None)
        cross = rows * prior[features] if prior.ndim == 1 else rows @ prior[features]
        gram = (cross if prior.ndim == 1 else cross[:, features]) @ rows.T
        gram.flat[:: len(gram) + 1] += 1 + 1e-14 * gram.trace()  # nearly exact runs must not round it to singular
        mean, learnt = mean.copy(), np.zeros((len(mean), len(rows)))
        change, learnt[reached] = Conditioning(gram).update(cross, evidence.targets - rows @ mean[features])
        mean[reached] += change
        return cls(mean, prior, learnt)

    def covariance(self, features: Indices) -> Floats:
        prior = np.diag(self.prior[features]) if self.prior.ndim == 1 else self.prior[np.ix_(features, features)]
        learnt = self.learnt[features]
        return prior - learnt @ learnt.T

    def on(self, design: Floats, features: Indices) -> Normal:
        """The belief about the rows of `design`, if only these features matter."""
        X = design if len(features) == len(self.mean) else design[:, features]
        mean, learnt = X @ self.mean[features], self.learnt[features]
        if self.prior.ndim == 2 or len(features) <= 2 * learnt.shape[1]:
            return Normal(mean, X @ self.covariance(features), X)
        if 4 * len(features) < len(X):
            return Normal(mean, X * self.prior[features] - (X @ learnt) @ learnt.T, X)
        # With so many features the whole matrix is not much larger than X, and its symmetry halves the work.
        root, explained = X * np.sqrt(self.prior[features]), X @ learnt
        covariance = root @ root.T
        magnitude = float(covariance.diagonal().max())
        covariance -= explained @ explained.T
        return Normal(mean, covariance, None, magnitude)
