"""How often `analyze`'s 95% intervals hold the true indices above 0.01: twelve functions, nine kinds of design."""

import argparse
import warnings

import numpy as np
import pandas as pd
import timing  # noqa: F401  (it finds `support`)
from development_simulators import SIMULATORS
from joblib import Parallel, delayed

# isort: split
from support.design_kinds import DESIGNS, GOOD
from support.indices import ishigami, true_indices
from support.problems import g_function

import rkhsmetamod as rk

RUNS = 72


NAMES = """heat_exchanger reinsurance_layer laser_power solar_autonomy drum_runaway oil_line_friction
coating_reflectance effluent_ph crack_life brake_temperature"""
FUNCTIONS = {name: SIMULATORS[name] for name in NAMES.split()}
FUNCTIONS |= {"ishigami": (ishigami, 3, RUNS, 0), "g_function": (g_function, 5, RUNS, 0.1)}


def trials(name, kinds, seed):
    function, d, _, noise = FUNCTIONS[name]
    truth, rows = np.concatenate(true_indices(function, d)), []
    for kind in kinds:
        rng = np.random.default_rng([seed, list(FUNCTIONS).index(name), list(DESIGNS).index(kind)])
        U = DESIGNS[kind](RUNS, d, rng)
        y = function(U)
        with warnings.catch_warnings(action="ignore"):
            result = rk.analyze(U, y + noise * y.std() * rng.standard_normal(len(y)), inputs=(0, 1))
        low, high = (np.r_[result.indices[f"S1_{end}"], result.indices[f"ST_{end}"]] for end in ("low", "high"))
        alarms = [text for text in result.warnings if not text.startswith("The fit is poor")]
        held = ((low <= truth) & (truth <= high))[truth > 0.01]
        rows.append((kind, name, held.sum(), len(held), np.mean(high - low), bool(alarms), result.q2))
    return pd.DataFrame(rows, columns=["design", "function", "held", "indices", "width", "warned", "q2"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--each", action="store_true", help="print every fit")
    options = parser.parse_args()
    table = pd.concat(Parallel(-1)(delayed(trials)(name, options.designs, options.seed) for name in FUNCTIONS))
    if options.each:
        print(table.sort_values("design", kind="stable").to_string(index=False, float_format="{:.3f}".format))
    by_design = table.groupby("design", sort=False)
    summary = by_design[["width", "warned"]].mean().assign(covered=by_design["held"].sum() / by_design["indices"].sum())
    print(summary.to_string(float_format="{:.3f}".format))
    good = table[table["design"].isin(GOOD)]
    print(f"false alarms on good designs: {good['warned'].sum()} of {len(good)}")
