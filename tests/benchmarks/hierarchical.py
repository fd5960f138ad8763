"""Hierarchical kernel learning on section 6.2 of Bach (2009).

python tests/benchmarks/hierarchical.py errors [P ...]    test errors, beside three other methods
python tests/benchmarks/hierarchical.py paths [P ...]     the time and memory of one path, on one thread
"""

import sys
import warnings

import numpy as np
from scipy import linalg, stats
from sklearn.ensemble import GradientBoostingRegressor
from timing import peak_megabytes, seconds, yardstick

from rkhsmetamod import HierarchicalKernelRegressor, RKHSRegressorCV
from rkhsmetamod._threads import engine
from rkhsmetamod.core.estimators.losses import SquaredLoss
from rkhsmetamod.core.kernels.choice import bases_for
from rkhsmetamod.data.encoding import encode
from rkhsmetamod.data.input_table import InputTable
from rkhsmetamod.models.hierarchical.solver.search import ActiveSetLimits
from rkhsmetamod.models.hierarchical.tuning import Fold, walk_path

N = 1000
TRAIN, TUNE, TEST = np.split(np.arange(4 * N), [N, 2 * N])


def cross_products(p, seed=0):
    """y has variance 1, of which a fifth is noise."""
    rng = np.random.default_rng(seed)
    covariance = stats.wishart(2 * p, np.eye(p)).rvs(random_state=rng)
    spreads = np.sqrt(covariance.diagonal())
    X = rng.multivariate_normal(np.zeros(p), covariance / np.outer(spreads, spreads), 4 * N, method="cholesky")
    f = sum(X[:, i] * X[:, j] for i in range(4) for j in range(i))
    y = f + f.std() / 2 * rng.normal(size=len(f))
    return X, (y - y.mean()) / y.std()


def error(predicted, y):
    return np.mean((predicted - y) ** 2)


def best_lambda(X, y, **settings):
    """One path on the training rows, as cross-validation walks it, scored on the tuning rows."""
    model = HierarchicalKernelRegressor(**settings)
    with engine():
        model.inputs_ = InputTable(X[TRAIN]).laws
        points, _ = model._grid_points(encode(X[: 2 * N], model.inputs_))
        folds, limits = (
            [Fold.of(points, SquaredLoss(y), TRAIN, TUNE)],
            ActiveSetLimits(model.tol, model.max_iter, model.max_kernels),
        )
        lams = model._lambda_path(points, model.beta)
        path = walk_path(folds, lams, model.beta, limits, stop_early=True, n_jobs=None, advance=lambda share: None)
    return path["lam"][path["error"].argmin()]


def hierarchical(X, y, **settings):
    model = HierarchicalKernelRegressor(best_lambda(X, y, **settings), **settings)
    return model.fit(X[TRAIN], y[TRAIN]).predict(X[TEST])


def ridge(X, y):
    """On the sum of all the default's kernels, with their variance tuned as well as the penalty."""
    laws = InputTable(X[TRAIN]).laws
    variances = np.array([0.5, 4, 16]) / X.shape[1]
    full = np.ones((len(variances), len(X), N))
    for basis, column in zip(bases_for(laws, "matern", 1.0), encode(X, laws).T, strict=True):
        points = basis.kernel.locate(column)
        for rows in (slice(start, start + 40) for start in range(0, len(X), 40)):
            full[:, rows] *= 1 + variances[:, None, None] / basis.trace * basis.kernel.matrix(points[rows], points[:N])
    candidates = []
    for matrix in full:
        values, vectors = linalg.eigh(matrix[TRAIN], driver="evd")
        ridges = values.mean() * np.logspace(-5, 3, 25)
        candidates += list((matrix @ (vectors @ ((y[TRAIN] @ vectors) / (values + ridges[:, None])).T)).T)
    return min(candidates, key=lambda predicted: error(predicted[TUNE], y[TUNE]))[TEST]


def additive(X, y):
    return RKHSRegressorCV(np.logspace(-1, -2.5, 5), 0, max_order=1, tol=1e-2).fit(X[TRAIN], y[TRAIN]).predict(X[TEST])


def boosting(X, y):
    """With the depth and the number of trees tuned."""
    candidates = []
    for depth in (3, 6):
        model = GradientBoostingRegressor(n_estimators=200, max_depth=depth, subsample=0.5, random_state=0)
        candidates += model.fit(X[TRAIN], y[TRAIN]).staged_predict(X)
    return min(candidates, key=lambda predicted: error(predicted[TUNE], y[TUNE]))[TEST]


def errors(p):
    X, y = cross_products(p)
    methods = (hierarchical, ridge, additive, boosting)
    return "  ".join(f"{method.__name__} {error(method(X, y), y[TEST]):.3f}" for method in methods)


def paths(p):
    X, y = cross_products(p)
    with engine(max_threads=1):
        spent = seconds(lambda: best_lambda(X, y))
    return f"{spent:.1f} s, {spent / yardstick():.0f} yardsticks, peak {peak_megabytes():.0f} MB"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*(extrapolates|without a certificate)")
    task = {task.__name__: task for task in (errors, paths)}[sys.argv[1]]
    for p in map(int, sys.argv[2:] or 2 ** np.arange(3, 9)):
        print(f"p = {p}: {task(p)}", flush=True)
