"""`analyze` on inputs with tails, beside scikit-learn's Gaussian process on the inputs' normal scores.

The scores are those of accuracy.py. Designs are Latin hypercubes under the input laws, and so are the new points.
"""

import argparse
import json
import time
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import FLOOR, error_of, gaussian_process, missed_by, saltelli
from joblib import Parallel, delayed
from scipy import special, stats

import rkhsmetamod as rk

LEAST_MISSED = 1e-5  # of the variance; smaller errors are all equally good
TRUTH_ERROR = 0.002  # of the true indices, which are sampled


def values_of(laws, U):
    return np.column_stack([law.ppf(u) for law, u in zip(laws, U.T, strict=True)])


def new_points(d):
    return stats.qmc.LatinHypercube(d, seed=7).random(4000)


def record_peer(simulators, path, replicates):
    """The designs, the truth and the peer's errors. They are kept, so a run that is stopped can go on."""
    suite = json.loads(path.read_text()) if path.exists() else {}
    for seed, (name, (function, laws, n, noise)) in enumerate(simulators.items()):
        d = len(laws)
        if name not in suite:
            truth = stats.sobol_indices(func=lambda X, f=function: f(X.T), n=2**18, dists=laws, rng=0)
            y_new = function(values_of(laws, new_points(d))).tolist()
            suite[name] = {
                "S1": truth.first_order.tolist(),
                "ST": truth.total_order.tolist(),
                "y_new": y_new,
                "runs": [],
            }
        case = suite[name]
        while len(case["runs"]) < replicates:
            rng = np.random.default_rng([seed, len(case["runs"])])
            U = stats.qmc.LatinHypercube(d, seed=rng).random(n)
            X = values_of(laws, U)
            y = function(X) + noise * np.std(case["y_new"]) * rng.standard_normal(n)
            predict = gaussian_process(special.ndtri(U), y)
            error = error_of(saltelli(lambda U, f=predict: f(special.ndtri(U)), d, 2**13), case)
            missed = missed_by(predict(special.ndtri(new_points(d))), case)
            case["runs"].append({"X": X.tolist(), "y": y.tolist(), "error": error, "missed": missed})
            path.write_text(json.dumps(suite))
    return suite


def score(case, laws, declared):
    rows, truth, new = [], np.r_[case["S1"], case["ST"]], values_of(laws, new_points(len(laws)))
    for run in case["runs"]:
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            result = rk.analyze(np.array(run["X"]), run["y"], laws if declared else None)
            seconds = time.process_time() - start
            table, (mean, sd) = result.indices, result.model.predict(new, return_std=True)
        low, high = (np.r_[table[f"S1_{end}"], table[f"ST_{end}"]] for end in ("low", "high"))
        rows.append(
            {
                "ours": error_of([table["S1"], table["ST"]], case),
                "peer": run["error"],
                "ours missed": missed_by(mean, case),
                "peer missed": run["missed"],
                "1 - Q2": 1 - result.q2,
                "width": np.sum(high - low),
                "held": np.mean(((low - TRUTH_ERROR <= truth) & (truth <= high + TRUTH_ERROR))[truth > 0.01]),
                "bands": np.mean(np.abs(mean - case["y_new"]) <= 1.96 * sd + 1e-6 * np.std(case["y_new"])),
                "warned": bool(result.warnings),
                "seconds": seconds,
            }
        )
    return {"d": len(laws), "n": len(run["y"]), "indices": np.sum(truth > 0.01), **pd.DataFrame(rows).mean()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulators", choices=["development", "held_out"])
    parser.add_argument("cache", type=Path, help="a JSON file in which to keep the designs and the peer's errors")
    parser.add_argument("--replicates", type=int, default=3)
    parser.add_argument("--inferred", action="store_true", help="do not tell analyze the laws")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    simulators = import_module(f"{options.simulators}_tails").SIMULATORS
    suite = record_peer(simulators, options.cache, options.replicates)
    jobs = (delayed(score)(case, simulators[name][1], not options.inferred) for name, case in suite.items())
    table = pd.DataFrame(Parallel(options.jobs)(jobs), list(suite))
    peer = table["peer"].clip(lower=FLOOR)
    table["ratio"], table["width"] = table["ours"].clip(lower=FLOOR) / peer, table["width"] / peer
    table["prediction"] = table["ours missed"].clip(lower=LEAST_MISSED) / table["peer missed"].clip(lower=LEAST_MISSED)
    print(table.to_string(float_format="{:.3g}".format))
    print("geometric means:", np.exp(np.log(table[["ratio", "prediction", "width"]]).mean()).round(2).to_dict())
    held = np.average(table["held"], weights=table["indices"])
    print(f"intervals cover {held:.1%}, bands {table['bands'].mean():.1%}; {table['warned'].mean():.0%} of fits warn")
