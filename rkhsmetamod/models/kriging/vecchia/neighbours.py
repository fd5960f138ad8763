"""The nearest runs, by the scaled distance."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._threads import interruptible, threads

_INERT = 0.02  # of the largest rate: such an input hardly changes which runs are nearest
_MOST_INPUTS = 10  # in more, a tree is no faster than trying every run, and no run is near
_SLACK = 1.0  # a neighbour may be twice too far, though few are; it halves the search, at no visible cost in accuracy
_QUICK_RUNS = 50_000  # their tree is built before anybody would miss Ctrl-C


class Neighbours:
    """`runs` has a row each. Coordinate c belongs to input `owners[c]`, and is scaled by `rates[c]`."""

    def __init__(self, runs: Floats, rates: Floats, owners: Indices) -> None:
        inputs, firsts = np.unique(owners, return_index=True)
        strongest = inputs[np.argsort(-rates[firsts], kind="stable")[:_MOST_INPUTS]]
        self._columns = np.flatnonzero(np.isin(owners, strongest) & (rates >= _INERT * rates.max()))
        self._rates = rates[self._columns]
        build = partial(KDTree, runs[:, self._columns] * self._rates, leafsize=24, balanced_tree=False)
        self._tree = build() if len(runs) < _QUICK_RUNS else interruptible(build)

    def nearest(self, points: Floats, count: int) -> Indices:
        """A row for each point, nearest first. There must be that many runs."""
        workers = threads() if len(points) > 64 else 1  # SciPy starts its threads anew for each call
        found = self._tree.query(points[:, self._columns] * self._rates, count, eps=_SLACK, workers=workers)[1]
        # The tree answers with its size where a distance overflows. Any run is then as good as another.
        return np.minimum(found.reshape(len(points), count), self._tree.n - 1).astype(np.intp)
