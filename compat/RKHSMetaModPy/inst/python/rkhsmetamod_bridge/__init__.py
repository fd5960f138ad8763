"""The Python end of the R package RKHSMetaModPy. It runs inside R's process, by way of reticulate.

Every call from R comes through `call`, which decodes R's arguments, calls rkhsmetamod, and encodes the reply.
"""

import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from typing import Any

import rkhsmetamod

from .session import Console, python_handles_interrupts, recover_from_fork
from .values import Node, decode, encode
from .wording import in_r_syntax


def call(name: str, nodes: list[Node], print_address: bytearray) -> Node:
    """Call the function `name` with the arguments that the `nodes` encode, and return the reply for R/python.R.

    The reply has "warnings", and a "value" or an "error", or says that it was "interrupted". R turns these into its own
    conditions. `print_address` is the address of the C function that prints in R's console.
    """
    recover_from_fork()
    console = Console(print_address)
    reply: Node = {}
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(console), redirect_stderr(console):
        warnings.simplefilter("always", UserWarning)
        try:
            with python_handles_interrupts():
                reply["value"] = encode(find_function(name)(*map(decode, nodes)))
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


def find_function(name: str) -> Callable[..., Any]:
    """Return one of rkhsmetamod's functions, or one of this package's for a name such as "analysis.predict".

    This package's modules are imported only when they are needed, because scikit-learn is slow to load.
    """
    module_name, _, function_name = name.rpartition(".")
    module = import_module(f".{module_name}", __name__) if module_name else rkhsmetamod
    return getattr(module, function_name)
