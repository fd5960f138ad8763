"""Example 5.3: choose mu with the group lasso, then gamma near that mu."""

import numpy as np
from paper_data import show_indices, simulate

from rkhsmetamod import PredErr, RKHSgrplasso, SI_emp, calc_Kv, mu_max, pen_MetMod

n, kernel, Dmax, rng = 1000, "matern", 3, np.random.default_rng(3)
(X, Y), (XT, YT) = simulate(n, 10, rng), simulate(n, 10, rng)

Kv = calc_Kv(X, kernel, Dmax)
mu_g = mu_max(Y, Kv["kv"]) * 0.5 ** np.arange(2, 11)
resg = [RKHSgrplasso(Y, Kv, mu) for mu in mu_g]
res_g = [{"mu_g": mu, "gamma": 0, "MetaModel": fit} for mu, fit in zip(mu_g, resg, strict=True)]
Err_g = PredErr(X, XT, YT, mu_g, 0, res_g, kernel, Dmax)
print(Err_g.T.round(3))

best = int(np.argmin(Err_g))
near = slice(max(best - 1, 0), best + 2)
mu, gamma = mu_g[near] / np.sqrt(n), [0.2, 0.1, 0.01, 0.005]
res = pen_MetMod(Y, Kv, gamma, mu, resg[near], 0, 0)
Err = PredErr(X, XT, YT, mu, gamma, res, kernel, Dmax)
print(Err.round(3))
show_indices(SI_emp(res, Err))
