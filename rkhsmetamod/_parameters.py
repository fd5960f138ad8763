"""Checks on the estimators' parameters."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import is_whole


def number(value: Any, name: str, *, zero: bool = False, below: float = np.inf) -> float:
    """A positive number, or a non-negative one if `zero`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < below or not (value or zero):
        limit = f" below {below:g}" if below < np.inf else ""
        raise ValueError(f"{name} must be a {'non-negative' if zero else 'positive'} number{limit}; got {value!r}")
    return float(value)


def count(value: Any, name: str, least: int = 1) -> int:
    if not is_whole(value) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}")
    return int(value)


def jobs(value: Any) -> int | None:
    """`n_jobs` as joblib takes it: a negative number counts back from all the cores."""
    if value is not None and not (is_whole(value) and value):
        raise ValueError(f"n_jobs must be None or a whole number other than 0; got {value!r}")
    return None if value is None else int(value)


def numbers(values: Any, name: str, *, zero: bool = False) -> Floats:
    """One number or several."""
    items = [values] if np.ndim(values) == 0 else list(values)
    if not items:
        raise ValueError(f"{name} is empty")
    return np.array([number(item, name, zero=zero) for item in items])


def penalty_grid(value: Any, name: str, default: int) -> int | Floats:
    """How many penalties to try, or their values from the largest down."""
    if value is None:
        return default
    if isinstance(value, Integral):
        return count(value, f"{name}, as a count,", least=2)
    return np.unique(numbers(value, name))[::-1]


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def choice(value: Any, name: str, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value
