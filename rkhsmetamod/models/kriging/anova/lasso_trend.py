"""Lasso Kriging's first step: LARS, cross-validation and the one-standard-error rule pick the trend."""

import threading
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.estimators.penalty_choice import choose, mean_and_error
from rkhsmetamod.core.polynomials import Trend

_MOST_TERMS = 70
_DEGREE_PRICE = 0.25
_WARNINGS_LOCK = threading.Lock()  # filters are global


def lasso_trend(candidates: Trend, positions: Floats, y: Floats, folds: Sequence[tuple[Indices, Indices]]) -> Trend:
    """The constant, and the candidates that the lasso keeps at the chosen penalty."""
    # Higher degrees pay more: there are many more of them, and so more chances to fit by luck.
    degrees = np.array([b.degrees[k] for b, k in zip(candidates.polynomials, candidates.degrees.T, strict=True)])
    columns = (candidates.values(positions) * np.prod(1.0 + degrees, axis=0) ** -_DEGREE_PRICE)[:, 1:]
    most = min(_MOST_TERMS, len(y) // 2)
    if not (columns.size and most and len(folds) > 1):
        return candidates[np.arange(1)]
    penalties, path = _path(columns, y, most)
    errors = []
    for train, test in folds:
        fold_penalties, fold_path = _path(columns[train], y[train], most)
        residuals = (y[test] - y[train].mean())[:, None] - (columns[test] - columns[train].mean(axis=0)) @ fold_path
        at_knots = [np.interp(-penalties, -fold_penalties, row) for row in residuals]  # the path is piecewise linear
        errors.append(np.mean(np.square(at_knots), axis=0))
    coefficients = path[:, choose(*mean_and_error(errors), "1se")]
    chosen = np.flatnonzero(np.abs(coefficients) > 1e-9 * np.abs(coefficients).max(initial=0))
    return independent(candidates[np.append(0, chosen + 1)], positions)


def independent(trend: Trend, positions: Floats) -> Trend:
    """The products that the data can tell from those before them."""
    values = trend.values(positions)
    if len(trend.degrees) <= len(values):
        new_parts = np.abs(np.diag(linalg.qr(values, mode="r")[0]))
        if (new_parts > 1e-7 * np.sqrt(len(values))).all():
            return trend
    basis, kept = np.zeros((len(values), 0)), list[int]()
    for j, column in enumerate(values.T):
        new = column - basis @ (column @ basis)
        new -= basis @ (new @ basis)
        if np.linalg.norm(new) > 1e-7 * np.sqrt(len(values)):
            basis, kept = np.column_stack([basis, new / np.linalg.norm(new)]), [*kept, j]
    return trend[np.array(kept)]


def _path(columns: Floats, y: Floats, most: int) -> tuple[Floats, Floats]:
    with _WARNINGS_LOCK, warnings.catch_warnings():
        # LARS says so when it meets collinear candidates, or a perfect fit. The path up to there is all we need.
        warnings.simplefilter("ignore", ConvergenceWarning)
        centred = np.asfortranarray(columns - columns.mean(axis=0))
        penalties, _, path = lars_path(centred, y - y.mean(), method="lasso", max_iter=most, copy_X=False)
    return penalties, path
