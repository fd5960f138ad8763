"""Sparse kernel ANOVA metamodels and Sobol indices from a table of simulator runs.

Start with `analyze`. The names in `__all__` are public, and the submodules are private.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from . import _threads  # noqa: F401  (it must see every fork, and it fails early if the extensions are not built)
from .io.saved.migration import answer_to_old_paths

if TYPE_CHECKING:
    from .analysis.analyze import analyze
    from .analysis.curve_result import CurveAnalysis
    from .analysis.result import Analysis
    from .campaign.campaign import KnowledgeGradient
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
    from .designs.design import design
    from .io.r_files import read_r
    from .io.saved.archive import load, save
    from .models.blend.regressor import BlendRegressor
    from .models.hierarchical.estimators import HierarchicalKernelClassifier, HierarchicalKernelRegressor
    from .models.kriging.regressor import KrigingRegressor
    from .models.rkhs.cv import RKHSRegressorCV
    from .models.rkhs.regressor import RKHSRegressor
    from .models.sail.estimators import SailClassifier, SailRegressor

__version__ = version("rkhsmetamod")
answer_to_old_paths()

__all__ = [
    "Analysis",
    "BlendRegressor",
    "CurveAnalysis",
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
    "design",
    "grplasso_q",
    "load",
    "mu_max",
    "pen_MetMod",
    "prediction",
    "read_r",
    "save",
]

# The module of each public name. It loads on first use, since NumPy, SciPy, pandas and scikit-learn take seconds to
# import. Unpickling tries the modules in this order, so those that need no scikit-learn come first.
_LAZY = {
    "PredErr": ".cran.evaluate",
    "SI_emp": ".cran.evaluate",
    "prediction": ".cran.evaluate",
    "RKHSgrplasso": ".cran.fit",
    "RKHSMetMod": ".cran.fit",
    "RKHSMetMod_qmax": ".cran.fit",
    "grplasso_q": ".cran.fit",
    "mu_max": ".cran.fit",
    "pen_MetMod": ".cran.fit",
    "calc_Kv": ".cran.kv",
    "read_r": ".io.r_files",
    "Analysis": ".analysis.result",
    "CurveAnalysis": ".analysis.curve_result",
    "analyze": ".analysis.analyze",
    "KrigingRegressor": ".models.kriging.regressor",
    "BlendRegressor": ".models.blend.regressor",
    "load": ".io.saved.archive",
    "save": ".io.saved.archive",
    "HierarchicalKernelClassifier": ".models.hierarchical.estimators",
    "HierarchicalKernelRegressor": ".models.hierarchical.estimators",
    "KnowledgeGradient": ".campaign.campaign",
    "design": ".designs.design",
    "RKHSRegressor": ".models.rkhs.regressor",
    "RKHSRegressorCV": ".models.rkhs.cv",
    "SailClassifier": ".models.sail.estimators",
    "SailRegressor": ".models.sail.estimators",
}


def __getattr__(name: str) -> Any:
    """Return a public name, importing its module if this is its first use."""
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
