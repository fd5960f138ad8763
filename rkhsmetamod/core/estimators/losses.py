"""The squared, Huber and logistic losses, with what a solver needs of each: its value, derivatives and convex dual.

A loss holds the response y. Its methods take the *predictor* u, which is the model's value at each row, less the loss's
`offset`. The classes have the same methods, so a solver can serve both regression and classification.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Self

import numpy as np
from scipy.special import entr, expit, logit, ndtri

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import is_constant

# A probability that is outside [0, 1] by less than this is so only by rounding, and is clipped.
_PROBABILITY_ROUNDING = 1e-12
# Newton's method on the logistic loss ends when no log-odds moves by this much. The error left is about its square.
_LOG_ODDS_TOL = 1e-3
# A robust standard deviation is this quantile of the errors' sizes, over the same quantile for a standard normal law.
# It withstands outliers in a quarter of the rows. The median would withstand more, but would overlook a function that
# is flat on half of the rows.
_SCALE_QUANTILE = 0.75
_NORMAL_SCALE = float(ndtri((1 + _SCALE_QUANTILE) / 2))
# A robust mean square counts an error as at most so many robust standard deviations, which normal errors seldom pass.
_CLIPPED_SDS = 3


@dataclass(frozen=True)
class _Loss:
    """The response `y`, and a constant `offset` that is added to every predictor."""

    y: Floats
    offset: float = 0.0

    def __getitem__(self, rows: Indices) -> Self:
        """Return the same loss on only these rows."""
        return replace(self, y=self.y[rows])

    def outlier_part(self, u: Floats) -> float:
        """Return the part of the mean loss that only measures how far away the outliers are. Most losses have none."""
        return 0.0


class SquaredLoss(_Loss):
    """The loss (y - offset - u)^2 / 2 at each row."""

    is_quadratic = True
    is_binary = False
    largest_curvature = 1.0

    def centred(self) -> "SquaredLoss":
        """Return the loss whose offset is the mean of y, so that a large mean costs the predictor no digits.

        A y that is constant but for rounding is made exactly constant, so that no solver fits the rounding error.
        """
        if is_constant(self.y.min(), self.y.max()):
            return SquaredLoss(np.full(len(self.y), self.y[0]), float(self.y[0]))
        return SquaredLoss(self.y, float(self.y.mean()))

    @cached_property
    def _targets(self) -> Floats:
        return self.y - self.offset

    def value(self, u: Floats) -> float:
        """Return the mean loss over the rows."""
        residual = self.residual(u)
        return float(residual @ residual) / (2 * len(u))

    def residual(self, u: Floats) -> Floats:
        """Return minus the derivative of each row's loss with respect to u, which is y less the prediction."""
        return self._targets - u

    def curvature(self, u: Floats) -> Floats:
        """Return the second derivative of each row's loss with respect to u."""
        return np.ones(len(u))

    def is_last_step(self, u: Floats, new_u: Floats) -> bool:
        """Return whether a Newton step from u to `new_u` reached the minimum, as every step on a quadratic does."""
        return True

    def dual(self, residuals: Floats) -> float:
        """Return the loss's part of a dual objective: minus the mean of its convex conjugate at -residuals.

        `residuals` is the dual point. At the optimum it equals `residual(u)`.
        """
        return float(np.mean(residuals * (self._targets - residuals / 2)))

    def error(self, u: Floats) -> Floats:
        """Return the mean squared error, which cross-validation compares. A 2-D `u` gives one for each predictor."""
        return np.asarray(np.mean((self._targets - u) ** 2, axis=-1))

    @property
    def has_optimum(self) -> bool:
        """Whether some constant minimises the loss, as one does if there is any row."""
        return len(self.y) > 0


class LogisticLoss(_Loss):
    """Minus the log-likelihood of each y, which is 0 or 1, if the log-odds of a 1 are offset + u."""

    is_quadratic = False
    is_binary = True
    largest_curvature = 0.25  # p (1 - p), at p = 1/2

    def centred(self) -> "LogisticLoss":
        """Return the loss whose offset is the best constant: the log-odds of the fraction of ones."""
        return LogisticLoss(self.y, float(logit(self.y.mean())))

    @cached_property
    def _signs(self) -> Floats:
        """The classes as -1 and 1."""
        return 2 * self.y - 1

    def value(self, u: Floats) -> float:
        """Return the mean loss over the rows."""
        return float(self.error(u))

    def residual(self, u: Floats) -> Floats:
        """Return minus each row's derivative, y - p, where p is the probability of a 1. It is free of cancellation."""
        return self._signs * expit(-self._signs * (self.offset + u))

    def curvature(self, u: Floats) -> Floats:
        """Return each row's second derivative, p (1 - p), from the smaller probability, which has all its digits."""
        smaller_probability = expit(-np.abs(self.offset + u))
        return smaller_probability * (1 - smaller_probability)

    def is_last_step(self, u: Floats, new_u: Floats) -> bool:
        """Return whether a Newton step from u to `new_u` was so short that another is not needed."""
        return bool(np.abs(new_u - u).max() < _LOG_ODDS_TOL)

    def dual(self, residuals: Floats) -> float:
        """Return the loss's part of a dual objective: minus the mean of its convex conjugate at -residuals.

        Each residual, times its class's sign, is the probability of the wrong class. The result is the mean entropy of
        those probabilities, less a term for the offset. It is minus infinity if one of them is outside [0, 1].
        """
        wrong_probability = self._signs * residuals
        clipped = wrong_probability.clip(0, 1)
        if np.abs(wrong_probability - clipped).max() > _PROBABILITY_ROUNDING:
            return -inf
        return float(np.mean(entr(clipped) + entr(1 - clipped) - self.offset * residuals))

    def error(self, u: Floats) -> Floats:
        """Return the mean log loss, which cross-validation compares. A 2-D `u` gives one for each predictor."""
        return np.asarray(np.mean(np.logaddexp(0, -self._signs * (self.offset + u)), axis=-1))

    @property
    def has_optimum(self) -> bool:
        """Whether some constant minimises the loss. It needs both classes: with one, the intercept grows for ever."""
        return len(np.unique(self.y)) == 2


class HuberLoss(SquaredLoss):
    """Huber's loss of the error r = y - offset - u: r^2 / 2 up to |r| = 1, and |r| - 1/2 beyond.

    So no row pulls on the fit with a force above 1. For another threshold, divide y by it first.
    """

    is_quadratic = False

    def centred(self) -> "HuberLoss":
        """Return the loss whose offset is the median of y."""
        return HuberLoss(self.y, float(np.median(self.y)))

    def value(self, u: Floats) -> float:
        """Return the mean loss over the rows."""
        return super().value(u) + self.outlier_part(u)  # the parent squares the clipped residuals

    def outlier_part(self, u: Floats) -> float:
        """Return the mean of how far the errors go beyond the threshold."""
        return float(np.maximum(np.abs(self._targets - u) - 1, 0).mean())

    def residual(self, u: Floats) -> Floats:
        """Return minus each row's derivative, which is its error clipped to [-1, 1]."""
        return (self._targets - u).clip(-1, 1)

    def curvature(self, u: Floats) -> Floats:
        """Return each row's second derivative: 1 within the threshold, and 0 beyond."""
        return np.where(self._pieces(u) == 0, 1.0, 0.0)

    def is_last_step(self, u: Floats, new_u: Floats) -> bool:
        """Return whether a Newton step from u to `new_u` was exact, because no row left its piece of the loss."""
        return np.array_equal(self._pieces(u), self._pieces(new_u))

    def dual(self, residuals: Floats) -> float:
        """Return the loss's part of a dual objective. It is the squared loss's, for residuals within [-1, 1].

        Larger residuals are first scaled down together. That could only lower the penalty's part, so the dual
        objective is still a lower bound on the optimum.
        """
        return super().dual(residuals / max(1.0, np.abs(residuals).max()))

    def error(self, u: Floats) -> Floats:
        """Return the `robust_mean_square` of the errors, which cross-validation compares.

        The loss itself would not do: the outliers' part of it would hide the differences between fits.
        """
        return robust_mean_square(self._targets - u)

    def _pieces(self, u: Floats) -> Floats:
        """Return 0 for each row whose error is within the threshold, and the error's sign for each other."""
        errors = self._targets - u
        return np.where(np.abs(errors) <= 1, 0.0, np.sign(errors))


def robust_mean_square(errors: Floats) -> Floats:
    """Return the mean square along the last axis, with outliers clipped: a tau-scale (Yohai and Zamar, 1988)."""
    sizes = np.abs(errors)
    robust_sd = np.quantile(sizes, _SCALE_QUANTILE, axis=-1, keepdims=True) / _NORMAL_SCALE
    return np.asarray(np.mean(np.minimum(sizes, _CLIPPED_SDS * robust_sd) ** 2, axis=-1))


Loss = SquaredLoss | LogisticLoss
