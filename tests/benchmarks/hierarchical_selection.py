"""What the hierarchical estimators select with their defaults. It also runs on release 1.0.0, for comparison.

python tests/benchmarks/hierarchical_selection.py consistency   how often the exact set is found, as the runs grow
python tests/benchmarks/hierarchical_selection.py problems      the inputs kept and the error, on problems of six kinds
"""

import sys
import time
import warnings

import numpy as np
from scipy import special, stats

from rkhsmetamod import HierarchicalKernelClassifier, HierarchicalKernelRegressor

# name: runs, inputs, correlation, noise over the spread of f (None for two classes), f, the inputs of f
PROBLEMS = {
    "Ishigami": (200, 20, 0, 0.1, lambda X: ishigami(*np.pi * X[:, :3].T), {0, 1, 2}),
    "no main effects": (250, 24, 0, 0.3, lambda X: X[:, 4] * X[:, 9] - X[:, 9] * np.sin(2 * X[:, 20]), {4, 9, 20}),
    "correlated": (200, 20, 0.9, 0.2, lambda X: np.exp(X[:, 3]) * X[:, 10] + X[:, 16] ** 2, {3, 10, 16}),
    "fading": (200, 16, 0, 0.1, lambda X: np.sin(2 * X) @ 0.6 ** np.arange(16), set(range(16))),
    "noise alone": (150, 20, 0, 1, lambda X: 0 * X[:, 0], set()),
    "two classes": (300, 20, 0, None, lambda X: 8 * (X[:, 2] ** 2 + X[:, 7] ** 2 - 0.6), {2, 7}),
}


def ishigami(a, b, c):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def design(rng, n, d, correlation):
    """Uniform on [-1, 1], from normal scores whose correlation falls geometrically with the columns' distance."""
    matrix = correlation ** np.abs(np.subtract.outer(range(d), range(d)))
    return 2 * stats.norm.cdf(rng.multivariate_normal(np.zeros(d), matrix, n, method="cholesky")) - 1


def consistency():
    for n in (50, 100, 200):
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


def problems():
    for name, (n, d, correlation, noise, function, true) in PROBLEMS.items():
        rng = np.random.default_rng(0)
        X, new = design(rng, n, d, correlation), design(rng, 2000, d, correlation)
        f, truth, start = function(X), function(new), time.process_time()
        if noise is None:
            model = HierarchicalKernelClassifier(inputs=[(-1, 1)] * d).fit(X, rng.logistic(size=n) < f)
            predicted, truth = model.predict_proba(new)[:, 1], special.expit(truth)
        else:
            y = f + noise * (f.std() or 1) * rng.normal(size=n)
            model = HierarchicalKernelRegressor(inputs=[(-1, 1)] * d).fit(X, y)
            predicted = model.predict(new)
        inputs, error = set(model.selected_inputs_), np.mean((predicted - truth) ** 2) / (truth.var() or 1)
        counts = f"{len(inputs & true)} of {len(true)} true, {len(inputs - true)} false"
        print(f"{name}: {counts}, error {error:.2g}, {time.process_time() - start:.0f} s", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*without a certificate")
    {"consistency": consistency, "problems": problems}[sys.argv[1]]()
