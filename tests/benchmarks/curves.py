"""Errors and coverage for curves: `analyze(over=)` beside 12 principal components with scikit-learn's Gaussian process.

`indices` is the sum over inputs of |S1 - true| + |ST - true|, and `missed` the share of new curves' variance that is
not predicted. Coverage is of the 95% intervals: over all points, at each point, and of the predictions' bands. The last
two count each point by its spacing and its standard deviation, since quiet stretches are easy to cover.
"""

import argparse
import sys
import time
import warnings

import curve_simulators
import numpy as np
import pandas as pd
from accuracy import gaussian_process, new_points
from scipy.stats import qmc
from sklearn.decomposition import PCA

import rkhsmetamod as rk


def variances(function, d, n):
    """Of the whole at each point; and of each input alone and in all, by Saltelli's and Jansen's estimators."""
    A, B = np.hsplit(qmc.Sobol(2 * d, seed=1).random(n), 2)
    first, second = function(A), function(B)
    changes = (function(np.where(np.arange(d) == a, B, A)) - first for a in range(d))
    parts = [[np.mean((second - second.mean(0)) * change, 0), np.mean(change**2, 0) / 2] for change in changes]
    return np.vstack([first, second]).var(axis=0), np.swapaxes(parts, 0, 1)


def plain_tool(U, Y):
    components = PCA(12, svd_solver="full").fit(Y)
    processes = [gaussian_process(U, scores) for scores in components.transform(Y).T]
    return lambda X: components.inverse_transform(np.transpose([predict(X) for predict in processes]))


def inside(table, truth):
    low, high = (table[[f"S1_{end}", f"ST_{end}"]].to_numpy().T for end in ("low", "high"))
    return (low - 1e-3 <= truth) & (truth <= high + 1e-3)  # the truth is sampled too


def measure(simulator, t, d, n, noise, seeds, with_peer):
    weights = np.diff(np.r_[t[0], (t[1:] + t[:-1]) / 2, t[-1]])
    whole, parts = variances(lambda U: simulator(U, t), d, 2**16)
    truth, new = parts @ weights / (whole @ weights), new_points(d)
    curves, emphasis = simulator(new, t), weights * np.sqrt(whole) / (weights @ np.sqrt(whole))
    shares = np.divide(parts, whole, out=np.zeros_like(parts), where=whole > 0).swapaxes(1, 2).reshape(2, -1)
    for seed in range(seeds):
        U = qmc.LatinHypercube(d, seed=100 + seed).random(n)
        Y = simulator(U, t) + noise * np.sqrt(whole.mean()) * np.random.default_rng(seed).standard_normal((n, len(t)))
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            result = rk.analyze(U, Y, (0, 1), over=t)
        row, (predicted, std) = {"seconds": time.process_time() - start}, result.model.predict(new, return_std=True)
        row |= {
            "indices": np.abs(result.indices[["S1", "ST"]].to_numpy().T - truth).sum(),
            "missed": np.mean((predicted - curves) ** 2, axis=0) @ weights / (whole @ weights),
            "1 - Q2": result.unexplained,
            "width": np.mean(result.indices["ST_high"] - result.indices["ST_low"]),
            "overall": inside(result.indices, truth).mean(),
            "pointwise": inside(result.pointwise, shares).reshape(2, -1, d).mean(axis=(0, 2)) @ emphasis,
            "bands": np.mean(np.abs(predicted - curves) <= 1.96 * std, axis=0) @ emphasis,
        }
        if with_peer:
            its_whole, its_parts = variances(peer := plain_tool(U, Y), d, 2**12)
            row["peer's indices"] = np.abs(its_parts @ weights / (its_whole @ weights) - truth).sum()
            row["peer's missed"] = np.mean((peer(new) - curves) ** 2, axis=0) @ weights / (whole @ weights)
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["development", "held-out"])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    suite = curve_simulators.DEVELOPMENT if options.suite == "development" else curve_simulators.HELD_OUT
    rows = {}
    for name, case in suite.items():
        rows[name] = pd.DataFrame(measure(*case, options.seeds, not options.no_peer)).mean()
        print(name, rows[name].round(4).to_dict(), file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).T
    table.loc["mean"], table.loc["geometric mean"] = table.mean(), np.exp(np.log(table).mean())
    print(table.to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    main()
