"""The sail model and its objective, and the layout of its coefficients in one vector.

With e the centred exposure, and Psi_j the centred basis functions of group j, the model's *predictor* is

    intercept + beta e + sum_j Psi_j theta_j + sum_j e Psi_j tau_j.

The interaction tau_j is not free. With one number gamma_j for each group, it is gamma_j beta theta_j under *strong
heredity*, so it needs both main effects. Under *weak heredity* it is gamma_j (beta + theta_j), and needs only one.

A *point* is the vector (intercept, beta, every theta_j, every gamma_j). Each of those parts is a *block*, and with p
groups the blocks are numbered 0, 1, then 2 + j for theta_j, and 2 + p + j for gamma_j. The objective is the mean loss
plus lambda times the sum, over the blocks, of a *factor* times the block's Euclidean norm. It is not convex.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices


class CoefficientLayout:
    """Where each block lies in a point.

    Attributes
    ----------
    widths, n_groups
        How many basis functions each group has, and how many groups there are.
    strong
        Whether heredity is strong, rather than weak.
    starts
        The index of each group's first basis function, and last the total number of functions.
    group_of
        The group of each basis function.
    size
        The length of a point.
    theta, gamma
        The slices of a point that hold all the theta_j, and all the gamma_j.
    blocks
        The number of the block to which each entry of a point belongs.
    theta_blocks, gamma_blocks
        The corresponding slices of a vector that has one entry for each block.
    """

    def __init__(self, widths: Indices, strong: bool) -> None:
        """Lay a point out as the intercept, beta, each group's theta with `widths` entries, and each group's gamma."""
        self.widths = widths
        self.n_groups = len(widths)
        self.strong = strong
        self.starts: Indices = np.r_[0, np.cumsum(widths)].astype(np.intp)
        self.group_of = np.repeat(np.arange(self.n_groups), widths)
        self.theta = slice(2, 2 + len(self.group_of))
        self.size = self.theta.stop + self.n_groups
        self.gamma = slice(self.theta.stop, self.size)
        self.blocks = np.r_[0, 1, 2 + self.group_of, 2 + self.n_groups + np.arange(self.n_groups)]
        self.theta_blocks = slice(2, 2 + self.n_groups)
        self.gamma_blocks = slice(2 + self.n_groups, 2 + 2 * self.n_groups)

    def norms(self, point: Floats) -> Floats:
        """Return the Euclidean norm of each block of a point."""
        return np.sqrt(np.bincount(self.blocks, point * point))

    def tau(self, points: Floats) -> Floats:
        """Return the interactions' coefficients tau, laid out like theta, for one point or for each row of `points`."""
        beta = points[..., 1:2]
        theta = points[..., self.theta]
        gamma = points[..., self.gamma][..., self.group_of]
        base = beta * theta if self.strong else beta + theta
        return gamma * base + 0.0  # adding zero turns -0.0 into 0.0, for the tables that users see

    def term_norms(self, point: Floats) -> Floats:
        """Return the norm of each term's coefficients: of beta, of every theta_j, and of every tau_j."""
        beta_and_thetas = self.norms(point)[1 : self.theta_blocks.stop]
        taus = np.sqrt(np.bincount(self.group_of, self.tau(point) ** 2, self.n_groups))
        return np.concatenate([beta_and_thetas, taus])

    def groups_of(self, block_mask: np.ndarray) -> np.ndarray:
        """Return a boolean mask of the groups whose theta_j or gamma_j is true in a boolean mask of the blocks."""
        return block_mask[self.theta_blocks] | block_mask[self.gamma_blocks]

    def entry_mask(self, group_mask: np.ndarray) -> np.ndarray:
        """Return a boolean mask of a point's entries: the intercept, beta, and those of the groups in `group_mask`."""
        return np.r_[True, True, group_mask, group_mask][self.blocks]


@dataclass(frozen=True)
class SailDesign:
    """The model's features at n rows.

    Attributes
    ----------
    columns
        The centred basis functions, group after group, in an array of shape (functions, n).
    exposure
        The centred exposure, of shape (n,).
    layout
        The layout of the points that go with these features.
    """

    columns: Floats
    exposure: Floats
    layout: CoefficientLayout

    def predictors(self, points: Floats) -> Floats:
        """Return the model's predictor for each row of `points`, in an array of shape (n, points)."""
        exposure_slopes = points[:, 1] + self.columns.T @ self.layout.tau(points).T
        at_mean_exposure = points[:, 0] + self.columns.T @ points[:, self.layout.theta].T
        return at_mean_exposure + self.exposure[:, None] * exposure_slopes

    def term_values(self, point: Floats) -> Floats:
        """Return the terms of one point, with n values in each row: the exposure, main effects, then interactions."""
        main_effects = self._group_sums(point[self.layout.theta])
        interactions = self._group_sums(self.layout.tau(point)) * self.exposure
        return np.vstack([point[1] * self.exposure, main_effects, interactions])

    def _group_sums(self, coefficients: Floats) -> Floats:
        """Return Psi_j times its part of the coefficients for each group j, in an array of shape (groups, n)."""
        return np.add.reduceat(coefficients[:, None] * self.columns, self.layout.starts[:-1])


def block_factors(lambda_weights: Floats, alpha: float) -> Floats:
    """Return the factor by which each block's norm is multiplied in the penalty, apart from lambda.

    `lambda_weights` has a weight for each term. The exposure and the main effects get 1 - alpha times their weight,
    the interactions alpha times theirs, and the intercept 0.
    """
    first_interaction = 1 + len(lambda_weights) // 2
    return np.r_[0, (1 - alpha) * lambda_weights[:first_interaction], alpha * lambda_weights[first_interaction:]]
