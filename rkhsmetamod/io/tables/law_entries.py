"""Turn one entry of a file of input laws into a law, in a form that the argument `inputs` takes.

In each function, `name` is the input's name, which errors mention.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from rkhsmetamod._messages import some
from rkhsmetamod.inputs.declared import law_of_levels, read_inputs
from rkhsmetamod.inputs.laws import discrete_law

from .text import caseless, tidy

# For each law's name in TOML: SALib's name for it, and its parameters in SALib's order.
_NAMED_LAWS = {
    "uniform": ("unif", ("low", "high")),
    "loguniform": ("logunif", ("low", "high")),
    "normal": ("norm", ("mean", "sd")),
    "lognormal": ("lognorm", ("log_mean", "log_sd")),
    "truncnormal": ("truncnorm", ("low", "high", "mean", "sd")),
    "triangular": ("triang", ("low", "high", "mode")),
    "weibull": ("weibull", ("shape", "scale")),
}
SALIB_LAW_NAMES = {salib_name for salib_name, _ in _NAMED_LAWS.values()}
_KINDS_OF_LAW = f"{', '.join(_NAMED_LAWS)}, discrete, categorical, empirical, or a name from scipy.stats"
_LARGEST_COUNT = 10**9  # far beyond it, SciPy's search for a discrete quantile does not end
_LARGEST_NUMBER = 1e308  # TOML's integers have no limit, and a float ends just above this


def salib_law(name: str, law_name: str, parameters: Sequence[Any]) -> Any:
    """Return the law that SALib calls `law_name`. SALib calls the `parameters` its bounds, whatever they mean."""
    return read_inputs({"names": [name], "bounds": [parameters], "dists": [law_name]}, [name])[0]


def toml_law(name: str, entry: Any) -> Any:
    """Return the law of one TOML entry, or None for an empty table, which leaves the law to be inferred.

    The entry is [low, high], a list of levels, a word such as "categorical", or a table with a law and its parameters.
    """
    if isinstance(entry, list) and len(entry) == 2 and all(map(_is_finite_number, entry)):
        return tuple(entry)
    if isinstance(entry, dict) and "levels" in entry and entry.keys() <= {"levels", "law"}:
        return _law_of_listed_levels(name, entry["levels"], entry.get("law"))
    if isinstance(entry, list):
        return _law_of_listed_levels(name, entry, None)
    if isinstance(entry, str):
        return _law_of_table(name, {"law": entry})
    if isinstance(entry, dict):
        return _law_of_table(name, entry) if entry else None
    raise ValueError(
        f'the law of {name} must be [low, high], levels, "categorical", or a table with a law; got {entry!r}'
    )


def _law_of_table(name: str, table: dict[str, Any]) -> Any:
    """Return the law of a TOML table such as {law = "normal", mean = 1, sd = 2}. It is uniform if none is named."""
    parameters = {caseless(key): value for key, value in table.items()}
    law_name = caseless(str(parameters.pop("law", "uniform"))).replace("-", "")
    if law_name == "discrete":
        return _weighted_discrete_law(name, parameters)
    for key, value in parameters.items():
        if not _is_finite_number(value):
            raise ValueError(f"in the law of {name}, {key} must be a number; got {value!r}")
    if law_name in ("categorical", "empirical"):
        _require_parameters(name, law_name, parameters, needed=())
        return law_name
    if law_name in _NAMED_LAWS:
        return _named_law(name, law_name, parameters)
    return _scipy_law(name, law_name, parameters)


def _named_law(name: str, law_name: str, parameters: dict[str, Any]) -> Any:
    """Return one of `_NAMED_LAWS`, by way of SALib's form of it."""
    salib_name, keys = _NAMED_LAWS[law_name]
    _require_parameters(name, law_name, parameters, keys)
    values = [float(parameters[key]) for key in keys]
    if law_name == "triangular":
        low, high, mode = values
        if not low <= mode <= high or low == high:
            raise ValueError(f"the law of {name} needs low <= mode <= high, and low < high")
        values = [low, high, (mode - low) / (high - low)]  # SALib gives the mode as a fraction of the range
    return salib_law(name, salib_name, values)


def _scipy_law(name: str, law_name: str, parameters: dict[str, Any]) -> Any:
    """Return the distribution of that name in scipy.stats, frozen with the `parameters`."""
    family = getattr(stats, law_name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"the law of {name} is {law_name!r}, which is not one of {_KINDS_OF_LAW}")
    is_discrete = isinstance(family, stats.rv_discrete)
    needed = (family.shapes or "").replace(",", " ").split()
    # The keys are in lower case by now, but a few of SciPy's are not, such as hypergeom's M.
    scipy_keys = {key.lower(): key for key in reversed(needed)}
    parameters = {scipy_keys.get(key, key): value for key, value in parameters.items()}
    _require_parameters(name, law_name, parameters, needed, optional=("loc",) if is_discrete else ("loc", "scale"))
    if is_discrete and any(abs(value) > _LARGEST_COUNT for value in parameters.values()):
        raise ValueError(f"the law of {name} is {law_name}, whose parameters must be at most {_LARGEST_COUNT:,}")
    return family(**{key: float(value) for key, value in parameters.items()})


def _law_of_listed_levels(name: str, levels: Any, law_name: Any) -> Any:
    """Return the law that makes each level equally likely.

    Numbers stay numbers, unless `law_name` is "categorical". Labels are held as tidied text, as a table's cells are.
    """
    if law_name not in (None, "categorical") or not isinstance(levels, list) or not levels:
        raise ValueError(f"the law of {name} needs a list of levels, and no law but categorical; got {levels!r}")
    if law_name is None and all(map(_is_finite_number, levels)):
        return law_of_levels(name, levels)
    labels = [tidy(str(level)) if isinstance(level, str | int | float) else level for level in levels]
    return law_of_levels(name, labels)


def _weighted_discrete_law(name: str, parameters: dict[str, Any]) -> Any:
    """Return the law of {law = "discrete", values = [...], weights = [...]}. The weights are equal by default."""
    _require_parameters(name, "discrete", parameters, needed=("values",), optional=("weights",))
    values = parameters["values"]
    weights: Any = parameters.get("weights", [1] * len(values) if isinstance(values, list) else None)
    are_lists = _is_list_of_numbers(values) and _is_list_of_numbers(weights)
    if not (are_lists and len(set(values)) == len(values) == len(weights) and min(weights) > 0):
        raise ValueError(f"the law of {name} needs a list of distinct numbers, and a positive weight for each")
    values, weights = np.array(sorted(zip(values, weights, strict=True)), dtype=np.float64).T
    shown = some((f"{value:g}" for value in values), most=5)
    return discrete_law(name, f"discrete ({shown})", values, weights)


def _require_parameters(
    name: str, law_name: str, given: dict[str, Any], needed: Sequence[str], optional: Sequence[str] = ()
) -> None:
    """Refuse a law that lacks a `needed` parameter, or has one that it does not take. The error lists both sets."""
    if not set(needed) <= set(given) <= {*needed, *optional}:
        takes = ", ".join([*needed, *(f"optionally {key}" for key in optional)]) or "no parameters"
        raise ValueError(f"the law of {name} is {law_name}, which takes {takes}; got {', '.join(given) or 'none'}")


def _is_finite_number(value: Any) -> bool:
    """Return whether a TOML value is a number that a float can hold. A boolean is not one."""
    return type(value) in (int, float) and abs(value) < _LARGEST_NUMBER


def _is_list_of_numbers(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and all(map(_is_finite_number, value))
