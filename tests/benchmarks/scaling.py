"""Error and time against the number of runs, on an epidemic's peak. One peer needs `pip install gpboost`."""

import argparse
import multiprocessing
import warnings
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from accuracy import gaussian_process
from timing import seconds, yardstick

# isort: split
from support.epidemic import epidemic_peak

from rkhsmetamod import KrigingRegressor, analyze

NEW = np.random.default_rng(9).random((3000, 6))
DENSE, GPBOOST = "scikit-learn's Gaussian process", "GPBoost's Vecchia"
MOST_DENSE_RUNS = 2000


def boosted(X, y):
    """Matern 5/2 with a length scale an input, and the default numbers of neighbours."""
    import gpboost

    model = gpboost.GPModel(gp_coords=X, cov_function="matern_ard", cov_fct_shape=2.5, gp_approx="vecchia")
    model.fit((y - y.mean()) / y.std())
    return lambda new: y.mean() + y.std() * model.predict(gp_coords_pred=new)["mu"]


# Each fits, and returns what predicts.
METHODS = {
    "analyze": lambda X, y: analyze(X, y, inputs=(0, 1)).model.predict,
    "KrigingRegressor": lambda X, y: KrigingRegressor(inputs=(0, 1)).fit(X, y).predict,
    DENSE: gaussian_process,
    GPBOOST: boosted,
}


def trial(name, n, pipe):
    warnings.simplefilter("ignore")
    X, fitted = np.random.default_rng(1).random((n, 6)), []
    y, truth = epidemic_peak(X), epidemic_peak(NEW)
    if name == GPBOOST:
        import_module("gpboost")  # off the clock, like the others
    pipe.send("started")
    time = seconds(lambda: fitted.append(METHODS[name](X, y)))
    pipe.send((np.mean((fitted[0](NEW) - truth) ** 2) / truth.var(), time))


def measure(name, n, limit):
    """The share of variance missed and the fit's seconds; or why there are none. A process can be stopped in time."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=trial, args=(name, n, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else f"over {limit:g} s"
    except EOFError:
        return "failed"
    finally:
        process.kill()
        process.join()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=int, nargs="*", default=[200, 1000, 2000, 5000, 20_000, 100_000])
    parser.add_argument("--limit", type=float, default=600, help="seconds, after which a method tries no more runs")
    options = parser.parse_args()
    active = [name for name in METHODS if name != GPBOOST or find_spec("gpboost")]
    print(f"yardstick: {yardstick():.3f} s" + ("" if GPBOOST in active else "; gpboost is not installed"))
    print("\n| runs | method | variance missed | seconds | yardsticks |\n|---|---|---|---|---|")
    for n in sorted(options.runs):
        for name in [name for name in active if name != DENSE or n <= MOST_DENSE_RUNS]:
            outcome = measure(name, n, options.limit)
            if isinstance(outcome, str):
                active.remove(name)
                print(f"| {n:,} | {name} | | {outcome} | |", flush=True)
            else:
                missed, time = outcome
                print(f"| {n:,} | {name} | {missed:.1e} | {time:.1f} | {time / yardstick():.0f} |", flush=True)
