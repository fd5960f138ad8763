"""Checks the arguments that users give to estimators and functions.

Each check returns the value in a standard type, or raises a ValueError that calls the argument by `name`.
"""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import is_whole


def number(value: Any, name: str, *, zero: bool = False, below: float = np.inf) -> float:
    """Return `value` as a float. It must be positive, or may also be 0 if `zero`, and must be less than `below`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and 0 <= float(value) < below and (zero or value != 0):
        return float(value)
    sign = "non-negative" if zero else "positive"
    limit = f" below {below:g}" if below < np.inf else ""
    raise ValueError(f"{name} must be a {sign} number{limit}; got {value!r}")


def count(value: Any, name: str, least: int = 1) -> int:
    """Return `value` as an int. It must be a whole number, such as 3 or 3.0, and at least `least`."""
    if not is_whole(value) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}")
    return int(value)


def jobs(value: Any) -> int | None:
    """Return `n_jobs` as joblib takes it: None, a number of workers, or -1 for all cores, -2 for all but one, ..."""
    if value is None:
        return None
    if not is_whole(value) or value == 0:
        raise ValueError(f"n_jobs must be None or a whole number other than 0; got {value!r}")
    return int(value)


def numbers(values: Any, name: str, *, zero: bool = False) -> Floats:
    """Return one number, or a non-empty sequence of them, as a 1-D array. Each is checked as by `number`."""
    items = [values] if np.ndim(values) == 0 else list(values)
    if not items:
        raise ValueError(f"{name} is empty")
    return np.array([number(item, name, zero=zero) for item in items])


def penalty_grid(value: Any, name: str, default: int) -> int | Floats:
    """Return either how many penalties to try, or the distinct penalties themselves, from the largest down.

    An integer is a count, and None stands for the count `default`. Anything else gives the penalties.
    """
    if value is None:
        return default
    if isinstance(value, Integral):
        return count(value, f"{name}, as a count,", least=2)
    return np.unique(numbers(value, name))[::-1]


def flag(value: Any, name: str) -> bool:
    """Return `value` as a bool. It must be True or False, since a string such as "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def choice(value: Any, name: str, options: Sequence[str]) -> str:
    """Return `value`, which must be one of the strings in `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value
