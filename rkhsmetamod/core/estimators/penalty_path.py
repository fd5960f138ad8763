"""Cross-validation along a path of falling penalties, on which each fold's fit starts from its last."""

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
    """One fold's fit at one candidate: its test error, and how many terms or kernels it has."""

    error: float
    size: int
    unconverged: bool
    capped: bool = False


# From a fold, its warm start and some penalties, to a score for each candidate and the next warm start.
FoldFit = Callable[[Any, Any, Floats], tuple[list[Score], Any]]


class PathWalker:
    """Takes all the folds down a path side by side, a stretch at a time, so that the caller can end it early.

    The first warm start is None. `advance` hears how many penalties are done.
    """

    def __init__(
        self, fit: FoldFit, folds: Sequence[Any], n_jobs: int | None, advance: Callable[[float], None]
    ) -> None:
        self.fit, self.folds, self.n_jobs, self.advance = fit, folds, n_jobs, advance
        self.starts: list[Any] = [None] * len(folds)
        self._scores: list[list[Score]] = [[] for _ in folds]
        self._done = 0

    def walk(self, penalties: Floats) -> pd.DataFrame:
        """Go on through `penalties`. Returns a row for each candidate so far: the folds' mean ``error``, its
        standard error ``se``, their mean ``size``, and how many are ``unconverged`` or ``capped``.
        """
        items = list(zip(self.folds, self.starts, strict=True))
        for k, (scores, start) in enumerate(run_jobs(partial(_fit_fold, self.fit, penalties), items, self.n_jobs)):
            self._scores[k] += scores
            self.starts[k] = start  # a fit in another process has changed only a copy
            self.advance(self._done + len(penalties) * (k + 1) / len(items))
        self._done += len(penalties)
        errors, sizes, unconverged, capped = np.moveaxis(np.array(self._scores, dtype=float), 2, 0)
        error, se = mean_and_error(errors)
        counts = {"unconverged": np.count_nonzero(unconverged, axis=0), "capped": np.count_nonzero(capped, axis=0)}
        return pd.DataFrame({"error": error, "se": se, "size": sizes.mean(axis=0), **counts})


def _fit_fold(fit: FoldFit, penalties: Floats, item: Any) -> tuple[list[Score], Any]:
    fold, start = item
    return fit(fold, start, penalties)


def error_name(estimator: Any) -> str:
    return "log_loss" if is_classifier(estimator) else "mse"


def error_columns(estimator: Any, path: pd.DataFrame, scale: float = 1.0) -> dict[str, Any]:
    """The error and its standard error, as `cv_results_` names them. `scale` takes them to the user's units."""
    return {error_name(estimator): path["error"] * scale, f"{error_name(estimator)}_se": path["se"] * scale}
