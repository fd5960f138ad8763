"""Objects as JSON and arrays of numbers, and back. docs/file-format.md specifies the forms."""

from collections.abc import Callable, Mapping
from math import isfinite
from typing import Any

import numpy as np

from rkhsmetamod._state import State, blank, stored_names, tag_of

from . import foreign

PLAIN_TYPES = "biufcmMU"  # NumPy's kinds of array that hold no Python object


class Encoder:
    """Collects the arrays and objects that a value refers to. What was shared stays shared."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.objects: list[dict[str, Any]] = []
        self._seen: dict[int, tuple[Any, dict[str, int]]] = {}  # it holds each value, so no id is used again

    def encode(self, value: Any, where: str) -> Any:
        """`where` is the value's place, for errors."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = float(value) if isinstance(value, np.floating) else value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if isfinite(value) else {"float": str(value)}
        if isinstance(value, range):
            value = list(value)  # a file could otherwise claim any length in a few bytes
        if type(value) in (list, tuple, set, frozenset):
            items = [self.encode(item, f"{where}[{i}]") for i, item in enumerate(value)]
            return items if type(value) is list else {type(value).__name__: items}
        if isinstance(value, Mapping):
            # A SALib problem keeps its samples and results as attributes; its entries are all that a model reads.
            return {"dict": [[self.encode(k, where), self.encode(v, f"{where}[{k!r}]")] for k, v in value.items()]}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._store(value, where)
        return self._seen[id(value)][1]

    def _store(self, value: Any, where: str) -> dict[str, int]:
        if type(value) in (np.ndarray, np.memmap) and value.dtype.kind in PLAIN_TYPES:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        tag, state = _describe(value, where)
        # An object comes after those it refers to, so that a reader needs one pass and meets no cycle.
        state = {name: self.encode(item, f"{where}.{name}") for name, item in state.items()}
        entry: State = {"kind": tag, "state": state}
        if tag_of(value):
            extras = {name: state.pop(name) for name in sorted(state.keys() - stored_names(type(value)))}
            entry |= {"version": value._version} | ({"extras": extras} if extras else {})
        self.objects.append(entry)
        return {"object": len(self.objects) - 1}


def _describe(value: Any, where: str) -> tuple[str, dict[str, Any]]:
    if tag := tag_of(value):
        return tag, value.__getstate__()
    if type(value) is np.ndarray and value.dtype == object:
        return "object-array", {"shape": list(value.shape), "items": value.ravel().tolist()}
    if described := foreign.describe(value):
        return described
    what = f"a {type(value).__name__}"
    if callable(value) and hasattr(value, "__name__"):
        what = f"the function {value.__name__}"
    remedy = "Use pickle for it, and load only pickles that you trust."
    if ".inputs[" in where or where.endswith(".inputs"):
        remedy = "After the fit, model.set_params(inputs=model.inputs_) keeps the same laws in a form that it can."
    raise TypeError(
        f"cannot save {where}, which is {what}: a saved file holds no code, so it cannot hold that. {remedy}"
    )


class Decoder:
    def __init__(self, objects: list[dict[str, Any]], read_array: Callable[[int], np.ndarray]) -> None:
        self._read_array = read_array
        self._objects: dict[int, Any] = {}
        for number, entry in enumerate(objects):
            state = {name: self.decode(item) for name, item in (entry["state"] | entry.get("extras", {})).items()}
            self._objects[number] = _build(entry["kind"], entry.get("version", 1), state)

    def decode(self, value: Any) -> Any:
        match value:
            case None | bool() | int() | float() | str():
                return value
            case list():
                return [self.decode(item) for item in value]
            case {"float": "nan" | "inf" | "-inf" as text}:
                return float(text)
            case {"tuple": list(items)}:
                return tuple(self.decode(items))
            case {"set": list(items)}:
                return set(self.decode(items))
            case {"frozenset": list(items)}:
                return frozenset(self.decode(items))
            case {"dict": list(pairs)}:
                return dict(self.decode(pairs))
            case {"array": int(number)}:
                return self._read_array(number)
            case {"object": int(number)} if number in self._objects:
                return self._objects[number]
        raise ValueError(f"{value!r:.60} is not a value")


def _build(tag: str, version: int, state: State) -> Any:
    if tag == "object-array":
        return np.fromiter(state["items"], dtype=object).reshape(state["shape"])
    if tag in foreign.BUILDERS:
        return foreign.BUILDERS[tag](**state)
    obj = blank(str(tag), max(version, 1))
    for name in state:
        if name.startswith("__") or callable(getattr(type(obj), name, None)):
            raise ValueError(f"{name!r} is not an attribute of a {tag}")
    obj.__setstate__(state)
    return obj
