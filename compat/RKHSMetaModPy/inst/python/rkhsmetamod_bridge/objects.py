"""Call any public function, class or method on R's behalf. R/objects.R is the other end.

Each function here takes R's arguments without names as `positional`, and those with names as `keywords`.
"""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import pandas as pd

from rkhsmetamod._state import Saved

from . import find_function
from .saved import from_text, to_text
from .values import Table


def call_function(name: str, positional: list[Any], keywords: dict[str, Any]) -> Any:
    """Return the result of the function or class that `find_function` finds under `name`."""
    return _for_r(find_function(name)(*positional, **keywords))


def member(owner: Any, name: str, positional: list[Any], keywords: dict[str, Any]) -> Any:
    """Return an attribute of `owner`, or the result of a method that leaves it unchanged. `name` may have dots."""
    value = attrgetter(name)(owner)
    return _for_r(value(*positional, **keywords) if callable(value) else value)


def changed(saved: str, name: str, positional: list[Any], keywords: dict[str, Any]) -> Any:
    """Call a method on a new copy of the `saved` object, and return that copy. R's own values never change."""
    owner = from_text(saved)
    getattr(owner, name)(*positional, **keywords)
    return _for_r(owner)


def _for_r(value: Any) -> Any:
    """Return a result in the form that `values.encode` turns into what an R user expects.

    An object that can be saved becomes a list with the field `saved`, and a pandas table becomes a data frame.
    """
    if isinstance(value, Saved):
        return {"saved": to_text(value)}
    if isinstance(value, pd.DataFrame):
        return Table(value)
    if isinstance(value, Mapping):
        return {str(key): _for_r(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_r(item) for item in value]
    return value
