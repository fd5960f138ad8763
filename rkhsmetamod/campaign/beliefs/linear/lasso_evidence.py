"""A lasso estimate as evidence, with a covariance sampled from its optimality condition."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from rkhsmetamod._arrays import Floats, Indices

from .coefficients import Coefficients, Evidence
from .group_lasso import GroupLasso

SAMPLES = 200
EIGENVALUES = (0.01, 1.0)  # the limits on the subgradient's covariance


def subgradient_covariance(mean: Floats, covariance: Floats, starts: Indices, rng: np.random.Generator) -> Floats:
    """The covariance of the l1,inf norm's subgradient at normal coefficients, with its eigenvalues clipped.

    In each group, the subgradient is the sign of the largest coefficient in its place, and zero elsewhere.
    """
    jitter = np.diag(1e-10 * covariance.diagonal())
    try:
        root = cholesky(covariance + jitter, check_finite=False)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
    draws = mean + rng.standard_normal((SAMPLES, len(mean))) @ root
    sizes = np.abs(draws)
    largest = np.repeat(np.maximum.reduceat(sizes, starts[:-1], axis=1), np.diff(starts), axis=1)
    subgradients = np.sign(draws) * (sizes == largest)
    subgradients -= subgradients.mean(axis=0)
    values, vectors = np.linalg.eigh(subgradients.T @ subgradients / (SAMPLES - 1))
    return (vectors * values.clip(*EIGENVALUES)) @ vectors.T


def lasso_evidence(
    lasso: GroupLasso, X: Floats, noise: float, belief: Coefficients, rng: np.random.Generator
) -> Evidence:
    """The estimate on the selected groups, with the covariance ``noise M + penalty^2 M Cov(z) M``.

    M inverts those features' Gram matrix. In directions that no run has varied, the estimate says nothing.
    """
    selected, sizes = lasso.selected(), np.diff(lasso.starts)
    features = np.flatnonzero(np.repeat(selected, sizes))
    X = X[:, features]
    if not X.any():
        return Evidence.none()
    starts = np.concatenate([[0], np.cumsum(sizes[selected])])
    spread = subgradient_covariance(belief.mean[features], belief.covariance(features), starts, rng)
    is_wide = len(X) < len(features)
    values, vectors = np.linalg.eigh(X @ X.T if is_wide else X.T @ X)
    seen = values > 1e-10 * values[-1]
    values, vectors = values[seen], vectors[:, seen]
    # With X = U D V', the rows are D V'. Their errors have the covariance noise I + D^-1 V' Cov(penalty z) V D^-1.
    rows = vectors.T @ X if is_wide else (vectors * np.sqrt(values)).T
    pulls = rows / values[:, None] * (lasso.penalty * np.repeat(lasso.weights[selected], sizes[selected]))
    errors = pulls @ spread @ pulls.T
    errors.flat[:: len(errors) + 1] += noise + 1e-12 * errors.diagonal()
    rows = solve_triangular(cholesky(errors, lower=True, check_finite=False), rows, lower=True, check_finite=False)
    return Evidence(features, rows, rows @ lasso.coefficients[features])
