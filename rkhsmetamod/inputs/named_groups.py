"""The `input_groups` argument: named sets of a table's columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .declared import column_position

Sets = dict[str, list[int]]


def read_groups(given: Any, names: Sequence[str], among: Sequence[int] | None = None) -> Sets:
    """From a mapping of names to columns, or from a label for each column. Labels count only for those `among`."""
    if given is None or isinstance(given, Mapping):
        return {str(name): _members(name, keys, names) for name, keys in (given or {}).items()}
    among = range(len(names)) if among is None else among
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        by_column = {column_position(key, names, "input_groups"): str(label) for key, label in given.dropna().items()}
        return _by_label({a: by_column[a] for a in among if a in by_column})
    labels = np.array(given, dtype=object)
    if labels.shape not in ((len(names),), (len(among),)) or any(map(np.ndim, labels)) or pd.isna(labels).any():
        raise ValueError(
            f"input_groups must map names to lists of columns, or hold a label for each of the {len(names)} columns"
        )
    labels = labels[list(among)] if len(labels) == len(names) else labels
    return _by_label(dict(zip(among, map(str, labels), strict=True)))


def partition(sets: Sets, names: Sequence[str], among: Sequence[int]) -> Sets:
    """Each column `among` in exactly one group, by the order of their first columns. One in no set stands alone."""
    labels: dict[int, str] = {}
    for label, members in sets.items():
        for a in members:
            if labels.setdefault(a, label) != label:
                raise ValueError(f"input_groups must not overlap, but {names[a]} is in {labels[a]} and in {label}")
    for a, name in enumerate(names):
        if a not in labels and name in sets:
            raise ValueError(f"input_groups has a group named {name}, like a column outside it")
    return _by_label({a: labels.get(a, names[a]) for a in among})


def require_names(values: Any, argument: str, input_groups: Any) -> None:
    """Beside a dict of groups, a list could follow the order of the dict or that of the columns."""
    if isinstance(input_groups, Mapping) and not hasattr(values, "items") and np.ndim(values):
        raise ValueError(f"with a dict as input_groups, {argument} must be a dict by name too, not a list")


def _by_label(labels: dict[int, str]) -> Sets:
    sets: Sets = {}
    for a, label in labels.items():
        sets.setdefault(label, []).append(a)
    return sets


def _members(name: Any, keys: Any, names: Sequence[str]) -> list[int]:
    keys = list(keys) if np.iterable(keys) and not isinstance(keys, str) else [keys]
    if not keys:
        raise ValueError(f"in input_groups, the group {name!r} has no input")
    return sorted({column_position(key, names, "input_groups") for key in keys})
