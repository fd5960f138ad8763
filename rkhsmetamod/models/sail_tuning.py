"""A sail path on all the rows, and the choice of its lambda by cross-validation."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._messages import warn
from ..solver.sail_path import SailDescent, SailPath
from ..solver.sail_problem import Design, LogisticLoss, Loss
from ..space.arrays import Floats, Indices
from .folds import distinct_rows, run_jobs, splits
from .sail_features import Recipe

Split = tuple[Indices, Indices]
_FOLD_TOL = 3e-3  # a fold only ranks the lambdas


@dataclass
class Search:
    """The data and the settings that every path of one fit shares. `lambdas` is a count, or descending values."""

    recipe: Recipe
    numbers: Floats
    loss: Loss
    alpha: float
    lambdas: int | Floats
    lambda_min_ratio: float | None
    max_terms: int | None
    tol: float
    max_iter: int
    is_cancelled: bool = False

    def path(self, design: Design, factors: Floats, advance: Callable[[float], None]) -> tuple[SailPath, float]:
        """The path on all the rows, and its lambda_max."""
        descent = SailDescent(design, self.loss, factors, self.alpha, self.max_iter)
        if descent.is_saturated:
            what = "fit y exactly" if self.loss.is_quadratic else "separate the classes, so their size is arbitrary"
            warn(f"The unpenalised terms {what}. No other term can enter; give them penalty_factors above 0.")
        lambdas = self._grid(descent.lambda_max, design)
        path = descent.path(lambdas, self.tol, self.max_terms, lambda done: advance(done / len(lambdas)))
        if (late := path.violations > self.tol).any():
            warn(
                f"{late.sum()} of {len(late)} fit(s), the first at lambda = {path.lambdas[late][0]:.3g}, stopped at a "
                f"violation of up to {path.violations.max():.2g}, above tol = {self.tol:g}. Raise max_iter, tol or "
                "lambda_min_ratio, or bring y and the exposure to about unit variance.",
                ConvergenceWarning,
            )
        return path, descent.lambda_max

    def folds(self, cv: Any, X: Any, groups: Any) -> list[Split]:
        low, spread = self.numbers.min(axis=1), np.ptp(self.numbers, axis=1)
        positions, y = (self.numbers.T - low) / np.where(spread > 0, spread, 1), self.loss.y
        if isinstance(self.loss, LogisticLoss) and isinstance(cv, Integral) and groups is None:
            folds = _stratified(int(cv), positions, y)
        else:
            folds = splits(cv, X, y, positions, groups)
        rows = np.arange(len(y))
        folds = [(rows[train], rows[test]) for train, test in folds]
        if not folds or not all(len(train) and len(test) for train, test in folds):
            raise ValueError("cv must give at least one split, and each needs training rows and test rows")
        if isinstance(self.loss, LogisticLoss) and not all(np.ptp(y[train]) for train, _ in folds):
            raise ValueError("a fold has only one class to train on; give more rows of each, another cv, or cv=None")
        return folds

    def cross_validate(
        self, folds: list[Split], factors: Floats, lambdas: Floats, n_jobs: int | None, advance: Callable[[float], None]
    ) -> tuple[Floats, Floats]:
        """For each lambda, the mean of the folds' errors and its standard error."""
        errors, late, shared = [], 0, replace(self)
        try:
            for error, missed in run_jobs(partial(shared._test, factors, lambdas), folds, n_jobs):
                errors.append(error)
                late += missed
                advance(len(errors) / len(folds))
        finally:
            shared.is_cancelled = True  # after Ctrl-C, the other threads stop too
        if late:
            warn(f"{late} fit(s) of the folds did not converge; raise max_iter or lambda_min_ratio", ConvergenceWarning)
        return np.mean(errors, axis=0), np.std(errors, axis=0) / np.sqrt(max(1, len(folds) - 1))

    def _test(self, factors: Floats, lambdas: Floats, fold: Split) -> tuple[Floats, int]:
        """The test errors of a fold, which learns its own knots and means; and how many fits did not converge."""
        (train, test), tol = fold, max(self.tol, _FOLD_TOL)
        features, design = self.recipe.fit(self.numbers.take(train, axis=1))
        loss = replace(self.loss, y=self.loss.y[train])
        path = SailDescent(design, loss, factors, self.alpha, self.max_iter, self._breathe).path(lambdas, tol)
        predictions = features.only(path.kept).design(self.numbers.take(test, axis=1)).predictors(path.points)
        return loss.errors(self.loss.y[test, None], predictions).mean(axis=0), int((path.violations > tol).sum())

    def _breathe(self) -> None:
        if self.is_cancelled:
            raise CancelledError

    def _grid(self, lambda_max: float, design: Design) -> Floats:
        if not isinstance(self.lambdas, int):
            return self.lambdas
        if lambda_max == 0:
            return np.zeros(1)
        count, n = design.columns.shape
        return lambda_max * np.geomspace(
            1, self.lambda_min_ratio or (1e-2 if n < 1 + 2 * count else 1e-4), self.lambdas
        )


def choose(errors: Floats, standard_errors: Floats, rule: str) -> int:
    best = int(errors.argmin())
    return best if rule == "min" else int(np.argmax(errors <= errors[best] + standard_errors[best]))


def adapted(factors: Floats, norms: Floats) -> Floats:
    """Each factor over its term's norm. A term that is zero is left out from now on, unless it is unpenalised."""
    return np.divide(factors, norms, out=np.where(factors > 0, np.inf, 0), where=norms > 0)


def _stratified(count: int, positions: Floats, y: Floats) -> list[Split]:
    """Each class is dealt to the folds in turn. Repeated rows go together, with the class that most of them have."""
    ranks = distinct_rows(positions)
    classes = np.bincount(ranks, y) > np.bincount(ranks) / 2
    if len(classes) < count:
        raise ValueError(f"cv = {count} needs that many distinct rows; got {len(classes)} of n_samples={len(y)}")
    order = np.lexsort((np.random.RandomState(0).permutation(len(classes)), classes))
    folds = np.argsort(order)[ranks] % count
    return [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(count)]
