"""Beliefs that are linear in groups of features, each of which may or may not matter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Joint
from rkhsmetamod.campaign.replicates import Replicates, setting_keys

from .coefficients import Coefficients, Evidence
from .features import FeatureMatrix
from .group_lasso import GroupLasso
from .lack_of_fit import lines_fail

_NOISE_SHARE = 0.1  # of the variance of y: the guess at the noise, which weighs as much as one run
_LEAST_NOISE = 1e-8
_VAGUE = 100.0  # the intercept's prior variance, over that of y
_PENALTY = 0.7  # of the level that keeps pure noise out: a group let in by chance costs less than one missed


@dataclass(frozen=True)
class Settings(Saved, tag="campaign-settings"):
    """What stays fixed in a campaign. None leaves a setting to the data. All is in the design's units."""

    design: FeatureMatrix
    n_candidates: int
    prior_probabilities: Floats
    prior_runs: float
    prior_mean: Floats
    prior_covariance: Floats | None
    noise: float | None
    penalties: Floats

    @cached_property
    def sizes(self) -> Floats:
        """Each feature's root mean square."""
        return np.sqrt(np.mean(self.design.matrix**2, axis=0))

    @cached_property
    def energies(self) -> Floats:
        """Each group's mean square, at independent coefficients of variance 1."""
        return np.add.reduceat(self.sizes**2, self.design.starts[:-1])

    @cached_property
    def uncertain(self) -> NDArray[np.bool_]:
        return (self.prior_probabilities > 0) & (self.prior_probabilities < 1)

    def lasso_weights(self) -> Floats:
        """About the most that pure noise gives any group's gradient, in l1 norm and over sqrt(n noise)."""
        mean = np.sqrt(2 / np.pi) * np.add.reduceat(self.sizes, self.design.starts[:-1])
        spread = np.sqrt((1 - 2 / np.pi) * self.energies)
        weights = mean + np.sqrt(2 * np.log(max(2, self.uncertain.sum()))) * spread
        weights[(self.prior_probabilities == 0) | (self.energies == 0)] = np.inf
        weights[self.prior_probabilities == 1] = 0
        return weights


@dataclass(frozen=True)
class LinearBelief(Saved, tag="linear-belief"):
    """The belief after some runs: `rows` of the design, with the results `y`.

    Each run adds one to `times_selected` for the groups that the lasso then selects, which gives each group's Beta
    law. The mixture over all sparsity patterns is replaced by the normal law with its mean and covariance, and
    that is conditioned on the runs. So a doubtful group keeps some variance, and is still worth exploring.
    """

    settings: Settings
    rows: Indices
    y: Floats
    lasso: GroupLasso
    times_selected: Floats

    @classmethod
    def start(cls, settings: Settings, **more: Any) -> Self:
        lasso = GroupLasso.empty(settings.design.starts, settings.lasso_weights())
        return cls(settings, np.zeros(0, np.intp), np.zeros(0), lasso, np.zeros(len(lasso.weights)), **more)

    def told(self, rows: Indices, y: Floats) -> Self:
        """Runs that are told together share one lasso, whose selection counts for each of them."""
        after = replace(self, rows=np.append(self.rows, rows), y=np.append(self.y, y))
        if not self.settings.uncertain.any():
            return after
        # The noise is judged before the new runs can be fitted, but on the scale of all the runs.
        noise = after._lasso_noise(after._X[: len(self.y)], self.lasso)
        lasso = self.lasso.updated(after._X, after._targets, after._penalty(noise), len(y))
        return replace(after, lasso=lasso, times_selected=self.times_selected + len(y) * lasso.selected())

    @cached_property
    def probabilities(self) -> Floats:
        """The mean of each group's Beta law."""
        prior, weight = self.settings.prior_probabilities, self.settings.prior_runs
        return np.where(self.settings.uncertain, (weight * prior + self.times_selected) / (weight + len(self.y)), prior)

    @cached_property
    def noise(self) -> float:
        if self.settings.uncertain.any() or self.settings.noise is not None:
            return self._lasso_noise(self._X, self.lasso)
        return self._likeliest_noise()

    def estimate(self) -> Floats:
        """The coefficients' means."""
        estimate = np.zeros_like(self._coefficients.mean)
        estimate[self._support] = self._coefficients.mean[self._support]
        return estimate

    def mean(self) -> Floats:
        return self._origin + self._candidates @ self.estimate()

    def variances(self) -> Floats:
        return self._coefficients.on(self._candidates, self._support).variances()

    def log_values(self) -> Floats:
        return self._coefficients.on(self._candidates, self._support).log_values(self.noise)

    def joint(self, rows: Indices) -> Joint:
        return self._coefficients.on(self._candidates[rows], self._support).joint(slice(None), self.noise)

    @cached_property
    def is_refuted(self) -> bool:
        """Whether the belief is in straight lines, and the runs plainly show otherwise."""
        design, runs = self.settings.design, Replicates.of(setting_keys(self._X), self.y)
        if design.raw is None:
            return False
        selected = np.repeat(self.lasso.selected(), np.diff(design.starts))
        return lines_fail(self._X[runs.firsts], selected, runs, self.settings.noise)

    @cached_property
    def _coefficients(self) -> Coefficients:
        sd, features = np.sqrt(self.noise), self._support
        return Coefficients.given(Evidence.of(features, self._X[:, features] / sd, self._targets / sd), *self._mixture)

    @property
    def _presence(self) -> Floats:
        """The weight of each group in the predictions."""
        return self.probabilities

    @cached_property
    def _support(self) -> Indices:
        return self.settings.design.features_of(self._presence > 0)

    @property
    def _candidates(self) -> Floats:
        return self.settings.design.matrix[: self.settings.n_candidates]

    @cached_property
    def _X(self) -> Floats:
        return self.settings.design.matrix[self.rows]

    @property
    def _origin(self) -> float:
        """What is taken off y. A large offset would otherwise cost digits."""
        return float(self.y[0]) if len(self.y) and self.settings.design.has_intercept else 0.0

    @cached_property
    def _targets(self) -> Floats:
        return self.y - self._origin

    @cached_property
    def _scale(self) -> float:
        """The variance of y. Until the runs show one, it comes from the settings."""
        settings, targets = self.settings, self._targets
        if targets.any():
            return float(targets.var() if settings.design.has_intercept else np.mean(targets**2))
        if (prior := settings.prior_covariance) is not None and prior.any():
            return float((prior if prior.ndim == 1 else prior.diagonal()).sum())
        return settings.noise / _NOISE_SHARE if settings.noise else 1.0

    @cached_property
    def _prior(self) -> tuple[Floats, Floats]:
        """The coefficients' mean and covariance, should they matter. By default they share the variance of y."""
        settings, first = self.settings, int(self.settings.design.has_intercept)
        mean, covariance = settings.prior_mean.copy(), settings.prior_covariance
        if covariance is None:
            energy = settings.energies[first:] @ self._presence[first:]
            covariance = np.full(len(mean), self._scale / max(float(energy), 1.0))
        if first:
            covariance = covariance.copy()
            covariance.flat[0] = _VAGUE * max(self._scale, settings.noise or 0, mean @ mean, covariance.max())
            mean[0] = self._targets.mean() if len(self.y) else 0
        return mean, covariance

    @cached_property
    def _mixture(self) -> tuple[Floats, Floats]:
        """The prior's mean and covariance when each group is in with its probability, and otherwise zero."""
        (mean, covariance), sizes = self._prior, np.diff(self.settings.design.starts)
        p = np.repeat(self.probabilities, sizes)
        doubt = mean * np.sqrt(p * (1 - p))
        if covariance.ndim == 1 and not doubt[np.repeat(sizes > 1, sizes)].any():
            return p * mean, p * covariance + doubt**2
        owners = np.repeat(np.arange(len(sizes)), sizes)
        covariance = p * (np.diag(covariance) if covariance.ndim == 1 else covariance)
        return p * mean, np.where(
            owners[:, None] == owners, covariance + np.outer(doubt, doubt), p[:, None] * covariance
        )

    def _penalty(self, noise: float) -> float:
        """It grows as the features' norms over the runs do: like sqrt(n), unless runs repeat."""
        settings, X = self.settings, self._X
        first = int(settings.design.has_intercept)
        squares = np.vdot(X, X) - (np.sum(X.sum(axis=0) ** 2) / len(X) if first else 0)
        runs = max(1, squares / (settings.energies[first:].sum() or 1))
        return float(_PENALTY * settings.penalties[min(len(X), len(settings.penalties)) - 1] * np.sqrt(noise * runs))

    def _lasso_noise(self, X: Floats, lasso: GroupLasso) -> float:
        """The given noise, or else the residuals' sum of squares over the degrees of freedom that are left."""
        if self.settings.noise is not None:
            return max(self.settings.noise, _LEAST_NOISE * self._scale)
        residuals = self._targets[: len(X)] - X @ lasso.coefficients
        return float(_NOISE_SHARE * self._scale + residuals @ residuals) / (1 + max(0, len(X) - lasso.unknowns))

    def _likeliest_noise(self) -> float:
        """The mode of the noise's posterior, where no group is in doubt."""
        guess, features = _NOISE_SHARE * self._scale, self._support
        if not (self._targets.any() and len(features)):
            return guess
        mean, prior = self._mixture
        X, residuals = self._X[:, features], self._targets - self._X[:, features] @ mean[features]
        few = Evidence.of(features, X, residuals)
        left = few.rows * prior[features] if prior.ndim == 1 else few.rows @ prior[np.ix_(features, features)]
        values, vectors = np.linalg.eigh(left @ few.rows.T)
        noises = self._scale * np.geomspace(_LEAST_NOISE, 10, 400)
        totals = np.maximum(values, 0)[:, None] + noises
        unexplained = guess + max(0.0, float(residuals @ residuals - few.targets @ few.targets))
        deviance = (np.log(totals) + ((few.targets @ vectors) ** 2)[:, None] / totals).sum(axis=0)
        deviance += (1 + len(X) - len(values)) * np.log(noises) + unexplained / noises
        return float(noises[deviance.argmin()])
