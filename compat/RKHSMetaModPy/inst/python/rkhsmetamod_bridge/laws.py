"""The `inputs` argument, from R's laws to SciPy's. R/law.R has matched each law's arguments as R's own functions do."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from rkhsmetamod.inputs.declared import distribution_law
from rkhsmetamod.inputs.laws import uniform_law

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
    return inputs and {name: _law(name, given) for name, given in inputs.items()}


def _law(name: str, given: Any) -> Any:
    match given:
        case {"levels": list(levels)}:
            return set(levels) if len(set(levels)) == len(levels) == 2 else levels  # two numbers would be a range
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
