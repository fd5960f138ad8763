"""Bayesian linear regression: a normal law of the coefficients, and the observations that update it.

There may be many more features than runs. So a diagonal prior is held as a vector, and the posterior's covariance as
the prior's less a matrix of low rank.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Normal
from rkhsmetamod.core.conditioning import Conditioning

_JITTER = 1e-14  # as a share of the trace: nearly exact runs must not round their covariance to a singular matrix
# The predictions' covariance is kept as two factors if the settings outnumber the features this many times. With more
# features the whole matrix is not much larger than those factors, and its symmetry halves the work.
_FACTORED_RATIO = 4


@dataclass(frozen=True)
class Evidence(Saved, tag="evidence"):
    """Observations: `targets` are `rows @ coefficients[features]`, plus independent standard normal errors."""

    features: Indices
    rows: Floats
    targets: Floats

    @classmethod
    def none(cls) -> "Evidence":
        return cls(np.zeros(0, np.intp), np.zeros((0, 0)), np.zeros(0))

    @classmethod
    def of(cls, features: Indices, rows: Floats, targets: Floats) -> "Evidence":
        """Return observations with the same information, reduced by QR to no more rows than there are features."""
        if len(rows) <= len(features):
            return cls(features, rows, targets)
        triangle = qr(np.column_stack([rows, targets]), mode="r", check_finite=False)[0][: len(features)]
        return cls(features, triangle[:, :-1].copy(), triangle[:, -1].copy())

    def __add__(self, other: "Evidence") -> "Evidence":
        """Return both sets of observations together, on the union of their features."""
        features = np.union1d(self.features, other.features)
        n_own = len(self.rows)
        rows = np.zeros((n_own + len(other.rows), len(features)))
        rows[:n_own, np.searchsorted(features, self.features)] = self.rows
        rows[n_own:, np.searchsorted(features, other.features)] = other.rows
        return Evidence.of(features, rows, np.concatenate([self.targets, other.targets]))


@dataclass(frozen=True)
class Coefficients:
    """A normal law with the covariance `prior - explained @ explained.T`."""

    mean: Floats
    prior: Floats  # the prior's covariance, which is a vector if it is diagonal
    explained: Floats  # a row for each feature, and a column for each observation

    @classmethod
    def given(cls, evidence: Evidence, mean: Floats, prior: Floats) -> "Coefficients":
        """Return the posterior after `evidence`, of coefficients with this prior mean and prior covariance."""
        features, rows = evidence.features, evidence.rows
        if not rows.size:
            return cls(mean, prior, np.zeros((len(mean), 0)))
        moved: Indices | slice
        if prior.ndim == 1:  # then only the features that were observed are correlated with the observations
            moved = features
            cross = rows * prior[features]
            observed = cross @ rows.T
        else:
            moved = slice(None)
            cross = rows @ prior[features]
            observed = cross[:, features] @ rows.T
        observed.flat[:: len(observed) + 1] += 1 + _JITTER * observed.trace()  # the diagonal gains the errors' variance
        explained = np.zeros((len(mean), len(rows)))
        shift, explained[moved] = Conditioning(observed).update(cross, evidence.targets - rows @ mean[features])
        mean = mean.copy()
        mean[moved] += shift
        return cls(mean, prior, explained)

    def covariance(self, features: Indices) -> Floats:
        """Return the covariance matrix of these features' coefficients."""
        prior = np.diag(self.prior[features]) if self.prior.ndim == 1 else self.prior[np.ix_(features, features)]
        explained = self.explained[features]
        return prior - explained @ explained.T

    def predictions(self, design: Floats, features: Indices) -> Normal:
        """Return the law of X b, where X is these features of `design`. Its covariance takes the cheapest form."""
        X = design if len(features) == len(self.mean) else design[:, features]
        mean = X @ self.mean[features]
        explained = self.explained[features]
        # For each row of X, the whole covariance costs features^2, and its low-rank form 2 x features x observations.
        if self.prior.ndim == 2 or len(features) <= 2 * explained.shape[1]:
            return Normal(mean, X @ self.covariance(features), X)
        if _FACTORED_RATIO * len(features) < len(X):
            return Normal(mean, X * self.prior[features] - (X @ explained) @ explained.T, X)
        prior_root = X * np.sqrt(self.prior[features])
        explained_root = X @ explained
        covariance = prior_root @ prior_root.T
        magnitude = float(covariance.diagonal().max())
        covariance -= explained_root @ explained_root.T
        return Normal(mean, covariance, None, magnitude)
