"""Anderson acceleration of a fixed-point iteration x -> g(x).

It remembers the last few images g(x_i) and steps g(x_i) - x_i. The next point is sum w_i g(x_i), with the weights that
sum to 1 and make |sum w_i (g(x_i) - x_i)| least.
"""

import numpy as np

from rkhsmetamod._arrays import Floats

# Successive steps are nearly parallel, so the diagonal of their Gram matrix is raised by this share to keep it regular.
_RIDGE = 1e-9


class Anderson:
    """The history of the last `depth` iterations of a map on vectors of length `size`."""

    def __init__(self, depth: int, size: int) -> None:
        self._steps, self._images = np.empty((2, depth, size))  # ring buffers
        self._step_gram = np.zeros((depth, depth))
        self._count = 0

    def reset(self) -> None:
        """Forget the history."""
        self._count = 0

    def extrapolate(self, step: Floats, image: Floats) -> Floats | None:
        """Record the latest `image` g(x) and `step` g(x) - x, and return the extrapolated next point.

        Return None if there is no earlier step to combine with, or if a remembered step is zero.
        """
        depth = len(self._steps)
        slot = self._count % depth
        self._count += 1
        n_held = min(self._count, depth)
        self._steps[slot] = step
        self._images[slot] = image
        self._step_gram[slot, :n_held] = self._step_gram[:n_held, slot] = self._steps[:n_held] @ step
        gram = self._step_gram[:n_held, :n_held]
        if n_held < 2 or not np.diag(gram).all():
            return None
        weights = np.linalg.solve(gram + _RIDGE * np.diag(np.diag(gram)), np.ones(n_held))
        extrapolated: Floats = (weights / weights.sum()) @ self._images[:n_held]
        return extrapolated
