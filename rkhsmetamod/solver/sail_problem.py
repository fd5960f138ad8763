"""The sail objective: its design, its two losses, and the layout of its coefficients.

A point is (intercept, beta, every theta_j, every gamma_j), and its blocks are numbered in that order. The
objective is the mean loss plus lambda times the sum, over the blocks, of a factor times the block's norm.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from ..space.arrays import Floats, Indices


class Layout:
    """Where each block lies in a point, given how many columns each group has."""

    def __init__(self, widths: Indices, strong: bool) -> None:
        self.widths, self.strong, self.n_groups = widths, strong, len(widths)
        self.starts: Indices = np.r_[0, np.cumsum(widths)].astype(np.intp)
        self.owners = np.repeat(np.arange(self.n_groups), widths)
        self.size = 2 + len(self.owners) + self.n_groups
        self.theta, self.gamma = slice(2, 2 + len(self.owners)), slice(2 + len(self.owners), self.size)
        self.blocks = np.r_[0, 1, 2 + self.owners, 2 + self.n_groups + np.arange(self.n_groups)]

    def norms(self, point: Floats) -> Floats:
        return np.sqrt(np.bincount(self.blocks, point * point))

    def tau(self, points: Floats) -> Floats:
        """The interactions' coefficients, for one point or for a point a row."""
        beta, theta = points[..., 1:2], points[..., self.theta]
        return points[..., self.gamma][..., self.owners] * (beta * theta if self.strong else beta + theta) + 0.0

    def term_norms(self, point: Floats) -> Floats:
        """The norms of beta, every theta_j and every tau_j."""
        interactions = np.sqrt(np.bincount(self.owners, self.tau(point) ** 2, self.n_groups))
        return np.concatenate([self.norms(point)[1 : 2 + self.n_groups], interactions])

    def groups_of(self, marked: np.ndarray) -> np.ndarray:
        """Whether each group has a marked block."""
        return marked[2 : 2 + self.n_groups] | marked[2 + self.n_groups :]

    def entries(self, groups: np.ndarray) -> np.ndarray:
        """Which entries of a point are left if only the marked groups are kept."""
        return np.r_[True, True, groups, groups][self.blocks]


@dataclass(frozen=True)
class Design:
    """The centred basis functions, one a row and group after group, and the centred exposure."""

    columns: Floats
    exposure: Floats
    layout: Layout

    def predictors(self, points: Floats) -> Floats:
        """A column for each row of `points`."""
        slopes = points[:, 1] + self.columns.T @ self.layout.tau(points).T
        return points[:, 0] + self.columns.T @ points[:, self.layout.theta].T + self.exposure[:, None] * slopes

    def terms(self, point: Floats) -> Floats:
        """A row for the exposure, for each main effect and for each interaction."""
        mains, slopes = (
            np.add.reduceat(coefficients[:, None] * self.columns, self.layout.starts[:-1])
            for coefficients in (point[self.layout.theta], self.layout.tau(point))
        )
        return np.vstack([point[1] * self.exposure, mains, slopes * self.exposure])


@dataclass(frozen=True)
class SquaredLoss:
    """Half the squared error. A predictor is counted from `offset`, the best constant, which keeps its digits."""

    y: Floats
    is_quadratic = True
    largest_curvature = 1.0

    @cached_property
    def offset(self) -> float:
        return float(self.y.mean() if np.ptp(self.y) > 4 * np.spacing(abs(self.y[0])) else self.y[0])

    @cached_property
    def _centred(self) -> Floats:
        return (self.y - self.offset) * (np.ptp(self.y) > 4 * np.spacing(abs(self.y[0])))

    def mean(self, predictor: Floats) -> float:
        residual = self.residual(predictor)
        return float(residual @ residual) / (2 * len(residual))

    def residual(self, predictor: Floats) -> Floats:
        return self._centred - predictor

    def curvature(self, predictor: Floats) -> Floats:
        return np.ones(len(predictor))

    @staticmethod
    def errors(y: Floats, predictions: Floats) -> Floats:
        """What cross-validation averages."""
        return (y - predictions) ** 2


@dataclass(frozen=True)
class LogisticLoss:
    """Minus the log-likelihood of a response that holds both 0 and 1."""

    y: Floats
    is_quadratic = False
    largest_curvature = 0.25

    @cached_property
    def offset(self) -> float:
        return float(logit(self.y.mean()))

    def mean(self, predictor: Floats) -> float:
        return float(self.errors(self.y, self.offset + predictor).mean())

    def residual(self, predictor: Floats) -> Floats:
        signs = 2 * self.y - 1
        return signs * expit(-signs * (self.offset + predictor))

    def curvature(self, predictor: Floats) -> Floats:
        smaller = expit(-np.abs(self.offset + predictor))
        return smaller * (1 - smaller)

    @staticmethod
    def errors(y: Floats, predictions: Floats) -> Floats:
        return np.logaddexp(0, (1 - 2 * y) * predictions)


Loss = SquaredLoss | LogisticLoss


def block_factors(penalty_factors: Floats, alpha: float) -> Floats:
    """Each block's share of lambda, from the factors of the exposure, the main effects and the interactions."""
    p = len(penalty_factors) // 2
    return np.r_[0, (1 - alpha) * penalty_factors[: 1 + p], alpha * penalty_factors[1 + p :]]
