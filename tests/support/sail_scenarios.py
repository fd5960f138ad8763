"""The five simulation scenarios of Bhatnagar, Yang and Greenwood (2018), section 3.2."""

import numpy as np
from scipy.special import ndtr, ndtri

SCENARIOS = {
    "1a": "strong heredity",
    "1b": "weak heredity",
    "1c": "interactions only",
    "2": "linear",
    "3": "main effects only",
}


def cut_normal(rng, low, high, shape):
    return ndtri(rng.uniform(ndtr(low), ndtr(high), shape))


def true_terms(scenario, X):
    """Each term's values. The exposure is the last column of X."""
    (a, b, c, d), e, name = X[:, :4].T, X[:, -1], f"x{X.shape[1]}"
    sine, cosine = np.sin(2 * np.pi * d), np.cos(2 * np.pi * d)
    f3 = 4 * np.sin(2 * np.pi * c) / (2 - np.sin(2 * np.pi * c))
    f4 = 6 * (0.1 * sine + 0.2 * cosine + 0.3 * sine**2 + 0.4 * cosine**3 + 0.5 * sine**3)
    f = [5 * a, 3 * (b + 1), 4 * c, 6 * (d - 2)] if scenario == "2" else [5 * a, 3 * (2 * b - 1) ** 2, f3, f4]
    terms = {f"x{j + 1}": f[j] for j in range({"1b": 2, "1c": 0}.get(scenario, 4))}
    if scenario != "1c":
        terms[name] = 2 * e
    if scenario != "3":
        terms |= {f"x3:{name}": e * f[2], f"x4:{name}": e * f[3]}
    return terms


def simulate(scenario, n, p, seed):
    """X, with the exposure after its p other columns; y, at a signal-to-noise ratio of 2; the true terms' names."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([cut_normal(rng, 0, 1, (n, p)), cut_normal(rng, -1, 1, n)])
    terms = true_terms(scenario, X)
    signal = sum(terms.values())
    return X, signal + np.sqrt(signal.var() / 2) * rng.standard_normal(n), set(terms)
