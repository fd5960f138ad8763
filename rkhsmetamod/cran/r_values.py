"""R's vectors, matrices and lists in the forms that this package's results take."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .lists import Record

# R cannot tell a scalar from a vector of one, but these fields are vectors.
_VECTOR_FIELDS = {"supp", "Nsupp", "names.Grp", "mus", "qs", "fitted", "Evalues", "Norm.H", "Norm.n", "gamma.v", "mu.v"}


def r_array(values: np.ndarray, dim: Sequence[int] = (), labels: Sequence[Sequence[str] | None] = ()) -> Any:
    """An atomic vector, given its `dim` and its names along each axis. What has names is labelled with pandas."""
    array = values.reshape(tuple(dim), order="F") if len(dim) else values
    axes = [None if names is None or not len(names) else list(names) for names in labels]
    if any(axes) and array.ndim <= 2:
        return pd.Series(array, axes[0]) if array.ndim == 1 else pd.DataFrame(array, axes[0], axes[1], copy=False)
    if array.shape == (1,):
        return array.tolist()[0]
    return array.tolist() if array.dtype.kind in "UO" else array


def r_list(items: list[Any], names: Sequence[str] | None = None) -> Any:
    """A list, or a mapping if it has names. An item with no name of its own is keyed as R prints it: ``[[2]]``."""
    if names is None or not any(names):
        return items
    record, counts = Record(), Counter[str]()
    for number, (name, item) in enumerate(zip(names, items, strict=True), 1):
        counts[name] += 1
        if name in _VECTOR_FIELDS and np.isscalar(item):
            item = [item] if isinstance(item, str) else np.array([item])
        record[name if name and counts[name] == 1 else f"[[{number}]]"] = item
    return record
