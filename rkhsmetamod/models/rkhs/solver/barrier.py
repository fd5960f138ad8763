"""An interior-point method for a working set on few rows, where sweeps crawl.

With a tiny penalty the terms all but interpolate, and what is left is to share y among them at the least cost. A
block step can only pass on what is in the residual, which is as tiny as the penalty. Newton's method moves all at once.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats, Indices

from .descent import Descent

_LAST_BARRIER = 1e-10  # of a term's penalty; the Hessian's condition grows as its inverse
_LEAST_ROOT = 1e-10  # of the features' largest singular value
_STRIDE = 10  # by which the barrier falls
_MOST_STEPS = 40  # at one barrier
_SHORTEST_STEP = 1e-6
_CENTRED = 1e-3  # a squared decrement, which the last step then squares again


@dataclass(frozen=True)
class _Cones:
    """|y - intercept c - sum F_v b_v|^2 + sum |S_vk b_v|, with diagonal S_v0 for mu and S_v1 for gamma.

    `y` and the `features` are in a basis of what the features add to c. `scales` holds the squares of the diagonals.
    """

    y: Floats
    features: Floats
    scales: Floats

    def residual(self, point: Floats) -> Floats:
        return np.asarray(self.y - np.einsum("vij,vj->i", self.features, point))

    def norms(self, point: Floats) -> Floats:
        return np.asarray(np.sqrt(np.einsum("vkj,vj->vk", self.scales, point**2)))

    def smoothed(self, point: Floats, barrier: float) -> float:
        """The barrier turns a norm x into q - barrier log q, with q = barrier + hypot(barrier, x)."""
        q, residual = barrier + np.hypot(barrier, self.norms(point)), self.residual(point)
        return float(residual @ residual + np.sum(q - barrier * np.log(q)))

    def newton_step(self, point: Floats, barrier: float) -> tuple[Floats, float]:
        """The step and its squared decrement. Only the loss couples the groups, so one n x n system joins them."""
        root = np.hypot(barrier, self.norms(point))[:, :, None]
        bends = self.scales / (barrier + root)
        pulls = bends * point[:, None]
        hessians = bends.sum(axis=1)[:, None] * np.eye(point.shape[1]) - pulls.transpose(0, 2, 1) @ (pulls / root)
        slope = pulls.sum(axis=1) - 2 * self.residual(point) @ self.features
        solved = np.linalg.solve(hessians, np.concatenate([slope[:, :, None], self.features.transpose(0, 2, 1)], 2))
        joined = (self.features @ solved).sum(axis=0)
        shift = np.linalg.solve(np.eye(len(self.y)) / 2 + joined[:, 1:], joined[:, 0])
        step = solved[:, :, 1:] @ shift - solved[:, :, 0]
        return step, -float(np.sum(step * slope)) / barrier

    def centre(self, point: Floats, barrier: float) -> Floats:
        for _ in range(_MOST_STEPS):
            step, decrement = self.newton_step(point, barrier)
            length, value = 1.0, self.smoothed(point, barrier)
            while not self.smoothed(point + length * step, barrier) <= value:
                if (length := length / 2) < _SHORTEST_STEP:
                    return point  # rounding has taken over
            point = point + length * step
            if decrement < _CENTRED:
                break
        return point


def leap(descent: Descent, groups: Indices) -> None:
    """Move to the optimum over `groups`, whose blocks must hold their whole spectra."""
    blocks, sweeper, constant = [descent.blocks[v] for v in groups], descent.sweeper, descent.constant
    spectra = [block.head for block in blocks if block.head is not None]
    values, vectors = np.array([s.values for s in spectra]), np.array([s.vectors.T for s in spectra])
    roots, centring = np.sqrt(values), np.eye(len(constant)) - np.outer(constant, constant) / (constant @ constant)
    scales = np.array([[np.full(len(v), b.mu**2), b.gamma**2 * v] for b, v in zip(blocks, values, strict=True)])
    features = centring @ vectors * roots[:, None]
    span = linalg.orth(np.hstack(list(features)), _LEAST_ROOT).T  # any other direction would make the system singular
    cones = _Cones(span @ descent.y, span @ features, scales)
    before, objective = sweeper.export(groups), sweeper.objective()
    point = roots * np.einsum("vij,vi->vj", vectors, before[0])
    barrier = size = float(cones.norms(point).sum()) / len(groups)
    if not size:
        return
    with suppress(np.linalg.LinAlgError):  # rounding may end the path early, and what was gained still counts
        while barrier > _LAST_BARRIER * size:
            point = cones.centre(point, barrier := barrier / _STRIDE)
        # The barrier leaves a little to groups that should be zero, and that little is much beside the residual.
        kept = cones.norms(point).sum(axis=1) > np.sqrt(barrier * size)
        point[kept] = _Cones(cones.y, cones.features[kept], scales[kept]).centre(point[kept], barrier)
        point[~kept] = 0
    thetas = np.einsum("vij,vj->vi", vectors, np.divide(point, roots, out=np.zeros_like(point), where=roots > 0))
    sweeper.assign(groups, thetas, np.einsum("vij,vj->vi", vectors, point * roots))
    sweeper.centre()
    if not sweeper.objective() <= objective * (1 + 1e-6):
        sweeper.assign(groups, before[0], before[1])
