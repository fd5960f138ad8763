"""The `noise_variance` argument: the variance of each run's error, in the squared units of the output."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .columns import index_of, require_finite


def run_variances(given: Any, n_runs: int) -> Floats | None:
    """Return a variance for each run, from one number or a vector. Return None if the user gave none."""
    if given is None:
        return None
    variances = np.asarray(given)
    if variances.dtype.kind not in "iuf" or variances.shape not in ((), (n_runs,), (n_runs, 1)):
        raise ValueError(f"noise_variance must be a number, or one for each of the {n_runs} runs; got {given!r:.80}")
    variances = np.broadcast_to(variances.ravel(), n_runs).astype(float)
    require_finite(variances, "noise_variance", index_of(given))
    if variances.min() < 0:
        raise ValueError(f"noise_variance cannot be negative; got {variances.min():g}")
    return variances


def output_variances(given: Any, names: list[Any], name: Any, usable: np.ndarray) -> Floats | None:
    """Return the variances of the output `name` in the runs where the mask `usable` is true, or None.

    `names` lists all the outputs. `given` may serve them all, or have an entry or a column for each.
    """
    is_by_name = isinstance(given, Mapping) or (isinstance(given, pd.DataFrame) and set(given) == set(names))
    if is_by_name:
        if set(given) != set(names):
            raise ValueError(f"noise_variance must have an entry for each output: {some(names)}")
        given = given[name]
    elif np.shape(given) == (len(usable), len(names)):
        given = np.asarray(given)[:, names.index(name)]

    if np.shape(given) == usable.shape:
        # A run that is left out needs no variance, so the others are picked out before the check.
        given = pd.Series(np.asarray(given)).infer_objects()[usable]
        return run_variances(given, len(given))
    variances = run_variances(given, len(usable))
    return None if variances is None else variances[usable]
