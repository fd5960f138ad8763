"""R's vectors, matrices and lists, converted to the Python forms that the CRAN functions' results have.

So a value that is read from an R file, or passed in from an R session, can be used as if it had been computed here.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .lists import Record

# R cannot tell a scalar from a vector of one, but these fields are vectors.
_VECTOR_FIELDS = {"supp", "Nsupp", "names.Grp", "mus", "qs", "fitted", "Evalues", "Norm.H", "Norm.n", "gamma.v", "mu.v"}


def r_array(values: np.ndarray, dim: Sequence[int] = (), labels: Sequence[Sequence[str] | None] = ()) -> Any:
    """Convert an atomic vector of R, given its flat `values`, its `dim`, and its `labels` along each axis.

    A vector or matrix with labels becomes a series or data frame. Otherwise one value becomes a Python scalar, strings
    become a list, and numbers stay an array.
    """
    array = values.reshape(tuple(dim), order="F") if len(dim) else values
    axes = [None if names is None or not len(names) else list(names) for names in labels]
    if any(axes) and array.ndim <= 2:
        return pd.Series(array, axes[0]) if array.ndim == 1 else pd.DataFrame(array, axes[0], axes[1], copy=False)
    if array.shape == (1,):
        return array.tolist()[0]
    return array.tolist() if array.dtype.kind in "UO" else array


def r_list(items: list[Any], names: Sequence[str] | None = None) -> Any:
    """Convert a list of R, whose `items` are already converted: to a `Record` if it has names, or else a Python list.

    An item whose name is empty, or repeats an earlier one, is keyed by its position as R prints it: ``[[2]]``.
    """
    if names is None or not any(names):
        return items
    record = Record()
    seen_names = set()
    for number, (name, item) in enumerate(zip(names, items, strict=True), 1):
        if name in _VECTOR_FIELDS and np.isscalar(item):
            item = [item] if isinstance(item, str) else np.array([item])
        key = name if name and name not in seen_names else f"[[{number}]]"
        seen_names.add(name)
        record[key] = item
    return record
