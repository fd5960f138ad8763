"""Seeded test problems."""

import numpy as np
from scipy.stats import qmc


def g_function(X):
    """Sobol's g-function with the paper's coefficients: three inputs matter."""
    c = np.array([0.2, 0.6, 0.8] + [100] * X.shape[1])[: X.shape[1]]
    return np.prod((np.abs(4 * X - 2) + c) / (1 + c), axis=1)


def g_problem(n, d, seed=0, noise=0.2):
    rng = np.random.default_rng(seed)
    X = qmc.LatinHypercube(d, seed=rng).random(n)
    return X, g_function(X) + noise * rng.standard_normal(n)


def awkward_problem(kind, n, d, seed=0):
    """Designs and responses that are far from what the uniform law's features expect."""
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    if kind == "factorial":
        X = rng.integers(0, 3, (n, d)) / 2
    elif kind == "clustered":
        X = X**6
    elif kind == "correlated":
        X = np.clip(X[:, :1] + 0.05 * rng.standard_normal((n, d)), 0, 1)
    elif kind == "repeated":
        X = X[rng.integers(0, n // 8, n)]
    y = np.sin(5 * X[:, 0]) + 2 * X[:, 0] * X[:, -1] + X[:, 1] ** 2
    if kind == "wiggly":
        y = np.sin(25 * X[:, 0]) * np.sin(25 * X[:, 1]) + 0.1 * y
    return X, y + (kind != "noiseless") * 0.1 * rng.standard_normal(n)


AWKWARD = ["factorial", "clustered", "correlated", "repeated", "wiggly", "noiseless"]


def linear_problem(n=200, seed=0):
    """Its indices are (0.2, 0.8, 0)."""
    X = np.random.default_rng(seed).random((n, 3))
    return X, X[:, 0] + 2 * X[:, 1]


def ishigami_problem(n=300, seed=0):
    X = np.random.default_rng(seed).uniform(-np.pi, np.pi, (n, 3))
    return X, np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2
