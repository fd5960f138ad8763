"""Errors in the Sobol indices and the predictions: `analyze` beside scikit-learn's Gaussian process, on simulators.

A fit's error is the sum over inputs of |S1 - true| + |ST - true|.
"""

import argparse
import json
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

import rkhsmetamod as rk

FLOOR = 0.005  # errors below this are all equally good


def saltelli(function, d, n):
    uniforms = [stats.uniform()] * d
    result = stats.sobol_indices(func=lambda X: function(X.T), n=n, dists=uniforms, rng=np.random.default_rng(0))
    return result.first_order, result.total_order


def gaussian_process(X, y):
    """Matern 5/2 with a length scale an input, plus noise."""
    kernel = ConstantKernel() * Matern(np.ones(X.shape[1]), (1e-2, 1e3), nu=2.5) + WhiteKernel(1e-2, (1e-10, 1))
    with warnings.catch_warnings(action="ignore"):
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y).predict


def new_points(d):
    return np.random.default_rng(7).random((1000, d))


def error_of(indices, case):
    return float(np.abs(np.array(indices) - [case["S1"], case["ST"]]).sum())


def missed_by(predicted, case):
    return float(np.mean((predicted - case["y_new"]) ** 2) / np.var(case["y_new"]))


def record_peer(simulators, path, replicates):
    """The designs, the truth and the peer's errors. They are kept, so a run that is stopped can go on."""
    suite = json.loads(path.read_text()) if path.exists() else {}
    for seed, (name, (function, d, n, noise)) in enumerate(simulators.items()):
        if name not in suite:
            first, total = saltelli(function, d, 2**17)
            suite[name] = {
                "S1": first.tolist(),
                "ST": total.tolist(),
                "y_new": function(new_points(d)).tolist(),
                "runs": [],
            }
        case = suite[name]
        while len(case["runs"]) < replicates:
            rng = np.random.default_rng([seed, len(case["runs"])])
            X = stats.qmc.LatinHypercube(d, seed=rng).random(n)
            y = function(X)
            y += noise * y.std() * rng.standard_normal(n)
            predict = gaussian_process(X, y)
            error, missed = error_of(saltelli(predict, d, 2**13), case), missed_by(predict(new_points(d)), case)
            case["runs"].append({"X": X.tolist(), "y": y.tolist(), "error": {"gp": error}, "missed": {"gp": missed}})
            path.write_text(json.dumps(suite))
    return suite


def rows_of_all_runs(job, simulators, description):
    """Read the command line, call `job(name, case, run)` on every recorded design, and join the rows it returns."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cache", type=Path, help="the JSON file of accuracy.py")
    parser.add_argument("--replicates", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    suite = record_peer(simulators, options.cache, options.replicates)
    jobs = (delayed(job)(name, case, run) for name, case in suite.items() for run in case["runs"])
    return [row for rows in Parallel(options.jobs)(jobs) for row in rows]


def score(case):
    rows, truth = [], np.r_[case["S1"], case["ST"]]
    for run in case["runs"]:
        with warnings.catch_warnings(action="ignore"):
            result = rk.analyze(np.array(run["X"]), run["y"], inputs=(0, 1))
        table, (mean, sd) = result.indices, result.model.predict(new_points(len(case["S1"])), return_std=True)
        low, high = (np.r_[table[f"S1_{end}"], table[f"ST_{end}"]] for end in ("low", "high"))
        rows.append(
            {
                "ours": error_of([table["S1"], table["ST"]], case),
                "peer": run["error"]["gp"],
                "ours missed": missed_by(mean, case),
                "peer missed": run["missed"]["gp"],
                "width": np.sum(high - low),
                "held": np.sum(((low <= truth) & (truth <= high))[truth > 0.01]),
                "bands": np.mean(np.abs(mean - case["y_new"]) <= 1.96 * sd + 1e-6 * np.std(case["y_new"])),
                "alarms": bool(result.warnings) and result.q2 >= 0.8,
            }
        )
    return {"d": len(table), "n": len(run["y"]), "indices": np.sum(truth > 0.01), **pd.DataFrame(rows).mean()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulators", choices=["development", "held_out"])
    parser.add_argument("cache", type=Path, help="a JSON file in which to keep the designs and the peer's errors")
    parser.add_argument("--replicates", type=int, default=3)
    options = parser.parse_args()
    suite = record_peer(import_module(f"{options.simulators}_simulators").SIMULATORS, options.cache, options.replicates)
    table = pd.DataFrame(Parallel(-1)(delayed(score)(case) for case in suite.values()), list(suite))
    table["ratio"] = table["ours"].clip(lower=FLOOR) / table["peer"].clip(lower=FLOOR)
    table["prediction"], table["width"] = table["ours missed"] / table["peer missed"], table["width"] / table["peer"]
    print(table.to_string(float_format="{:.3g}".format))
    print("geometric means:", np.exp(np.log(table[["ratio", "prediction", "width"]]).mean()).round(2).to_dict())
    print(f"intervals cover {table['held'].sum() / table['indices'].sum():.1%}, bands {table['bands'].mean():.1%}")
