"""Learning with one kernel: minimise mean loss(y, K alpha + b) + lam alpha'K alpha / 2, by Newton's method."""

from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np
from scipy import special
from scipy.linalg import blas, lapack

from .._resources import interruptible
from ..space.arrays import Floats, Indices

_LONG_FACTORISATION = 3000  # rows
_MOST_STEPS = 100


@dataclass(frozen=True)
class SquaredLoss:
    """(y - u)^2 / 2."""

    y: Floats
    is_quadratic = True

    def value(self, u: Floats) -> float:
        return float(np.mean((self.y - u) ** 2) / 2)

    def derivatives(self, u: Floats) -> tuple[Floats, Floats]:
        """The negative slope, and the curvature."""
        return self.y - u, np.ones(len(u))

    def dual(self, pull: Floats) -> float:
        """Minus the mean of the conjugate at -pull."""
        return float(np.mean(pull * (self.y - pull / 2)))

    def error(self, u: Floats) -> float:
        """What cross-validation compares."""
        return 2 * self.value(u)

    def can_fit(self, rows: Indices) -> bool:
        return len(rows) > 0


@dataclass(frozen=True)
class LogisticLoss:
    """log(1 + exp(-y u)), for y = -1 or 1."""

    y: Floats
    is_quadratic = False

    def value(self, u: Floats) -> float:
        return float(-np.mean(special.log_expit(self.y * u)))

    def derivatives(self, u: Floats) -> tuple[Floats, Floats]:
        wrong = special.expit(-self.y * u)
        return self.y * wrong, np.maximum(wrong * np.maximum(1 - wrong, 1e-6), 1e-100)

    def dual(self, pull: Floats) -> float:
        wrong = self.y * pull
        inside = wrong.clip(0, 1)
        if np.abs(wrong - inside).max() > 1e-12:
            return -inf
        return float(np.mean(special.entr(inside) + special.entr(1 - inside)))

    error = value

    def can_fit(self, rows: Indices) -> bool:
        """With one class, the intercept has no optimum."""
        return len(np.unique(self.y[rows])) == 2


Loss = SquaredLoss | LogisticLoss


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
        pull, curvature = loss.derivatives(values)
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
