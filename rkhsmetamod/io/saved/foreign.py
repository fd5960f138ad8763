"""Save the objects of pandas, SciPy, NumPy, scikit-learn and Cython as the plain values that make them again.

`describe` gives an object's tag and state, and `BUILDERS[tag](**state)` makes it again. So the names of a builder's
parameters are part of the file format. Only what is listed here can be made, whatever a file asks for.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn import model_selection
from sklearn.utils.metadata_routing import MetadataRequest

from rkhsmetamod._ext.products import Pattern
from rkhsmetamod._state import State

# The classes of SciPy's newer interface to distributions, with their parameters.
_RANDOM_VARIABLES = {
    "Normal": ("mu", "sigma"),
    "StandardNormal": (),
    "Uniform": ("a", "b"),
    "Binomial": ("n", "p"),
    "Logistic": (),
}
# scikit-learn's classes that split runs into folds for cross-validation.
_SPLITTERS = (
    "GroupKFold",
    "GroupShuffleSplit",
    "KFold",
    "LeaveOneGroupOut",
    "LeaveOneOut",
    "LeavePGroupsOut",
    "LeavePOut",
    "PredefinedSplit",
    "RepeatedKFold",
    "RepeatedStratifiedKFold",
    "ShuffleSplit",
    "StratifiedGroupKFold",
    "StratifiedKFold",
    "StratifiedShuffleSplit",
    "TimeSeriesSplit",
)
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


def describe(value: Any) -> tuple[str, State] | None:
    """Return an object's tag in `BUILDERS` and that builder's arguments, or None if its type is not known here."""
    if isinstance(value, pd.DataFrame):
        data = [_describe_column(column) for _, column in value.items()]
        return "frame", {"index": value.index, "columns": value.columns, "data": data}
    if isinstance(value, pd.Series):
        return "series", {"index": value.index, "name": value.name, "data": _describe_column(value)}
    if isinstance(value, pd.RangeIndex):
        return "range-index", {"start": value.start, "stop": value.stop, "step": value.step, "name": value.name}
    if isinstance(value, pd.Index):
        levels = [_describe_column(value.get_level_values(level)) for level in range(value.nlevels)]
        return "index", {"levels": levels, "names": list(value.names)}
    if isinstance(value, np.random.RandomState):
        return "random-state", {"state": value.get_state(legacy=False)}
    if isinstance(value, np.random.Generator):
        return "generator", {"state": value.bit_generator.state}
    if isinstance(value, Pattern):
        return "pattern", {"indices": value.indices}
    if isinstance(value, MetadataRequest):
        requests = {method: part.requests for method, part in vars(value).items() if getattr(part, "requests", None)}
        return "metadata-request", {"requests": requests}
    library = type(value).__module__.partition(".")[0]
    name = type(value).__name__
    if library == "sklearn" and name in _SPLITTERS:
        attributes = vars(value) | getattr(value, "cvargs", {})  # a repeated splitter keeps n_splits in cvargs
        keywords = {parameter: attributes[parameter] for parameter in inspect.signature(type(value)).parameters}
        return "splitter", {"name": name, "keywords": keywords}
    if library == "scipy" and name in _RANDOM_VARIABLES:
        keywords = {parameter: getattr(value, parameter) for parameter in _RANDOM_VARIABLES[name]}
        return "random-variable", {"name": "Normal" if name == "StandardNormal" else name, "keywords": keywords}
    return _describe_distribution(value) if library == "scipy" else None


def _describe_distribution(value: Any) -> tuple[str, State] | None:
    """Describe a classic SciPy distribution: a family such as `stats.norm`, or one that is frozen with parameters.

    Return None unless SciPy has the family under its name, or it was made from a list of values and probabilities.
    """
    family = getattr(value, "dist", value)
    frozen = None if family is value else [list(value.args), value.kwds]
    if hasattr(family, "xk"):  # from stats.rv_discrete(values=(xk, pk))
        return "discrete-distribution", {"name": family.name, "values": (family.xk, family.pk), "frozen": frozen}
    name = str(getattr(family, "name", None))
    if type(getattr(stats, name, None)) is type(family):
        return "distribution", {"name": name, "frozen": frozen}
    return None


def _describe_column(column: Any) -> Any:
    """Return the data of a Series or an Index: a NumPy array, or a dict of plain values for a dtype of pandas' own."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {"categories": column.dtype.categories, "ordered": column.dtype.ordered, "codes": column.array.codes}
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return {"type": str(column.dtype), "values": [None if pd.isna(t) else t.isoformat() for t in column]}
    return {"type": str(column.dtype), "values": column.to_numpy(dtype=object, na_value=None)}


def _build_column(data: Any) -> "pd.Series[Any]":
    """Return the Series whose data `_describe_column` gave."""
    if isinstance(data, np.ndarray):
        return pd.Series(data, dtype=data.dtype)
    if "codes" in data:
        return pd.Series(pd.Categorical.from_codes(**data))
    return pd.Series(data["values"], dtype=data["type"])


def _build_frame(index: pd.Index, columns: pd.Index, data: list[Any]) -> pd.DataFrame:
    frame = pd.concat(map(_build_column, data), axis=1) if data else pd.DataFrame(index=range(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _build_index(levels: list[Any], names: list[Any]) -> pd.Index:
    """Return an Index from the data of its one level, or a MultiIndex from that of several."""
    columns = [_build_column(level) for level in levels]
    if len(columns) > 1:
        return pd.MultiIndex.from_arrays(columns, names=names)
    return pd.Index(columns[0], dtype=columns[0].dtype).set_names(names)


def _freeze(family: Any, frozen: Any) -> Any:
    """Return a SciPy family with the parameters in `frozen`, which is [args, kwds], or None for the bare family."""
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError("it names a distribution that SciPy does not have")
    if frozen is None:
        return family
    return family(*frozen[0], **frozen[1])


def _allowed_class(module: Any, allowed: Any, name: str) -> Any:
    """Return the module's class of that name, but only if it is `allowed`, so that a file can call nothing else."""
    if name not in allowed or not hasattr(module, name):
        raise ValueError(f"{name!r} is not available from {module.__name__}")
    return getattr(module, name)


def _build_bit_generator(state: State) -> Any:
    """Return the NumPy bit generator that `state` names, at the saved point of its random stream."""
    bits = _allowed_class(np.random, _BIT_GENERATORS, state["bit_generator"])()
    bits.state = state
    return bits


def _build_random_state(state: State) -> np.random.RandomState:
    generator = np.random.RandomState(_build_bit_generator(state))
    generator.set_state(state)
    return generator


def _build_metadata_request(requests: dict[str, State]) -> MetadataRequest:
    """Return scikit-learn's record of the extra arguments, such as `groups`, that each method asked to be passed."""
    request = MetadataRequest(owner="a loaded estimator")  # only messages name the owner
    for method, aliases in requests.items():
        vars(request)[method].requests.update(aliases)
    return request


BUILDERS: dict[str, Callable[..., Any]] = {
    "frame": _build_frame,
    "series": lambda index, name, data: pd.Series(_build_column(data), name=name).set_axis(index),
    "index": _build_index,
    "range-index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "distribution": lambda name, frozen: _freeze(getattr(stats, name, None), frozen),
    "discrete-distribution": lambda name, values, frozen: _freeze(stats.rv_discrete(name=name, values=values), frozen),
    "random-variable": lambda name, keywords: _allowed_class(stats, _RANDOM_VARIABLES, name)(**keywords),
    "splitter": lambda name, keywords: _allowed_class(model_selection, _SPLITTERS, name)(**keywords),
    "metadata-request": _build_metadata_request,
    "pattern": Pattern,
    "random-state": _build_random_state,
    "generator": lambda state: np.random.Generator(_build_bit_generator(state)),
}
