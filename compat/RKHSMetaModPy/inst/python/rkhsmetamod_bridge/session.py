"""Living inside R's process: its console, its Ctrl-C and its forks."""

import ctypes
import io
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

_process = os.getpid()


class Console(io.StringIO):
    """Prints each line in R as it is written. Only R's own thread may call R, so other threads' lines wait for it."""

    def __init__(self, address: bytearray) -> None:
        super().__init__()
        self._show = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_char_p)(int.from_bytes(address, sys.byteorder))
        self._thread, self._waiting = threading.get_ident(), deque[str]()

    def write(self, text: str) -> int:
        self._waiting.append(text)
        if "\n" in text:
            self.flush()
        return len(text)

    def flush(self) -> None:
        while self._waiting and threading.get_ident() == self._thread:
            if not self._show(self._waiting.popleft().encode(errors="replace")):
                raise KeyboardInterrupt


@contextmanager
def own_interrupts() -> Iterator[None]:
    """Ctrl-C raises KeyboardInterrupt meanwhile. reticulate's handler calls R, which may jump over Python's frames."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    in_c = get_handler(signal.SIGINT)  # Python's signal module cannot put back a handler that C installed
    in_python = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        if in_python is not None:
            signal.signal(signal.SIGINT, in_python)
        set_handler(signal.SIGINT, in_c)


def notice_fork() -> None:
    """`mclapply` forks without telling Python, whose locks and threads are then the parent's."""
    global _process
    if _process != os.getpid():
        _process = os.getpid()
        before, after = ctypes.pythonapi.PyOS_BeforeFork, ctypes.pythonapi.PyOS_AfterFork_Child
        before()  # late, but it takes the locks that `after` releases: Python 3.13 aborts on one that is not held
        after()
