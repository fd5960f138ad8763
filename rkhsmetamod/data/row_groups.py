"""The `groups` argument: a label for each run. Runs that share a label stay in one fold of cross-validation."""

from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Indices
from rkhsmetamod._messages import some


def group_labels(groups: Any, n_runs: int) -> np.ndarray:
    """Return the labels as a vector, after checking that there is one for each run."""
    labels = np.asarray(groups)
    if labels.shape not in ((n_runs,), (n_runs, 1)):
        raise ValueError(f"groups must have one label for each of the {n_runs} rows; its shape is {labels.shape}")
    return labels.ravel()


def group_numbers(groups: Any, n_runs: int) -> Indices:
    """Return each run's group as a number from 0, in the sorted order of the labels. No label may be missing."""
    numbers = pd.factorize(group_labels(groups, n_runs), sort=True)[0]
    if numbers.min() < 0:
        raise ValueError(f"groups lacks a label in row(s) {some(np.flatnonzero(numbers < 0))} (counting from 0)")
    return np.asarray(numbers)
