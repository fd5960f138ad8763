"""The data of the examples in Kamari, Huet and Taupin (2019): Sobol's g-function, with noise."""

import numpy as np
from scipy.stats import qmc


def g_function(X):
    c = np.array([0.2, 0.6, 0.8] + [100] * (X.shape[1] - 3))
    return np.prod((np.abs(4 * X - 2) + c) / (1 + c), axis=1)


def simulate(n, d, rng):
    """A Latin hypercube and its noisy responses."""
    X = qmc.LatinHypercube(d, seed=rng).random(n)
    return X, g_function(X) + 0.2 * rng.standard_normal(n)


def show_indices(indices):
    print((100 * indices[indices > 1e-4]).round(2).to_string())
