"""A homotopy method for the l1,inf group lasso, which follows the exact solution while the problem changes.

The source, _ext/homotopy.pyx, explains the method and its symbols.
"""

import numpy as np
from numpy.typing import NDArray

from rkhsmetamod._arrays import Floats, Indices

class Homotopy:
    """Follows the solution of an l1,inf group lasso as rows arrive, and updates `coefficients` and `signs` in place.

    X has the shape (n, m). Group j holds the features from starts[j] up to starts[j + 1], and has the weight
    weights[j] in the penalty. A group of weight 0 is all free, and one of infinite weight stays zero. A sign is 1 or
    -1 for a tied coefficient, and otherwise 0.
    """

    @property
    def unknowns(self) -> int:
        """The size of the linear system: the number of levels and free coefficients."""
    @property
    def corners(self) -> int:
        """The number of corners that the path has passed so far."""
    def __init__(
        self,
        X: Floats,
        y: Floats,
        starts: Indices,
        weights: Floats,
        coefficients: Floats,
        signs: NDArray[np.int8],
        penalty: float,
        ridge: float,
    ) -> None: ...
    def add_last_row(self, penalty: float) -> bool:
        """Go from the optimum without the last row to the optimum with it, under a new `penalty`.

        The coefficients must be optimal for the other rows under the old penalty. Return False if the path gets stuck
        at a degenerate corner.
        """

    def restart(self, gradient: Floats) -> bool:
        """Solve the problem from zero coefficients. Return False if the path gets stuck at a degenerate corner.

        The path starts under the tilt that makes `gradient` the gradient at zero, and removes that tilt. `gradient`
        must be small enough for zero to be optimal. If it is also random, no two corners coincide.
        """

    def settle(self) -> float:
        """Remove the path's rounding errors by a Newton step, and return the largest violation of optimality left.

        The result is infinite if the linear system is singular.
        """
