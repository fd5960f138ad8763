"""Errors in the Sobol indices: `analyze` beside OpenTURNS, scikit-learn and SALib, on functions of uqtestfuns.

A fit's error is the sum over inputs of |S1 - true| + |ST - true|. Needs: pip install openturns SALib uqtestfuns.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import uqtestfuns
from accuracy_peers import PEERS, saltelli
from scipy.stats import qmc

import rkhsmetamod as rk

FLOOR = 0.005  # errors below this are all equally good
# function, inputs (where it takes any number), runs, noise as a share of the standard deviation
CASES = [
    ("OTLCircuit", None, 50, 0),
    ("WingWeight", None, 80, 0),
    ("RobotArm", None, 160, 0),
    ("SobolLevitan", 6, 80, 0),
    ("BratleyD", 8, 80, 0),
    ("BratleyA", 4, 100, 0),
    ("GenzDiscontinuous", 4, 120, 0),
    ("GenzCornerPeak", 4, 80, 0),
    ("MorrisM", 8, 120, 0.1),
    ("LinkletterDecCoeffs", None, 60, 0.4),
    ("Moon3D", None, 40, 0.2),
    ("Flood", None, 80, 0),
    ("Sulfur", None, 120, 0),
    ("Welch20D", None, 120, 0),
    ("Franke1", None, 40, 0),
    ("Friedman6D", None, 300, 0.3),
    ("Ishigami", None, 300, 0.3),
    ("SobolGStar", 4, 300, 0),
]


def on_unit_cube(name, d):
    function = getattr(uqtestfuns, name)(**({"input_dimension": d} if d else {}))
    marginals = function.prob_input.marginals

    def evaluate(U):
        values = function(np.column_stack([law.icdf(u) for law, u in zip(marginals, U.T, strict=True)]))
        return values if values.ndim == 1 else values[:, 0]

    return evaluate, len(marginals)


def error_of(indices, case):
    return float(np.abs(np.array(indices) - [case["S1"], case["ST"]]).sum())


def record_peers(path, replicates):
    """The designs, the true indices and the peers' errors. They are kept, so a run that is stopped can go on."""
    suite = json.loads(path.read_text()) if path.exists() else {}
    for seed, (name, d, n, noise) in enumerate(CASES):
        function, d = on_unit_cube(name, d)
        if name not in suite:
            first, total = saltelli(function, d, 2**16)
            suite[name] = {"S1": first.tolist(), "ST": total.tolist(), "runs": []}
        case = suite[name]
        while len(case["runs"]) < replicates:
            rng = np.random.default_rng([seed, len(case["runs"])])
            X = qmc.LatinHypercube(d, seed=rng).random(n)
            y = function(X)
            y += noise * y.std() * rng.standard_normal(n)
            errors = {peer: error_of(fit(X, y), case) for peer, fit in PEERS.items()}
            case["runs"].append({"X": X.tolist(), "y": y.tolist(), "error": errors})
            path.write_text(json.dumps(suite))
    return suite


def score(case):
    errors, covered = [], []
    for run in case["runs"]:
        table = rk.analyze(np.array(run["X"]), run["y"], inputs=(0, 1)).indices
        errors.append({"ours": error_of([table["S1"], table["ST"]], case), **run["error"]})
        for key in ("S1", "ST"):
            truth = np.array(case[key])
            covered += list(((table[f"{key}_low"] <= truth) & (truth <= table[f"{key}_high"]))[truth > 0.01])
    row = pd.DataFrame(errors).mean()
    ratio = max(row["ours"], FLOOR) / max(row.drop("ours").min(), FLOOR)
    return {"d": len(table), "n": len(run["y"]), **row, "ratio": ratio, "covered": np.mean(covered)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cache", type=Path, help="a JSON file in which to keep the designs and the peers' errors")
    parser.add_argument("--replicates", type=int, default=4)
    parser.add_argument("--peers-only", action="store_true")
    options = parser.parse_args()
    suite = record_peers(options.cache, options.replicates)
    if not options.peers_only:
        warnings.simplefilter("ignore")
        table = pd.DataFrame({name: score(case) for name, case in suite.items()}).T
        print(table.to_string(float_format="{:.3g}".format))
        print(
            f"geometric mean ratio {np.exp(np.log(table['ratio']).mean()):.2f}; covered {table['covered'].mean():.0%}"
        )


if __name__ == "__main__":
    main()
