"""The threads that a computation may use, and how it shares them."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from ._ext.threads import HAS_OPENMP, openmp_threads

S = TypeVar("S")
T = TypeVar("T")
_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, among Linux's flags of a process


class _Callers:
    """The threads that are inside the engine, one of which holds BLAS to a single thread.

    The limit is global, but threadpoolctl lets only the thread that set it lift it. So the holder lifts it on
    leaving, and the next caller to pass by takes it over.
    """

    def __init__(self, forked: bool = False) -> None:
        self.lock = threading.Lock()
        self.depths: dict[int, int] = {}
        self.holder: int | None = None
        self.limit = ExitStack()
        self.forked = forked

    def hold_blas(self) -> None:
        with self.lock:
            if self.holder is None and threading.get_ident() in self.depths:
                self.limit.enter_context(_one_blas_thread())
                self.holder = threading.get_ident()

    def count(self, change: int) -> None:
        me = threading.get_ident()
        with self.lock:
            self.depths[me] = self.depths.get(me, 0) + change
            if not self.depths[me]:
                del self.depths[me]
                if self.holder == me:
                    self.limit.close()
                    self.holder = None


def _is_forked() -> bool:
    """Whether this process was forked before the import, as an R worker is that starts Python for itself."""
    try:
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
    except OSError:  # not Linux, and so not GNU's OpenMP
        return False
    return bool(int(flags) & _FORKED_WITHOUT_EXEC)


_callers = _Callers(_is_forked())
_max_threads: ContextVar[int] = ContextVar("max_threads", default=sys.maxsize)


def _after_fork() -> None:
    # GNU OpenMP hangs in a child process whose parent has used it.
    global _callers
    _callers = _Callers(forked=True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _blas_libraries() -> tuple[ThreadpoolController, list[Any], list[Any]]:
    """Those whose limit threadpoolctl sets for the whole process; MKL; and those that run on OpenMP's threads."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    blas = ThreadpoolController().select(user_api="blas")
    mkl, on_openmp = (
        blas.select(internal_api="mkl").lib_controllers,
        blas.select(threading_layer="openmp").lib_controllers,
    )
    return (
        blas.select(filepath=[lib.filepath for lib in blas.lib_controllers if lib not in mkl + on_openmp]),
        [lib.dynlib for lib in mkl],
        [lib.dynlib for lib in on_openmp if hasattr(lib.dynlib, "omp_set_num_threads")],
    )


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """For every thread of the process. threadpoolctl would limit MKL in the calling thread alone."""
    pools, mkls, _ = _blas_libraries()
    with pools.limit(limits=1), ExitStack() as stack:
        for mkl in mkls:
            stack.callback(mkl.MKL_Set_Num_Threads_Local, mkl.MKL_Set_Num_Threads_Local(0))  # 0 defers to the process's
            stack.callback(mkl.MKL_Set_Num_Threads, mkl.MKL_Get_Max_Threads())
            mkl.MKL_Set_Num_Threads(1)
        yield


@cache
def _cores() -> int:
    """OpenMP reads OMP_NUM_THREADS itself, but a build without it should obey too."""
    if (asked := os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()).isdecimal():
        return sys.maxsize if HAS_OPENMP else int(asked)
    from joblib import cpu_count  # it knows containers' quotas

    return int(cpu_count())


def _share() -> int:
    """How many cores the caller may use now. Concurrent callers share them."""
    if _callers.holder is None:
        _callers.hold_blas()
    if _callers.forked:
        return 1
    cores = min(openmp_threads(), _cores()) if HAS_OPENMP else _cores()
    return max(1, min(_max_threads.get(), cores // max(1, len(_callers.depths))))


def threads() -> int:
    """How many threads a compiled loop may use now."""
    share = _share()
    return share if HAS_OPENMP else 1


@contextmanager
def engine(max_threads: int = sys.maxsize) -> Iterator[None]:
    """Hold BLAS to one thread, so that its pool and OpenMP's do not compete for the cores."""
    callers = _callers
    with ExitStack() as stack:
        callers.count(+1)
        stack.callback(callers.count, -1)
        stack.callback(_max_threads.reset, _max_threads.set(min(max_threads, _max_threads.get())))
        callers.hold_blas()
        if max_threads == 1 or callers.forked:  # a BLAS on OpenMP shares the engine's threads, but not its limit
            for blas in _blas_libraries()[2]:
                stack.callback(blas.omp_set_num_threads, blas.omp_get_max_threads())
                blas.omp_set_num_threads(1)
        yield


def parallel_map(job: Callable[[S], T], items: Sequence[S]) -> Iterator[T]:
    """Results in order, with the caller's threads spent on whole jobs. Only a few results exist at a time."""
    workers = min(_share(), len(items))
    if workers <= 1:
        yield from map(job, items)
        return
    pool, alone = ThreadPoolExecutor(workers), engine(max_threads=1)(job)
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, alone, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class Cancellable(Generic[S, T]):
    """Ctrl-C reaches only the main thread. A job on another ends at its next `stop_if_cancelled`."""

    def __init__(self, job: Callable[[S], T]) -> None:
        self.job, self.is_cancelled = job, False

    def __call__(self, item: S) -> T:
        token = _jobs.set((*_jobs.get(), self))
        try:
            return self.job(item)
        finally:
            _jobs.reset(token)


_jobs: ContextVar[tuple[Cancellable, ...]] = ContextVar("jobs", default=())


def stop_if_cancelled() -> None:
    if any(job.is_cancelled for job in _jobs.get()):
        raise CancelledError


def interruptible(job: Callable[[], T]) -> T:
    """Run a long LAPACK call on another thread, so that Ctrl-C need not wait for it."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(job())
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(0.1)
    return outcome.result()
