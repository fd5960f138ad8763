"""sail on the five scenarios of its paper, with p = 1,000 and n = 200.

python tests/benchmarks/sail_simulation.py speed
python tests/benchmarks/sail_simulation.py accuracy [SCENARIO ...] [--replicates 20] [--cache FOLDER]

Each method is fitted to 200 rows, has its penalty chosen on 200 more, and is tested on 800.
"""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import lasso_path
from threadpoolctl import threadpool_limits
from timing import seconds, yardstick

# isort: split
from support.sail_scenarios import SCENARIOS, simulate

from rkhsmetamod import SailClassifier, SailRegressor

P = 1000
TRAINING, VALIDATION, TEST = slice(200), slice(200, 400), slice(400, 1200)
FIRST_65 = {"lambdas": 65, "lambda_min_ratio": 0.01 ** (64 / 99)}  # of the default 100


def sail(X, y, **options):
    """The predictions for every row and lambda, and a table of the terms that each lambda keeps."""
    model = SailRegressor(-1, degree=5, cv=False, **options).fit(X[TRAINING], y[TRAINING])
    return model.predict_path(X), model.active_path_


def lasso(X, y):
    """On standardised columns, the exposure among them, as glmnet would have it."""
    Z, mean = (X - X[TRAINING].mean(axis=0)) / X[TRAINING].std(axis=0), y[TRAINING].mean()
    penalties = np.abs(Z[TRAINING].T @ y[TRAINING]).max() / 200 * np.geomspace(1, 0.01, 100)
    coefficients = lasso_path(Z[TRAINING], y[TRAINING] - mean, alphas=penalties, max_iter=10000)[1]
    return mean + Z @ coefficients, pd.DataFrame(coefficients.T != 0, columns=[f"x{j + 1}" for j in range(P + 1)])


METHODS = {
    "sail": sail,
    "weak sail": partial(sail, heredity="weak"),
    "linear sail": partial(sail, basis="linear"),
    "lasso": lasso,
}
VARIANTS = {"1b": ["weak sail"], "1c": ["weak sail"], "2": ["linear sail"]}


def replicate(scenario, method, seed):
    X, y, truth = simulate(scenario, 1200, P, seed)
    predictions, active = METHODS[method](X, y)
    errors = (y[:, None] - predictions) ** 2
    best = errors[VALIDATION].mean(axis=0).argmin()
    chosen = set(active.columns[active.iloc[best]])
    rates = {"TPR": len(chosen & truth) / len(truth), "FPR": len(chosen - truth) / (2 * P + 1 - len(truth))}
    return {"test MSE": errors[TEST, best].mean(), **rates, "terms": len(chosen)}


def accuracy(scenarios, replicates, cache):
    rows = []
    for scenario in scenarios:
        for method in ["sail", *VARIANTS.get(scenario, []), "lasso"]:
            for seed in range(replicates):
                file = cache / f"{scenario}-{method}-{seed}.json"
                if not file.exists():
                    file.write_text(json.dumps(replicate(scenario, method, seed)))
                rows.append({"scenario": scenario, "method": method} | json.loads(file.read_text()))
    print(pd.DataFrame(rows).groupby(["scenario", "method"], sort=False).agg(["mean", "sem"]).round(4).to_string())


def speed():
    X, y, _ = simulate("1a", 200, P, seed=0)
    print(f"a yardstick is {yardstick():.3f} s")
    for name, model, response in [
        ("the first 65 lambdas", SailRegressor(-1, degree=5, cv=False, **FIRST_65), y),
        ("all 100", SailRegressor(-1, degree=5, cv=False), y),
        ("all 100, logistic", SailClassifier(-1, degree=5, cv=False), y > np.median(y)),
        ("all 100, with 5 folds", SailRegressor(-1, degree=5), y),
    ]:
        taken = min(seconds(partial(model.fit, X, response)) for _ in range(2))
        print(f"{name}: {taken:.2f} s, {taken / yardstick():.1f} yardsticks")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=["speed", "accuracy"])
    parser.add_argument("scenarios", nargs="*", help=", ".join(f"{key}: {text}" for key, text in SCENARIOS.items()))
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--cache", type=Path, help="keep each result here, and reuse those that it has")
    arguments = parser.parse_args()
    if unknown := set(arguments.scenarios) - set(SCENARIOS):
        parser.error(f"there is no scenario {', '.join(sorted(unknown))}")
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        if arguments.job == "speed":
            speed()
        else:
            (cache := arguments.cache or Path(scratch)).mkdir(parents=True, exist_ok=True)
            accuracy(arguments.scenarios or list(SCENARIOS), arguments.replicates, cache)
