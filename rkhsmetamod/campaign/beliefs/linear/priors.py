"""Reading the user's prior for a linear belief, and putting it in the order and the units of the design's features."""

from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod import _parameters as parameters
from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .features import FeatureMatrix

DEFAULT_PROBABILITY = 0.5  # that a group matters, if nothing is known of it
_ROUNDING = 1e-10  # of a covariance's largest entry: an asymmetry or a negative eigenvalue below this is forgiven


def read_probabilities(given: Any) -> Floats:
    """Return one probability or several as an array, after checking them."""
    values = parameters.numbers(given, "prior_probability", zero=True)
    if values.max() > 1:
        raise ValueError(f"prior_probability must be between 0 and 1; got {values.max():g}")
    return values


def prior_probabilities(given: Any, design: FeatureMatrix) -> Floats:
    """Return each group's prior probability of mattering, which is 1 for an intercept.

    `given` is one number for all the groups, a list, or a mapping by name.
    """
    names = design.group_names
    if hasattr(given, "items"):
        by_name = {str(key): value for key, value in given.items()}
        unknown = [key for key in by_name if key not in names]
        if unknown:
            raise ValueError(f"prior_probability names {some(unknown)}, but the groups are {some(names, 12)}")
        given = [by_name.get(name, DEFAULT_PROBABILITY) for name in names]
    if np.ndim(given) and len(given) != len(names):
        raise ValueError(f"prior_probability must be one number, or one for each of the {len(names)} groups")
    return np.concatenate([np.ones(design.n_intercepts), np.broadcast_to(read_probabilities(given), len(names))])


def prior_moments(mean: Any, covariance: Any, design: FeatureMatrix) -> tuple[Floats, Floats | None]:
    """Return the prior mean and covariance of the design's coefficients, given those of the table's columns.

    The covariance is None if none was given, and a vector if it is diagonal. An intercept's entries are zero.
    """
    raw = design.raw
    assert raw
    padding = (design.n_intercepts, 0)
    mean = _by_column(0 if mean is None else mean, "prior_mean", raw.names, most_dimensions=1)
    mean = np.pad(mean[raw.order] * raw.scales, padding)
    if covariance is None:
        return mean, None
    covariance = _by_column(covariance, "prior_covariance", raw.names, most_dimensions=2)
    if covariance.ndim == 1:
        if covariance.min() < 0:
            raise ValueError("prior_covariance has a negative variance")
        return mean, np.pad(covariance[raw.order] * raw.scales**2, padding)
    covariance = covariance[np.ix_(raw.order, raw.order)] * np.outer(raw.scales, raw.scales)
    slack = _ROUNDING * np.abs(covariance).max()
    if np.abs(covariance - covariance.T).max() > slack or np.linalg.eigvalsh(covariance)[0] < -slack:
        raise ValueError("prior_covariance must be symmetric and positive semidefinite")
    return mean, np.pad((covariance + covariance.T) / 2, padding)


def _by_column(given: Any, argument: str, names: list[str], most_dimensions: int) -> Floats:
    """Return a vector or a square matrix in the order of `names`. Labels are matched, and one number is repeated."""
    if isinstance(given, dict):
        given = pd.Series(given)
    if isinstance(given, pd.Series | pd.DataFrame) and not isinstance(given.index, pd.RangeIndex):
        if sorted(map(str, given.index)) != sorted(names):
            raise ValueError(f"{argument} must have the labels {some(names, 12)}; it has {some(given.index, 12)}")
        given = given.rename(index=str).loc[names]
        if isinstance(given, pd.DataFrame):
            given = given.rename(columns=str).reindex(columns=names)
    values = np.asarray(given, dtype=float)
    if values.ndim > most_dimensions or any(size != len(names) for size in values.shape):
        raise ValueError(f"{argument} has the shape {values.shape}, but there are {len(names)} features: {some(names)}")
    if not np.isfinite(values).all():
        raise ValueError(f"{argument} has missing or infinite values")
    return values if values.ndim else np.full(len(names), values)
