"""The hierarchical norm on a set of nodes, and the step that improves the weights of their kernels.

The norm of a function f = sum of f_w is sum_v d_v |f_D(v)|, where d_v = beta^depth(v) is the *cost* of node v, and
f_D(v) joins the functions of v and of its descendants. Bach (2009) gives its square a variational form. Let each node
have a *share* t_v > 0, with sum t_v = 1, and define the kernel *weights* zeta by

    1 / zeta_w = sum of d_v^2 / t_v, over w and its ancestors v.

Then the squared norm is the least value, over the shares, of sum_w |f_w|^2 / zeta_w. For fixed shares that is the
penalty of ridge regression with the one kernel sum_w zeta_w K_w. So it remains only to optimise the shares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from rkhsmetamod._arrays import Floats
from rkhsmetamod.models.hierarchical.nodes import Node, ancestry

# From this many nodes, a sparse matrix of ancestors repays its overhead.
_SPARSE_FROM_NODES = 120
# Rounds in which `balanced_dual_bounds` looks for better shares. Too few only make the bounds looser, never wrong.
_BALANCING_ROUNDS = 40
# The most by which one such round multiplies or divides a share. It damps the rounds, and keeps every share positive.
_MAX_SHARE_FACTOR = 3

# The interior-point method starts with this much of the total share spread evenly, to be clear of the boundary.
_START_MIX = 0.02
# A node that should be out keeps a share of about the barrier's weight. So that weight ends far below the share at
# which `reduced.py` counts a node as zero.
_LEAST_BARRIER = 1e-13
# The barrier's weight is divided by this at a time. A larger factor needs fewer stages, but more steps in each.
_BARRIER_DIVISOR = 30
# The weight is lowered once the optimality error is within this multiple of the weight's square root...
_STAGE_TOL = 10
# ... and the last step was longer than this fraction of Newton's, which shows that the method is converging.
_LONG_STEP = 0.5
# A safeguard on the number of Newton steps. The caller's line search accepts or refuses whatever is reached.
_MAX_NEWTON_STEPS = 80
# A step goes at most this fraction of the way to where a share would be zero.
_FRACTION_TO_BOUNDARY = 0.995
# A step divides a Lagrange multiplier by at most this, which keeps the multiplier positive.
_MAX_MULTIPLIER_FALL = 100
# Armijo's rule: a step must achieve this fraction of the gain that its slope predicts, less a margin for rounding.
_SUFFICIENT_GAIN = 0.01
_GAIN_ROUNDING = 1e-11
# The line search gives up after this many halvings, at a millionth of the step.
_MAX_HALVINGS = 20


class Hierarchy:
    """The hierarchical norm on some nodes, which must be sorted by depth. Each vector has an entry for each node."""

    def __init__(self, nodes: Sequence[Node], beta: float) -> None:
        links = ancestry(nodes)
        self.ancestry: Any = links.toarray() if len(nodes) < _SPARSE_FROM_NODES else links
        self.costs = beta ** np.array([len(node) for node in nodes], float)

    def weights(self, shares: Floats) -> Floats:
        """Return the kernel weights zeta that the shares give."""
        return 1 / (self.ancestry @ (self.costs**2 / shares))

    def portions(self, shares: Floats) -> Any:
        """Return the matrix whose entry (w, v) is the fraction of 1 / zeta_w that comes from the ancestor v.

        Each row sums to 1. The matrix is also the Jacobian of the log weights in the log shares. It is sparse if
        `ancestry` is.
        """
        weights = self.weights(shares)
        summands = self.costs**2 / shares
        links = self.ancestry
        if not sparse.issparse(links):
            return weights[:, None] * links * summands
        values = np.repeat(weights, np.diff(links.indptr)) * summands[links.indices]
        return sparse.csr_array((values, links.indices, links.indptr), links.shape)

    def norm(self, squared_norms: Floats) -> float:
        """Return the hierarchical norm of a function, given the squared norm |f_w|^2 of its part at each node."""
        return float(self.costs @ np.sqrt(squared_norms @ self.ancestry))

    def dual_bounds(self, shares: Floats, forms: Floats) -> Floats:
        """Return a number for each node, of which the largest is an upper bound on the squared dual norm of alpha.

        `forms` holds each alpha'K_w alpha. Node v's number is the sum of portions[w, v]^2 forms[w] / d_v^2, over v and
        its descendants w. Any positive shares give a valid bound, and the optimal shares give a tight one.
        """
        return (self.weights(shares) ** 2 * forms) @ self.ancestry * (self.costs / shares) ** 2

    def balanced_dual_bounds(self, forms: Floats, threshold: float) -> Floats:
        """Return `dual_bounds` at shares that bring them all down to `threshold`, if a few rounds can find such shares.

        Raising a node's share lowers its own bound, and raises those of the nodes that take over its portions. So
        each round raises the shares of the nodes that are above the threshold, and lowers the others' shares.
        """
        shares = np.ones(len(forms))
        max_ratio = _MAX_SHARE_FACTOR**2
        for _ in range(_BALANCING_ROUNDS):
            bounds = self.dual_bounds(shares, forms)
            if bounds.max() <= threshold:
                break
            shares *= np.sqrt(bounds.clip(threshold / max_ratio, threshold * max_ratio) / threshold)
        return bounds


class RankOneValue(NamedTuple):
    """What a `RankOneModel` predicts at new kernel weights.

    Attributes
    ----------
    gain
        The fall of the objective, times 2 / lam. It is minus infinity where the model is singular.
    scores
        The new scores. Their squares are the derivatives of the gain in the weights.
    lu
        LAPACK's LU factors and pivots of I + coupling diag(change of the weights), for the second derivatives.
    """

    gain: float
    scores: Floats
    lu: tuple[Floats, np.ndarray]


@dataclass(frozen=True)
class RankOneModel:
    """A cheap model of the single-kernel problem's optimal objective, as a function of the kernel weights.

    It supposes that a change of zeta_w changes the kernel matrix only along u_w = K_w alpha / sqrt(alpha'K_w alpha).
    By the Woodbury identity, it then needs no matrix of the size of the data. It has the true slope and curvature, is
    convex in the shares, and is exact for kernels of rank one.

    Attributes
    ----------
    weights
        The weights at which alpha was fitted.
    scores
        Each u_w'alpha, which is sqrt(alpha'K_w alpha).
    coupling
        U M^-1 U', where U has the u_w as rows, and M is the matrix of the fit's `WeightedRidgeSystem`.
    """

    weights: Floats
    scores: Floats
    coupling: Floats

    def at(self, weights: Floats) -> RankOneValue:
        """Return the model's prediction for these kernel weights."""
        change = weights - self.weights
        matrix = self.coupling * change
        matrix.flat[:: len(matrix) + 1] += 1
        factors, pivots, scores, info = lapack.dgesv(matrix, self.scores)
        gain = -np.inf if info else float(self.scores @ (change * scores))
        return RankOneValue(gain, scores, (factors, pivots))


def best_shares(hierarchy: Hierarchy, model: RankOneModel, shares: Floats, accuracy: float) -> tuple[Floats, float]:
    """Return the shares that maximise the model's gain, to this relative accuracy, and that gain.

    A primal-dual interior-point method, which starts near `shares`, maximises gain / squared norm + barrier *
    sum(log shares) for a falling barrier weight. The weights are not differentiable where a node's share and an
    ancestor's both vanish. The barrier keeps such shares tiny but positive, in the ratios that prove them to be zero.
    Steps, gradients and Hessians are all for relative changes: a step takes the shares to shares * (1 + step).
    """
    n_nodes = len(shares)
    shares = (1 - _START_MIX) * shares + _START_MIX / n_nodes
    value = model.at(hierarchy.weights(shares))
    barrier = _START_MIX / n_nodes
    multipliers = barrier / shares  # the Lagrange multipliers of the constraints shares >= 0
    was_long_step = False
    for _ in range(_MAX_NEWTON_STEPS):
        weights = hierarchy.weights(shares)
        portions = hierarchy.portions(shares)
        node_penalties = weights * value.scores**2  # each |f_w|^2 / zeta_w
        squared_norm = node_penalties.sum()
        if not 0 < squared_norm < np.inf:
            break
        gradient = node_penalties @ portions / squared_norm
        # The gradient and the shares both sum to 1, and at the optimum no entry of the gradient is above its share.
        optimality_error = float(np.max(gradient / shares)) - 1
        if barrier <= _LEAST_BARRIER and optimality_error <= accuracy:
            break
        if was_long_step and optimality_error <= max(accuracy, _STAGE_TOL * np.sqrt(barrier)):
            barrier = max(_LEAST_BARRIER, barrier / _BARRIER_DIVISOR)

        curvature = _curvature_through_weights(model, value, weights, portions, node_penalties)
        curvature *= 2 / squared_norm
        curvature.flat[:: n_nodes + 1] += 2 * gradient + shares * multipliers
        ascent = gradient - shares + barrier
        step = _step_on_simplex(curvature, ascent, shares)
        if step is None:
            break
        accepted = _line_search(hierarchy, model, shares, step, float(step @ ascent), value.gain, squared_norm, barrier)
        if accepted is None:
            break
        length, value = accepted
        multipliers = np.maximum(barrier / shares - multipliers * step, multipliers / _MAX_MULTIPLIER_FALL)
        shares = shares * (1 + length * step)
        was_long_step = length > _LONG_STEP
    return shares / shares.sum(), value.gain


def _curvature_through_weights(
    model: RankOneModel, value: RankOneValue, weights: Floats, portions: Any, node_penalties: Floats
) -> Floats:
    """Return -1/2 times the gain's Hessian in relative changes of the shares, but for a diagonal term.

    It is P'(C * a a' - diag(node_penalties)) P, where P is `portions`, C is the coupling at the new weights, and
    a = weights * scores. The diagonal term that is left out is the gain's gradient.
    """
    weighted_scores = weights * value.scores
    curvature = lapack.dgetrs(*value.lu, model.coupling)[0] * np.outer(weighted_scores, weighted_scores)
    curvature.flat[:: len(weights) + 1] -= node_penalties
    in_shares: Floats = portions.T @ (portions.T @ curvature.T).T
    return in_shares


def _step_on_simplex(curvature: Floats, ascent: Floats, shares: Floats) -> Floats | None:
    """Return the relative Newton step that keeps the sum of the shares.

    It maximises ascent'step - step'curvature step / 2, subject to shares'step = 0. Return None if `curvature` is not
    positive definite.
    """
    _, solutions, info = lapack.dposv(curvature, np.column_stack([ascent, shares]))
    if info:
        return None
    free_step, correction = solutions.T
    step: Floats = free_step - correction * (shares @ free_step) / (shares @ correction)
    return step


def _line_search(
    hierarchy: Hierarchy,
    model: RankOneModel,
    shares: Floats,
    step: Floats,
    slope: float,
    gain: float,
    squared_norm: float,
    barrier: float,
) -> tuple[float, RankOneValue] | None:
    """Return how far to go along the relative `step` and the model's value there, or None if no length gains enough.

    The length keeps every share positive, and is halved until `best_shares`'s barrier objective rises as Armijo's rule
    asks. `slope` is that objective's derivative along the step, and `gain` is the model's gain at `shares`.
    """
    length = _FRACTION_TO_BOUNDARY / max(_FRACTION_TO_BOUNDARY, -step.min())
    for _ in range(_MAX_HALVINGS):
        trial = model.at(hierarchy.weights(shares * (1 + length * step)))
        rise = (trial.gain - gain) / squared_norm + barrier * np.log1p(length * step).sum()
        if rise >= _SUFFICIENT_GAIN * length * slope - _GAIN_ROUNDING:
            return length, trial
        length /= 2
    return None
