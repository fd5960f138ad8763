"""The indices' intervals as `analyze` gives them, beside intervals from the quantiles of sample paths' own indices.

It runs on the development simulators. The interval score (Gneiting and Raftery, 2007) is an interval's width, plus 40
times the distance by which it misses the truth, so lower is better. Widths and scores are given as geometric means of
ratios to those of `analyze`.
"""

import time
import warnings

import numpy as np
import pandas as pd
from accuracy import rows_of_all_runs
from development_simulators import SIMULATORS
from scipy.stats import qmc

import rkhsmetamod as rk
from rkhsmetamod.core.estimators.metamodel import fitted_function
from rkhsmetamod.core.variance_scaling import effective_degrees_of_freedom
from rkhsmetamod.sensitivity.uncertainty.unexplained import weak_fit_share

PATHS, POINTS = 200, 512


def saltelli_points(d):
    first, second = np.split(qmc.Sobol(2 * d, seed=0).random(POINTS), 2, axis=1)
    return np.vstack([first, second, *(np.where(moved, second, first) for moved in np.eye(d, dtype=bool))])


def indices_of(values):
    """S1 then ST, a row for each, for each column of values at `saltelli_points`."""
    first, second, *mixed = (values - values.mean(axis=0)).reshape(-1, POINTS, values.shape[1])
    steps = np.array(mixed) - first
    return np.vstack([np.mean(second * steps, axis=1), np.mean(steps**2, axis=1) / 2]) / values.var(axis=0)


def intervals_of(result, X):
    """Each source's lower and upper ends. All allow alike for a weak fit, and for the sampling of the mean's terms."""
    function, rng, points = fitted_function(result.model), np.random.RandomState(0), saltelli_points(X.shape[1])
    estimate, low, high = (
        np.r_[result.indices["S1" + end], result.indices["ST" + end]] for end in ("", "_low", "_high")
    )
    intervals = {"analyze": (low, high)}
    mean, errors = function.predict(points)[:, None], function.error_paths(PATHS, rng)(points)
    unexplained = weak_fit_share(X, result.observed, result.predicted)
    freedom = effective_degrees_of_freedom(result.observed - result.predicted)
    student = np.sqrt(freedom / rng.chisquare(freedom, PATHS))
    for name, sizes in {"paths": 1, "paths of uncertain size": student, "paths, 1.3 times as wide": 1.3}.items():
        # The mean's indices on the same points are a control variate, which cancels most of the sampling error.
        changes = indices_of(np.clip(mean + sizes * errors, *function.floor_and_ceiling())) - indices_of(mean)
        margins = np.maximum(np.quantile(changes, [0.025, 0.975], axis=1, method="weibull") * [[-1], [1]], 0)
        below, above = np.hypot(margins, 2 * function.terms.error * np.sqrt(estimate * (1 - estimate)))
        low, high = (1 - unexplained) * np.clip([estimate - below, estimate + above], 0, 1)
        intervals[name] = low, high + unexplained
    return intervals


def scores(simulator, case, run):
    X, truth, start = np.array(run["X"]), np.r_[case["S1"], case["ST"]], time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = rk.analyze(X, run["y"], (0, 1))
    analysed = time.process_time()
    intervals = intervals_of(result, X)
    extra_time = (time.process_time() - analysed) / (analysed - start)
    rows = []
    for source, (low, high) in intervals.items():
        misses = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
        held, count = np.sum(misses[truth > 0.01] == 0), np.sum(truth > 0.01)
        rows.append((source, simulator, held, count, np.sum(high - low), np.sum(high - low + 40 * misses), extra_time))
    return rows


if __name__ == "__main__":
    rows = rows_of_all_runs(scores, SIMULATORS, __doc__)
    fits = pd.DataFrame(rows, columns=["source", "simulator", "held", "count", "width", "score", "time"])
    sums = fits.groupby(["source", "simulator"])[["width", "score"]].sum()
    table = np.exp(np.log(sums / sums.loc["analyze"]).groupby("source").mean())
    table["coverage"] = fits.groupby("source")["held"].sum() / fits.groupby("source")["count"].sum()
    print(table.to_string(float_format="{:.3f}".format))
    print(f"The paths' indices take a further {fits['time'].median():.2f} times the time of analyze (median).")
