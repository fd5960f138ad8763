"""Let Python run inside R's process: print in R's console, take over Ctrl-C for a while, and survive R's forks."""

import ctypes
import io
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

_known_pid = os.getpid()  # if the process's id differs from this, R has forked


class Console(io.StringIO):
    """A stream that prints each line in R's console as it is written.

    Only R's own thread may call R, so what other threads write waits until that thread writes or flushes.
    """

    def __init__(self, print_address: bytearray) -> None:
        super().__init__()
        c_function_at = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_char_p)
        self._print_in_r = c_function_at(int.from_bytes(print_address, sys.byteorder))  # `show` in src/console.c
        self._r_thread = threading.get_ident()
        self._waiting = deque[str]()

    def write(self, text: str) -> int:
        self._waiting.append(text)
        if "\n" in text:
            self.flush()
        return len(text)

    def flush(self) -> None:
        """Print what is waiting, if this is R's thread. If R takes an interrupt meanwhile, raise KeyboardInterrupt."""
        while self._waiting and threading.get_ident() == self._r_thread:
            if not self._print_in_r(self._waiting.popleft().encode(errors="replace")):
                raise KeyboardInterrupt


@contextmanager
def python_handles_interrupts() -> Iterator[None]:
    """Make Ctrl-C raise KeyboardInterrupt within the block, and then restore R's handler.

    The handler that reticulate installs calls R, which may jump out over Python's frames and leave them unfinished.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    c_handler = get_handler(signal.SIGINT)  # Python's signal module cannot put back a handler that C installed
    python_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        if python_handler is not None:
            signal.signal(signal.SIGINT, python_handler)
        set_handler(signal.SIGINT, c_handler)


def recover_from_fork() -> None:
    """Reset Python's locks and threads if R has forked since the last call. `mclapply` forks without telling Python."""
    global _known_pid
    if _known_pid != os.getpid():
        _known_pid = os.getpid()
        before_fork = ctypes.pythonapi.PyOS_BeforeFork
        after_fork = ctypes.pythonapi.PyOS_AfterFork_Child
        # The first call comes late, but it takes the locks that the second releases. Python 3.13 aborts otherwise.
        before_fork()
        after_fork()
