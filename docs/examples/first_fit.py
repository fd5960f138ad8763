"""Fit metamodels to 50 runs of a small simulator, choose one on test runs, and print its Sobol indices."""

import numpy as np
from scipy.stats import qmc

from rkhsmetamod import PredErr, RKHSMetMod, SI_emp


def deflection(X):
    """A cantilever's tip deflection. The inputs are scaled to [0, 1]."""
    load, length, width, depth, stiffness = qmc.scale(X, [800, 1.8, 0.09, 0.16, 195e9], [1600, 2.4, 0.11, 0.2, 215e9]).T
    return 4e3 * load * length**3 / (stiffness * width * depth**3)


design = qmc.LatinHypercube(5, seed=0)
X, XT = design.random(50), design.random(300)
Y, YT = deflection(X), deflection(XT)

gamma, frc = [0.01, 0], 2.0 ** np.arange(2, 11)
res = RKHSMetMod(Y, X, "matern", 3, gamma, frc)
Err = PredErr(X, XT, YT, [model["mu"] for model in res[:: len(gamma)]], gamma, res, "matern", 3)
indices = SI_emp(res, Err)

print(f"Q2 on the test runs: {1 - Err.min(axis=None) / YT.var():.3f}")
print("Sobol indices (1 load, 2 length, 3 width, 4 depth, 5 stiffness):")
print(indices[indices > 0.001].sort_values(ascending=False).round(3).to_string())
