"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from rkhsmetamod._arrays import Floats


class Anderson:
    """Mixes the last few images of a map so that their mixed step is least."""

    def __init__(self, depth: int, size: int) -> None:
        self._steps, self._images = np.empty((2, depth, size))
        self._products = np.zeros((depth, depth))
        self._count = 0

    def reset(self) -> None:
        self._count = 0

    def extrapolate(self, step: Floats, image: Floats) -> Floats | None:
        """The next point, given the map's latest image and its difference from the argument."""
        slot, self._count = self._count % len(self._steps), self._count + 1
        held = min(self._count, len(self._steps))
        self._steps[slot], self._images[slot] = step, image
        self._products[slot, :held] = self._products[:held, slot] = self._steps[:held] @ step
        products = self._products[:held, :held]
        if held < 2 or not np.diag(products).all():
            return None
        weights = np.linalg.solve(products + 1e-9 * np.diag(np.diag(products)), np.ones(held))
        mixed: Floats = (weights / weights.sum()) @ self._images[:held]
        return mixed
