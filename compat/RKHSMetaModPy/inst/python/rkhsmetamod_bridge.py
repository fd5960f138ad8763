"""The Python end of RKHSMetaModPy: decodes R's arguments, calls rkhsmetamod, and encodes the reply.

R/values.R is the other end of the encoding.
"""

import ctypes
import io
import os
import re
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import rkhsmetamod
from rkhsmetamod.cran import arguments
from rkhsmetamod.cran.r_values import r_array, r_list

Node = dict[str, Any]

_COUNTS_AS_DOUBLES = ("supp", "qs")  # as the CRAN package stores them
_process = os.getpid()


@dataclass(repr=False)
class Handle:
    """Holds `Kv["kv"]` for R. Bare, reticulate would convert the mapping, and so decompose every group."""

    spectra: Mapping[str, Any]


def call(name: str, nodes: list[Node]) -> Node:
    """The value or the error of one call, its warnings and its output."""
    _notice_fork()
    function = _OWN.get(name) or getattr(rkhsmetamod, name)
    reply: Node = {}
    # Output is kept for R to print: an interrupt that fell inside a call back to R would be lost.
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(io.StringIO()) as output:
        warnings.simplefilter("always", UserWarning)
        try:
            with _own_interrupts():
                reply["value"] = encode(function(*map(decode, nodes)))
        except KeyboardInterrupt:
            reply["interrupted"] = True
        except (ValueError, TypeError, MemoryError) as error:
            reply["error"] = _in_r_syntax(str(error) or "out of memory")
        except Exception as error:
            # reticulate 1.28 also polls R for events. If R takes an interrupt there, this error is all that is left.
            reply["interrupted"] = str(error) == "(Unknown exception occurred)"
            reply["error"] = f"{name} failed unexpectedly: {error!r}"
    reply["warnings"] = [_in_r_syntax(str(warning.message)) for warning in caught]
    reply["output"] = output.getvalue()
    return reply


@contextmanager
def _own_interrupts() -> Iterator[None]:
    """Ctrl-C raises KeyboardInterrupt meanwhile. reticulate's handler calls R, which may jump over Python's frames."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    in_c = get_handler(signal.SIGINT)  # Python's signal module cannot put back a handler that C installed
    in_python = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        if in_python is not None:
            signal.signal(signal.SIGINT, in_python)
        set_handler(signal.SIGINT, in_c)


def _notice_fork() -> None:
    """`mclapply` forks without telling Python, and the engine's threads would then hang."""
    global _process
    if _process != os.getpid():
        _process = os.getpid()
        ctypes.pythonapi.PyOS_AfterFork_Child()


def _in_r_syntax(message: str) -> str:
    message = re.sub(r"""(?<=[\w\]])\[['"]([^'"]+)['"]\]""", r"$\1", message)
    return message.replace("got None", "got NULL").replace("a list or a mapping", "a list")


def _calc_Kv(X: Any, kernel: Any, Dmax: Any, correction: Any, verbose: Any, tol: Any) -> Node:
    Kv = rkhsmetamod.calc_Kv(X, kernel, Dmax, correction, verbose, tol)
    recipe = {
        "X": arguments.design(X, "X"),
        "kernel": arguments.kernel_name(kernel),
        "Dmax": arguments.scalar(Dmax, "Dmax"),
        "correction": arguments.flag(correction, "correction"),
        "tol": arguments.scalar(tol, "tol", zero=True),
    }
    return {"handle": Handle(Kv["kv"]), "groups": Kv["names.Grp"], "recipe": recipe}


_OWN: dict[str, Callable[..., Any]] = {"calc_Kv": _calc_Kv, "read_spectrum": lambda spectrum, field: spectrum[field]}


def decode(node: Node) -> Any:
    match node["kind"]:
        case "double":
            return r_array(np.frombuffer(node["data"]), node["dim"], node["labels"])
        case "character":
            return r_array(np.array(node["data"], dtype=str))
        case "list":
            return r_list([decode(item) for item in node["data"]], node["names"])
        case "spectrum":
            return node["data"].spectra[node["group"]]
    return None


def encode(value: Any, key: str = "") -> Node:
    if isinstance(value, Handle):
        return {"kind": "handle", "data": value}
    if isinstance(value, Mapping):
        return {"kind": "list", "data": [encode(item, key) for key, item in value.items()], "names": list(value)}
    if isinstance(value, str) or (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        return {"kind": "character", "data": value}
    if isinstance(value, list):
        return {"kind": "list", "data": [encode(item) for item in value]}
    array = np.asarray(value)
    kind = "double" if key in _COUNTS_AS_DOUBLES else {"b": "logical", "i": "integer"}.get(array.dtype.kind, "double")
    node: Node = {"kind": kind, "data": bytearray(array.astype(float, copy=False).ravel(order="F").data)}
    if array.ndim == 2:
        node["dim"] = array.shape
    if isinstance(value, pd.DataFrame):
        node["dimnames"] = [[] if isinstance(axis, pd.RangeIndex) else list(axis) for axis in value.axes]
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        node["names"] = list(value.index)
    return node
