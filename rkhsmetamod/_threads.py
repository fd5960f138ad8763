"""Decides how many threads a computation may use, and runs jobs on them.

Three kinds of threads could compete for the same cores: those of BLAS, those of OpenMP in the compiled loops, and the
Python threads that run whole jobs. So heavy work is done inside `engine()`, which holds BLAS to one thread. The cores
are divided among the threads that are inside it, and each spends its share either on compiled loops (`threads`) or on
whole jobs (`parallel_map`). The module also lets Ctrl-C stop such work.
"""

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
from typing import Any, Generic, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

from ._ext.threads import HAS_OPENMP
from ._thread_limit import allowed_threads

S = TypeVar("S")
T = TypeVar("T")

_FLAGS_FIELD = 6  # in /proc/self/stat, counted from 0 after the program's name, which is in parentheses
_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, among Linux's flags of a process
_POLL_SECONDS = 0.1  # how often a wait wakes to notice Ctrl-C: too brief to feel, and too rare to cost anything


class _Callers:
    """Keeps track of the threads that are inside `engine`, one of which holds BLAS to a single thread.

    The limit on BLAS is global, but threadpoolctl lets only the thread that set it lift it. So the holder lifts it
    on leaving, and the next caller to pass by sets it again.
    """

    def __init__(self, forked: bool = False) -> None:
        self.lock = threading.Lock()
        self.depths: dict[int, int] = {}  # for each thread's identifier, how many nested `engine` blocks it is in
        self.blas_holder: int | None = None  # the identifier of the thread that set the limit
        self.blas_limit = ExitStack()  # closing it lifts the limit
        self.forked = forked  # whether this process is a forked child, which must not use OpenMP's threads

    def hold_blas(self) -> None:
        """Hold BLAS to one thread, if the calling thread is inside `engine` and no other thread holds it already."""
        with self.lock:
            if self.blas_holder is None and threading.get_ident() in self.depths:
                self.blas_limit.enter_context(_one_blas_thread())
                self.blas_holder = threading.get_ident()

    def enter(self) -> None:
        """Record that the calling thread has entered an `engine` block."""
        thread = threading.get_ident()
        with self.lock:
            self.depths[thread] = self.depths.get(thread, 0) + 1

    def leave(self) -> None:
        """Record that the calling thread has left a block. On leaving its last, it lifts any limit that it has set."""
        thread = threading.get_ident()
        with self.lock:
            self.depths[thread] -= 1
            if self.depths[thread] == 0:
                del self.depths[thread]
                if self.blas_holder == thread:
                    self.blas_limit.close()
                    self.blas_holder = None


def _is_forked() -> bool:
    """Return whether this process was forked before this import, as is an R worker that starts Python for itself."""
    try:
        status = Path("/proc/self/stat").read_bytes()
    except OSError:  # not Linux, and so not GNU's OpenMP
        return False
    flags = int(status.rpartition(b")")[2].split()[_FLAGS_FIELD])
    return bool(flags & _FORKED_WITHOUT_EXEC)


_callers = _Callers(_is_forked())
_max_threads: ContextVar[int] = ContextVar("max_threads", default=sys.maxsize)  # the cap of the enclosing `engine`s


def _after_fork() -> None:
    """Start afresh in a forked child, on one thread: GNU's OpenMP hangs in a child whose parent has used it."""
    global _callers
    _callers = _Callers(forked=True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


class _BlasLibraries(NamedTuple):
    """The loaded BLAS libraries, sorted by how their threads must be limited."""

    process_wide: ThreadpoolController  # those for which threadpoolctl's limit holds in the whole process
    mkl: list[Any]  # ctypes handles of Intel's MKL
    on_openmp: list[Any]  # ctypes handles of those that run on OpenMP's threads, whose limit is for one thread only


@cache
def _blas_libraries() -> _BlasLibraries:
    """Find the BLAS libraries that NumPy and SciPy have loaded.

    There may be none: threadpoolctl does not see Apple's Accelerate, which therefore keeps its own number of threads.
    """
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    blas = ThreadpoolController().select(user_api="blas")
    mkl = blas.select(internal_api="mkl").lib_controllers
    on_openmp = blas.select(threading_layer="openmp").lib_controllers
    other_paths = [library.filepath for library in blas.lib_controllers if library not in mkl + on_openmp]
    return _BlasLibraries(
        process_wide=blas.select(filepath=other_paths),
        mkl=[library.dynlib for library in mkl],
        on_openmp=[library.dynlib for library in on_openmp if hasattr(library.dynlib, "omp_set_num_threads")],
    )


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, for every thread of the process.

    MKL is limited by its own functions, because threadpoolctl would limit it in the calling thread alone.
    """
    libraries = _blas_libraries()
    with libraries.process_wide.limit(limits=1), ExitStack() as stack:
        for mkl in libraries.mkl:
            old_local_limit = mkl.MKL_Set_Num_Threads_Local(0)  # with 0, this thread follows the process's limit
            stack.callback(mkl.MKL_Set_Num_Threads_Local, old_local_limit)
            stack.callback(mkl.MKL_Set_Num_Threads, mkl.MKL_Get_Max_Threads())
            mkl.MKL_Set_Num_Threads(1)
        yield


def _share() -> int:
    """Return the caller's share of the cores, which are divided equally among the threads that are inside `engine`."""
    if _callers.blas_holder is None:  # the thread that held the limit may have left
        _callers.hold_blas()
    if _callers.forked:
        return 1
    n_callers = max(1, len(_callers.depths))
    return max(1, min(_max_threads.get(), allowed_threads() // n_callers))


def threads() -> int:
    """Return how many threads a compiled loop may use now. Without OpenMP, that is 1."""
    share = _share()
    return share if HAS_OPENMP else 1


@contextmanager
def engine(max_threads: int = sys.maxsize) -> Iterator[None]:
    """Mark a block or a function as heavy work, which shares the cores with others and uses at most `max_threads`.

    BLAS is held to one thread meanwhile, so that its threads and OpenMP's do not compete. Blocks may be nested.
    """
    callers = _callers  # a fork replaces the global, and this block must leave the record that it entered
    with ExitStack() as stack:
        callers.enter()
        stack.callback(callers.leave)
        token = _max_threads.set(min(max_threads, _max_threads.get()))
        stack.callback(_max_threads.reset, token)
        callers.hold_blas()
        if max_threads == 1 or callers.forked:
            # A BLAS on OpenMP uses the compiled loops' own threads, so it is limited only where those may not run.
            for blas in _blas_libraries().on_openmp:
                stack.callback(blas.omp_set_num_threads, blas.omp_get_max_threads())
                blas.omp_set_num_threads(1)
        yield


def parallel_map(job: Callable[[S], T], items: Sequence[S]) -> Iterator[T]:
    """Yield job(item) for each item in order, running as many jobs at once as the caller has cores.

    Each job then runs on a single thread, and sees the caller's context variables. Jobs are started only as results
    are taken, so only a few results are in memory at a time.
    """
    workers = min(_share(), len(items))
    if workers <= 1:
        yield from map(job, items)
        return
    pool = ThreadPoolExecutor(workers)
    single_threaded_job = engine(max_threads=1)(job)
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, single_threaded_job, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class Cancellable(Generic[S, T]):
    """Wraps a job so that another thread can stop it, which is needed because Ctrl-C reaches only the main thread.

    Once `is_cancelled` is set, the job raises CancelledError at its next call to `stop_if_cancelled`.
    """

    def __init__(self, job: Callable[[S], T]) -> None:
        self.job = job
        self.is_cancelled = False

    def __call__(self, item: S) -> T:
        """Run the job on `item`, and let `stop_if_cancelled` see this wrapper meanwhile."""
        token = _enclosing_jobs.set((*_enclosing_jobs.get(), self))
        try:
            return self.job(item)
        finally:
            _enclosing_jobs.reset(token)


_enclosing_jobs: ContextVar[tuple[Cancellable, ...]] = ContextVar("jobs", default=())


def stop_if_cancelled() -> None:
    """Raise CancelledError if any `Cancellable` job that the caller is part of has been cancelled."""
    if any(job.is_cancelled for job in _enclosing_jobs.get()):
        raise CancelledError


def interruptible(job: Callable[[], T]) -> T:
    """Return job(), which runs on another thread, so that Ctrl-C need not wait for a long LAPACK call to end.

    After Ctrl-C the job goes on in the background, and its result is dropped.
    """
    outcome: Future[T] = Future()

    def run_job() -> None:
        """Run the job on the other thread, and hand its result or its exception to the caller, who is waiting."""
        try:
            outcome.set_result(job())
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=run_job, daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(_POLL_SECONDS)
    return outcome.result()
