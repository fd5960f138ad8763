"""The first step of Lasso Kriging (Park, 2021): choosing a few of many candidate polynomials as kriging's trend.

Least angle regression (LARS) gives the lasso's whole path. Cross-validation and the one-standard-error rule then pick
a penalty. Only the choice of polynomials is kept, since kriging fits their coefficients again.
"""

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

_MOST_STEPS = 70  # of LARS, each of which adds at most one term. This bounds the cost, and the kernel fits what is left
# A product's penalty is multiplied by prod(1 + degree) to this power. High degrees pay more because there are many more
# of them, and so more chances to fit by luck.
_DEGREE_PRICE = 0.25
_ZERO_COEFFICIENT = 1e-9  # times the largest: what rounding leaves of a term that the path has dropped
_LEAST_NEW_PART = 1e-7  # a column is redundant if the earlier ones fit it to within this root mean square
_WARNINGS_LOCK = threading.Lock()  # filters on warnings are global, so only one thread at a time may change them


def lasso_trend(candidates: Trend, positions: Floats, y: Floats, folds: Sequence[tuple[Indices, Indices]]) -> Trend:
    """Return the constant, and the other candidates that the lasso keeps. Each fold is (training rows, test rows)."""
    columns = (candidates.values(positions) * _degree_weights(candidates))[:, 1:]  # the constant is not penalised
    most_steps = min(_MOST_STEPS, len(y) // 2)
    if not (columns.size and most_steps and len(folds) > 1):
        return candidates[np.arange(1)]
    penalties, path = _lasso_path(columns, y, most_steps)
    errors = [_test_errors(columns, y, fold, penalties, most_steps) for fold in folds]
    magnitudes = np.abs(path[:, choose(*mean_and_error(errors), "1se")])
    chosen = np.flatnonzero(magnitudes > _ZERO_COEFFICIENT * magnitudes.max(initial=0))
    return independent(candidates[np.append(0, chosen + 1)], positions)


def _degree_weights(candidates: Trend) -> Floats:
    """Return a factor for each candidate's column. To shrink a column is to raise the penalty on its coefficient."""
    pairs = zip(candidates.polynomials, candidates.degrees.T, strict=True)
    degrees = np.array([basis.degrees[indices] for basis, indices in pairs])
    return np.asarray(np.prod(1.0 + degrees, axis=0) ** -_DEGREE_PRICE)


def _lasso_path(columns: Floats, y: Floats, most_steps: int) -> tuple[Floats, Floats]:
    """Return the falling penalties at the knots of the lasso's path, and the coefficients, shaped (columns, knots)."""
    with _WARNINGS_LOCK, warnings.catch_warnings():
        # LARS warns when it meets collinear candidates, or a perfect fit. The path up to there is all that is needed.
        warnings.simplefilter("ignore", ConvergenceWarning)
        centred = np.asfortranarray(columns - columns.mean(axis=0))
        penalties, _, path = lars_path(centred, y - y.mean(), method="lasso", max_iter=most_steps, copy_X=False)
    return penalties, path


def _test_errors(
    columns: Floats, y: Floats, fold: tuple[Indices, Indices], penalties: Floats, most_steps: int
) -> Floats:
    """Fit the lasso to a fold's training rows, and return its test rows' mean squared error at each of `penalties`."""
    train, test = fold
    knots, path = _lasso_path(columns[train], y[train], most_steps)
    residuals = (y[test] - y[train].mean())[:, None] - (columns[test] - columns[train].mean(axis=0)) @ path
    # The path is linear between its knots, so interpolation is exact. The minus signs make the penalties rise.
    at_penalties = [np.interp(-penalties, -knots, row) for row in residuals]
    return np.asarray(np.mean(np.square(at_penalties), axis=0))


def independent(trend: Trend, positions: Floats) -> Trend:
    """Return the trend without the products that, at these positions, are linear combinations of earlier ones."""
    columns = trend.values(positions)
    least_norm = _LEAST_NEW_PART * np.sqrt(len(positions))
    if len(trend.degrees) <= len(positions):  # usually all are independent, which one QR factorisation shows
        new_norms = np.abs(np.diag(linalg.qr(columns, mode="r")[0]))
        if (new_norms > least_norm).all():
            return trend
    basis = np.zeros((len(positions), 0))
    kept = []
    for j, column in enumerate(columns.T):
        new_part = column - basis @ (column @ basis)
        new_part -= basis @ (new_part @ basis)  # Gram-Schmidt needs a second pass to stay orthogonal
        norm = np.linalg.norm(new_part)
        if norm > least_norm:
            basis = np.column_stack([basis, new_part / norm])
            kept.append(j)
    return trend[np.array(kept)]
