"""Fit sail's path of lambdas on all the rows, and score the same lambdas on the folds of cross-validation."""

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
from .solver.descent import SailDescent
from .solver.path import SailPath, follow_path
from .solver.problem import SailDesign

# The default ratio of a path's last lambda to its first, as in the R package sail.
_LAMBDA_MIN_RATIO = 1e-4
# The same if there are more coefficients than rows, where a smaller lambda would only interpolate the data.
_LAMBDA_MIN_RATIO_FEW_ROWS = 1e-2


@dataclass
class SailPathFitter:
    """The training data and the checked settings, which all the paths of one fit share.

    Attributes
    ----------
    recipe
        How to learn the features from some of the rows.
    numbers
        The training table, of shape (columns, rows), with its labels numbered.
    loss
        The loss, which holds the response.
    lambdas
        How many lambdas to try, or their values in descending order.
    alpha, lambda_min_ratio, max_terms, tol, max_iter
        The estimator's parameters of the same names.
    """

    recipe: FeatureRecipe
    numbers: Floats
    loss: Loss
    alpha: float
    lambdas: int | Floats
    lambda_min_ratio: float | None
    max_terms: int | None
    tol: float
    max_iter: int

    def fit_path(self, design: SailDesign, weights: Floats, advance: Callable[[float], None]) -> tuple[SailPath, float]:
        """Return the path on all the rows, and its lambda_max: the least lambda that leaves out every penalised term.

        `weights` has each term's weight in the penalty. `advance` is called with the fraction of the path that is done.
        """
        descent = SailDescent(design, self.loss, weights, self.alpha, self.max_iter)
        if descent.is_saturated:
            what = "fit y exactly" if self.loss.is_quadratic else "separate the classes, so their size is arbitrary"
            warn(f"The unpenalised terms {what}. No other term can enter; give them lambda_weights above 0.")
        lambdas = self._lambda_values(descent.lambda_max, design)
        path = follow_path(descent, lambdas, self.tol, self.max_terms, lambda n_done: advance(n_done / len(lambdas)))
        unconverged = path.lambdas[path.violations > self.tol]
        if len(unconverged):
            warn(
                f"{len(unconverged)} of {len(path.lambdas)} fit(s), the first at lambda = {unconverged[0]:.3g}, "
                f"stopped at a violation of up to {path.violations.max():.2g}, above tol = {self.tol:g}. Raise "
                "max_iter, tol or lambda_min_ratio, or bring y and the exposure to about unit variance.",
                ConvergenceWarning,
            )
        return path, descent.lambda_max

    def make_folds(self, cv: Any, X: Any, groups: Any) -> list[Split]:
        """Return each fold's training rows and test rows. If `cv` is a number, repeated rows stay in one fold."""
        # Repeated rows are recognised on columns that are scaled to run from 0 to 1.
        lows = self.numbers.min(axis=1)
        ranges = np.ptp(self.numbers, axis=1)
        positions = (self.numbers.T - lows) / np.where(ranges > 0, ranges, 1)
        folds = splits(cv, X, self.loss.y, positions, groups, stratify=not self.loss.is_quadratic)
        if not all(self.loss[train].has_optimum for train, _ in folds):
            raise ValueError("a fold has only one class to train on; give more rows of each, another cv, or cv=False")
        return folds

    def score_fold(self, weights: Floats, fold: Split, start: None, lambdas: Floats) -> tuple[list[Score], None]:
        """Fit the path to a fold's training rows, and return its score on the test rows at each lambda.

        The fold learns its own knots and means, so that its test rows leak nothing. `PathWalker` also passes and
        expects a warm start. That is always None here, since one call fits the whole path.
        """
        train, test = fold
        tol = max(self.tol, FOLD_TOL)
        features, design = self.recipe.fit(self.numbers.take(train, axis=1))
        descent = SailDescent(design, self.loss[train], weights, self.alpha, self.max_iter, stop_if_cancelled)
        path = follow_path(descent, lambdas, tol)
        test_design = features.restricted_to(path.kept).design(self.numbers.take(test, axis=1))
        errors = self.loss[test].error(test_design.predictors(path.points).T)
        scores = [
            Score(error, n_terms, unconverged=violation > tol)
            for error, n_terms, violation in zip(errors, path.n_terms, path.violations, strict=True)
        ]
        return scores, None

    def _lambda_values(self, lambda_max: float, design: SailDesign) -> Floats:
        """Return the path's lambdas: the user's, or else a geometric sequence down from `lambda_max`."""
        if not isinstance(self.lambdas, int):
            return self.lambdas
        if lambda_max == 0:  # no penalised term can enter, so every lambda gives the same fit
            return np.zeros(1)
        n_functions, n_rows = design.columns.shape
        n_coefficients = 1 + 2 * n_functions  # beta, theta and tau
        default_ratio = _LAMBDA_MIN_RATIO_FEW_ROWS if n_rows < n_coefficients else _LAMBDA_MIN_RATIO
        return lambda_max * np.geomspace(1, self.lambda_min_ratio or default_ratio, self.lambdas)


def adaptive_weights(weights: Floats, norms: Floats) -> Floats:
    """Return the penalty weights of the adaptive lasso: each term's weight divided by its norm in a first fit.

    A term whose norm is zero gets an infinite weight, which leaves it out, unless it is unpenalised.
    """
    return np.divide(weights, norms, out=np.where(weights > 0, np.inf, 0), where=norms > 0)
