"""What the errors and notes about a user's file share."""

from collections.abc import Iterator
from contextlib import contextmanager

from rkhsmetamod.io.atomic import FilePath


class NoRunsError(ValueError):
    """A table has a header but no runs. That is no fault in a campaign that is about to begin."""


@contextmanager
def naming_file(path: FilePath) -> Iterator[None]:
    """Put the file's name in front of the message of any ValueError that the block raises.

    So the readers, which see only content, can word their errors as "it is empty" or "row 3 has ...".
    """
    try:
        yield
    except ValueError as error:
        kind = NoRunsError if isinstance(error, NoRunsError) else ValueError
        name = "standard input" if str(path) == "-" else path
        raise kind(f"{name}: {error}") from None


def plural(noun: str, count: int) -> str:
    """Return the noun, with an s if `count` is more than one."""
    return f"{noun}s" if count > 1 else noun
