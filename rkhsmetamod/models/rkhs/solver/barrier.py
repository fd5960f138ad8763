"""An interior-point (log-barrier) method, for a working set on few rows where sweeps crawl.

With a tiny penalty the terms all but interpolate, and what is left is to share y among them at the least cost. A
block step can only pass on what is in the residual, which is as tiny as the penalty. Newton's method moves all the
terms at once.

Newton's method needs a smooth objective. So each norm x in the penalty is replaced by the least value over t > x of
t - b log(t^2 - x^2), where b is the barrier parameter. Up to a constant that is q - b log q, with q = b + hypot(b, x).
The minimiser is followed along the central path as b falls towards 0.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats, Indices

from .descent import Descent

# The last barrier parameter, as a share of a term's mean penalty. The Hessian's condition grows as its inverse.
_LAST_BARRIER = 1e-10
# The barrier parameter falls by this factor at a time. A larger one takes fewer stages, with more Newton steps in each.
_BARRIER_FACTOR = 10
# The most Newton steps at one barrier parameter, which bounds the work where rounding keeps them from converging.
_MOST_STEPS = 40
# If even this share of a Newton step raises the objective, rounding has taken over.
_SHORTEST_STEP = 1e-6
# A point counts as central once its squared Newton decrement is below this. The last step then squares it again.
_CENTRED = 1e-3
# Directions of the features with a singular value below this share of the largest would make Newton's system singular.
_LEAST_SINGULAR_VALUE = 1e-10
# The result is kept unless it raises the objective by more than this share, which allows for what the barrier leaves.
_ALLOWED_RISE = 1e-6


@dataclass(frozen=True)
class _BarrierProblem:
    """The problem |y - sum F_v b_v|^2 + sum |S_v0 b_v| + sum |S_v1 b_v|, with its norms smoothed by a barrier.

    The intercept has been projected out of y and the features. The diagonal matrices S_v0 and S_v1 give the penalties
    in mu and in gamma. A `point` holds each b_v in a row, so its shape is (groups, n).
    """

    y: Floats  # (m,), in an orthonormal basis of the features' span
    features: Floats  # (groups, m, n): each F_v, in the same basis
    squared_scales: Floats  # (groups, 2, n): the squared diagonals of S_v0 and S_v1

    def residual(self, point: Floats) -> Floats:
        return np.asarray(self.y - np.einsum("vij,vj->i", self.features, point))

    def penalties(self, point: Floats) -> Floats:
        """Return each group's two penalties, before smoothing, with shape (groups, 2)."""
        return np.asarray(np.sqrt(np.einsum("vkj,vj->vk", self.squared_scales, point**2)))

    def objective(self, point: Floats, barrier: float) -> float:
        """Return the squared error plus the smoothed penalties; the module's docstring defines q."""
        q = barrier + np.hypot(barrier, self.penalties(point))
        residual = self.residual(point)
        return float(residual @ residual + np.sum(q - barrier * np.log(q)))

    def newton_step(self, point: Floats, barrier: float) -> tuple[Floats, float]:
        """Return Newton's step from `point`, and the squared Newton decrement of the objective over `barrier`.

        The Hessian is H + 2 F'F, where the penalties' H has a block for each group. By the Woodbury identity, the step
        needs one solve for each block, and one m x m system that joins them.
        """
        # A smoothed |S b| has the gradient g = S^2 b / q, and the Hessian S^2 / q - g g' / hypot(barrier, |S b|).
        hypotenuses = np.hypot(barrier, self.penalties(point))[:, :, None]
        curvatures = self.squared_scales / (barrier + hypotenuses)
        penalty_gradients = curvatures * point[:, None]
        hessians = curvatures.sum(axis=1)[:, None] * np.eye(point.shape[1])
        hessians -= penalty_gradients.transpose(0, 2, 1) @ (penalty_gradients / hypotenuses)
        gradient = penalty_gradients.sum(axis=1) - 2 * self.residual(point) @ self.features

        # In `solved` and `joined`, column 0 comes from the gradient, and the other columns from F'.
        right_sides = np.concatenate([gradient[:, :, None], self.features.transpose(0, 2, 1)], axis=2)
        solved = np.linalg.solve(hessians, right_sides)
        joined = (self.features @ solved).sum(axis=0)
        coupling = np.linalg.solve(np.eye(len(self.y)) / 2 + joined[:, 1:], joined[:, 0])
        step = solved[:, :, 1:] @ coupling - solved[:, :, 0]
        return step, -float(np.sum(step * gradient)) / barrier

    def minimise(self, point: Floats, barrier: float) -> Floats:
        """Return the minimiser at one barrier parameter, found from `point` by Newton's method with backtracking."""
        for _ in range(_MOST_STEPS):
            step, decrement = self.newton_step(point, barrier)
            value = self.objective(point, barrier)
            length = 1.0
            while not self.objective(point + length * step, barrier) <= value:
                length /= 2
                if length < _SHORTEST_STEP:
                    return point
            point = point + length * step
            if decrement < _CENTRED:
                break
        return point

    def follow_central_path(self, point: Floats, mean_penalty: float) -> Floats:
        """Return the unsmoothed problem's minimiser, by minimising from `point` at ever smaller barrier parameters.

        `mean_penalty` is the total penalty at `point`, divided by the number of groups. It sets the size of the first
        barrier parameter and of the last. A barrier keeps every group away from zero, so the groups that end up
        negligible are then set to exactly zero.
        """
        barrier = mean_penalty
        with suppress(np.linalg.LinAlgError):  # rounding may end the path early, and what was gained still counts
            while barrier > _LAST_BARRIER * mean_penalty:
                barrier /= _BARRIER_FACTOR
                point = self.minimise(point, barrier)
            # Groups that should be zero keep a penalty of about `barrier`, which is much beside the tiny residual.
            # So they are set to zero, and the others are solved once more without them.
            kept = self.penalties(point).sum(axis=1) > np.sqrt(barrier * mean_penalty)
            reduced = _BarrierProblem(self.y, self.features[kept], self.squared_scales[kept])
            point[kept] = reduced.minimise(point[kept], barrier)
            point[~kept] = 0
        return point


def solve_by_interior_point(descent: Descent, groups: Indices) -> None:
    """Move the descent to the optimum over `groups`, or leave it where it is if rounding spoils the result.

    Each block must hold its whole spectrum K = Q diag(values) Q'. The method works on b = sqrt(values) Q' theta, in
    which a term's Hilbert norm is |b|.
    """
    sweeper = descent.sweeper
    preconditioners = [descent.blocks[v].preconditioner for v in groups]
    spectra = [spectrum for spectrum in preconditioners if spectrum is not None]
    values = np.array([spectrum.values for spectrum in spectra])
    vectors = np.array([spectrum.vectors.T for spectrum in spectra])
    roots = np.sqrt(values)
    problem = _barrier_problem(descent, groups, values, vectors)

    old_thetas, old_fits = sweeper.export(groups)
    old_objective = sweeper.objective()
    point = roots * np.einsum("vij,vi->vj", vectors, old_thetas)
    mean_penalty = float(problem.penalties(point).sum()) / len(groups)
    if not mean_penalty:
        return
    point = problem.follow_central_path(point, mean_penalty)

    thetas = np.einsum("vij,vj->vi", vectors, np.divide(point, roots, out=np.zeros_like(point), where=roots > 0))
    fits = np.einsum("vij,vj->vi", vectors, point * roots)
    sweeper.assign(groups, thetas, fits)
    sweeper.centre()
    if not sweeper.objective() <= old_objective * (1 + _ALLOWED_RISE):
        sweeper.assign(groups, old_thetas, old_fits)


def _barrier_problem(descent: Descent, groups: Indices, values: Floats, vectors: Floats) -> _BarrierProblem:
    """Return the descent's problem over `groups`, given each one's eigenvalues and its eigenvectors as columns."""
    squared_scales = np.empty((len(groups), 2, values.shape[1]))
    for i, v in enumerate(groups):
        squared_scales[i, 0] = descent.blocks[v].mu ** 2
        squared_scales[i, 1] = descent.blocks[v].gamma ** 2 * values[i]
    constant = descent.constant
    centring = np.eye(len(constant)) - np.outer(constant, constant) / (constant @ constant)
    features = centring @ vectors * np.sqrt(values)[:, None]
    basis = linalg.orth(np.hstack(list(features)), _LEAST_SINGULAR_VALUE).T
    return _BarrierProblem(basis @ descent.y, basis @ features, squared_scales)
