"""Times the paper's benchmark job on a held-out simulator: the CRAN package, a dense port and ours, in one run."""

import argparse
import shutil
import subprocess
import tempfile

import numpy as np
import pandas as pd
from held_out_simulators import portion_bacteria
from threadpoolctl import threadpool_limits
from timing import seconds, yardstick

# isort: split
from support import dense
from support.indices import hypercube

import rkhsmetamod as rk

GAMMA, FRC = [0.01, 0], [128]
JOBS = [("matern", 100), ("matern", 200), ("matern", 500), ("matern", 1000), ("matern", 5000), ("brownian", 500)]
R_JOB = """
if (!requireNamespace("RKHSMetaMod", quietly = TRUE)) { cat("NaN"); quit() }
a <- commandArgs(TRUE); runs <- as.matrix(read.table(a[1]))
cat(system.time(RKHSMetaMod::RKHSMetMod(runs[, 1], runs[, -1], a[2], 3, c(0.01, 0), 128))[["elapsed"]])
"""


def problem(n, seed=0):
    """The engine was tuned on the paper's g-function, so this takes another, with noise of a tenth of its spread."""
    y = portion_bacteria(X := hypercube(n, 10, seed))
    return X, y / y.std() + 0.1 * np.random.default_rng(seed).standard_normal(n)


def ours(X, y, kernel):
    return rk.SI_emp(rk.RKHSMetMod(y, X, kernel, 3, GAMMA, FRC))


def step_by_step(X, y, kernel):
    Kv = rk.calc_Kv(X, kernel, 3, verbose=False)
    mu = rk.mu_max(y, Kv["kv"]) / FRC[0]
    return rk.SI_emp(rk.pen_MetMod(y, Kv, GAMMA[0], mu / np.sqrt(len(y)), [rk.RKHSgrplasso(y, Kv, mu)], 0, 0))


def dense_port(X, y, kernel):
    return dense.metamodels(y, dense.spectra(X, kernel, 3), GAMMA, FRC)


def time_of(fit, kernel, n, threads, repeats):
    """The median over new data sets."""
    with threadpool_limits(threads):
        problems = [problem(n, seed) for seed in range(repeats)]
        return np.median([seconds(lambda X=X, y=y: fit(X, y, kernel)) for X, y in problems])


def time_of_prediction(kernel, n):
    (X, y), (XT, YT) = problem(n), problem(n, seed=1)
    res = rk.RKHSMetMod(y, X, kernel, 3, GAMMA, FRC)
    return min(seconds(lambda: rk.PredErr(X, XT, YT, 1, GAMMA, res, kernel, 3)) for _ in range(3))


def time_of_cran(kernel, n):
    if not shutil.which("Rscript"):
        return np.nan
    X, y = problem(n)
    with tempfile.NamedTemporaryFile("w") as table:
        np.savetxt(table.name, np.c_[y, X])
        return float(subprocess.check_output(["Rscript", "-e", R_JOB, table.name, kernel]).split()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cran", type=int, default=200, help="the largest n for CRAN, which takes minutes at 500")
    parser.add_argument("--dense", type=int, default=500, help="the largest n for the dense port")
    options, rows = parser.parse_args(), {}
    print(f"yardstick: {yardstick():.3f} s")
    for kernel, n in JOBS:
        ours(*problem(n, seed=99), kernel)
        row = rows[kernel, n] = {}
        row["CRAN"] = time_of_cran(kernel, n) if n <= options.cran and kernel == "matern" else np.nan
        for threads, label in ((1, "1 thread"), (2, "2 threads")):
            row[f"dense, {label}"] = time_of(dense_port, kernel, n, threads, 1) if n <= options.dense else np.nan
            row[f"ours, {label}"] = time_of(ours, kernel, n, threads, 7)
        row["step by step"] = time_of(step_by_step, kernel, n, 2, 7)
        row["PredErr"] = time_of_prediction(kernel, n)
    table = pd.DataFrame(rows).T
    best = table["ours, 2 threads"]
    ratios = {"yardsticks": best / yardstick(), "CRAN / ours": table["CRAN"] / best}
    print("seconds:", table.assign(**ratios).to_string(float_format="{:.4g}".format), sep="\n")


if __name__ == "__main__":
    main()
