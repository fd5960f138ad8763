"""From the errors of cross-validation's folds to the choice of a penalty."""

from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats

RULES = ("min", "1se")


def mean_and_error(errors: Any) -> tuple[Floats, Floats]:
    """The mean over the folds, which are the first axis, and its standard error."""
    return np.mean(errors, axis=0), np.std(errors, axis=0) / np.sqrt(max(1, len(errors) - 1))


def choose(errors: Floats, standard_errors: Floats, rule: str, paths: np.ndarray | None = None) -> int:
    """The candidate of least error or, by "1se", the first on its path within one standard error of it.

    `paths` labels each candidate's path, if there are several. Along a path the penalty must fall.
    """
    best = int(np.argmin(errors))
    if rule == "min":
        return best
    is_near = errors <= errors[best] + standard_errors[best]
    return int(np.argmax(is_near if paths is None else is_near & (paths == paths[best])))
