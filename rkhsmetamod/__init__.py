"""Sparse kernel ANOVA metamodels and Sobol indices from a table of simulator runs."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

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
from .io.r_files import read_r

if TYPE_CHECKING:
    from .io.saved import load, save
    from .models.hierarchical import HierarchicalKernelClassifier, HierarchicalKernelRegressor
    from .models.kriging import KrigingRegressor
    from .models.rkhs import RKHSRegressor
    from .models.rkhs_cv import RKHSRegressorCV
    from .models.sail import SailClassifier, SailRegressor
    from .sensitivity.analyze import analyze
    from .sequential.campaign import KnowledgeGradient

__version__ = version("rkhsmetamod")

__all__ = [
    "HierarchicalKernelClassifier",
    "HierarchicalKernelRegressor",
    "KnowledgeGradient",
    "KrigingRegressor",
    "PredErr",
    "RKHSMetMod",
    "RKHSMetMod_qmax",
    "RKHSRegressor",
    "RKHSRegressorCV",
    "RKHSgrplasso",
    "SI_emp",
    "SailClassifier",
    "SailRegressor",
    "analyze",
    "calc_Kv",
    "grplasso_q",
    "load",
    "mu_max",
    "pen_MetMod",
    "prediction",
    "read_r",
    "save",
]

# These need scikit-learn, which takes a second to import, so they load on first use.
_LAZY = {
    "analyze": ".sensitivity.analyze",
    "KrigingRegressor": ".models.kriging",
    "load": ".io.saved",
    "save": ".io.saved",
    "HierarchicalKernelClassifier": ".models.hierarchical",
    "HierarchicalKernelRegressor": ".models.hierarchical",
    "KnowledgeGradient": ".sequential.campaign",
    "RKHSRegressor": ".models.rkhs",
    "RKHSRegressorCV": ".models.rkhs_cv",
    "SailClassifier": ".models.sail",
    "SailRegressor": ".models.sail",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
