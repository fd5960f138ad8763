"""The squared and the logistic loss, as functions of the predictor u at the training rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Self

import numpy as np
from scipy.special import entr, expit, logit

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import is_constant


@dataclass(frozen=True)
class _Loss:
    """The predictor is counted from `offset`."""

    y: Floats
    offset: float = 0.0

    def __getitem__(self, rows: Indices) -> Self:
        return replace(self, y=self.y[rows])


class SquaredLoss(_Loss):
    """(y - u)^2 / 2."""

    is_quadratic = True
    largest_curvature = 1.0

    def centred(self) -> "SquaredLoss":
        """Counted from the best constant, which keeps the predictor's digits. Rounding noise is not left to fit."""
        if is_constant(self.y.min(), self.y.max()):
            return SquaredLoss(np.full(len(self.y), self.y[0]), float(self.y[0]))
        return SquaredLoss(self.y, float(self.y.mean()))

    @cached_property
    def _targets(self) -> Floats:
        return self.y - self.offset

    def value(self, u: Floats) -> float:
        """The mean over the rows."""
        residual = self.residual(u)
        return float(residual @ residual) / (2 * len(u))

    def residual(self, u: Floats) -> Floats:
        """Minus the slope."""
        return self._targets - u

    def curvature(self, u: Floats) -> Floats:
        return np.ones(len(u))

    def dual(self, pull: Floats) -> float:
        """Minus the mean of the conjugate at -pull."""
        return float(np.mean(pull * (self._targets - pull / 2)))

    def error(self, u: Floats) -> Floats:
        """What cross-validation compares: the mean squared error of `u`, or of each of its rows."""
        return np.asarray(np.mean((self._targets - u) ** 2, axis=-1))

    @property
    def has_optimum(self) -> bool:
        return len(self.y) > 0


class LogisticLoss(_Loss):
    """Minus the log-likelihood of y, which is 0 or 1, at the log-odds u. The methods are those of `SquaredLoss`."""

    is_quadratic = False
    largest_curvature = 0.25

    def centred(self) -> "LogisticLoss":
        return LogisticLoss(self.y, float(logit(self.y.mean())))

    @cached_property
    def _signs(self) -> Floats:
        return 2 * self.y - 1

    def value(self, u: Floats) -> float:
        return float(self.error(u))

    def residual(self, u: Floats) -> Floats:
        return self._signs * expit(-self._signs * (self.offset + u))

    def curvature(self, u: Floats) -> Floats:
        smaller = expit(-np.abs(self.offset + u))
        return smaller * (1 - smaller)

    def dual(self, pull: Floats) -> float:
        wrong = self._signs * pull
        inside = wrong.clip(0, 1)
        if np.abs(wrong - inside).max() > 1e-12:
            return -inf
        return float(np.mean(entr(inside) + entr(1 - inside) - self.offset * pull))

    def error(self, u: Floats) -> Floats:
        return np.asarray(np.mean(np.logaddexp(0, -self._signs * (self.offset + u)), axis=-1))

    @property
    def has_optimum(self) -> bool:
        """With one class, the intercept grows for ever."""
        return len(np.unique(self.y)) == 2


Loss = SquaredLoss | LogisticLoss
