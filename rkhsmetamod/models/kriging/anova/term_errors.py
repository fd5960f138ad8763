"""Samples of the errors in a kriging model's ANOVA terms, from which the intervals of sensitivity indices are made.

The prior is written as a truncated Karhunen-Loeve expansion: a sum of *features* with independent normal coefficients.
A feature is a product of eigenfunctions of the inputs' kernels. The features are orthonormal under the input laws, and
each lies within one ANOVA term. So the variance of a term of a sampled function is a sum of squared coefficients, and
needs no integration.

What the truncation leaves out, the *tail*, is too fine for the runs to see. It is treated as noise when the
coefficients are conditioned on the runs, and it keeps its prior variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod.core.conditioning import Conditioning
from rkhsmetamod.core.function import UnlistedTerms
from rkhsmetamod.core.kernels.centred import CentredKernel
from rkhsmetamod.core.kernels.mercer import mercer_features
from rkhsmetamod.core.kernels.truncation import largest_with_constant
from rkhsmetamod.core.polynomials import Basis, Trend
from rkhsmetamod.core.posterior import TermErrors

from .prior import AnovaPrior, Hyperparameters

# The size of the expansion. A larger one has a smaller tail, but the cost of sampling grows with it.
_MOST_EIGENFUNCTIONS = 32  # of each numeric input
_MOST_PRODUCTS = 1500  # of eigenfunctions, among which the interactions' features are taken
_NODES = 96  # of the quadrature rule on which the eigenfunctions are found: three for each
_LEAST_EIGENVALUE = 1e-11  # times the largest. An eigenfunction is divided by its root, which would magnify rounding
_JITTER = 1e-11  # times the prior variance, added to the noise so that the runs' covariance can be factorised
_LEAST_TERM_VARIANCE = 1e-24  # a fitted term of zero has no direction, and this avoids dividing by its size


def sample_term_errors(
    process: AnovaPrior, y: Floats, count: int, grids: Sequence[Floats], rng: np.random.RandomState
) -> TermErrors:
    """Draw `count` functions from the posterior given the outputs `y`, and return the errors of their terms.

    `grids` has, for each input, the positions at which the error of its main effect is wanted.
    """
    features = _Features.of(process)
    main_tails = features.main_tails(process.parameters)
    interaction_tail = features.interaction_tail(process.parameters)
    noises = process.run_noises + interaction_tail.variance + main_tails.sum() + _JITTER * features.variances.sum()
    samples = _draw_samples(process, features, y, noises, count, rng)

    variances, covariances = samples.term_moments()
    fitted_variances, error_variances = variances[:, :1], variances[:, 1:]
    error_variances[: len(main_tails)] += main_tails[:, None]
    along = covariances[:, 1:] / np.sqrt(np.maximum(fitted_variances, _LEAST_TERM_VARIANCE))
    across = np.maximum(error_variances - along**2, 0)
    effects = [samples.main_effect(a, grid)[1:] for a, grid in enumerate(grids)]
    return TermErrors(samples.groups, along.T, across.T, interaction_tail, effects)


class _Eigenfunctions:
    """The leading eigenfunctions of one input's kernel, orthonormal under its law. A categorical input keeps all."""

    def __init__(self, kernel: CentredKernel) -> None:
        """Find the eigenfunctions on a quadrature rule (Nystrom's method), and drop those of negligible eigenvalue."""
        is_categorical = kernel.family == "delta"
        self._kernel = kernel
        self._rule = kernel.measure if is_categorical else kernel.measure.coarse(_NODES)
        self._nodes = kernel.locate(self._rule.nodes)
        weights, eigenvalues = mercer_features(kernel, self._rule.nodes, self._rule)
        rank = int(np.count_nonzero(eigenvalues > _LEAST_EIGENVALUE * eigenvalues.max(initial=0)))
        if not is_categorical:
            rank = min(rank, _MOST_EIGENFUNCTIONS)
        self.eigenvalues = eigenvalues[:rank]
        self._weights = weights[:rank] / np.sqrt(eigenvalues[:rank, None])

    def values(self, positions: Floats) -> Floats:
        """Return a row for the constant 1 and then one for each eigenfunction, with a column for each position."""
        sections = self._kernel.matrix(self._nodes, self._kernel.locate(positions))
        return np.vstack([np.ones(len(positions)), self._weights @ sections])

    def inner_products(self, polynomials: Basis) -> Floats:
        """Return the mean, under the law, of each polynomial (the rows) times each row of `values` (the columns)."""
        nodes = self._rule.nodes
        return (polynomials.values(nodes) * self._rule.weights) @ self.values(nodes).T


@dataclass(frozen=True)
class _Features:
    """The features that the truncated expansion keeps."""

    bases: list[_Eigenfunctions]  # one for each input
    indices: Indices  # [j, a] is the row of `bases[a].values` that is a factor of feature j. 0 leaves input a out
    variances: Floats  # the prior variance of each feature's coefficient

    @classmethod
    def of(cls, process: AnovaPrior) -> "_Features":
        """Take each input's eigenfunctions for its main effect, and then the products of the largest prior variance."""
        parameters = process.parameters
        bases = [_Eigenfunctions(kernel) for kernel in process.kernels]
        indices, variances = [], []
        for a, basis in enumerate(bases):
            rank = len(basis.eigenvalues)
            main_indices = np.zeros((rank, len(bases)), dtype=np.intp)
            main_indices[:, a] = np.arange(1, rank + 1)
            indices.append(main_indices)
            variances.append(parameters.main[a] * basis.eigenvalues)

        spectra = [strength * basis.eigenvalues for strength, basis in zip(parameters.strengths, bases, strict=True)]
        products, product_indices = largest_with_constant(spectra, _MOST_PRODUCTS)
        is_interaction = np.count_nonzero(product_indices, axis=1) > 1
        indices.append(product_indices[is_interaction])
        variances.append(products[is_interaction] / parameters.coupling)
        return cls(bases, np.vstack(indices), np.concatenate(variances))

    def values(self, positions: Floats) -> Floats:
        """Return the features at `positions`, with shape (features, points)."""
        values = np.ones((len(self.indices), len(positions)))
        for basis, column, indices in zip(self.bases, positions.T, self.indices.T, strict=True):
            has_input = indices > 0
            values[has_input] *= basis.values(column)[indices[has_input]]
        return values

    def main_tails(self, parameters: Hyperparameters) -> Floats:
        """Return, for each input, the prior variance of its main effect that the features leave out."""
        is_main = np.count_nonzero(self.indices, axis=1) == 1
        return np.maximum(0, parameters.main - self.variances[is_main] @ (self.indices[is_main] > 0))

    def interaction_tail(self, parameters: Hyperparameters) -> UnlistedTerms:
        """Return the interactions' prior variance that the features leave out. Inputs share it as their totals do."""
        is_interaction = np.count_nonzero(self.indices, axis=1) > 1
        kept = self.variances[is_interaction]
        tail = max(0.0, parameters.interaction_variance - kept.sum())
        totals = np.clip(parameters.interaction_totals - kept @ (self.indices[is_interaction] > 0), 0, tail)
        return UnlistedTerms(tail, totals, totals * tail / (totals.sum() or 1))


class _Samples:
    """Several functions without their constants, each given by its coefficients on the features and on the trend.

    Both arrays of coefficients have a column for each function. Function 0 is the posterior mean, and each other one
    is an error: a draw from the posterior, less that mean.
    """

    def __init__(self, features: _Features, on_features: Floats, trend: Trend, on_trend: Floats) -> None:
        self._features = features
        self._on_features = on_features
        self._polynomials = trend.polynomials
        self._trend_degrees = trend.degrees[1:]
        self._on_trend = on_trend[1:]

        # Number the ANOVA terms, so that term a is input a's main effect, and find the term of each row above.
        numbers: dict[Group, int] = {(a,): a for a in range(len(features.bases))}
        feature_groups = [tuple(a for a, index in enumerate(row) if index) for row in features.indices.tolist()]
        self._feature_terms = np.array([numbers.setdefault(group, len(numbers)) for group in feature_groups], np.intp)
        self._trend_terms = [numbers.setdefault(group, len(numbers)) for group in trend.groups[1:]]
        self.groups = list(numbers)

    def term_moments(self) -> tuple[Floats, Floats]:
        """Return the variance of each term of each function, and its covariance with the same term of function 0.

        Both are under the input laws, and have the shape (terms, functions).
        """
        features, on_features = self._features, self._on_features
        n_features = len(on_features)
        sum_by_term = sparse.csr_array(
            (np.ones(n_features), (self._feature_terms, np.arange(n_features))), (len(self.groups), n_features)
        )
        variances = sum_by_term @ on_features**2
        covariances = sum_by_term @ (on_features * on_features[:, :1])

        # The trend's products are orthonormal too, but they are not orthogonal to the features of the same term.
        inner_products = list(map(_Eigenfunctions.inner_products, features.bases, self._polynomials))
        for degrees, term, coefficients in zip(self._trend_degrees, self._trend_terms, self._on_trend, strict=True):
            rows = np.flatnonzero(self._feature_terms == term)
            by_input = [inner_products[a][degrees[a], features.indices[rows, a]] for a in self.groups[term]]
            overlaps = np.prod(by_input, axis=0) @ on_features[rows]  # of this product with each function's features
            variances[term] += coefficients * (coefficients + 2 * overlaps)
            covariances[term] += coefficients * (coefficients[0] + overlaps[0]) + coefficients[0] * overlaps
        return variances, covariances

    def main_effect(self, a: int, grid: Floats) -> Floats:
        """Return each function's main effect of input a at the positions in `grid`, shaped (functions, positions)."""
        effect = self._on_features[self._feature_terms == a].T @ self._features.bases[a].values(grid)[1:]
        for degrees, term, coefficients in zip(self._trend_degrees, self._trend_terms, self._on_trend, strict=True):
            if term == a:
                effect += np.outer(coefficients, self._polynomials[a].values(grid)[degrees[a]])
        return effect


def _draw_samples(
    process: AnovaPrior, features: _Features, y: Floats, noises: Floats, count: int, rng: np.random.RandomState
) -> _Samples:
    """Return the posterior mean and `count` errors, given outputs `y` whose own errors have the variances `noises`.

    This is Matheron's rule: draw a function and noise from the prior, and add the kriging of what they miss of `y`.
    A first "draw" of zero gives the mean.
    """

    def zeros_then_normals(n_rows: int) -> Floats:
        return np.pad(rng.standard_normal((n_rows, count)), ((0, 0), (1, 0)))

    stds = np.sqrt(features.variances)[:, None]
    scaled_features = features.values(process.centres) * stds
    prior_scores = zeros_then_normals(len(stds))
    prior_noise = np.sqrt(noises)[:, None] * zeros_then_normals(len(y))
    residuals = y[:, None] - scaled_features.T @ prior_scores - prior_noise

    covariance = scaled_features.T @ scaled_features + np.diag(noises)
    on_columns, weights = Conditioning(covariance, process.trend.values(process.centres)).solve(residuals)
    on_features = stds * (prior_scores + scaled_features @ weights)
    on_trend = process.trend.by_product(on_columns)
    for coefficients in (on_features, on_trend):
        coefficients[:, 1:] -= coefficients[:, :1]
    return _Samples(features, on_features, process.trend, on_trend)
