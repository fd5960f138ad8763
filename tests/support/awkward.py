"""Seeded problems on which a solver is likely to stall."""

import numpy as np


def tiny_problem(seed):
    """Two to six rows, a tiny mu, and the other arguments of `RKHSRegressor`."""
    rng = np.random.default_rng(seed)
    n, d = rng.integers(2, 7), rng.integers(1, 6)
    X, y = rng.random((n, d)), rng.normal(size=n)
    if seed % 4 == 0:
        X[:, -1] = X[:, 0]
    if seed % 4 == 1 and n > 2:
        X[-1] = X[0]
    settings = {"mu": 10 ** rng.uniform(-9, -3), "gamma": float(rng.choice([0, 0, 1e-4, 0.05]))}
    settings["kernel"] = str(rng.choice(["matern", "gaussian", "brownian", "linear", "quad"]))
    return X, y, settings | {"max_order": int(rng.integers(1, 4)), "inputs": (0, 1)}


def sail_problem(seed):
    """Whether y has two classes; a table whose first column is the exposure; y; and a sail estimator's arguments."""
    rng = np.random.default_rng(seed)
    n, p, kind = rng.choice([8, 15, 30, 60]), rng.integers(2, 7), seed % 6
    X = rng.random((n, 1 + p))
    if kind < 2:
        X[:, 2] = X[:, 1] + (1e-5 * rng.normal(size=n) if kind else 0)
    elif kind == 2:
        X[:, 1] = X[:, 0]
    elif kind == 3:
        X[:, 0] = np.arange(n) % 2
    elif kind == 4:
        X[:, 1:] **= 8
    y = np.sin(4 * X[:, 1]) + X[:, 0] * (1 + 2 * X[:, 2]) + rng.choice([0, 0.01, 0.5]) * rng.normal(size=n)
    logistic = rng.random() < 0.4
    if rng.random() < 0.4:
        X, y = X * 10.0 ** rng.integers(-6, 7, 1 + p), y * 10.0 ** rng.integers(-6, 7)
    settings = {"lambdas": 12, "cv": False, "heredity": str(rng.choice(["strong", "weak"]))}
    settings["alpha"], settings["lambda_min_ratio"] = rng.choice([0.1, 0.5, 0.9]), rng.choice([1e-3, 1e-5, 1e-8])
    settings["basis"] = [None, None, "linear"][rng.integers(3)]
    if rng.random() < 0.25:  # the exposure, or the first interaction, is free
        settings["lambda_weights"] = (np.arange(1 + 2 * p) != (0 if seed % 2 else p + 1)).astype(float)
    return logistic, X, y > np.median(y) if logistic else y, settings
