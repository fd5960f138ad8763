"""The l1,inf group lasso, kept at its optimum as runs arrive."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.homotopy import Homotopy
from rkhsmetamod._messages import warn
from rkhsmetamod._state import Saved

# Features have a size of about 1. This ridge makes the optimum unique where they repeat, or outnumber the runs.
RIDGE = 1e-8
_TOL = 1e-9  # on the optimality conditions, relative to the largest gradient at zero
_RESTARTS = 4


@dataclass(frozen=True)
class GroupLasso(Saved, tag="group-lasso"):
    """The minimum of ``|y - X b|^2 / 2 + penalty sum_j weights_j max |b_j|``, over the runs so far.

    `unknowns` counts its degrees of freedom, and `restarts` the times that the homotopy had to start afresh.
    """

    starts: Indices
    weights: Floats
    coefficients: Floats
    signs: NDArray[np.int8]
    penalty: float = 0.0
    unknowns: int = 0
    restarts: int = 0

    @classmethod
    def empty(cls, starts: Indices, weights: Floats) -> "GroupLasso":
        return cls(starts, weights, np.zeros(starts[-1]), np.zeros(starts[-1], np.int8))

    def selected(self) -> NDArray[np.bool_]:
        """The groups that are not zero, and those that have no penalty."""
        return np.logical_or.reduceat(self.coefficients != 0, self.starts[:-1]) | (self.weights == 0)

    def updated(self, X: Floats, y: Floats, penalty: float, new_rows: int = 1) -> "GroupLasso":
        """The optimum at a new penalty, where X and y have more rows than they had. Several make it start afresh."""
        coefficients, signs = self.coefficients.copy(), self.signs.copy()
        tolerance, restarts = _TOL * np.abs(y @ X).max(), 0
        path = Homotopy(X, y, self.starts, self.weights, coefficients, signs, self.penalty or penalty, RIDGE)
        solved = new_rows == 1 and path.add_last_row(penalty) and path.settle() <= tolerance
        while not solved and restarts < _RESTARTS:
            path = Homotopy(X, y, self.starts, self.weights, coefficients, signs, penalty, RIDGE)
            solved = path.restart(self._inner_gradient(penalty, restarts)) and path.settle() <= tolerance
            restarts += 1
        if not solved:
            warn(f"The lasso did not converge at run {len(y)}, so its last selection stands. Raise lambda_factor.")
            return self
        return GroupLasso(
            self.starts, self.weights, coefficients, signs, penalty, path.unknowns, self.restarts + restarts
        )

    def _inner_gradient(self, penalty: float, seed: int) -> Floats:
        """A random gradient at which every group would be zero."""
        sizes = np.diff(self.starts)
        bounds = penalty * np.where(np.isfinite(self.weights), self.weights, 0) / sizes
        return np.repeat(bounds, sizes) * np.random.default_rng(seed).uniform(-0.5, 0.5, self.starts[-1])
