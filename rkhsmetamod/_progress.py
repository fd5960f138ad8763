"""Progress on standard error, as a bar or as lines."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from time import monotonic

_PATIENCE = 5.0  # seconds, after which a job on a terminal shows a bar unasked
_terminal = threading.Lock()  # it has room for one such bar, which the outermost job takes


@contextmanager
def progress_bar(shown: bool, description: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done, from 0 to 1. The bar never moves back."""
    with ExitStack() as stack:
        is_first = _is_terminal() and _terminal.acquire(blocking=False)
        if is_first:
            stack.callback(_terminal.release)
        if not (shown or is_first):
            yield lambda share: None
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        console = Console(stderr=True)
        if not (console.is_interactive or console.is_jupyter):
            (advance := _Lines(description) if shown else lambda share: None)(0)
            yield advance
            advance(1)
            return
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        progress = Progress(*columns, console=console, redirect_stdout=False, transient=not shown)
        task = progress.add_task(description, total=1)
        stack.callback(lambda: progress.stop() if progress.live.is_started else None)
        if shown:
            progress.start()
        else:
            (timer := threading.Timer(_PATIENCE, progress.start)).start()
            stack.callback(timer.join)
            stack.callback(timer.cancel)
        yield lambda share: progress.update(task, completed=max(min(share, 1), progress.tasks[0].completed))
        progress.update(task, completed=1)


class _Lines:
    """Where a bar cannot be redrawn, as in a log file or in R's console: a line for each tenth of the work."""

    def __init__(self, description: str) -> None:
        self.description, self.start, self.tenths = description, monotonic(), -1

    def __call__(self, share: float) -> None:
        if (tenths := int(10 * min(share, 1))) > self.tenths:
            self.tenths, elapsed = tenths, timedelta(seconds=round(monotonic() - self.start))
            print(f"{self.description} {min(share, 1):4.0%} {elapsed}", file=sys.stderr, flush=True)


def _is_terminal() -> bool:
    return threading.current_thread() is threading.main_thread() and getattr(sys.stderr, "isatty", bool)()
