"""Cross-validation along a regularisation path: a sequence of falling penalties.

Each fold's fit at one penalty is the warm start of its fit at the next. An estimator supplies only the fit of one fold,
as a `FoldFit`. `PathWalker` runs the folds, carries their warm starts, and averages their test errors.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.folds import run_jobs

from .penalty_choice import mean_and_error


class Score(NamedTuple):
    """The result of one fold's fit of one candidate model.

    Attributes
    ----------
    error
        The error on the fold's test rows.
    size
        How many terms or kernels the fit has.
    unconverged
        Whether the solver stopped short of its tolerance.
    capped
        Whether the solver stopped at a limit on the model's size.
    """

    error: float
    size: int
    unconverged: bool
    capped: bool = False


# Given a fold, its warm start and some penalties, it returns a score for each candidate, and the next warm start.
# A penalty may give several candidates, if the estimator also tunes something else.
FoldFit = Callable[[Any, Any, Floats], tuple[list[Score], Any]]


class PathWalker:
    """Takes all the folds down a path side by side, a few penalties at a time, so that the caller can end it early.

    `advance` is called with the number of penalties that are done, which is fractional while only some folds are. The
    attribute `starts` holds each fold's latest warm start, which is None at first.
    """

    def __init__(
        self, fit: FoldFit, folds: Sequence[Any], n_jobs: int | None, advance: Callable[[float], None]
    ) -> None:
        self.fit = fit
        self.folds = folds
        self.n_jobs = n_jobs
        self.advance = advance
        self.starts: list[Any] = [None] * len(folds)
        self._scores: list[list[Score]] = [[] for _ in folds]
        self._penalties_done = 0

    def walk(self, penalties: Floats) -> pd.DataFrame:
        """Fit every fold at the next `penalties`, and return a table with a row for each candidate so far.

        Its columns are the folds' mean ``error``, the standard error ``se`` of that mean, the folds' mean ``size``, and
        how many folds were ``unconverged`` and ``capped``.
        """
        jobs = list(zip(self.folds, self.starts, strict=True))
        results = run_jobs(partial(_fit_fold, self.fit, penalties), jobs, self.n_jobs)
        for k, (scores, start) in enumerate(results):
            self._scores[k] += scores
            self.starts[k] = start  # a fit in another process has changed only a copy
            self.advance(self._penalties_done + len(penalties) * (k + 1) / len(jobs))
        self._penalties_done += len(penalties)

        # Each of these has shape (folds, candidates).
        errors, sizes, unconverged, capped = np.moveaxis(np.array(self._scores, dtype=float), 2, 0)
        mean_errors, standard_errors = mean_and_error(errors)
        return pd.DataFrame(
            {
                "error": mean_errors,
                "se": standard_errors,
                "size": sizes.mean(axis=0),
                "unconverged": np.count_nonzero(unconverged, axis=0),
                "capped": np.count_nonzero(capped, axis=0),
            }
        )


def _fit_fold(fit: FoldFit, penalties: Floats, fold_and_start: tuple[Any, Any]) -> tuple[list[Score], Any]:
    """Call `fit` on a fold and its warm start, which `run_jobs` passes as one item."""
    fold, start = fold_and_start
    return fit(fold, start, penalties)


def error_name(estimator: Any) -> str:
    """Return the name of the cross-validated error's column in the estimator's `cv_results_`."""
    return "log_loss" if is_classifier(estimator) else "mse"


def error_columns(estimator: Any, path: pd.DataFrame, scale: float = 1.0) -> dict[str, Any]:
    """Return the error and its standard error from `PathWalker.walk`'s table, under their names in `cv_results_`.

    Both are multiplied by `scale`, which converts them to the user's units.
    """
    name = error_name(estimator)
    return {name: path["error"] * scale, f"{name}_se": path["se"] * scale}
