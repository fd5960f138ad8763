"""Choose a penalty from its cross-validated errors.

The rule "min" takes the penalty of least error. The one-standard-error rule, "1se", takes the largest penalty whose
error is within one standard error of the least: the simplest model that cannot be told from the best.
"""

from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats

RULES = ("min", "1se")


def mean_and_error(errors: Any) -> tuple[Floats, Floats]:
    """Return the mean of the errors over the folds, which are the first axis, and the standard error of that mean."""
    return np.mean(errors, axis=0), np.std(errors, axis=0) / np.sqrt(max(1, len(errors) - 1))


def choose(errors: Floats, standard_errors: Floats, rule: str, paths: np.ndarray | None = None) -> int:
    """Return the index of the candidate that the rule, one of `RULES`, chooses.

    Candidates must be in order of falling penalty. If they come from several paths, `paths` labels each candidate's
    path, the penalty must fall within each, and "1se" chooses only from the path that has the least error.
    """
    best = int(np.argmin(errors))
    if rule == "min":
        return best
    is_near = errors <= errors[best] + standard_errors[best]
    if paths is not None:
        is_near &= paths == paths[best]
    return int(np.argmax(is_near))  # the first that is true
