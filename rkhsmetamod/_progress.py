"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(shown: bool, description: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done, from 0 to 1. The bar never moves back."""
    if not shown:
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as progress:
        task = progress.add_task(description, total=1)
        yield lambda share: progress.update(task, completed=max(min(share, 1), progress.tasks[0].completed))
        progress.update(task, completed=1)
