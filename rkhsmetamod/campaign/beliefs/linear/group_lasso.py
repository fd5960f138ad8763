"""The l1,inf group lasso, kept at its optimum as runs arrive. It minimises

    |y - X b|^2 / 2 + penalty sum_j weights_j max |b_j|

where b_j are the coefficients of group j. After one more run, the new optimum is reached from the old one along a
piecewise linear path (a homotopy), which `_ext/homotopy.pyx` follows. If that fails, the path starts again from zero.
"""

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
_MOST_RESTARTS = 4  # each takes another random path, so it is unlikely that all meet a degenerate corner


@dataclass(frozen=True)
class GroupLasso(Saved, tag="group-lasso"):
    """The optimum for the runs so far."""

    starts: Indices  # group j has the features from starts[j] up to starts[j + 1]
    weights: Floats
    coefficients: Floats
    signs: NDArray[np.int8]  # 1 or -1 for a coefficient that is tied at its group's largest size, and otherwise 0
    penalty: float = 0.0
    unknowns: int = 0  # the fit's degrees of freedom
    restarts: int = 0  # how often the path has had to start from zero

    @classmethod
    def empty(cls, starts: Indices, weights: Floats) -> "GroupLasso":
        """Return the lasso before any run."""
        return cls(starts, weights, np.zeros(starts[-1]), np.zeros(starts[-1], np.int8))

    def selected(self) -> NDArray[np.bool_]:
        """Return which groups are not zero, or have no penalty."""
        return np.logical_or.reduceat(self.coefficients != 0, self.starts[:-1]) | (self.weights == 0)

    def updated(self, X: Floats, y: Floats, penalty: float, new_rows: int = 1) -> "GroupLasso":
        """Return the optimum at a new penalty, for all the runs X and y, of which the last `new_rows` are new.

        The path from the old optimum can add only one row, so with several it starts from zero.
        """
        coefficients, signs = self.coefficients.copy(), self.signs.copy()  # the path changes these in place
        tolerance = _TOL * np.abs(y @ X).max()
        path = Homotopy(X, y, self.starts, self.weights, coefficients, signs, self.penalty or penalty, RIDGE)
        is_solved = new_rows == 1 and path.add_last_row(penalty) and path.settle() <= tolerance
        restarts = 0
        while not is_solved and restarts < _MOST_RESTARTS:
            path = Homotopy(X, y, self.starts, self.weights, coefficients, signs, penalty, RIDGE)
            is_solved = path.restart(self._starting_gradient(penalty, restarts)) and path.settle() <= tolerance
            restarts += 1
        if not is_solved:
            warn(f"The lasso did not converge at run {len(y)}, so its last selection stands. Raise lambda_factor.")
            return self
        return GroupLasso(
            self.starts, self.weights, coefficients, signs, penalty, path.unknowns, self.restarts + restarts
        )

    def _starting_gradient(self, penalty: float, seed: int) -> Floats:
        """Return a random gradient so small that zero would be optimal. A restart moves from it to the real one.

        A group is zero while its gradient's l1 norm is below its penalty, and this reaches at most half of that.
        """
        sizes = np.diff(self.starts)
        bounds = penalty * np.where(np.isfinite(self.weights), self.weights, 0) / sizes
        return np.repeat(bounds, sizes) * np.random.default_rng(seed).uniform(-0.5, 0.5, self.starts[-1])
