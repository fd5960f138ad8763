"""Threads, processes, memory and Ctrl-C."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.indices import hypercube
from support.problems import g_problem
from threadpoolctl import threadpool_info, threadpool_limits

import rkhsmetamod as rk
from rkhsmetamod import _threads
from rkhsmetamod.core.folds import run_jobs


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


def test_the_default_analysis_does_not_depend_on_the_number_of_threads():
    U, new, results = hypercube(100, 4), hypercube(5000, 4, 1), []
    for count in (1, 2):
        with threadpool_limits(count):
            result = rk.analyze(U, U.max(axis=1), (0, 1))
            results.append(np.r_[result.indices.to_numpy().ravel(), result.model.predict(new)])
    assert "network" in str(result)
    assert_allclose(*results, rtol=0, atol=1e-9)


def test_omp_num_threads_is_honoured():
    code = "from rkhsmetamod import _threads, _ext; print(_threads.threads(), _ext.threads.HAS_OPENMP)"
    count, built = subprocess.check_output(
        [sys.executable, "-c", code], env={**os.environ, "OMP_NUM_THREADS": "3"}
    ).split()
    assert int(count) == (3 if built == b"True" else 1)


def run_as_on_macos(code, omp_num_threads):
    """Return the words that `code` prints in a build without OpenMP, where threadpoolctl sees no BLAS either."""
    setup = """
import sys, threading, types, threadpoolctl
from threadpoolctl import threadpool_limits
threadpoolctl._ALL_CONTROLLERS.clear()
stand_in = sys.modules["rkhsmetamod._ext.threads"] = types.ModuleType("threads")
stand_in.HAS_OPENMP, stand_in.openmp_threads = False, lambda: 1
from rkhsmetamod import _threads
del sys.modules["rkhsmetamod._ext.threads"]
import rkhsmetamod._ext.threads  # threadpoolctl looks for the real library
"""
    environment = {**os.environ, "OMP_NUM_THREADS": omp_num_threads}
    return subprocess.check_output([sys.executable, "-c", setup + code], text=True, env=environment).split()


@pytest.mark.parametrize(("asked", "workers"), [("3", 3), ("2,1", 2), ("1", 1)])
def test_a_build_without_openmp_still_runs_jobs_side_by_side(asked, workers):
    code = f"""
barrier = threading.Barrier({workers})
print(*sorted(_threads.parallel_map(lambda _: barrier.wait(10), range({workers}))))
print(_threads._share(), _threads.threads())
"""
    assert run_as_on_macos(code, asked) == [*map(str, range(workers)), str(workers), "1"]


def test_a_build_without_openmp_obeys_threadpoolctl():
    code = """
with threadpool_limits(1), _threads.engine():
    print(set(_threads.parallel_map(lambda _: threading.get_ident(), range(8))) == {threading.get_ident()})
    print(_threads.interruptible(_threads._share))  # as with OpenMP, another thread has a limit of its own
with threadpool_limits(2, user_api="openmp"):
    print(_threads._share())
with threadpool_limits(1, user_api="blas"):
    print(_threads._share())
print(_threads._share())
"""
    assert run_as_on_macos(code, "3") == ["True", "3", "2", "3", "3"]


def test_joblibs_configuration_sets_the_number_of_jobs():
    barrier = threading.Barrier(3)
    with joblib.parallel_config(n_jobs=3):
        assert sorted(run_jobs(lambda _: barrier.wait(10), range(3), None)) == [0, 1, 2]
        assert set(run_jobs(lambda _: threading.get_ident(), range(3), 1)) == {threading.get_ident()}


# Stand-ins, with the calls by which threadpoolctl knows each library.
MKL = """
static int shared = 4; static _Thread_local int own;
int MKL_Get_Max_Threads(void) { return own ? own : shared; }
void MKL_Set_Num_Threads(int n) { shared = n; }
int MKL_Set_Num_Threads_Local(int n) { int old = own; own = n; return old; }
int MKL_Set_Threading_Layer(int layer) { return 0; }
void MKL_Get_Version_String(char *text, int size) { text[0] = 0; }
"""
OPENBLAS_ON_OPENMP = """
static _Thread_local int own = 4;
int omp_get_max_threads(void) { return own; }
void omp_set_num_threads(int n) { own = n; }
int openblas_get_num_threads(void) { return own; }
int openblas_get_parallel(void) { return 2; }
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="compiles stand-ins for two libraries")
def test_workers_hold_a_blas_whose_limit_is_per_thread(tmp_path):
    for name, source in {"libmkl_rt.so": MKL, "libopenblas.so": OPENBLAS_ON_OPENMP}.items():
        subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", name], input=source, text=True, cwd=tmp_path)
    code = """
from ctypes import CDLL
from rkhsmetamod._threads import engine, interruptible, parallel_map
mkl, openblas = CDLL("./libmkl_rt.so"), CDLL("./libopenblas.so")
limits = lambda _=None: (mkl.MKL_Get_Max_Threads(), openblas.omp_get_max_threads())
mkl.MKL_Set_Num_Threads_Local(3)
with engine():
    print(limits(), *parallel_map(limits, range(2)))
print(limits(), interruptible(limits))
"""
    environment = {**os.environ, "OMP_NUM_THREADS": "2"}
    lines = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path, env=environment).splitlines()
    assert lines == ["(1, 4) (1, 1) (1, 1)", "(3, 4) (4, 4)"]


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
    sees_blas = any(library["user_api"] == "blas" for library in threadpool_info())
    assert sees_blas or sys.platform == "darwin"  # threadpoolctl does not see Apple's Accelerate

    def share(_):
        with _threads.engine():
            barrier.wait(10)
            seen = _threads.threads(), {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}
            barrier.wait(10)
        return seen

    with ThreadPoolExecutor(2) as pool:
        for count, blas in pool.map(share, range(2)):
            assert count <= max(1, available // 2)
            assert min(blas) == 1 if sees_blas else not blas


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_can_fit_after_its_parent():
    with threadpool_limits(2):
        wanted = coefficients()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(coefficients).get(60), wanted)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_fork_before_the_import_is_noticed():
    code = """
import os
if os.fork():
    os.wait()
from rkhsmetamod import _threads
print(_threads._share())
"""
    environment = {**os.environ, "OMP_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", code], text=True, env=environment).split() == ["1", "2"]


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
{endless.partition("(")[0] if endless.startswith("rk.") else ""}  # so that the signal does not meet its import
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
