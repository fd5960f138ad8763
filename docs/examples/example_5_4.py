"""Example 5.4: 2,000 and 5,000 runs."""

import numpy as np
from paper_data import show_indices, simulate

from rkhsmetamod import PredErr, RKHSMetMod, SI_emp

rng = np.random.default_rng(4)
for n in (2000, 5000):
    (X, Y), (XT, YT) = simulate(n, 10, rng), simulate(n, 10, rng)
    res = RKHSMetMod(Y, X, "matern", 3, gamma=0.01, frc=[2**7, 2**8])
    Err = PredErr(X, XT, YT, [model["mu"] for model in res], 0.01, res, "matern", 3)
    print(f"n = {n}\n{Err.round(3)}")
    show_indices(SI_emp(res, Err))
