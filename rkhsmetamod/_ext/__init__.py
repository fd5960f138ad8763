"""The compiled engine. Its sources are in the checkout's top-level ``_ext/``; the stubs are here."""

import sys
from importlib.util import find_spec
from pathlib import Path


def _installed_folders() -> list[str]:
    """Return every folder of this package that lies on the import path."""
    folders = (Path(entry, "rkhsmetamod", "_ext") for entry in sys.path)
    return [str(folder) for folder in folders if folder.is_dir()]


# Python started in a checkout finds this folder first, and it holds no binaries: use the installed ones.
if find_spec(".sweep", __name__) is None:
    __path__ += _installed_folders()
    if find_spec(".sweep", __name__) is None:
        raise ImportError("rkhsmetamod's extensions are not built. In the checkout, run: pip install .")
