"""What the benchmarks share. Run each from the checkout, as `python tests/benchmarks/NAME.py`."""

import resource
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))  # for `support`


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


@cache
def yardstick():
    """The seconds of one single-threaded eigendecomposition of a 1000 x 1000 matrix."""
    matrix = np.random.default_rng(0).standard_normal((1000, 1000))
    with threadpool_limits(1):
        return min(seconds(lambda: scipy.linalg.eigh(matrix + matrix.T, driver="evd")) for _ in range(4))


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)
