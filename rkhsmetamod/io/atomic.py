"""Write a file atomically, so that a crash or a full disk leaves either the old file or the whole new one.

The content goes to a draft in the same folder, which is flushed to disk and then renamed over the target.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]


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
        draft.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None  # the user knows nothing of the draft
    finally:
        if draft.exists():
            draft.unlink()
