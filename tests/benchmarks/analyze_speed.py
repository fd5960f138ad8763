"""Times `analyze`, intervals included, on the noisy g-function of ten inputs."""

import sys

import numpy as np
from timing import peak_megabytes, seconds, yardstick

# isort: split
from support.problems import g_problem

import rkhsmetamod as rk

TARGETS = {200: 40, 20_000: 400}

if __name__ == "__main__":
    rk.analyze(*g_problem(100, 3, noise=0))
    print(f"yardstick: {yardstick():.3f} s")
    for n in map(int, sys.argv[1:] or (200, 1000, 4000, 20_000)):
        X, y = g_problem(n, 10)
        results = []
        time = seconds(lambda X=X, y=y, results=results: results.append(rk.analyze(X, y, inputs=(0, 1))))
        first = np.round(results[0].indices.iloc[0, :3].to_numpy(), 3)
        print(
            f"n = {n}: {time / yardstick():.1f} yardsticks (target {TARGETS.get(n)}), peak {peak_megabytes():.0f} MB; "
            f"Q2 {results[0].q2:.3f}, S1 of x1 with its interval {first}, truly 0.433",
            flush=True,
        )
