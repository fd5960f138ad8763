"""Fits each method again and again on new data, and fails if the process keeps growing.

python tests/stress/leaks.py [FITS]
"""

import gc
import sys
import tempfile
import threading
import warnings
from unittest.mock import patch

import numpy as np
import psutil

import rkhsmetamod as rk


def cran(X, y):
    res = rk.RKHSMetMod(y, X, "matern", 2, [0.01, 0], 32)
    rk.SI_emp(res, rk.PredErr(X, X, y, 1, [0.01, 0], res, "matern", 2))
    Kv = rk.calc_Kv(X, "brownian", 2, verbose=False)
    rk.RKHSgrplasso(y, Kv, rk.mu_max(y, Kv["kv"]) / 32)


def saved(X, y):
    """Inferred ranges seldom differ, and would still be filling the cache of bases. `own_laws` turns that over."""
    with tempfile.TemporaryDirectory() as folder:
        rk.save(rk.RKHSRegressor(inputs=(0, 1)).fit(X, y), f"{folder}/model")
        rk.load(f"{folder}/model").predict(X)


def own_laws(X, y):
    rk.RKHSRegressor(kernel="gaussian", inputs={0: "empirical"}).fit(X, y)


def campaign(X, y):
    rk.KnowledgeGradient(X, X=X[:8], y=y[:8], update="published").ask()


def by_neighbours(X, y):
    with patch("rkhsmetamod.models.kriging.routes.EXACT_RUNS", 20):
        rk.KrigingRegressor("matern52").fit(X, y).predict(X, return_std=True)


def dependent(X, y):
    rk.analyze(X, y, (0, 1), dependence=[[1, 0.5], [0.5, 1]])


# Each job, and its rows. Above 100 the engine works at low rank, and above 5,000 it streams.
JOBS = {
    "CRAN functions": (cran, 120),
    "RKHSRegressor, saved": (saved, 120),
    "RKHSRegressor, new laws": (own_laws, 120),
    "RKHSRegressor, streamed": (rk.RKHSRegressor(max_order=1, inputs=(0, 1)).fit, 5100),
    "RKHSRegressorCV": (rk.RKHSRegressorCV([0.1, 0.01], 0, cv=2).fit, 30),
    "KrigingRegressor": (rk.KrigingRegressor("matern", "lasso").fit, 20),
    "hierarchical": (rk.HierarchicalKernelRegressor(0.01).fit, 30),
    "sail": (lambda X, y: rk.SailClassifier(lambdas=3, cv=False).fit(X, y > np.median(y)), 40),
    "KnowledgeGradient": (campaign, 30),
    "analyze": (lambda X, y: rk.analyze(X, y, method=rk.KrigingRegressor("matern")), 12),
}
# These take a second or so, and each fits many models. They are repeated a tenth as often.
LONG_JOBS = {
    "kriging by neighbours": (by_neighbours, 40),
    "the default campaign": (lambda X, y: rk.KnowledgeGradient(X, X=X[:8], y=y[:8]).ask(), 30),
    "the blend, dependent": (dependent, 20),
    "curves": (lambda X, y: rk.analyze(X, np.outer(y, [1, 2, 3]) + X[:, :1], (0, 1), over=[0, 1, 2]), 12),
}


def repeat(name, seeds):
    job, n = (JOBS | LONG_JOBS)[name]
    for seed in seeds:
        X = np.random.default_rng(seed).random((n, 2))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            job(X, np.sin(3 * X[:, 0]) + X[:, 0] * X[:, 1])


def holdings():
    """Resident bytes, Python's blocks of memory, threads and open files."""
    gc.collect()
    process = psutil.Process()
    return np.array([process.memory_info().rss, sys.getallocatedblocks(), threading.active_count(), process.num_fds()])


def main(most_fits):
    failed = False
    for name in JOBS | LONG_JOBS:
        first, fits = (200, most_fits) if name in JOBS else (20, most_fits // 10)
        repeat(name, range(first))  # caches and the allocator's pools fill first
        before = holdings()
        repeat(name, range(first, first + fits))
        size, blocks, threads, files = holdings() - before
        leaks = bool(size > 8e6 or blocks > 2 * most_fits or threads > 2 or files > 0)
        print(f"{name:24} {size / 1e6:+6.2f} MB, {blocks:+6} blocks after {fits} fits{'  LEAKS' * leaks}", flush=True)
        failed |= leaks
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1000))
