"""Polynomial regressions of every input on any subset of the inputs, all from one Gram matrix.

The law of the observed rows borrows a neighbouring row's unknown inputs. The neighbour's known inputs differ a little
from the point's, and these regressions take out the part of the borrowed values that is due to that difference.
"""

from itertools import combinations

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats, Group, Indices

# These bound the cost: the levels of one input that are told apart, and the continuous inputs among which products and
# powers above the square are tried.
_MAX_LEVELS = 12
_MAX_PAIRED_INPUTS = 12
# This is added to the Gram matrix's diagonal, since an identity among the inputs would make it singular.
_RIDGE = 1e-9


class Regressions:
    """Regressions among the standardised columns of `values` (rows, inputs). `is_discrete` marks those with levels.

    Straight lines and the indicators of levels are always fitted. A power or a product is kept only where it stands
    out from chance.
    """

    def __init__(self, values: Floats, is_discrete: np.ndarray) -> None:
        """Standardise the candidate features, and compute the moments from which any of the regressions is solved."""
        linear = _linear_features(values, is_discrete)
        features = linear + _nonlinear_features(values, is_discrete)
        self._n_linear = len(linear)
        # _reads[j, a] says whether feature j depends on input a.
        self._reads = np.array([np.isin(np.arange(len(is_discrete)), inputs) for inputs, _ in features])
        matrix = np.column_stack([column for _, column in features]).astype(float)
        self._values = values
        self._features = (matrix - matrix.mean(axis=0)) / (matrix.std(axis=0) + 1e-12)
        self._gram = self._features.T @ self._features / len(values)
        self._covariances = self._features.T @ values / len(values)

    def residual_steps(self, known: np.ndarray, start: Indices, ends: Indices) -> Floats:
        """Regress every input on the `known` ones, and return the residuals at the rows `ends` less those at `start`.

        `start` has the shape (points,), `ends` (copies, points), and the result (copies, points, inputs).
        """
        n = len(self._values)
        reads_unknown = self._reads[:, ~known].any(axis=1)
        used = np.flatnonzero(~reads_unknown)[: n // 2]  # half the degrees of freedom are left for the residuals
        gram = self._gram[used][:, used] + _RIDGE * np.eye(len(used))
        root = linalg.cholesky(gram, lower=True, check_finite=False)
        # These are the coefficients on the features once each is made orthonormal to those before it.
        coefficients = linalg.solve_triangular(root, self._covariances[used], lower=True, check_finite=False)
        sampling_variances = np.maximum(1 - np.sum(coefficients**2, axis=0), 0) / (n - 1 - len(used))
        # Among m coefficients of pure noise, the largest square is about 2 log m variances (the universal threshold).
        # The factor of 4 raises that a little.
        is_significant = coefficients**2 > 2 * np.log(4 * len(used)) * sampling_variances
        is_kept = (used < self._n_linear)[:, None] | is_significant
        slopes = linalg.solve_triangular(root, coefficients * is_kept, trans="T", lower=True, check_finite=False)

        explained = (self._features[ends] - self._features[start])[..., used] @ slopes
        steps = self._values[ends] - self._values[start] - explained
        inflation = np.sqrt((n - 1) / (n - 1 - is_kept.sum(axis=0)))  # a fit makes its residuals too small
        return np.asarray(steps * inflation)


def _linear_features(values: Floats, is_discrete: np.ndarray) -> list[tuple[Group, np.ndarray]]:
    """Return each continuous column, and indicators of each discrete one's common levels, as (inputs read, column)."""
    features: list[tuple[Group, np.ndarray]] = [((a,), values[:, a]) for a in np.flatnonzero(~is_discrete).tolist()]
    for a in np.flatnonzero(is_discrete).tolist():
        column = values[:, a].round(9)
        levels, counts = np.unique(column, return_counts=True)
        commonest_first = levels[np.argsort(-counts, kind="stable")]
        features += [((a,), column == level) for level in commonest_first[1:_MAX_LEVELS]]  # the first is the baseline
    return features


def _nonlinear_features(values: Floats, is_discrete: np.ndarray) -> list[tuple[Group, np.ndarray]]:
    """Return powers and products of the continuous columns, simplest first, as (inputs read, column)."""
    continuous = np.flatnonzero(~is_discrete).tolist()
    features: list[tuple[Group, np.ndarray]] = [((a,), values[:, a] ** 2) for a in continuous]
    if len(continuous) <= _MAX_PAIRED_INPUTS:
        features += [((a, b), values[:, a] * values[:, b]) for a, b in combinations(continuous, 2)]
        features += [((a,), values[:, a] ** power) for power in (3, 4, 5) for a in continuous]
    return features
