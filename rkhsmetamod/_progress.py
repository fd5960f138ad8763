"""Shows a long job's progress on standard error: as a bar on a terminal or in a notebook, and otherwise as lines."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_Reporter = Callable[[float], None]  # takes the share of the job that is done, from 0 to 1

# The seconds after which a job on a terminal shows a bar unasked. Quick jobs stay silent, and slow ones show life.
_PATIENCE = 5.0

# A terminal has room for one such bar, so the outermost job takes this lock and the jobs within it show none.
_terminal = threading.Lock()


@contextmanager
def progress_bar(shown: bool, description: str) -> Iterator[_Reporter]:
    """Yield a function that the job calls with the share that is done, from 0 to 1. The display never moves back.

    If `shown`, progress is displayed from the start. Otherwise a bar appears only on a terminal, only once the job
    has taken a few seconds, and it is erased at the end.
    """
    with ExitStack() as stack:
        has_terminal = _is_terminal() and _terminal.acquire(blocking=False)
        if has_terminal:
            stack.callback(_terminal.release)
        if not (shown or has_terminal):
            yield _ignore
            return
        from rich.console import Console

        console = Console(stderr=True)
        if console.is_interactive or console.is_jupyter:
            report = stack.enter_context(_live_bar(console, description, is_delayed=not shown))
        else:
            report = _Lines(description) if shown else _ignore
            report(0)
        yield report
        report(1)


@contextmanager
def _live_bar(console: "Console", description: str, is_delayed: bool) -> Iterator[_Reporter]:
    """Draw a bar, and yield the function that advances it. A delayed bar appears late, and is erased at the end."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    progress = Progress(*columns, console=console, redirect_stdout=False, transient=is_delayed)
    task = progress.add_task(description, total=1)

    def advance(share: float) -> None:
        progress.update(task, completed=max(min(share, 1), progress.tasks[0].completed))

    def stop_if_started() -> None:
        if progress.live.is_started:
            progress.stop()

    with ExitStack() as stack:  # its callbacks run in reverse, so the timer has ended before the bar is stopped
        stack.callback(stop_if_started)
        if is_delayed:
            timer = threading.Timer(_PATIENCE, progress.start)
            timer.start()
            stack.callback(timer.join)
            stack.callback(timer.cancel)
        else:
            progress.start()
        yield advance


def _ignore(share: float) -> None:
    """Take a report of progress, and show nothing."""


class _Lines:
    """Prints a line for each tenth of the work, where a bar cannot be redrawn, as in a log file or in R's console."""

    def __init__(self, description: str) -> None:
        self.description = description
        self.start = monotonic()
        self.tenths_printed = -1

    def __call__(self, share: float) -> None:
        """Print the progress and the time taken, if `share`, the part of the work that is done, is in a new tenth."""
        share = min(share, 1)
        tenths = int(10 * share)
        if tenths > self.tenths_printed:
            self.tenths_printed = tenths
            elapsed = timedelta(seconds=round(monotonic() - self.start))
            print(f"{self.description} {share:4.0%} {elapsed}", file=sys.stderr, flush=True)


def _is_terminal() -> bool:
    """Return whether the caller is the main thread, and standard error is a terminal."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    return is_main_thread and hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
