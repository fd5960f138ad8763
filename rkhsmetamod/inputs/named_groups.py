"""Read the `input_groups` argument, which gives names to sets of a table's columns.

Users write it either as a mapping from each group's name to its columns, or as a group label for each column.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .declared import column_position

# Each group's name, with the indices of its columns.
NamedGroups = dict[str, list[int]]


def read_groups(given: Any, names: Sequence[str], among: Sequence[int] | None = None) -> NamedGroups:
    """Return the groups that `given` describes, for a table whose columns are called `names`.

    `given` is None, a mapping from group names to columns, a Series of labels indexed by column, or a plain list of
    labels. Labels are read only for the columns `among` (by default all), and a list may hold just those.
    """
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return {str(name): _members(name, keys, names) for name, keys in given.items()}
    among = range(len(names)) if among is None else among
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        by_column = {column_position(key, names, "input_groups"): str(label) for key, label in given.dropna().items()}
        return _group_by_label({a: by_column[a] for a in among if a in by_column})
    labels = np.array(given, dtype=object)
    has_right_length = labels.shape in ((len(names),), (len(among),))
    if not has_right_length or any(map(np.ndim, labels)) or pd.isna(labels).any():
        raise ValueError(
            f"input_groups must map names to lists of columns, or hold a label for each of the {len(names)} columns"
        )
    if len(labels) == len(names):
        labels = labels[list(among)]
    return _group_by_label(dict(zip(among, map(str, labels), strict=True)))


def partition(sets: NamedGroups, names: Sequence[str], among: Sequence[int]) -> NamedGroups:
    """Return groups that hold each of the columns `among` exactly once, in the order of their first columns.

    A column that is in none of the `sets` becomes a group under its own name. Sets that overlap are an error.
    """
    labels: dict[int, str] = {}
    for label, members in sets.items():
        for a in members:
            if labels.setdefault(a, label) != label:
                raise ValueError(f"input_groups must not overlap, but {names[a]} is in {labels[a]} and in {label}")
    for a, name in enumerate(names):
        if a not in labels and name in sets:
            raise ValueError(f"input_groups has a group named {name}, like a column outside it")
    return _group_by_label({a: labels.get(a, names[a]) for a in among})


def require_names(values: Any, argument: str, input_groups: Any) -> None:
    """Raise a ValueError if `argument` gives its `values` for the groups as a list, while `input_groups` is a dict.

    Such a list is ambiguous: it could follow the order of the dict, or that of the columns.
    """
    if isinstance(input_groups, Mapping) and not hasattr(values, "items") and np.ndim(values):
        raise ValueError(f"with a dict as input_groups, {argument} must be a dict by name too, not a list")


def _group_by_label(labels: dict[int, str]) -> NamedGroups:
    """Turn a label for each column into the columns of each label."""
    groups: NamedGroups = {}
    for a, label in labels.items():
        groups.setdefault(label, []).append(a)
    return groups


def _members(name: Any, keys: Any, names: Sequence[str]) -> list[int]:
    """Return the sorted column indices of the group `name`. `keys` is one column or several, by name or by index."""
    keys = list(keys) if np.iterable(keys) and not isinstance(keys, str) else [keys]
    if not keys:
        raise ValueError(f"in input_groups, the group {name!r} has no input")
    return sorted({column_position(key, names, "input_groups") for key in keys})
