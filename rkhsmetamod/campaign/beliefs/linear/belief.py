"""The sparse, linear and additive beliefs: Bayesian linear regression on groups of features that may not matter.

The model, in `model.py`, is that of Li, Liu and Powell, *The knowledge gradient policy using a sparse additive belief
model*. After each run a group lasso is fitted, and each group that it selects gains one success in its Beta law.

The prior is then a mixture over all sparsity patterns. Here it is replaced by the normal law with the same mean and
covariance (moment matching), which is conditioned on the runs. So a group that the lasso has not selected keeps some
variance, and is still worth exploring. `published.py` has the paper's own update.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved
from rkhsmetamod.campaign.acquisition.knowledge_gradient import Joint
from rkhsmetamod.campaign.replicates import Replicates, setting_keys

from .coefficients import Coefficients, Evidence
from .group_lasso import GroupLasso
from .lack_of_fit import refutes_linearity
from .model import SparseLinearModel

# These four are multiples of the variance of y.
_NOISE_GUESS = 0.1  # the prior's guess at the noise. It weighs only as much as one run, so the data soon overrule it
_LEAST_NOISE = 1e-8  # exact runs must leave the coefficients more variance than rounding error
_MOST_NOISE = 10  # the end of the grid of noises; a few runs may show much less variance than the noise has
_INTERCEPT_VARIANCE = 100.0  # vague, but a larger one would cost digits

_NOISE_GRID_SIZE = 400  # neighbouring noises on the grid then differ by 5%
_PENALTY_SHARE = 0.7  # of the penalty that keeps pure noise out: a group let in by chance costs less than one missed


@dataclass(frozen=True)
class LinearBelief(Saved, tag="linear-belief", version=2):
    """The belief after some runs. It is also the `View` of its candidates."""

    model: SparseLinearModel
    rows: Indices  # each run's row of the design
    y: Floats  # each run's result, with the sign that makes more better
    lasso: GroupLasso  # fitted to those runs
    times_selected: Floats  # for each group, after how many of the runs the lasso selected it

    @classmethod
    def start(cls, model: SparseLinearModel, **more: Any) -> Self:
        """Return the belief before any run. `more` has the further fields of a subclass."""
        lasso = GroupLasso.empty(model.design.starts, model.lasso_weights())
        return cls(model, np.zeros(0, np.intp), np.zeros(0), lasso, np.zeros(len(lasso.weights)), **more)

    def told(self, rows: Indices, y: Floats) -> Self:
        """Return the belief after more runs. They share one lasso, whose selection counts for each of them."""
        after = replace(self, rows=np.append(self.rows, rows), y=np.append(self.y, y))
        if not self.model.is_uncertain.any():
            return after
        # The penalty needs the noise before the new runs can be fitted, so that comes from the earlier runs' residuals.
        noise = after._noise_from_lasso(n_runs=len(self.y))
        lasso = self.lasso.updated(after._X, after._targets, after._penalty(noise), len(y))
        return replace(after, lasso=lasso, times_selected=self.times_selected + len(y) * lasso.selected())

    @cached_property
    def probabilities(self) -> Floats:
        """Each group's probability of mattering: the mean of its Beta law."""
        prior, prior_runs = self.model.prior_probabilities, self.model.prior_runs
        posterior = (prior_runs * prior + self.times_selected) / (prior_runs + len(self.y))
        return np.where(self.model.is_uncertain, posterior, prior)

    @cached_property
    def noise(self) -> float:
        """The variance of a run's error, as given or as estimated."""
        if self.model.is_uncertain.any() or self.model.noise is not None:
            return self._noise_from_lasso(len(self.y))
        return self._most_probable_noise()

    def estimate(self) -> Floats:
        """Return the posterior means of the design's coefficients, with zero for those that predictions leave out."""
        estimate = np.zeros_like(self._coefficients.mean)
        estimate[self._support] = self._coefficients.mean[self._support]
        return estimate

    def mean(self) -> Floats:
        return self._offset + self._candidates @ self.estimate()

    def variances(self) -> Floats:
        return self._coefficients.predictions(self._candidates, self._support).variances()

    def term(self, name: str, rows: Indices) -> tuple[Floats, Floats]:
        """Return the posterior mean and standard deviation of the named group's part of the result, at these rows."""
        design = self.model.design
        group = design.n_intercepts + design.group_names.index(name)
        features = np.intersect1d(np.arange(design.starts[group], design.starts[group + 1]), self._support)
        X = design.matrix[np.ix_(rows, features)]
        variances = np.sum(X @ self._coefficients.covariance(features) * X, axis=1)
        return X @ self._coefficients.mean[features], np.sqrt(np.maximum(variances, 0))

    def log_values(self) -> Floats:
        return self._coefficients.predictions(self._candidates, self._support).log_values(self.noise)

    def joint(self, rows: Indices) -> Joint:
        return self._coefficients.predictions(self._candidates[rows], self._support).joint(slice(None), self.noise)

    @cached_property
    def is_refuted(self) -> bool:
        """Whether the belief is in straight lines, as the additive one is not, and the runs plainly show otherwise."""
        design = self.model.design
        if design.raw is None:
            return False
        runs = Replicates.by_key(setting_keys(self._X), self.y)
        is_selected = np.repeat(self.lasso.selected(), design.group_sizes)
        return refutes_linearity(self._X[runs.first_runs], is_selected, runs, self.model.noise)

    @cached_property
    def _coefficients(self) -> Coefficients:
        """The coefficients' posterior: the moment-matched prior, conditioned on the runs."""
        noise_std = np.sqrt(self.noise)
        evidence = Evidence.of(self._support, self._X[:, self._support] / noise_std, self._targets / noise_std)
        return Coefficients.given(evidence, *self._matched_prior)

    @property
    def _group_weights(self) -> Floats:
        """How far each group takes part in the predictions, from 0 to 1."""
        return self.probabilities

    @cached_property
    def _support(self) -> Indices:
        """The features that take part in the predictions."""
        return self.model.design.features_of(self._group_weights > 0)

    @property
    def _candidates(self) -> Floats:
        """The candidates' features."""
        return self.model.design.matrix[: self.model.n_candidates]

    @cached_property
    def _X(self) -> Floats:
        """The runs' features."""
        return self.model.design.matrix[self.rows]

    @property
    def _offset(self) -> float:
        """The first result, if there is an intercept to absorb it. Taking it off y saves digits where y is large."""
        return float(self.y[0]) if len(self.y) and self.model.design.has_intercept else 0.0

    @cached_property
    def _targets(self) -> Floats:
        """What the regression fits."""
        return self.y - self._offset

    @cached_property
    def _y_variance(self) -> float:
        """The variance of y, or its mean square if there is no intercept. Until the runs show one, it is a guess."""
        model, targets = self.model, self._targets
        if targets.any():
            return float(targets.var() if model.design.has_intercept else np.mean(targets**2))
        prior = model.prior_covariance
        if prior is not None and prior.any():
            return float((prior if prior.ndim == 1 else prior.diagonal()).sum())
        return model.noise / _NOISE_GUESS if model.noise else 1.0

    @cached_property
    def _slab(self) -> tuple[Floats, Floats]:
        """The coefficients' prior mean and covariance, should they matter. A diagonal covariance is a vector.

        By default the coefficients share the variance of y equally. An intercept has a vague prior about the mean of y.
        """
        model, first = self.model, self.model.design.n_intercepts
        mean = model.prior_mean.copy()
        covariance = model.prior_covariance
        if covariance is None:
            mean_square = model.group_mean_squares[first:] @ self._group_weights[first:]
            covariance = np.full(len(mean), self._y_variance / max(float(mean_square), 1.0))
        if model.design.has_intercept:
            largest_variance = max(self._y_variance, model.noise or 0, mean @ mean, covariance.max())
            covariance = covariance.copy()
            covariance.flat[0] = _INTERCEPT_VARIANCE * largest_variance
            mean[0] = self._targets.mean() if len(self.y) else 0
        return mean, covariance

    @cached_property
    def _matched_prior(self) -> tuple[Floats, Floats]:
        """The coefficients' prior mean and covariance, if each group is as in `_slab` with its probability, else zero.

        With the probabilities p, and the slab's moments m and C, the mean is p m. Within a group the covariance is
        p C + p (1 - p) m m', and between groups i and j it is p_i p_j C. It stays a vector while it is diagonal.
        """
        mean, covariance = self._slab
        sizes = self.model.design.group_sizes
        p = np.repeat(self.probabilities, sizes)
        switch_std = mean * np.sqrt(p * (1 - p))  # what not knowing whether its group is in adds to a coefficient
        has_partners = np.repeat(sizes > 1, sizes)
        if covariance.ndim == 1 and not switch_std[has_partners].any():
            return p * mean, p * covariance + switch_std**2
        groups = np.repeat(np.arange(len(sizes)), sizes)
        scaled = p * (np.diag(covariance) if covariance.ndim == 1 else covariance)
        within_groups = scaled + np.outer(switch_std, switch_std)
        between_groups = p[:, None] * scaled
        return p * mean, np.where(groups[:, None] == groups, within_groups, between_groups)

    def _penalty(self, noise: float) -> float:
        """Return the lasso's penalty for these runs, which is proportional to sqrt(noise n).

        Here n is the runs' sum of squared features, over what one typical run gives. So it is about the number of
        runs, but grows more slowly once they crowd on a few settings.
        """
        model, X = self.model, self._X
        sum_of_squares = np.vdot(X, X)
        if model.design.has_intercept:
            sum_of_squares -= np.sum(X.sum(axis=0) ** 2) / len(X)
        one_run = model.group_mean_squares[model.design.n_intercepts :].sum() or 1
        effective_runs = max(1, sum_of_squares / one_run)
        factor = model.penalties[min(len(X), len(model.penalties)) - 1]
        return float(_PENALTY_SHARE * factor * np.sqrt(noise * effective_runs))

    def _noise_from_lasso(self, n_runs: int) -> float:
        """Return the given noise; or else estimate it from the lasso's residuals at the first `n_runs` runs.

        The estimate is their sum of squares over the degrees of freedom that are left. The guess counts as one more.
        """
        if self.model.noise is not None:
            return max(self.model.noise, _LEAST_NOISE * self._y_variance)
        residuals = self._targets[:n_runs] - self._X[:n_runs] @ self.lasso.coefficients
        degrees_of_freedom = max(0, n_runs - self.lasso.unknowns)
        return float(_NOISE_GUESS * self._y_variance + residuals @ residuals) / (1 + degrees_of_freedom)

    def _most_probable_noise(self) -> float:
        """Return the noise that maximises the marginal likelihood, on a grid. It serves where there is no lasso.

        The runs have the covariance X C X' + noise I. One eigendecomposition of X C X' gives their likelihood at every
        noise. The guess at the noise counts as one more residual.
        """
        guess = _NOISE_GUESS * self._y_variance
        features = self._support
        if not (self._targets.any() and len(features)):
            return guess
        mean, covariance = self._matched_prior
        X = self._X[:, features]
        residuals = self._targets - X @ mean[features]
        reduced = Evidence.of(features, X, residuals)
        if covariance.ndim == 1:
            rows_times_covariance = reduced.rows * covariance[features]
        else:
            rows_times_covariance = reduced.rows @ covariance[np.ix_(features, features)]
        eigenvalues, eigenvectors = np.linalg.eigh(rows_times_covariance @ reduced.rows.T)

        noises = self._y_variance * np.geomspace(_LEAST_NOISE, _MOST_NOISE, _NOISE_GRID_SIZE)
        variances = np.maximum(eigenvalues, 0)[:, None] + noises
        squares = (reduced.targets @ eigenvectors) ** 2
        deviances = (np.log(variances) + squares[:, None] / variances).sum(axis=0)
        # The directions that no feature reaches hold pure noise.
        noise_squares = guess + max(0.0, float(residuals @ residuals - reduced.targets @ reduced.targets))
        deviances += (1 + len(X) - len(eigenvalues)) * np.log(noises) + noise_squares / noises
        return float(noises[deviances.argmin()])
