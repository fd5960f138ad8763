"""Turn objects into JSON values and NumPy arrays, and back. docs/file-format.md specifies the forms.

Numbers, text and containers are written in place. Each array and each other object is stored once, in a list, and is
referred to as {"array": n} or {"object": n}. An object is stored as a *tag*, which names its kind, and a *state*, the
mapping of values from which it can be made again.
"""

from collections.abc import Callable, Mapping
from math import isfinite
from typing import Any

import numpy as np

from rkhsmetamod._state import State, blank, stored_names, tag_of

from . import foreign

PLAIN_DTYPE_KINDS = "biufcmMU"  # NumPy's codes for the kinds of array that hold no Python object


class Encoder:
    """Encodes a value, and collects in `arrays` and `objects` all that it refers to. What was shared stays shared."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.objects: list[dict[str, Any]] = []
        # By id: a value and its reference. Keeping the value alive stops Python from using its id again.
        self._seen: dict[int, tuple[Any, dict[str, int]]] = {}

    def encode(self, value: Any, where: str) -> Any:
        """Return the JSON form of `value`. `where` is its path in the saved object, which errors name."""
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
            pairs = [[self.encode(key, where), self.encode(item, f"{where}[{key!r}]")] for key, item in value.items()]
            return {"dict": pairs}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._store(value, where)
        return self._seen[id(value)][1]

    def _store(self, value: Any, where: str) -> dict[str, int]:
        """Append an array to `arrays`, or any other object's entry to `objects`, and return the reference to it."""
        if type(value) in (np.ndarray, np.memmap) and value.dtype.kind in PLAIN_DTYPE_KINDS:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        tag, state = _tag_and_state(value, where)
        # An object comes after those it refers to, so that a reader needs one pass and meets no cycle.
        state = {name: self.encode(item, f"{where}.{name}") for name, item in state.items()}
        entry: State = {"kind": tag, "state": state}
        if tag_of(value):  # one of this package's classes
            entry["version"] = value._version
            added_by_user = sorted(state.keys() - stored_names(type(value)))
            if added_by_user:
                entry["extras"] = {name: state.pop(name) for name in added_by_user}
        self.objects.append(entry)
        return {"object": len(self.objects) - 1}


def _tag_and_state(value: Any, where: str) -> tuple[str, dict[str, Any]]:
    """Return an object's tag and state. For what the format cannot hold, raise TypeError with a remedy."""
    if tag := tag_of(value):
        return tag, value.__getstate__()
    if type(value) is np.ndarray and value.dtype == object:
        return "object-array", {"shape": list(value.shape), "items": value.ravel().tolist()}
    if tag_and_state := foreign.describe(value):
        return tag_and_state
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
    """Undoes `Encoder`. It builds all `objects` at once, in order; `read_array(n)` must return array number n."""

    def __init__(self, objects: list[dict[str, Any]], read_array: Callable[[int], np.ndarray]) -> None:
        self._read_array = read_array
        self._objects: dict[int, Any] = {}
        for number, entry in enumerate(objects):
            encoded = entry["state"] | entry.get("extras", {})
            state = {name: self.decode(item) for name, item in encoded.items()}
            self._objects[number] = _build(entry["kind"], entry.get("version", 1), state)

    def decode(self, value: Any) -> Any:
        """Return the Python value that a JSON form stands for. Anything but the specified forms raises ValueError."""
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
    """Return the object that a tag and a decoded state describe. A state of an older `version` is converted."""
    if tag == "object-array":
        return np.fromiter(state["items"], dtype=object).reshape(state["shape"])
    if tag in foreign.BUILDERS:
        return foreign.BUILDERS[tag](**state)
    obj = blank(str(tag), max(version, 1))
    for name in state:  # a file must not be able to replace a method
        if name.startswith("__") or callable(getattr(type(obj), name, None)):
            raise ValueError(f"{name!r} is not an attribute of a {tag}")
    obj.__setstate__(state)
    return obj
