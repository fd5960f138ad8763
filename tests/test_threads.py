"""Threads, processes, memory and Ctrl-C."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.problems import g_problem
from threadpoolctl import threadpool_info, threadpool_limits

import rkhsmetamod as rk
from rkhsmetamod import _threads


def coefficients(kernel="matern"):
    X, y = g_problem(1100, 4)
    return rk.RKHSMetMod(y, X, kernel, 2, 0.01, 100)[0]["Meta-Model"]["teta"].to_numpy()


@pytest.mark.parametrize("kernel", ["matern", "brownian"])
def test_results_do_not_depend_on_the_number_of_threads(kernel):
    with threadpool_limits(1):
        assert _threads.threads() == 1
        alone = coefficients(kernel)
    with threadpool_limits(2):
        assert_array_equal(coefficients(kernel), alone)


def test_omp_num_threads_is_honoured():
    code = "from rkhsmetamod import _threads, _ext; print(_threads.threads(), _ext.threads.HAS_OPENMP)"
    count, built = subprocess.check_output(
        [sys.executable, "-c", code], env={**os.environ, "OMP_NUM_THREADS": "3"}
    ).split()
    assert int(count) == (3 if built == b"True" else 1)


def test_threads_may_share_a_kv_and_leave_blas_as_it_was():
    X, y = g_problem(600, 4)
    mus, before = [0.2, 0.02, 0.1, 0.01] * 2, threadpool_info()
    alone = [rk.RKHSgrplasso(y, rk.calc_Kv(X, "matern", 3, verbose=False), mu) for mu in mus]
    Kv = rk.calc_Kv(X, "matern", 3, verbose=False)
    with ThreadPoolExecutor(4) as pool:
        for together, wanted in zip(pool.map(lambda mu: rk.RKHSgrplasso(y, Kv, mu), mus), alone, strict=True):
            assert_allclose(together["teta"], wanted["teta"], atol=1e-9)
    assert threadpool_info() == before


def test_concurrent_callers_share_the_cores():
    available, barrier = _threads.threads(), threading.Barrier(2)

    def share(_):
        with _threads.engine():
            barrier.wait(10)
            seen = _threads.threads(), {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}
            barrier.wait(10)
        return seen

    with ThreadPoolExecutor(2) as pool:
        for count, blas in pool.map(share, range(2)):
            assert count <= max(1, available // 2)
            assert min(blas) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_can_fit_after_its_parent():
    with threadpool_limits(2):
        wanted = coefficients()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(coefficients).get(60), wanted)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "endless",
    [
        "rk.RKHSgrplasso(X[:, 0] ** 2, Kv, 1e-6, 10**6)",
        "[spectrum['Q'] for spectrum in Kv['kv'].values()]",
        "rk.HierarchicalKernelRegressor(1e-9, max_kernels=4000).fit(X, X.prod(axis=1))",
    ],
)
def test_ctrl_c_stops_the_engine(endless):
    code = f"""
import os, signal, threading, numpy as np, rkhsmetamod as rk
rk.HierarchicalKernelRegressor  # so that the signal does not meet its import
X = np.random.default_rng(0).random((3000, 12))
Kv = rk.calc_Kv(X, "brownian", 3, verbose=False)
threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT)).start()
{endless}
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert result.returncode == -signal.SIGINT
    assert "KeyboardInterrupt" in result.stderr


def test_dense_matrices_beyond_the_memory_limit_are_refused(monkeypatch):
    monkeypatch.setattr("rkhsmetamod._memory.memory_limit", lambda: 5_000_000)
    X, y = g_problem(2000, 2)
    with pytest.raises(MemoryError, match=r"Gram matrices of 2,000 rows.*smoother kernel"):
        rk.RKHSMetMod(y, X, "brownian", 2, 0, 100)


def test_an_interruptible_job_gives_its_result_or_its_error():
    assert _threads.interruptible(threading.get_ident) not in (None, threading.get_ident())
    with pytest.raises(ZeroDivisionError):
        _threads.interruptible(lambda: 1 / 0)
