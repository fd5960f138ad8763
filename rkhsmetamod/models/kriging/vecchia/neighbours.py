"""The approximate nearest runs to any point, found by a k-d tree.

Distance is measured as in the kernel: each coordinate is multiplied by its *rate*, the inverse of its length scale.
"""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._threads import interruptible, threads

_INERT_RATE = 0.02  # an input with less than this share of the largest rate hardly changes which runs are nearest
_MOST_INPUTS = 10  # in more dimensions than this, a tree is no faster than trying every run, and no run is near
# A neighbour may be 1 + this times too far, though few are. It halves the search, at no visible cost in accuracy.
_SLACK = 1.0
_LEAF_SIZE = 24  # larger leaves make the tree quicker to build, and leave more runs to compare at each
_QUICK_RUNS = 50_000  # a tree of fewer runs is built too quickly for Ctrl-C to be missed
_FEW_POINTS = 64  # so few are not worth threads, which SciPy starts anew for each query


class Neighbours:
    """A search among `runs`, which have the shape (runs, coordinates).

    Coordinate c is scaled by `rates[c]`, and belongs to the input `owners[c]`. Only the inputs with the largest rates
    count in the search.
    """

    def __init__(self, runs: Floats, rates: Floats, owners: Indices) -> None:
        """Build a k-d tree on the runs' scaled coordinates. Only the strongest inputs enter, to keep it quick."""
        inputs, first_coordinates = np.unique(owners, return_index=True)
        strongest = inputs[np.argsort(-rates[first_coordinates], kind="stable")[:_MOST_INPUTS]]
        self._columns = np.flatnonzero(np.isin(owners, strongest) & (rates >= _INERT_RATE * rates.max()))
        self._rates = rates[self._columns]
        build = partial(KDTree, runs[:, self._columns] * self._rates, leafsize=_LEAF_SIZE, balanced_tree=False)
        self._tree = build() if len(runs) < _QUICK_RUNS else interruptible(build)

    def nearest(self, points: Floats, count: int) -> Indices:
        """Return the numbers of each point's `count` nearest runs, nearest first, with shape (points, count).

        `count` must not exceed the number of runs.
        """
        workers = threads() if len(points) > _FEW_POINTS else 1
        _, found = self._tree.query(points[:, self._columns] * self._rates, count, eps=_SLACK, workers=workers)
        # Where a distance overflows, the tree answers with the number of runs. Any run is then as good as another.
        return np.minimum(found.reshape(len(points), count), self._tree.n - 1).astype(np.intp)
