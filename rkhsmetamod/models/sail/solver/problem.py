"""The sail objective: its design, and the layout of its coefficients.

A point is (intercept, beta, every theta_j, every gamma_j), and its blocks are numbered in that order. The
objective is the mean loss plus lambda times the sum, over the blocks, of a factor times the block's norm.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices


class CoefficientLayout:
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

    def entry_mask(self, groups: np.ndarray) -> np.ndarray:
        """Which entries of a point are left if only the marked groups are kept."""
        return np.r_[True, True, groups, groups][self.blocks]


@dataclass(frozen=True)
class SailDesign:
    """The centred basis functions, one a row and group after group, and the centred exposure."""

    columns: Floats
    exposure: Floats
    layout: CoefficientLayout

    def predictors(self, points: Floats) -> Floats:
        """A column for each row of `points`."""
        slopes = points[:, 1] + self.columns.T @ self.layout.tau(points).T
        return points[:, 0] + self.columns.T @ points[:, self.layout.theta].T + self.exposure[:, None] * slopes

    def term_values(self, point: Floats) -> Floats:
        """A row for the exposure, for each main effect and for each interaction."""
        mains, slopes = (
            np.add.reduceat(coefficients[:, None] * self.columns, self.layout.starts[:-1])
            for coefficients in (point[self.layout.theta], self.layout.tau(point))
        )
        return np.vstack([point[1] * self.exposure, mains, slopes * self.exposure])


def block_factors(lambda_weights: Floats, alpha: float) -> Floats:
    """Each block's share of lambda, from the factors of the exposure, the main effects and the interactions."""
    p = len(lambda_weights) // 2
    return np.r_[0, (1 - alpha) * lambda_weights[: 1 + p], alpha * lambda_weights[1 + p :]]
