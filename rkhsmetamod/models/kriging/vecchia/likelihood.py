"""Vecchia's likelihood: each place given the nearest of those before it, by the scaled distance.

A sample of its terms is enough for so few hyperparameters, but their neighbours come from all the places.
"""

from dataclasses import dataclass
from math import log

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.vecchia import conditional_terms
from rkhsmetamod._threads import threads
from rkhsmetamod.models.kriging.optimiser import Optimum, maximise

from .local import chunks
from .neighbours import Neighbours
from .pooled_runs import PooledRuns

_NEIGHBOURS = 31  # about the published 30; with their target they fill whole vectors
_LEVEL = 0.5  # a gain in log likelihood that sampling the terms would swamp
_MOST_FREEDOM = 5000  # repeats that fix the noise to 2%; more would only make the search stiff
# Normal priors on the logarithms, by centre and standard deviation; variances are in units of the values' own.
# The process' is low, so that what cannot be told from noise is not followed.
_VARIANCE, _NOISE, _RATE = (-4.0, 3.0), (-4.0, 5.0), (-1.0, 1.5)


def conditioning_sets(
    runs: Floats, rates: Floats, owners: Indices, targets: Indices, count: int = _NEIGHBOURS
) -> Indices:
    """A row for each target: its nearest among the earlier runs, after -1s if those are few, and then itself."""
    sets, end = np.full((len(targets), count + 1), -1, np.intp), len(runs)
    sets[:, -1] = targets
    while end > 1:  # a tree for each half, so that at least half of what it finds is earlier
        if len(chosen := np.flatnonzero((end // 2 <= targets) & (targets < end))):
            neighbours = Neighbours(runs[:end], rates, owners)
            for rows in (chosen[part] for part in chunks(len(chosen))):
                found = neighbours.nearest(runs[targets[rows]], min(end, 2 * count + 1))
                found[found >= targets[rows, None]] = -1
                found = np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable")[:, :count], axis=1)
                sets[rows, count - found.shape[1] : count] = found[:, ::-1]
        end //= 2
    return sets


@dataclass(frozen=True)
class VecchiaProblem:
    """A point of the search holds the logarithms of the variance, the noise and each input's rate.

    `runs` has the places' coordinates. Place i and its neighbours take their values from column i of `values`,
    counted round and round.
    """

    places: PooledRuns
    runs: Floats
    owners: Indices
    values: Floats
    most_noise: float = np.inf

    @property
    def size(self) -> float:
        """The values' mean square, which is never quite 0."""
        rows = np.arange(len(self.values))
        return float(np.mean(self.values[rows, rows % self.values.shape[1]] ** 2)) + 1e-20

    def rates(self, point: Floats) -> Floats:
        return np.exp(point[2:])[self.owners]

    def values_of(self, sets: Indices, targets: Indices) -> Floats:
        return self.values[sets, targets[:, None] % self.values.shape[1]]

    def cost(self, point: Floats, sets: Indices, values: Floats) -> tuple[float, Floats]:
        """Minus the log likelihood, and its gradient."""
        (variance, noise), places = np.exp(point[:2]), self.places
        learnt = places.shares[sets] * (noise / variance)
        nuggets = learnt + places.known[sets] / variance
        terms, pulls = conditional_terms(self.runs, self.rates(point), sets, nuggets, values / variance**0.5, threads())
        totals, half = terms.sum(axis=0), min(places.freedom, _MOST_FREEDOM) / 2
        value = totals[0] + len(sets) * point[0] / 2 + half * (point[1] + places.scatter / noise)
        by_noise = np.vdot(pulls, learnt) + half * (1 - places.scatter / noise)
        return float(value), np.r_[totals[1] - np.vdot(pulls, nuggets), by_noise, np.bincount(self.owners, totals[2:])]

    def search(self, start: Floats, targets: Indices, max_iter: int) -> Optimum:
        """With the neighbours that the rates of `start` give."""
        sets = conditioning_sets(self.runs, self.rates(start), self.owners, targets)
        values, size, d = self.values_of(sets, targets), log(self.size), len(start) - 2
        centres, spreads = np.array([_VARIANCE, _NOISE, *[_RATE] * d]).T
        centres[:2] += size

        def objective(point: Floats) -> tuple[float, Floats]:
            (value, gradient), scores = self.cost(point, sets, values), (point - centres) / spreads
            if not np.isfinite(value):
                return 1e100, np.zeros(len(point))
            return value + scores @ scores / 2, gradient + scores / spreads

        ceiling = max(size - 24, min(log(self.most_noise), log(self.size + self.places.scatter) + 3))
        bounds = np.array([(size - 14, size + 12), (size - 25, ceiling), *[(-10, 6)] * d])
        # The curvature grows with the terms; in these units it is about 1, as L-BFGS first assumes.
        units = np.full(len(start), min(1, 10 / len(targets) ** 0.5))
        return maximise(objective, start, bounds, units, _LEVEL, max_iter)
