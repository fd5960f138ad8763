"""The manual's timed jobs beside another build, such as an earlier release, on one thread and on two.

python tests/benchmarks/beside_release.py OTHER_PYTHON [JOB ...]

Each build runs in a process of its own, which does a job whenever it reads its name. So the two take turns.
"""

import subprocess
import sys
from functools import partial

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits
from timing import peak_megabytes, seconds, yardstick

# isort: split
from support.problems import g_function, g_problem

import rkhsmetamod as rk


def cran(kernel, n, seed):
    X, y = g_problem(n, 10, seed)
    return seconds(lambda: rk.SI_emp(rk.RKHSMetMod(y, X, kernel, 3, [0.01, 0], [128])))


def estimator(name, n, d, order, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    y = g_function(X) + 0.2 * rng.standard_normal(n)
    return seconds(lambda: getattr(rk, name)(max_order=order).fit(X, y))


def analysis(n, law, seed):
    X = np.random.default_rng(seed).random((n, 6))
    y = g_function(X)
    return seconds(lambda: rk.analyze(law.ppf(X), y, law))


def error_bars(seed):
    X = np.random.default_rng(seed).random((30_000, 6))
    model = rk.analyze(X[:100], g_function(X[:100]), (0, 1)).model
    return seconds(lambda: model.predict(X, return_std=True))


def campaign_step(seed):
    X = np.random.default_rng(seed).random((1000, 6))
    campaign = rk.KnowledgeGradient(X)
    campaign.tell(range(60), g_function(X[:60]))
    return seconds(campaign.ask)


# name: the job, and its number of data sets
JOBS = {
    "200": (partial(cran, "matern", 200), 7),
    "1000": (partial(cran, "matern", 1000), 5),
    "5000": (partial(cran, "matern", 5000), 3),
    "brownian": (partial(cran, "brownian", 2000), 1),
    "cv": (partial(estimator, "RKHSRegressorCV", 1000, 10, 3), 1),
    "wide": (partial(estimator, "RKHSRegressor", 2000, 100, 2), 1),
    "analyze": (partial(analysis, 100, stats.uniform()), 3),
    "analyze-tails": (partial(analysis, 100, stats.lognorm(0.5)), 2),
    "error-bars": (error_bars, 2),
    "campaign": (campaign_step, 7),
}


def serve():
    cran("matern", 300, 0), cran("brownian", 120, 0), estimator("RKHSRegressor", 150, 3, 2, 0)
    for name, threads, seed in map(str.split, sys.stdin):
        with threadpool_limits(int(threads)):
            print(JOBS[name][0](int(seed)), peak_megabytes(), flush=True)


def ask(process, *job):
    print(*job, file=process.stdin, flush=True)
    return list(map(float, process.stdout.readline().split()))


def compare(other, names):
    start = partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    print(f"yardstick: {yardstick():.3f} s")
    with start([other, __file__]) as theirs, start([sys.executable, __file__]) as ours:
        for name in names:
            for threads in (1, 2):
                runs = [[ask(build, name, threads, 10 + k) for build in (theirs, ours)] for k in range(JOBS[name][1])]
                (old, new), peaks = np.mean(runs, axis=0)[:, 0], np.max(runs, axis=0)[:, 1].round()
                times = f"{old:.3g} s, then {new:.3g} s: {old / new:.2f} times as fast"
                print(f"{name}, {threads} thread(s): {times}; peaks so far {peaks} MB", flush=True)


if __name__ == "__main__":
    compare(sys.argv[1], sys.argv[2:] or JOBS) if sys.argv[1:] else serve()
