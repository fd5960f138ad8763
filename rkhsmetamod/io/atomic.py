"""Write a file atomically, so that a crash or a full disk leaves either the old file or the whole new one.

The content goes to a draft in the same folder, which is flushed to disk and then renamed over the target.

Windows refuses to rename a file, or to rename another over it, while any program has it open. A virus scanner or a
reader soon lets go, so the rename is tried again for a while. A spreadsheet does not, and the user is then told so.
"""

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep
from typing import BinaryIO, TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

_IN_USE_CODES = (5, 32)  # Windows's ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION: an open file gives either
# The seconds to wait after each refusal, about two in all. More would outlast a slower scanner, but delay the error.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0, 0.0)


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a binary file to write to. If the block succeeds, it replaces `path` and takes its permissions."""
    path = Path(path).expanduser()
    if path.exists() and not path.is_file():  # a pipe or a device must be written to, not replaced
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()  # so that a symbolic link stays one
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _retry_while_in_use(lambda: draft.replace(target), path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None  # the user knows nothing of the draft
    finally:
        _discard(draft)


def require_not_in_use(path: Path) -> None:
    """Raise the PermissionError that `replacing` would, if Windows will not let `path` be replaced because it is open.

    The test is to rename the file to its own name, which changes nothing. Other systems allow that for an open file.
    """
    if path.is_file():
        target = path.resolve()
        _retry_while_in_use(lambda: target.rename(target), path)


def _retry_while_in_use(rename: Callable[[], object], path: Path) -> None:
    """Call `rename` until Windows allows it. If it never does, raise a PermissionError that names `path` and why."""
    for pause in _PAUSES:
        try:
            rename()
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE_CODES:
                raise
            sleep(pause)
        else:
            return
    if path.exists() and not path.stat().st_mode & stat.S_IWRITE:
        reason = "The file is read-only. Allow writing to it, or choose another name"
    else:
        reason = "The file is open in a program, or protected. Close it there, or choose another name"
    raise PermissionError(errno.EACCES, reason, str(path))


def _discard(draft: Path) -> None:
    """Delete the draft if it is still there. A failure to do so must not hide the error that left it behind."""
    with suppress(OSError):
        draft.chmod(stat.S_IREAD | stat.S_IWRITE)  # Windows does not delete a read-only file
    with suppress(OSError):
        draft.unlink()
