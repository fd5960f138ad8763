"""Sparse kernel ANOVA metamodels and Sobol indices from a table of simulator runs."""

from importlib.metadata import version

from .cran.evaluate import PredErr, SI_emp, prediction
from .cran.fit import (
    RKHSgrplasso,
    RKHSMetMod,
    RKHSMetMod_qmax,
    grplasso_q,
    mu_max,
    pen_MetMod,
)
from .cran.kv import calc_Kv

__version__ = version("rkhsmetamod")

__all__ = [
    "PredErr",
    "RKHSMetMod",
    "RKHSMetMod_qmax",
    "RKHSgrplasso",
    "SI_emp",
    "calc_Kv",
    "grplasso_q",
    "mu_max",
    "pen_MetMod",
    "prediction",
]
