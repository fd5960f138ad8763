"""Several kriging models, averaged by their cross-validated errors. It is what `analyze` fits by default."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._progress import progress_bar
from .._resources import engine
from ..solver.kriging import FAMILIES, KrigingFit, fit_kriging
from ..solver.product_trend import product_trend
from ..space.arrays import Floats, Indices
from ..space.polynomials import Trend
from .folds import evaluation_splits, run_jobs
from .gaussian import Design, GaussianModel

_FEW_ROWS = 300  # up to here each kernel is a member; beyond, the likelihood chooses among them
_LIKELIHOOD_ROWS = 600
_TRUSTS = (0.1, 0.3)  # in the product, before and after the process has been refitted beside it
_LEAST_WEIGHT = 0.03
_TEMPER = 0.25


def _fit_members(design: Design, kernels: list[Sequence[str]], max_iter: int) -> list[KrigingFit]:
    """Ordinary kriging for each entry of `kernels`; then with a lasso trend; then with a product trend."""

    def fit(trend: Trend, families: Sequence[str], start: Floats | None = None) -> KrigingFit:
        return fit_kriging(design.axes, design.positions, design.y, trend, families, max_iter, _LIKELIHOOD_ROWS, start)

    ordinary = [fit(design.constant_trend(), families) for families in kernels]
    product = max(ordinary, key=lambda member: member.optimum.score)
    for trust in _TRUSTS:
        trend = product_trend(product.mean.process, design.y, trust)
        if np.linalg.matrix_rank(trend.values(design.positions), tol=1e-6) == 2:
            product = fit(trend, [product.family], product.optimum.logs)
    return [*ordinary, fit(design.lasso_trend(5), ["matern52"]), product]


def _job(design: Design, kernels: list[Sequence[str]], max_iter: int, fold: tuple[Indices, Indices] | None) -> Any:
    """The members on all the runs; or, for a fold, their predictions of its test runs, from nothing but the rest."""
    if fold is None:
        return _fit_members(design, kernels, max_iter)
    fits = _fit_members(design[fold[0]], kernels, max_iter)
    return np.column_stack([fit.mean.predict(design.positions[fold[1]]) for fit in fits])


def blend_weights(errors: Floats) -> Floats:
    """A tempered likelihood of each member's cross-validated errors, which are its column."""
    losses = np.log(np.mean(errors**2, axis=0) + 1e-14)
    weights = np.exp(-_TEMPER * min(len(errors), 100) * (losses - losses.min()) / 2)
    weights[:-2] /= np.sqrt(len(weights) - 2)  # the ordinary members are much alike
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return np.asarray(weights / weights.sum())


class BlendedKriging(GaussianModel):
    """Ordinary kriging with each kernel, Lasso Kriging, and kriging on a product trend, weighted by cross-validation.

    Attributes
    ----------
    weights_ : pandas.Series
        Each member's weight.
    cv_predictions_ : ndarray
        Each run's prediction by a blend that has not seen it in any step.
    """

    def __init__(self, inputs: Any = None, *, max_iter: int = 500, n_jobs: int | None = None, verbose: bool = False):
        self.inputs = inputs
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to a table of runs."""
        with engine(), progress_bar(self.verbose, "Kriging") as advance:
            design = self._design(X, y)
            folds = evaluation_splits(design.positions)
            kernels: list[Sequence[str]] = [[name] for name in FAMILIES] if len(design.y) <= _FEW_ROWS else [FAMILIES]
            trends = [*["constant"] * len(kernels), "lasso", "product"]
            predictions, fits, weights = np.zeros(len(design.y)), [], np.zeros(0)
            if self._varying and self._scale:
                results = []
                for result in run_jobs(partial(_job, design, kernels, self.max_iter), [None, *folds], self.n_jobs):
                    results.append(result)
                    advance(0.95 * len(results) / (1 + len(folds)))
                fits, errors = results[0], np.empty((len(design.y), len(kernels) + 2))
                for (_, test), predicted in zip(folds, results[1:], strict=True):
                    errors[test] = predicted - design.y[test, None]
                for train, test in folds:
                    predictions[test] = design.y[test] + errors[test] @ blend_weights(errors[train])
                weights = blend_weights(errors)
            labels = [f"{fit.family}, {trend} trend" for fit, trend in zip(fits, trends, strict=False)]
            self.weights_ = pd.Series(weights, labels, float)
            self.cv_predictions_ = self._shift + self._scale * design.in_users_order(predictions)
            self._set_blend(design, [(weight, fit) for weight, fit in zip(weights, fits, strict=True) if weight])
        return self
