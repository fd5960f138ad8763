"""`Kv`, which stays in Python while R holds its recipe. R/spectra.R is the other end."""

from collections.abc import Mapping
from typing import Any

import rkhsmetamod
from rkhsmetamod.cran import arguments

from .values import Handle, Node


def calc_Kv(X: Any, kernel: Any, Dmax: Any, correction: Any, verbose: Any, tol: Any) -> Node:
    Kv = rkhsmetamod.calc_Kv(X, kernel, Dmax, correction, verbose, tol)
    recipe = {
        "X": arguments.design(X, "X"),
        "kernel": arguments.kernel_name(kernel),
        "Dmax": arguments.scalar(Dmax, "Dmax"),
        "correction": arguments.flag(correction, "correction"),
        "tol": arguments.scalar(tol, "tol", zero=True),
    }
    return {"handle": Handle(Kv["kv"]), "groups": Kv["names.Grp"], "recipe": recipe}


def read(spectrum: Mapping[str, Any], field: str) -> Any:
    return spectrum[field]
