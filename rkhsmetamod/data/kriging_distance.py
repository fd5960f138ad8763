"""How far points lie from a set of runs in the eyes of a smooth metamodel: the kriging variance.

A metamodel bridges a wide gap if there are runs on both sides of it. So where the runs lie on a few thin sheets, a
held-out patch is far from its nearest neighbour, and yet much easier to predict than a new draw off the sheets. The
variance of a fixed Gaussian process shows this, and needs no outputs.
"""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from rkhsmetamod._arrays import Floats, Indices

# The length scale of the Gaussian kernel, over the root of the number of inputs, where each input spans 1. It is about
# the distance between two random points.
_LENGTH_SCALE = 0.35
# Keeps the kernel's matrix positive definite.
_NUGGET = 1e-6
# Variances below this are all as good as exact, and differ mostly through the nugget.
_LEAST_VARIANCE = 5 * _NUGGET


class KrigingDistance:
    """The kriging variances given some `runs`, of shape (runs, inputs), which are scaled so that each input spans 1."""

    def __init__(self, runs: Floats) -> None:
        self._runs = runs
        self._precision = linalg.inv(self._kernel(runs) + _NUGGET * np.eye(len(runs)))

    def of_draws(self, draws: Floats) -> Floats:
        """Return the variance at each new point."""
        kernel = self._kernel(draws)
        return np.asarray(np.maximum(1 - np.sum(kernel @ self._precision * kernel, axis=1), _LEAST_VARIANCE))

    def of_held_out(self, groups: Indices) -> Floats:
        """Return the variance at each run, when each of their `groups` is predicted from the others."""
        variances = np.empty(len(groups))
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            # The inverse of a block of the precision matrix is the covariance of that block given the rest.
            variances[rows] = np.linalg.inv(self._precision[np.ix_(rows, rows)]).diagonal()
        return np.asarray(np.maximum(variances, _LEAST_VARIANCE))

    def _kernel(self, points: Floats) -> Floats:
        squared_scale = _LENGTH_SCALE**2 * self._runs.shape[1]
        return np.asarray(np.exp(-cdist(points, self._runs, "sqeuclidean") / (2 * squared_scale)))
