"""Ordinary, Lasso and full universal kriging: 1 - Q2 on new points, the median over ten designs."""

import numpy as np
import pandas as pd
import timing  # noqa: F401

# isort: split
from support.problems import g_function, g_problem

from rkhsmetamod import KrigingRegressor


def sparse_polynomial(X):
    Z = 2 * X - 1
    return 2 * Z[:, 0] - 3 * Z[:, 1] ** 3 + 4 * Z[:, 2] * Z[:, 3] ** 2


# function, inputs, runs
CASES = {
    "sparse polynomial": (sparse_polynomial, 8, 50),
    "the same, plus a bump": (
        lambda X: sparse_polynomial(X) + np.exp(-8 * ((X[:, 4:6] - 0.5) ** 2).sum(axis=1)),
        8,
        70,
    ),
    "g-function": (g_function, 5, 70),
}

if __name__ == "__main__":
    rows = []
    for name, (function, d, n) in CASES.items():
        new = g_problem(2000, d, seed=99)[0]
        for X in (g_problem(n, d, seed)[0] for seed in range(10)):
            y = function(X) + 0.02 * np.random.default_rng(len(rows)).standard_normal(n)
            models = {
                trend: KrigingRegressor(trend=trend, inputs=(0, 1)).fit(X, y) for trend in ("constant", "lasso", 2)
            }
            rows.append(
                {"case": name, **{trend: 1 - model.score(new, function(new)) for trend, model in models.items()}}
            )
    print(pd.DataFrame(rows).groupby("case", sort=False).median().to_string(float_format="{:.2g}".format))
