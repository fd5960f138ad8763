"""Keep `Kv` in Python on R's behalf. R/spectra.R is the other end.

A `Kv` has a *spectrum* for each group of inputs: the eigenvalues and eigenvectors of that group's Gram matrix. These
are large and seldom read, so R holds only a handle to them, and the *recipe* from which they can be computed again.
"""

from collections.abc import Mapping
from typing import Any

import rkhsmetamod
from rkhsmetamod.cran import arguments

from .values import Handle, Node


def calc_Kv(X: Any, kernel: Any, Dmax: Any, correction: Any, verbose: Any, tol: Any) -> Node:
    """Return the handle to a new Kv, the names of its groups, and its recipe, which is the checked arguments."""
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
    """Return one group's "Evalues" or "Q", at the moment when R code reads that vector."""
    return spectrum[field]
