"""Example 5.1: three kernels at three sample sizes. An argument lowers the 50 repetitions."""

import sys

import numpy as np
import pandas as pd
from paper_data import g_function, show_indices, simulate

from rkhsmetamod import PredErr, RKHSMetMod, SI_emp, prediction

repetitions = int(sys.argv[1]) if len(sys.argv) > 1 else 50
gamma, frc, Dmax = [0.2, 0.1, 0.01, 0.005, 0], 2.0 ** np.arange(2, 7), 3
published = pd.DataFrame(
    [[0.134, 0.076, 0.034], [0.139, 0.097, 0.050], [0.150, 0.104, 0.073]],
    index=["matern", "brownian", "gaussian"],
    columns=[50, 100, 200],
)

rng = np.random.default_rng(1)
errors, indices = 0 * published, []
for n in published.columns:
    for _ in range(repetitions):
        (X, Y), (XT, YT), (third, _) = simulate(n, 5, rng), simulate(n, 5, rng), simulate(1000, 5, rng)
        for kernel in published.index:
            res = RKHSMetMod(Y, X, kernel, Dmax, gamma, frc)
            mu = [model["mu"] for model in res[:: len(gamma)]]
            Err = PredErr(X, XT, YT, mu, gamma, res, kernel, Dmax)
            predicted = prediction(X, third, kernel, Dmax, res, Err)
            errors.loc[kernel, n] += np.mean((predicted - g_function(third)) ** 2) / repetitions
            if (kernel, n) == ("matern", 200):
                indices.append(SI_emp(res, Err))

print(f"Global prediction error, by n:\n{errors.round(3)}\n\nOver the published figures:")
print((errors / published).round(2))
print("\nMean indices x 100, matern, n = 200:")
show_indices(sum(indices) / repetitions)
