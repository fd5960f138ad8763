"""How often hierarchical kernel learning finds the exact set of inputs with its defaults, over 20 seeds.

python tests/benchmarks/hierarchical_selection.py [RUNS ...]
"""

import sys

import numpy as np
from scipy import stats

from rkhsmetamod import HierarchicalKernelRegressor


def design(rng, n, d, correlation):
    """Uniform on [-1, 1], from normal scores whose correlation falls geometrically with the columns' distance."""
    matrix = correlation ** np.abs(np.subtract.outer(range(d), range(d)))
    return 2 * stats.norm.cdf(rng.multivariate_normal(np.zeros(d), matrix, n, method="cholesky")) - 1


def consistency(sizes):
    for n in sizes:
        for correlation in (0, 0.8):
            found = []
            for seed in range(20):
                rng = np.random.default_rng([seed, n])
                X = design(rng, n, 12, correlation)
                f = 2 * X[:, 1] * X[:, 5] + np.sin(2 * X[:, 9]) / 2
                model = HierarchicalKernelRegressor(inputs=[(-1, 1)] * 12)
                found.append(set(model.fit(X, f + 0.5 * f.std() * rng.normal(size=n)).selected_inputs_))
            exact, whole = found.count({1, 5, 9}), sum(inputs >= {1, 5, 9} for inputs in found)
            false = np.mean([len(inputs - {1, 5, 9}) for inputs in found])
            print(f"n = {n}, correlation {correlation}: {exact} exact, {whole} with all, {false:.2f} false", flush=True)


if __name__ == "__main__":
    consistency(map(int, sys.argv[1:] or (50, 100)))
