"""Read the `inputs` argument, in which users declare the law of each column.

A law may be written as a (low, high) pair, a SciPy distribution or a list of levels, or be left to the data. The
argument holds one law for all the columns, a list of laws, a mapping by name or index, or a SALib problem.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some
from rkhsmetamod._rounding import is_whole

from .laws import InputLaw, continuous_law, discrete_law, law_of_labels, uniform_law

# A column's declaration, once read: its law, one of the words in `_FROM_DATA`, or None if the law is to be inferred.
Declaration = InputLaw | str | None

_FROM_DATA = ("categorical", "empirical")
_FORMS = 'a (low, high) pair, a SciPy distribution, a list of levels, "categorical", "empirical" or None'
# A discrete law with more values than this is as good as continuous, and is treated so.
_MAX_ATOMS = 4096
# The values of a discrete law are listed until only this much mass is left in each tail.
_UNLISTED_MASS = 1e-12
# A density is tried at this quantile. No usual density is infinite there, as some are at the median.
_OFF_CENTRE = 0.4321


def is_salib_problem(inputs: Any) -> bool:
    """Return whether `inputs` is a problem dict of the SALib package, and not a mapping from columns to laws."""
    return isinstance(inputs, Mapping) and "names" in inputs and "bounds" in inputs


def input_names(inputs: Any, labels: Sequence[str] | None, count: int) -> list[str]:
    """Return the names of `count` inputs: the table's `labels`, or else a SALib problem's, or else x1, x2, ..."""
    if labels is None and is_salib_problem(inputs) and len(inputs["names"]) == count:
        labels = inputs["names"]
    names = [f"x{a + 1}" for a in range(count)] if labels is None else [str(label) for label in labels]
    if len(set(names)) < count:
        raise ValueError(f"input names must differ; repeated: {some({n for n in names if names.count(n) > 1})}")
    return names


def column_position(key: Any, names: Sequence[str], argument: str) -> int:
    """Return the index of the column that `key` gives by name or by index. An error blames the user's `argument`."""
    if isinstance(key, str) and key in names:
        return names.index(key)
    if is_whole(key) and 0 <= key < len(names):
        return int(key)
    raise ValueError(f"{argument} names {key!r}, which is not an input; the inputs are {some(names, 12)}")


def per_input(value: Any, names: Sequence[str], argument: str, is_single: bool, default: Any = None) -> list[Any]:
    """Expand the `value` of the user's `argument` into a list with an entry for each input.

    If `is_single`, the value serves all the inputs. Otherwise it is a full list already, or a mapping by name or index
    in which a missing input gets `default`.
    """
    if is_single:
        return [value] * len(names)
    if hasattr(value, "items"):
        given = {column_position(key, names, argument): item for key, item in value.items()}
        return [given.get(a, default) for a in range(len(names))]
    if not hasattr(value, "__len__") or len(value) != len(names):
        raise ValueError(f"{argument} must have an entry for each of the {len(names)} inputs; got {value!r:.200}")
    return list(value)


def read_inputs(inputs: Any, names: Sequence[str]) -> list[Declaration]:
    """Return the declaration of each of the columns `names`, from any form of the `inputs` argument."""
    if is_salib_problem(inputs):
        if len(inputs["names"]) != len(names):
            raise ValueError(f"the SALib problem has {len(inputs['names'])} inputs, but X has {len(names)} columns")
        inputs = _salib_laws(inputs)
    is_single = inputs is None or isinstance(inputs, str) or _is_pair(inputs) or _is_distribution(inputs)
    entries = per_input(inputs, names, "inputs", is_single)
    return [_declaration(name, entry) for name, entry in zip(names, entries, strict=True)]


def holds_labels(declared: Sequence[Declaration]) -> list[bool | None]:
    """Return for each column whether it must be read as labels (True), as numbers (False), or as its data suggest."""
    kinds = [law.kind if isinstance(law, InputLaw) else law for law in declared]
    return [None if kind in (None, "empirical") else kind == "categorical" for kind in kinds]


def _is_pair(value: Any) -> bool:
    """Return whether `value` is a sequence of two numbers, which declares a range. True and False are levels."""
    is_sequence = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return is_sequence and len(value) == 2 and all(isinstance(end, Real) and not isinstance(end, bool) for end in value)


def _is_distribution(value: Any) -> bool:
    """Return whether `value` has a quantile function: `ppf` in SciPy's classic laws, and `icdf` in its newer ones."""
    is_mapping = hasattr(value, "items")  # a Series has an attribute for each of its labels
    return not is_mapping and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def _declaration(name: str, value: Any) -> Declaration:
    """Read what the user wrote for the single input `name`."""
    if value is None or (isinstance(value, str) and value in _FROM_DATA):
        return value
    if isinstance(value, InputLaw):
        return value if value.name == name else replace(value, name=name)
    if _is_pair(value):
        return uniform_law(name, float(value[0]), float(value[1]))
    if isinstance(value, list | set | frozenset | range) and len(value):
        return law_of_levels(name, list(value))
    if _is_distribution(value):
        with np.errstate(all="ignore"):  # invalid parameters get a clear error of their own
            return distribution_law(name, value)
    raise ValueError(f"the law of {name} must be {_FORMS}; got {value!r}")


def law_of_levels(name: str, levels: list[Any]) -> InputLaw:
    """Return a law of equally likely `levels`: discrete if all are numbers, and otherwise categorical."""
    # NaN is the one number that differs from itself.
    if not all(isinstance(level, str | Real | np.bool_) and level == level for level in levels):
        raise ValueError(f"the levels of {name} must be words or numbers; got {levels!r:.100}")
    if len(set(levels)) < len(levels):
        raise ValueError(f"the levels of {name} must differ; got {some(levels, 12)}")
    if any(isinstance(level, str | bool | np.bool_) for level in levels):
        return law_of_labels(name, np.array(levels, dtype=object))
    values = np.sort(np.array(levels, dtype=float))
    if not np.isfinite(values).all():
        raise ValueError(f"the levels of {name} must be finite; got {some(levels, 12)}")
    shown = some((f"{value:g}" for value in values), 5)
    return discrete_law(name, f"discrete ({shown})", values, np.ones(len(values)))


def distribution_law(name: str, distribution: Any) -> InputLaw:
    """Convert a SciPy distribution, continuous or discrete, to the law of the input `name`."""
    # A frozen distribution, such as norm(0, 1), holds its family in `dist`. One that is not frozen is its own family.
    family = getattr(distribution, "dist", distribution)
    family_name = getattr(family, "name", None)
    quantile = getattr(distribution, "ppf", None) or distribution.icdf
    description = _description(distribution, family_name)
    if family is distribution and getattr(family, "shapes", None) and not _is_table(family):
        raise ValueError(f"the distribution of {name} lacks its parameters: write {family_name}({family.shapes})")
    ends = np.asarray(distribution.support(), dtype=float)
    if ends.size != 2:
        raise ValueError(f"the distribution of {name}, {description}, is an array of laws; give one for each input")
    low, high = ends.ravel().tolist()
    if np.isnan(low) or np.isnan(high):
        raise ValueError(f"the distribution of {name}, {description}, has invalid parameters")
    if family_name in ("uniform", "loguniform", "reciprocal"):  # the last is SciPy's other name for log-uniform
        return uniform_law(name, low, high, log=family_name != "uniform")
    atoms = _atoms(distribution, quantile)
    if atoms is None:
        return continuous_law(name, description, quantile, (low, high))
    values, weights = atoms
    return discrete_law(name, description, values[weights > 0], weights[weights > 0])


def _is_table(family: Any) -> bool:
    """Return whether a SciPy law lists its values `xk` and their probabilities `pk`, as from `rv_discrete(values=)`."""
    return hasattr(family, "xk")


def _description(distribution: Any, family_name: str | None) -> str:
    """Describe a SciPy distribution as the call that made it, such as "gamma(2, scale=3)"."""
    if not family_name:  # SciPy's newer classes print themselves, though over several lines
        return " ".join(str(distribution).split())
    arguments = [_parameter_text(value) for value in getattr(distribution, "args", ())]
    arguments += [f"{key}={_parameter_text(value)}" for key, value in getattr(distribution, "kwds", {}).items()]
    return f"{family_name}({', '.join(arguments)})"


def _parameter_text(value: Any) -> str:
    """Format a distribution's parameter, which is a number or an array, to four digits."""
    if np.ndim(value):
        return f"[{some(f'{number:.4g}' for number in np.ravel(value))}]"
    return f"{value:.4g}"


def _atoms(distribution: Any, quantile: Callable[[Any], Any]) -> tuple[Floats, Floats] | None:
    """Return a discrete law's values and their probabilities, or None if it is continuous or has too many to list."""
    # SciPy's newer classes all have both `pdf` and `pmf`, and a transformed law's `pmf` recurses without end. So the
    # density decides: it is infinite at a discrete law's values.
    has_density = hasattr(distribution, "pdf") and np.isfinite(distribution.pdf(quantile(_OFF_CENTRE)))
    if has_density or not hasattr(distribution, "pmf"):
        return None
    # `pmf` is avoided for a law that may be shifted by a fraction. It subtracts the shift again, and gives 0 wherever
    # the result rounds to another number than the original value.
    family = getattr(distribution, "dist", distribution)
    if _is_table(family):
        shift = distribution.support()[0] - family.xk[0]
        return np.asarray(family.xk, dtype=float) + shift, family.pk
    first, last = quantile(np.array([_UNLISTED_MASS, 1 - _UNLISTED_MASS]))
    if last - first > _MAX_ATOMS:
        return None
    values = first + np.arange(round(last - first) + 1, dtype=float)
    if first == round(first):
        return values, distribution.pmf(values)
    return values, np.diff(distribution.cdf(values + 0.5), prepend=0)


def _salib_laws(problem: Mapping[str, Any]) -> dict[str, Any]:
    """Convert a SALib problem to a mapping from each input's name to its law. Without "dists", all are uniform."""
    names = [str(name) for name in problem["names"]]
    bounds = problem["bounds"]
    kinds = ["unif"] * len(names) if problem.get("dists") is None else problem["dists"]
    if not len(names) == len(bounds) == len(kinds):
        raise ValueError("the SALib problem's names, bounds and dists differ in length")
    return {name: _salib_law(name, kind, ends) for name, kind, ends in zip(names, kinds, bounds, strict=True)}


def _salib_law(name: str, kind: str, bounds: Sequence[float]) -> Any:
    """Return the `InputLaw` or SciPy distribution of one SALib input, whose "bounds" hold the law's parameters."""
    law: list[Any] = [kind, *map(float, bounds)]
    match law:
        case "unif" | "logunif", low, high:
            return uniform_law(name, low, high, log=kind == "logunif")
        case "triang", end, peak:  # the peak is a share of the range
            return stats.triang(peak, 0, end)
        case "triang", start, end, peak:
            return stats.triang(peak, start, end - start)
        case "norm", mean, sd:
            return stats.norm(mean, sd)
        case "truncnorm", low, high, mean, sd if sd > 0:
            return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
        case "lognorm", mean, sd:
            return stats.lognorm(sd, scale=np.exp(mean))
        case "weibull", exponent, scale, *location if len(location) < 2:  # the location is optional
            return stats.weibull_min(exponent, sum(location), scale)
    raise ValueError(
        f"the law of {name} is {kind!r} with bounds {list(bounds)}, which is not a valid SALib law "
        "(unif, logunif, triang, norm, truncnorm, lognorm, weibull)"
    )
