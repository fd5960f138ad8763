"""Translate the argument `inputs` from R's distributions to SciPy's.

R/law.R has already matched each law's arguments as R's own functions do, and sends their values in a fixed order.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from rkhsmetamod.inputs.declared import distribution_law
from rkhsmetamod.inputs.laws import uniform_law

# By R's name for a family: a function from R's parameters to SciPy's distribution.
_FAMILIES: dict[str, Callable[..., Any]] = {
    "beta": stats.beta,
    "binom": stats.binom,
    "chisq": stats.chi2,
    "exp": lambda rate: stats.expon(scale=1 / rate),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "geom": lambda prob: stats.geom(prob, loc=-1),  # R counts the failures, and SciPy the trials
    "lnorm": lambda meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog)),
    "logis": stats.logistic,
    "nbinom": stats.nbinom,
    "norm": stats.norm,
    "pois": stats.poisson,
    "t": stats.t,
    "triangle": lambda a, b, c: stats.triang((c - a) / (b - a), a, b - a),
    "truncnorm": lambda a, b, mean, sd: stats.truncnorm((a - mean) / sd, (b - mean) / sd, mean, sd),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
}


def read_laws(inputs: dict[str, Any] | None) -> dict[str, Any] | None:
    """Return the argument `inputs` in Python's form, by name."""
    if not inputs:
        return inputs
    return {name: _law(name, given) for name, given in inputs.items()}


def _law(name: str, given: Any) -> Any:
    """Return one input's law, from a list of levels or a `law()`. A range or a word needs no translation."""
    match given:
        case {"levels": list(levels)}:
            are_two_levels = len(set(levels)) == len(levels) == 2
            return set(levels) if are_two_levels else levels  # a list of two numbers would be read as a range
        case {"family": "unif" | "lunif" as family, "values": [low, high]}:
            return uniform_law(name, low, high, log=family == "lunif")
        case {"family": family, "values": values, "text": text}:
            try:
                with np.errstate(all="ignore"):
                    law = distribution_law(name, _FAMILIES[family](*np.array(values)))
            except ValueError:
                raise ValueError(f"the law of {name}, {text}, has invalid parameters") from None
            return replace(law, description=text)
    return given
