"""A lasso estimate as an observation of the coefficients, for the published update.

On the selected groups, the lasso's optimality condition gives b = M (X'y - penalty z), where M = (X'X)^-1 and z is the
subgradient of the l1,inf norm. So the estimate is given the covariance

    noise M + penalty^2 M Cov(z) M

which is equation 29 of Li, Liu and Powell. Cov(z) is found by Monte Carlo, from the belief before the run.
"""

import numpy as np
from scipy.linalg import cholesky

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.conditioning import Conditioning

from .coefficients import Coefficients, Evidence
from .group_lasso import GroupLasso

_N_SAMPLES = 200  # an entry of Cov(z) is at most 1, so its standard error is then at most about 0.07
# The eigenvalues of Cov(z) are clipped to these limits, as the paper requires. The lower one keeps an estimate from
# counting as unbiased where its signs are sure, and the upper one is the largest variance that a sign can have.
EIGENVALUE_LIMITS = (0.01, 1.0)
_SAMPLING_JITTER = 1e-10  # as a share of each variance, so that a singular covariance still has a Cholesky factor
_WHITENING_JITTER = 1e-12  # likewise, where the noise is negligible
_RANK_TOLERANCE = 1e-10  # an eigenvalue of X'X below this share of the largest is a direction that no run has varied


def subgradient_covariance(mean: Floats, covariance: Floats, starts: Indices, rng: np.random.Generator) -> Floats:
    """Return the covariance of the l1,inf norm's subgradient at normal coefficients, with its eigenvalues clipped.

    In each group, the subgradient has the sign of the largest coefficient at that coefficient, and is zero elsewhere.
    """
    draws = mean + rng.standard_normal((_N_SAMPLES, len(mean))) @ _root(covariance)
    sizes = np.abs(draws)
    largest_in_group = np.repeat(np.maximum.reduceat(sizes, starts[:-1], axis=1), np.diff(starts), axis=1)
    subgradients = np.where(sizes == largest_in_group, np.sign(draws), 0)
    subgradients -= subgradients.mean(axis=0)
    eigenvalues, eigenvectors = np.linalg.eigh(subgradients.T @ subgradients / (_N_SAMPLES - 1))
    return (eigenvectors * eigenvalues.clip(*EIGENVALUE_LIMITS)) @ eigenvectors.T


def _root(covariance: Floats) -> Floats:
    """Return R such that R'R is the covariance, even if rounding has left that slightly indefinite."""
    try:
        return np.asarray(cholesky(covariance + np.diag(_SAMPLING_JITTER * covariance.diagonal()), check_finite=False))
    except np.linalg.LinAlgError:
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        return np.asarray((eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))).T)


def lasso_evidence(
    lasso: GroupLasso, X: Floats, noise: float, belief: Coefficients, rng: np.random.Generator
) -> Evidence:
    """Return the lasso's estimate of its selected coefficients, as observations with independent standard errors.

    `X` has the runs' features. X'X need not be invertible: in a direction that no run has varied, nothing is observed.
    """
    is_selected = lasso.selected()
    sizes = np.diff(lasso.starts)
    features = np.flatnonzero(np.repeat(is_selected, sizes))
    X = X[:, features]
    if not X.any():
        return Evidence.none()
    starts = np.concatenate([[0], np.cumsum(sizes[is_selected])])
    z_covariance = subgradient_covariance(belief.mean[features], belief.covariance(features), starts, rng)
    penalties = lasso.penalty * np.repeat(lasso.weights[is_selected], sizes[is_selected])

    # With X = U D V', D V' b is observed, with errors of the covariance noise I + D^-1 V' Cov(penalty z) V D^-1.
    rows, eigenvalues = _principal_rows(X)
    shrinkage = rows / eigenvalues[:, None] * penalties
    error_covariance = shrinkage @ z_covariance @ shrinkage.T
    diagonal = error_covariance.diagonal()
    np.fill_diagonal(error_covariance, diagonal + (noise + _WHITENING_JITTER * diagonal))
    whitened = Conditioning(error_covariance).whiten(rows)
    return Evidence(features, whitened, whitened @ lasso.coefficients[features])


def _principal_rows(X: Floats) -> tuple[Floats, Floats]:
    """Return D V' and D^2, where X = U D V' without its null directions. They come from the smaller Gram matrix."""
    is_wide = X.shape[0] < X.shape[1]
    eigenvalues, eigenvectors = np.linalg.eigh(X @ X.T if is_wide else X.T @ X)
    is_kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
    eigenvalues, eigenvectors = eigenvalues[is_kept], eigenvectors[:, is_kept]
    rows = eigenvectors.T @ X if is_wide else (eigenvectors * np.sqrt(eigenvalues)).T
    return rows, eigenvalues
