"""Defines what an object stores when it is saved, pickled or copied, and how it is rebuilt.

An object's *state* is a dict of named values. It is stored with its class's *tag* and *version*, and not with the
class's import path, so a class can move or be renamed and old files still open. A state of an older version is
converted one version at a time. docs/file-format.md describes the files.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from importlib import import_module
from typing import Any

State = dict[str, Any]

# The class of each tag. A class is added when its module is imported.
KINDS: dict[str, type["Saved"]] = {}

# For a tag and a version, the function that converts a state to the next version. io/saved/migration.py fills it.
CONVERSIONS: dict[tuple[str, int], Callable[[State], State]] = {}


class UnknownKindError(ValueError):
    """A file or pickle names a tag, or a version of one, that this release does not have."""


class Saved:
    """The base class of all that can be saved. A subclass is declared as `class Name(Saved, tag="name", version=1)`.

    By default, the state is the constructor's arguments, which must also be attributes of the same names, and the
    object is rebuilt by calling the constructor.

    A class may instead list attributes in `_stored`, as estimators do for the results of `fit`. The state is then the
    object's attributes, including an estimator's parameters and any that a user has added, and they are restored
    directly. Cached properties and the attributes listed in `_unsaved` are left out. Each list is a string of names
    separated by spaces, and adds to the lists of the base classes.
    """

    _tag = ""
    _version = 1
    _unsaved = "_state_version"

    def __init_subclass__(cls, tag: str = "", version: int = 1, **keywords: Any) -> None:
        """Register a subclass under its tag, if it declares one."""
        super().__init_subclass__(**keywords)
        if tag:
            cls._tag = tag
            cls._version = version
            KINDS[tag] = cls

    def __reduce__(self) -> tuple[Any, ...]:
        """Tell pickle and copy to call `blank` with the tag and the version, and then to set the state.

        A class with no tag of its own, such as a user's subclass, is named by its import path as usual.
        """
        kind = tag_of(self) or type(self)
        dict_items = iter(self.items()) if isinstance(self, dict) else None
        return blank, (kind, self._version), self.__getstate__(), None, dict_items

    def __getstate__(self) -> State:
        """Return the attributes, if the class has `_stored`, and otherwise the constructor's arguments."""
        if hasattr(self, "_stored"):
            return _without_unsaved(type(self), super().__getstate__() or {})
        return {name: getattr(self, name) for name in _stored_parameters(type(self))}

    def __setstate__(self, state: State) -> None:
        """Convert `state` from the version that `blank` noted to the present one, and restore the object from it."""
        cls = type(self)
        stored_version = vars(self).pop("_state_version", 0)  # the pickles of release 1.0.0 have no version
        for version in range(stored_version, cls._version):
            convert = CONVERSIONS.get((cls._tag, version), dict)  # `dict` copies a state that needs no change
            state = convert(state)
        if not hasattr(cls, "_stored"):
            cls.__init__(self, **state)
            return
        if tag_of(self):  # a parameter that was added after the state was saved takes its default
            vars(self).update({name: parameter.default for name, parameter in _stored_parameters(cls).items()})
        vars(self).update(_without_unsaved(cls, state))


def blank(kind: str | type[Saved], version: int) -> Any:
    """Return an empty object of the class or tag `kind`, whose `__setstate__` will expect a state of that `version`.

    Pickles name this function by its import path, so it must never move or be renamed.
    """
    cls = class_of(kind) if isinstance(kind, str) else kind
    if version > cls._version:
        raise UnknownKindError(f"{cls._tag!r} of version {version}, which this release does not know")
    obj = cls.__new__(cls)
    vars(obj)["_state_version"] = version  # not by setattr, which a frozen dataclass would refuse
    return obj


def class_of(tag: str) -> type[Saved]:
    """Return the class that has this tag. The package's public modules are imported in turn until one registers it."""
    for module in import_module("rkhsmetamod")._LAZY.values():
        if tag in KINDS:
            break
        import_module(module, "rkhsmetamod")
    if tag not in KINDS:
        raise UnknownKindError(f"{tag!r:.60}, which this release does not know")
    return KINDS[tag]


def tag_of(obj: object) -> str | None:
    """Return the tag that the object's own class declares, or None.

    A tag is not inherited, because a user's subclass would then be loaded as its base class.
    """
    return vars(type(obj)).get("_tag") if isinstance(obj, Saved) else None


def stored_names(cls: type) -> set[str]:
    """Return the names that `cls` declares for its state: its stored parameters, and the attributes in `_stored`."""
    return {*_stored_parameters(cls), *_inherited_names(cls, "_stored")}


def _without_unsaved(cls: type, state: Any) -> State:
    """Return a copy of `state` without the cached properties of `cls` and the attributes that `_unsaved` lists."""
    unsaved = _inherited_names(cls, "_unsaved")
    return {
        name: value
        for name, value in state.items()
        if name not in unsaved and not isinstance(getattr(cls, name, None), cached_property)
    }


def _inherited_names(cls: type, list_name: str) -> list[str]:
    """Return the names that `cls` and all its bases list in the class attribute `list_name`, such as "_stored"."""
    return [name for base in cls.__mro__ for name in vars(base).get(list_name, "").split()]


def _stored_parameters(cls: type) -> Mapping[str, inspect.Parameter]:
    """Return the constructor's parameters if they are part of the state, and otherwise none.

    They are not for a class that has `_stored`, unless it is an estimator, which keeps each one as an attribute.
    """
    is_estimator = hasattr(cls, "get_params")
    if hasattr(cls, "_stored") and not is_estimator:
        return {}
    return inspect.signature(cls).parameters
