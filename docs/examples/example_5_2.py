"""Example 5.2: metamodels with at most three groups."""

import numpy as np
from paper_data import simulate

from rkhsmetamod import RKHSMetMod_qmax

X, Y = simulate(500, 10, np.random.default_rng(2))
res = RKHSMetMod_qmax(Y, X, "matern", 3, gamma=[0.2, 0.1, 0.01, 0.005, 0], qmax=3, rat=100, Num=10)

print("mu tried:", res["mus"].round(3), "groups:", res["qs"])
for model in res["MetaModel"]:
    print(f"mu = {model['mu']:.3f}, gamma = {model['gamma']}:", *model["Meta-Model"]["Nsupp"])
