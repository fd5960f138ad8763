"""A sail path on all the rows, and the choice of its lambda by cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import warn
from rkhsmetamod._threads import stop_if_cancelled
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.core.estimators.penalty_path import Score
from rkhsmetamod.core.folds import FOLD_TOL, Split, splits

from .features import FeatureRecipe
from .solver.path import SailDescent, SailPath
from .solver.problem import SailDesign


@dataclass
class SailPathFitter:
    """The data and the settings that every path of one fit shares. `lambdas` is a count, or descending values."""

    recipe: FeatureRecipe
    numbers: Floats
    loss: Loss
    alpha: float
    lambdas: int | Floats
    lambda_min_ratio: float | None
    max_terms: int | None
    tol: float
    max_iter: int

    def fit_path(self, design: SailDesign, factors: Floats, advance: Callable[[float], None]) -> tuple[SailPath, float]:
        """The path on all the rows, and its lambda_max."""
        descent = SailDescent(design, self.loss, factors, self.alpha, self.max_iter)
        if descent.is_saturated:
            what = "fit y exactly" if self.loss.is_quadratic else "separate the classes, so their size is arbitrary"
            warn(f"The unpenalised terms {what}. No other term can enter; give them lambda_weights above 0.")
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

    def make_folds(self, cv: Any, X: Any, groups: Any) -> list[Split]:
        low, spread = self.numbers.min(axis=1), np.ptp(self.numbers, axis=1)
        positions = (self.numbers.T - low) / np.where(spread > 0, spread, 1)
        folds = splits(cv, X, self.loss.y, positions, groups, stratify=not self.loss.is_quadratic)
        if not all(self.loss[train].has_optimum for train, _ in folds):
            raise ValueError("a fold has only one class to train on; give more rows of each, another cv, or cv=False")
        return folds

    def score_fold(self, factors: Floats, fold: Split, start: None, lambdas: Floats) -> tuple[list[Score], None]:
        """A fold's whole path, so it hands on no warm start. It learns knots and means from its training rows."""
        (train, test), tol = fold, max(self.tol, FOLD_TOL)
        features, design = self.recipe.fit(self.numbers.take(train, axis=1))
        descent = SailDescent(design, self.loss[train], factors, self.alpha, self.max_iter, stop_if_cancelled)
        path = descent.path(lambdas, tol)
        predictions = features.restricted_to(path.kept).design(self.numbers.take(test, axis=1)).predictors(path.points)
        return list(map(Score, self.loss[test].error(predictions.T), path.n_terms, path.violations > tol)), None

    def _grid(self, lambda_max: float, design: SailDesign) -> Floats:
        if not isinstance(self.lambdas, int):
            return self.lambdas
        if lambda_max == 0:
            return np.zeros(1)
        count, n = design.columns.shape
        ratio = 1e-2 if n < 1 + 2 * count else 1e-4  # with more coefficients than rows, a small lambda interpolates
        return lambda_max * np.geomspace(1, self.lambda_min_ratio or ratio, self.lambdas)


def adaptive_weights(factors: Floats, norms: Floats) -> Floats:
    """Each factor over its term's norm. A term that is zero is left out from now on, unless it is unpenalised."""
    return np.divide(factors, norms, out=np.where(factors > 0, np.inf, 0), where=norms > 0)
