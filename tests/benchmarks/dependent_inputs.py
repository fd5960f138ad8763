"""The error of `analyze`'s effects for dependent inputs, and how often their 95% intervals hold the truth.

The joint law is learnt from the runs, whose outputs have noise. The peer takes nearest neighbours among the same runs.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import timing  # noqa: F401  (it finds `support`)
from scipy import spatial, stats

# isort: split
from support.dependent import DEVELOPMENT, HELD_OUT, KINDS, from_coalitions

import rkhsmetamod as rk

NOISE = 0.1  # of the output's standard deviation


def neighbours(X, y):
    """The variance that a coalition leaves is that among each run and the two nearest to it in those inputs."""

    def explained(known):
        places = stats.zscore(X[:, known])
        left = y[spatial.KDTree(places).query(places, 3)[1]].var(axis=1, ddof=1).mean()
        return 1 if len(known) == X.shape[1] else 1 - left / y.var(ddof=1)

    return from_coalitions(explained, X.shape[1])


def trial(problem, runs, seed, method):
    rng = np.random.default_rng([seed, runs])
    X = problem.sample(runs, rng)
    y = problem.function(*X.T)
    y = y + NOISE * y.std() * rng.standard_normal(runs)
    with warnings.catch_warnings(action="ignore"):
        table = rk.analyze(X, y, method=method).dependent
    if table is None:
        return {"found": 0}
    low, high = (table[[kind + end for kind in KINDS]].to_numpy() for end in ("_low", "_high"))
    is_held = pd.DataFrame((low <= problem.truth) & (problem.truth <= high), columns=KINDS).where(problem.truth > 0.01)
    return {
        "found": 1,
        "error": np.abs(table[KINDS].to_numpy() - problem.truth).mean(),
        "the peer's": np.abs(neighbours(X, y) - problem.truth).mean(),
        "width": (high - low).mean(),
        **{f"{kind} held": is_held[kind].mean() for kind in KINDS},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--development", action="store_true")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    rows = {
        (name, seed): trial(problem, options.runs, seed, options.method)
        for name, problem in (DEVELOPMENT if options.development else HELD_OUT).items()
        for seed in range(options.seeds)
    }
    table = pd.DataFrame(rows).T
    print(pd.concat([table.groupby(level=0).mean(), table.mean().to_frame("all").T]).round(3).to_string())
