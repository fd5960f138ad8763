"""Designs, true indices, and checks of a result against them."""

import numpy as np
from scipy import stats
from scipy.stats import qmc


def hypercube(n, d, seed=0):
    return qmc.LatinHypercube(d, seed=np.random.default_rng(seed)).random(n)


def ishigami(U):
    """On the unit cube."""
    X = np.pi * (2 * U - 1)
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def true_indices(function, d, n=2**16):
    """S1 and ST under uniform laws on the unit cube."""
    result = stats.sobol_indices(
        func=lambda X: function(X.T), n=n, dists=[stats.uniform()] * d, random_state=np.random.default_rng(0)
    )
    return result.first_order, result.total_order


def covers(result, S1, ST, widest=None):
    """`widest` bounds the intervals. Leave it out only where the runs leave the indices wide open."""
    table = result.indices
    for key, truth in (("S1", np.asarray(S1)), ("ST", np.asarray(ST))):
        missed = ~((table[f"{key}_low"] - 0.02 <= truth) & (truth <= table[f"{key}_high"] + 0.02))
        assert widest is None or (table[f"{key}_high"] - table[f"{key}_low"]).max() < widest
        for name, value in zip(table.index[missed], truth[missed.to_numpy()], strict=True):
            low, high = table.loc[name, [f"{key}_low", f"{key}_high"]]
            raise AssertionError(f"{key} of {name} is {value:.3f}, outside [{low:.3f}, {high:.3f}]")


def near(values, truth, tolerance):
    assert np.abs(np.asarray(values, float) - truth).max() <= tolerance, f"{np.round(list(values), 3)}, not {truth}"


def warns(result, *words):
    assert any(all(word in text for word in words) for text in result.warnings), f"warnings: {result.warnings}"
