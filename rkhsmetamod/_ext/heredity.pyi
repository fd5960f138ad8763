"""Block coordinate descent for sail (Bhatnagar, Yang and Greenwood, 2018).

The source, _ext/heredity.pyx, explains the method and its symbols.
"""

from rkhsmetamod._arrays import Floats, Indices

class SailSweeper:
    """Runs sweeps of block coordinate descent for sail on one design of n rows and p groups.

    `columns[starts[j]:starts[j + 1]]` is the transpose of Psi_j. `strong` chooses strong heredity over weak. `noise`
    is the norm of the score's rounding error; any part of a violation that it could cause is not counted.
    """

    def __init__(self, columns: Floats, starts: Indices, exposure: Floats, strong: bool, noise: float) -> None: ...
    def reweight(self, weights: Floats) -> None:
        """Set the diagonal of the loss's Hessian, which starts as 1 / n, and discard the eigendecompositions."""

    def predictor(self, point: Floats) -> Floats:
        """Return the predictor at each of the n rows, for the coefficients in `point`."""

    def sweep(
        self, point: Floats, score: Floats, penalties: Floats, limits: Floats, groups: Indices, most: int
    ) -> tuple[int, bool]:
        """Sweep over `groups` until no block's violation is above its limit, updating `point` and `score` in place.

        `penalties` and `limits` have an entry for each block. Return the number of sweeps, which is at most `most`,
        and whether the last of them met the limits.
        """

    def check(self, point: Floats, score: Floats, penalties: Floats) -> Floats:
        """Return every block's violation of its optimality condition, without changing `point` or `score`."""
