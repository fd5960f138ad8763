"""Learning with one kernel: minimise mean loss(y, K alpha + b) + lam alpha'K alpha / 2, by Newton's method."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import interruptible
from rkhsmetamod.core.estimators.losses import Loss

_LONG_FACTORISATION = 3000  # the rows from which Ctrl-C should not have to wait for one
_MOST_STEPS = 100


class System:
    """M = K + ridge / curvature, on the vectors that add up to zero: the intercept takes the rest."""

    def __init__(self, lower: Floats, curvature: Floats, ridge: float) -> None:
        self._roots = np.sqrt(curvature)
        matrix = lower.copy() if (curvature == 1).all() else lower * self._roots * self._roots[:, None]
        matrix.flat[:: len(matrix) + 1] += ridge
        factorise = partial(lapack.dpotrf, matrix.T, clean=0, overwrite_a=1)
        self._factor, info = interruptible(factorise) if len(matrix) > _LONG_FACTORISATION else factorise()
        if info or not np.isfinite(self._factor.diagonal()).all():
            raise np.linalg.LinAlgError("the kernel matrix is not positive definite to working precision")
        self._constant = self._whiten(np.ones((1, len(matrix))))[:, 0]

    def solve(self, target: Floats) -> tuple[Floats, float]:
        """alpha and b, with M alpha + b = target."""
        white = self._whiten(target[None])[:, 0]
        intercept = float(white @ self._constant / (self._constant @ self._constant))
        return self._roots * blas.dtrsv(self._factor, white - intercept * self._constant), intercept

    def inverse_form(self, vectors: Floats) -> Floats:
        """V M^-1 V'."""
        white = self._whiten(vectors)
        white -= np.outer(self._constant, self._constant @ white / (self._constant @ self._constant))
        return white.T @ white

    def _whiten(self, vectors: Floats) -> Floats:
        white: Floats = blas.dtrsm(1.0, self._factor, (vectors * self._roots).T, trans_a=1, overwrite_b=1)
        return white


@dataclass(frozen=True)
class KernelFit:
    alpha: Floats
    intercept: float
    objective: float
    system: System


def fit_kernel(lower: Floats, loss: Loss, lam: float, guess: Floats) -> KernelFit:
    """`lower` is the lower triangle of K, and `guess` one of the fitted values."""

    def evaluate(alpha: Floats, intercept: float) -> tuple[Floats, float]:
        fitted = blas.dsymv(1.0, lower.T, alpha)
        return fitted + intercept, loss.value(fitted + intercept) + lam / 2 * float(alpha @ fitted)

    n = len(lower)
    alpha, intercept, values, objective = np.zeros(n), 0.0, guess, loss.value(np.zeros(n))
    for count in range(_MOST_STEPS):
        pull = loss.residual(values)
        curvature = np.maximum(loss.curvature(values), 1e-6 * np.abs(pull) + 1e-100)  # keeps their ratio finite
        system = System(lower, curvature, n * lam)
        new_alpha, new_intercept = system.solve(values + pull / curvature)
        new_values, new_objective = evaluate(new_alpha, new_intercept)
        # The step's error is about the square of its length.
        if loss.is_quadratic or np.abs(new_values - values).max() < 1e-3:
            return KernelFit(new_alpha, new_intercept, new_objective, system)
        for _ in range(30):
            if new_objective <= objective:
                break
            new_alpha, new_intercept = (alpha + new_alpha) / 2, (intercept + new_intercept) / 2
            new_values, new_objective = evaluate(new_alpha, new_intercept)
        stalled = count > 0 and new_objective >= objective
        alpha, intercept, values, objective = new_alpha, new_intercept, new_values, new_objective
        if stalled:
            break
    return KernelFit(alpha, intercept, objective, system)
