"""Kernel regression under the squared, Huber or logistic loss, with one kernel matrix K and a free intercept b.

The objective is mean loss(y, K alpha + b) + lam alpha'K alpha / 2. It is minimised by Newton's method, in the form of
iteratively reweighted least squares. For the squared loss, one step is exact.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import interruptible
from rkhsmetamod.core.estimators.losses import Loss

# With more rows than this, a factorisation is slow enough that Ctrl-C should not have to wait for it.
_INTERRUPTIBLE_ROWS = 3000
# A safeguard on the number of Newton steps. The tests for a short step or a stalled objective normally end them.
_MAX_NEWTON_STEPS = 100
# How often a step that raises the objective is halved. That leaves a billionth of it, which is as good as no step.
_MAX_HALVINGS = 30
# A sure prediction has almost no curvature, but a step divides the residual by it. These floors keep the ratio finite:
# the first is relative to the residual, and the second is for a residual of zero.
_LEAST_RELATIVE_CURVATURE = 1e-6
_LEAST_CURVATURE = 1e-100


class WeightedRidgeSystem:
    """The linear system of one Newton step, factorised: M alpha + b = target, with sum(alpha) = 0.

    Here M = K + diag(ridge / curvature), and `lower` is the lower triangle of K. With S = diag(sqrt(curvature)), the
    Cholesky factor R is that of S M S = S K S + ridge I, which stays finite where a curvature is near zero.
    """

    def __init__(self, lower: Floats, curvature: Floats, ridge: float) -> None:
        """Scale the kernel matrix by the root of the loss's curvature on both sides, add the ridge, and factorise."""
        self._root_curvature = np.sqrt(curvature)
        if (curvature == 1).all():
            matrix = lower.copy()
        else:
            matrix = lower * self._root_curvature * self._root_curvature[:, None]
        matrix.flat[:: len(matrix) + 1] += ridge
        factorise = partial(lapack.dpotrf, matrix.T, clean=0, overwrite_a=1)
        self._cholesky, info = interruptible(factorise) if len(matrix) > _INTERRUPTIBLE_ROWS else factorise()
        if info or not np.isfinite(self._cholesky.diagonal()).all():
            raise np.linalg.LinAlgError("the kernel matrix is not positive definite to working precision")
        self._white_ones = self._whiten(np.ones((1, len(matrix))))[:, 0]

    def solve(self, target: Floats) -> tuple[Floats, float]:
        """Return the coefficients alpha, which sum to zero, and the intercept b, such that M alpha + b = target."""
        white = self._whiten(target[None])[:, 0]
        intercept = float(white @ self._white_ones / (self._white_ones @ self._white_ones))
        alpha = self._root_curvature * blas.dtrsv(self._cholesky, white - intercept * self._white_ones)
        return alpha, intercept

    def inverse_form(self, vectors: Floats) -> Floats:
        """Return V M^-1 V', where V has the vectors as rows, and M^-1 is `solve`'s map from a target to alpha."""
        white = self._whiten(vectors)
        ones = self._white_ones
        white -= np.outer(ones, ones @ white / (ones @ ones))  # remove the part that the intercept fits
        return white.T @ white

    def _whiten(self, vectors: Floats) -> Floats:
        """Return R'^-1 S v for each row v of `vectors`, as columns. Dot products of these are products through M^-1."""
        white: Floats = blas.dtrsm(1.0, self._cholesky, (vectors * self._root_curvature).T, trans_a=1, overwrite_b=1)
        return white


@dataclass(frozen=True)
class KernelFit:
    """The solution for one kernel matrix, its objective, and the factorised system of its last Newton step."""

    alpha: Floats
    intercept: float
    objective: float
    system: WeightedRidgeSystem


def fit_kernel(lower: Floats, loss: Loss, lam: float, guess: Floats) -> KernelFit:
    """Return the minimiser of mean loss(y, K alpha + b) + lam alpha'K alpha / 2.

    `lower` is the lower triangle of K. Newton's method starts from `guess`, an estimate of the fitted values.
    """

    def evaluate(alpha: Floats, intercept: float) -> tuple[Floats, float]:
        """Return the fitted values and the objective."""
        kernel_part = blas.dsymv(1.0, lower.T, alpha)
        values = kernel_part + intercept
        return values, loss.value(values) + lam / 2 * float(alpha @ kernel_part)

    n = len(lower)
    values = guess
    # The guess comes with no coefficients, so a first step that fails is shortened towards the zero function.
    alpha = np.zeros(n)
    intercept = 0.0
    objective = loss.value(np.zeros(n))
    for step in range(_MAX_NEWTON_STEPS):
        residual = loss.residual(values)
        curvature = np.maximum(loss.curvature(values), _LEAST_RELATIVE_CURVATURE * np.abs(residual) + _LEAST_CURVATURE)
        system = WeightedRidgeSystem(lower, curvature, n * lam)
        new_alpha, new_intercept = system.solve(values + residual / curvature)
        new_values, new_objective = evaluate(new_alpha, new_intercept)
        if loss.is_last_step(values, new_values):
            return KernelFit(new_alpha, new_intercept, new_objective, system)
        for _ in range(_MAX_HALVINGS):
            if new_objective <= objective:
                break
            new_alpha = (alpha + new_alpha) / 2
            new_intercept = (intercept + new_intercept) / 2
            new_values, new_objective = evaluate(new_alpha, new_intercept)
        has_stalled = step > 0 and new_objective >= objective
        alpha, intercept, values, objective = new_alpha, new_intercept, new_values, new_objective
        if has_stalled:
            break
    return KernelFit(alpha, intercept, objective, system)
