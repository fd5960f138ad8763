"""The `inputs` argument: the ways in which users say what each column's law is."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some
from rkhsmetamod._rounding import is_whole

from .laws import InputLaw, continuous_law, discrete_law, law_of_labels, uniform_law

# A column's declaration, once read: its law, or how to get the law from the data.
Declaration = InputLaw | str | None

_FROM_DATA = ("categorical", "empirical")
_FORMS = 'a (low, high) pair, a SciPy distribution, a list of levels, "categorical", "empirical" or None'
_MOST_ATOMS = 4096  # a law with more is as good as continuous
_OFF_CENTRE = 0.4321  # a probability at which no usual density has a pole, as some have at the median


def is_salib_problem(inputs: Any) -> bool:
    return isinstance(inputs, Mapping) and "names" in inputs and "bounds" in inputs


def input_names(inputs: Any, labels: Sequence[str] | None, count: int) -> list[str]:
    """The table's own labels; else a SALib problem's names; else x1, x2, ..."""
    if labels is None and is_salib_problem(inputs) and len(inputs["names"]) == count:
        labels = inputs["names"]
    names = [f"x{a + 1}" for a in range(count)] if labels is None else [str(label) for label in labels]
    if len(set(names)) < count:
        raise ValueError(f"input names must differ; repeated: {some({n for n in names if names.count(n) > 1})}")
    return names


def column_position(key: Any, names: Sequence[str], argument: str) -> int:
    """A column, given by its name or by its position from 0."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if is_whole(key) and 0 <= key < len(names):
        return int(key)
    raise ValueError(f"{argument} names {key!r}, which is not an input; the inputs are {some(names, 12)}")


def per_input(value: Any, names: Sequence[str], argument: str, is_single: bool, default: Any = None) -> list[Any]:
    """One value for all inputs, a list with one for each, or a mapping by name."""
    if is_single:
        return [value] * len(names)
    if hasattr(value, "items"):
        given = {column_position(key, names, argument): item for key, item in value.items()}
        return [given.get(a, default) for a in range(len(names))]
    if not hasattr(value, "__len__") or len(value) != len(names):
        raise ValueError(f"{argument} must have an entry for each of the {len(names)} inputs; got {value!r:.200}")
    return list(value)


def read_inputs(inputs: Any, names: Sequence[str]) -> list[Declaration]:
    if is_salib_problem(inputs):
        if len(inputs["names"]) != len(names):
            raise ValueError(f"the SALib problem has {len(inputs['names'])} inputs, but X has {len(names)} columns")
        inputs = _salib_laws(inputs)
    is_single = inputs is None or isinstance(inputs, str) or _is_pair(inputs) or _is_distribution(inputs)
    return [_declaration(*pair) for pair in zip(names, per_input(inputs, names, "inputs", is_single), strict=True)]


def holds_labels(declared: Sequence[Declaration]) -> list[bool | None]:
    """For `split_columns`."""
    kinds = [getattr(law, "kind", law) for law in declared]
    return [None if kind in (None, "empirical") else kind == "categorical" for kind in kinds]


def _is_pair(value: Any) -> bool:
    is_sequence = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return is_sequence and len(value) == 2 and all(isinstance(end, Real) and not isinstance(end, bool) for end in value)


def _is_distribution(value: Any) -> bool:
    return not hasattr(value, "items") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def _declaration(name: str, value: Any) -> Declaration:
    if value is None or (isinstance(value, str) and value in _FROM_DATA):
        return value
    if isinstance(value, InputLaw):
        return value if value.name == name else InputLaw(**{**vars(value), "name": name})
    if _is_pair(value):
        return uniform_law(name, float(value[0]), float(value[1]))
    if isinstance(value, list | set | frozenset | range) and len(value):
        return law_of_levels(name, list(value))
    if _is_distribution(value):
        with np.errstate(all="ignore"):
            return distribution_law(name, value)
    raise ValueError(f"the law of {name} must be {_FORMS}; got {value!r}")


def law_of_levels(name: str, levels: list[Any]) -> InputLaw:
    """Equally likely words, truth values or numbers."""
    if not all(isinstance(level, str | Real | np.bool_) and level == level for level in levels):
        raise ValueError(f"the levels of {name} must be words or numbers; got {levels!r:.100}")
    if len(set(levels)) < len(levels):
        raise ValueError(f"the levels of {name} must differ; got {some(levels, 12)}")
    if any(isinstance(level, str | bool | np.bool_) for level in levels):
        return law_of_labels(name, np.array(levels, dtype=object))
    if not np.isfinite(values := np.sort(np.array(levels, dtype=float))).all():
        raise ValueError(f"the levels of {name} must be finite; got {some(levels, 12)}")
    return discrete_law(name, f"discrete ({some((f'{value:g}' for value in values), 5)})", values, np.ones(len(values)))


def distribution_law(name: str, distribution: Any) -> InputLaw:
    family = getattr(distribution, "dist", distribution)
    family_name = getattr(family, "name", None)
    quantile = getattr(distribution, "ppf", None) or distribution.icdf
    description = _description(distribution, family_name)
    if family is distribution and getattr(family, "shapes", None) and not hasattr(family, "xk"):
        raise ValueError(f"the distribution of {name} lacks its parameters: write {family_name}({family.shapes})")
    ends = np.asarray(distribution.support(), dtype=float)
    if ends.size != 2:
        raise ValueError(f"the distribution of {name}, {description}, is an array of laws; give one for each input")
    low, high = ends.ravel().tolist()
    if np.isnan(low) or np.isnan(high):
        raise ValueError(f"the distribution of {name}, {description}, has invalid parameters")
    if family_name in ("uniform", "loguniform", "reciprocal"):
        return uniform_law(name, low, high, log=family_name != "uniform")
    atoms = _atoms(distribution, quantile)
    if atoms is None:
        return continuous_law(name, description, quantile, (low, high))
    values, weights = atoms
    return discrete_law(name, description, values[weights > 0], weights[weights > 0])


def _description(distribution: Any, family_name: str | None) -> str:
    def text(value: Any) -> str:
        return f"[{some(f'{number:.4g}' for number in np.ravel(value))}]" if np.ndim(value) else f"{value:.4g}"

    if not family_name:
        return " ".join(str(distribution).split())
    keywords = (f"{key}={text(value)}" for key, value in getattr(distribution, "kwds", {}).items())
    return f"{family_name}({', '.join([*map(text, getattr(distribution, 'args', ())), *keywords])})"


def _atoms(distribution: Any, quantile: Callable[[Any], Any]) -> tuple[Floats, Floats] | None:
    """A discrete law's values and their probabilities. None if it is continuous, or has too many to list."""
    # SciPy's newer classes all have `pmf`, but a transformed law's recurses without end. An atom's density is infinite.
    has_density = hasattr(distribution, "pdf") and np.isfinite(distribution.pdf(quantile(_OFF_CENTRE)))
    if has_density or not hasattr(distribution, "pmf"):
        return None
    # `pmf` subtracts a shift, and is 0 where that rounds to another number than the value.
    if hasattr(family := getattr(distribution, "dist", distribution), "xk"):
        return np.asarray(family.xk, dtype=float) + (distribution.support()[0] - family.xk[0]), family.pk
    first, last = quantile(np.array([1e-12, 1 - 1e-12]))
    if last - first > _MOST_ATOMS:
        return None
    values = first + np.arange(round(last - first) + 1, dtype=float)
    is_shifted = first != round(first)
    return values, np.diff(distribution.cdf(values + 0.5), prepend=0) if is_shifted else distribution.pmf(values)


def _salib_laws(problem: Mapping[str, Any]) -> dict[str, Any]:
    names, bounds = [str(name) for name in problem["names"]], problem["bounds"]
    kinds = ["unif"] * len(names) if problem.get("dists") is None else problem["dists"]
    if not len(names) == len(bounds) == len(kinds):
        raise ValueError("the SALib problem's names, bounds and dists differ in length")
    return {name: _salib_law(name, kind, ends) for name, kind, ends in zip(names, kinds, bounds, strict=True)}


def _salib_law(name: str, kind: str, bounds: Sequence[float]) -> Any:
    law: list[Any] = [kind, *map(float, bounds)]
    match law:
        case "unif" | "logunif", low, high:
            return uniform_law(name, low, high, log=kind == "logunif")
        case "triang", end, peak:
            return stats.triang(peak, 0, end)
        case "triang", start, end, peak:
            return stats.triang(peak, start, end - start)
        case "norm", mean, sd:
            return stats.norm(mean, sd)
        case "truncnorm", low, high, mean, sd if sd > 0:
            return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
        case "lognorm", mean, sd:
            return stats.lognorm(sd, scale=np.exp(mean))
        case "weibull", shape, scale, *location if len(location) < 2:
            return stats.weibull_min(shape, sum(location), scale)
    raise ValueError(
        f"the law of {name} is {kind!r} with bounds {list(bounds)}, which is not a valid SALib law "
        "(unif, logunif, triang, norm, truncnorm, lognorm, weibull)"
    )
