"""The Python end of RKHSMetaModPy: decodes R's arguments, calls rkhsmetamod, and encodes the reply."""

import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from typing import Any

import rkhsmetamod

from .session import Console, notice_fork, own_interrupts
from .values import Node, decode, encode
from .wording import in_r_syntax


def call(name: str, nodes: list[Node], show: bytearray) -> Node:
    """The value or the error of one call, and its warnings. `show` is the address of the C function that prints."""
    notice_fork()
    console = Console(show)
    reply: Node = {}
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(console), redirect_stderr(console):
        warnings.simplefilter("always", UserWarning)
        try:
            with own_interrupts():
                reply["value"] = encode(_function(name)(*map(decode, nodes)))
                console.flush()
        except KeyboardInterrupt:
            reply["interrupted"] = True
        except (ValueError, TypeError, MemoryError, OSError) as error:
            reply["error"] = in_r_syntax(str(error) or "out of memory")
        except Exception as error:
            # reticulate 1.28 also polls R for events. If R takes an interrupt there, this error is all that is left.
            reply["interrupted"] = str(error) == "(Unknown exception occurred)"
            reply["error"] = f"{name} failed unexpectedly: {error!r}"
    reply["warnings"] = [in_r_syntax(str(warning.message)) for warning in caught]
    return reply


def _function(name: str) -> Callable[..., Any]:
    """One of rkhsmetamod's or, with a dot, one of this package's. Those load late, since scikit-learn is slow to."""
    module, _, function = name.rpartition(".")
    return getattr(import_module(f".{module}", __name__) if module else rkhsmetamod, function)
