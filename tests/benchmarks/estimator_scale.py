"""Times the estimators on the g-function. Each job runs in a process of its own, so its peak memory is its own."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from timing import peak_megabytes, seconds, yardstick

# isort: split
from support.problems import g_function

import rkhsmetamod as rk

# name: estimator, n, d, order, target in yardsticks
JOBS = {
    "cv": ("RKHSRegressorCV", 1000, 10, 3, 150),
    "100k": ("RKHSRegressor", 100_000, 10, 3, None),
    "1m": ("RKHSRegressor", 1_000_000, 10, 3, 600),
    "wide": ("RKHSRegressor", 2000, 100, 2, 60),
}


def run(name):
    estimator, n, d, order, _ = JOBS[name]
    rng = np.random.default_rng(0)
    X, new = rng.random((n, d)), rng.random((10_000, d))
    y = g_function(X) + 0.2 * rng.standard_normal(n)
    model = getattr(rk, estimator)(max_order=order)
    fit = seconds(lambda: model.fit(X, y))
    predict = seconds(lambda: model.predict(new))
    quality = f"{len(model.terms_)} terms, gap {model.dual_gap_:.1e}, left out {model.share_left_out_:.1e}"
    return fit, predict, peak_megabytes(), f"{quality}, Q2 {model.score(new, g_function(new)):.4f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=f"among {', '.join(JOBS)}")
    times = {}
    print(f"yardstick: {yardstick():.3f} s")
    for name in parser.parse_args().jobs:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            times[name], predict, peak, quality = process.submit(run, name).result()
        print(
            f"{name:5} {times[name] / yardstick():6.1f} yardsticks (target {JOBS[name][-1]}), {peak:.0f} MB; "
            f"10,000 predictions in {predict / yardstick():.2f}; {quality}",
            flush=True,
        )
    if {"100k", "1m"} <= times.keys():
        print(f"ten times the rows: {times['1m'] / times['100k']:.1f} times the time (target 12)")


if __name__ == "__main__":
    main()
