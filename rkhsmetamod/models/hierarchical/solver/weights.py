"""The hierarchical norm on a few nodes, and the kernel weights that are best for kernels of rank one.

With shares t on the simplex and 1 / zeta_w = sum of d_v^2 / t_v over the ancestors v of w, the squared norm
(sum_v d_v |f_D(v)|)^2 is the least value of sum_w |f_w|^2 / zeta_w.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from rkhsmetamod._arrays import Floats
from rkhsmetamod.models.hierarchical.nodes import Node, ancestry

_LEAST_BARRIER = 1e-13
_MOST_STEPS = 80
_MANY_NODES = 120  # from which sparse matrices repay their overhead
_SPREADING_ROUNDS = 40
_INSIDE = 0.995  # of the way to the boundary


class Hierarchy:
    """Nodes in order of depth, with the weights d = beta^depth."""

    def __init__(self, nodes: Sequence[Node], beta: float) -> None:
        self.ancestry: Any = ancestry(nodes).toarray() if len(nodes) < _MANY_NODES else ancestry(nodes)
        self.costs = beta ** np.array([len(node) for node in nodes], float)

    def weights(self, shares: Floats) -> Floats:
        """zeta."""
        return 1 / (self.ancestry @ (self.costs**2 / shares))

    def portions(self, shares: Floats) -> Any:
        """How each node, a row, is divided among its ancestors."""
        weights, loads, links = self.weights(shares), self.costs**2 / shares, self.ancestry
        if not sparse.issparse(links):
            return weights[:, None] * links * loads
        values = np.repeat(weights, np.diff(links.indptr)) * loads[links.indices]
        return sparse.csr_array((values, links.indices, links.indptr), links.shape)

    def norm(self, squares: Floats) -> float:
        """The norm of a function, from each |f_w|^2."""
        return float(self.costs @ np.sqrt(squares @ self.ancestry))

    def burdens(self, shares: Floats, energies: Floats) -> Floats:
        """What each node bears of the alpha'K_w alpha below it. The largest bounds alpha's squared dual norm."""
        return (self.weights(shares) ** 2 * energies) @ self.ancestry * (self.costs / shares) ** 2

    def spread(self, energies: Floats, allowed: float) -> Floats:
        """Burdens that are all within `allowed`, if a few rounds of moving them to those with room can find such."""
        shares = np.ones(len(energies))
        for _ in range(_SPREADING_ROUNDS):
            burdens = self.burdens(shares, energies)
            if burdens.max() <= allowed:
                break
            shares *= np.sqrt(burdens.clip(allowed / 9, allowed * 9) / allowed)
        return burdens


@dataclass(frozen=True)
class RankOneModel:
    """The objective if a change of zeta_w changed the kernel only along u_w = K_w alpha / |alpha|_w.

    It has the true slope and curvature, is convex in the shares, and is exact for kernels of rank one.
    `scores` holds each u_w'alpha, and `coupling` is U M^-1 U'.
    """

    weights: Floats
    scores: Floats
    coupling: Floats

    def at(self, weights: Floats) -> tuple[float, Floats, tuple[Floats, np.ndarray]]:
        """The fall of the objective times 2 / lam, the new scores, and the factors that update the coupling."""
        change = weights - self.weights
        matrix = self.coupling * change
        matrix.flat[:: len(matrix) + 1] += 1
        factor, pivots, scores, info = lapack.dgesv(matrix, self.scores)
        return -np.inf if info else float(self.scores @ (change * scores)), scores, (factor, pivots)


def best_shares(hierarchy: Hierarchy, model: RankOneModel, shares: Floats, accuracy: float) -> tuple[Floats, float]:
    """Maximise the model's gain by a primal-dual interior-point method. Returns the shares and their gain.

    The weights are not differentiable where a node and its ancestor both vanish. The barrier keeps such shares tiny
    but positive, and in the ratios that prove them to be zero.
    """
    size = len(shares)
    shares = 0.98 * shares + 0.02 / size
    gain, scores, factors = model.at(hierarchy.weights(shares))
    barrier, slacks, full_step = 0.02 / size, None, False
    for _ in range(_MOST_STEPS):
        weights, portions = hierarchy.weights(shares), hierarchy.portions(shares)
        parts = weights * scores**2
        unit = parts.sum()  # the squared norm, by which the barrier is scaled
        if not 0 < unit < np.inf:
            break
        # Slope and curvature are for relative changes of the shares.
        slope = parts @ portions / unit
        excess = float(np.max(slope / shares)) - 1
        if barrier <= _LEAST_BARRIER and excess <= accuracy:
            break
        if slacks is None:
            slacks = barrier / shares
        elif full_step and excess <= max(accuracy, 10 * np.sqrt(barrier)):
            barrier = max(_LEAST_BARRIER, barrier / 30)
        curvature = lapack.dgetrs(*factors, model.coupling)[0] * np.outer(weights * scores, weights * scores)
        curvature.flat[:: size + 1] -= parts
        curvature = portions.T @ (portions.T @ curvature.T).T
        curvature *= 2 / unit
        curvature.flat[:: size + 1] += 2 * slope + shares * slacks
        pull = slope - shares + barrier
        _, solved, info = lapack.dposv(curvature, np.column_stack([pull, shares]))
        if info:
            break
        step = solved[:, 0] - solved[:, 1] * (shares @ solved[:, 0]) / (shares @ solved[:, 1])
        length, promise = _INSIDE / max(_INSIDE, -step.min()), float(step @ pull)
        for _ in range(20):
            trial = model.at(hierarchy.weights(shares * (1 + length * step)))
            if (trial[0] - gain) / unit + barrier * np.log1p(length * step).sum() >= 0.01 * length * promise - 1e-11:
                break
            length /= 2
        else:
            break
        slacks = np.maximum(barrier / shares - slacks * step, slacks / 100)
        shares, (gain, scores, factors), full_step = shares * (1 + length * step), trial, length > 0.5
    return shares / shares.sum(), gain
