"""Vecchia's approximate likelihood, and the search for the local part's maximum a posteriori (MAP) hyperparameters.

The joint density of the values is the product of each one's density given all those before it. Vecchia's approximation
gives each value, the *target*, only its nearest few among those before it, so each factor is cheap. A sample of the
factors is enough for so few hyperparameters, but their neighbours come from all the settings.

A *point* of the search is laid out as in `radial/likelihood.py`, with no ridges. It holds the logarithms of the
process's variance, of the noise's variance, and of each input's rate (inverse length scale).
"""

from dataclasses import dataclass
from math import log

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.vecchia import conditional_terms
from rkhsmetamod._threads import threads
from rkhsmetamod.models.kriging.optimiser import NormalPrior, Optimum, maximise
from rkhsmetamod.models.kriging.radial.likelihood import FIRST_RATE, NOISE, VARIANCE

from .local import chunks
from .neighbours import Neighbours
from .pooled_runs import PooledRuns

_NEIGHBOURS = 31  # about the published 30. With their target they make 32, which fills whole SIMD vectors
_LEAST_GAIN = 0.5  # in the log likelihood. The error from sampling its factors would swamp a smaller one
_MOST_FREEDOM = 5000  # so many repeats fix the noise to 2%. To count more of them would only make the search stiff
_HOPELESS_COST = 1e100  # far above any real cost, but finite, so that the line search steps back
# The curvature grows with the number of targets. In units of this over its root it is about 1, as L-BFGS first assumes.
_UNIT = 10

# Normal priors on the logarithms. Those of the two variances are relative to the values' mean square.
_VARIANCE_PRIOR = NormalPrior(-4.0, 3.0)  # low, so that the process does not follow what cannot be told from noise
_NOISE_PRIOR = NormalPrior(-4.0, 5.0)  # anything from exact values to pure noise
_RATE_PRIOR = NormalPrior(-1.0, 1.5)  # a typical length scale is about the input's range

# Bounds on the logarithms, which are meant to stop wild trial steps. The variances' bounds are relative, as above.
_VARIANCE_BOUNDS = (-14, 12)
_RATE_BOUNDS = (-10, 6)
_LEAST_LOG_NOISE = -25
_LEAST_LOG_NOISE_CEILING = -24  # even a `most_noise` of nearly 0 leaves the search some room
_MOST_LOG_NOISE = 3  # this one is relative to the mean square plus the pure error


def conditioning_sets(
    runs: Floats, rates: Floats, owners: Indices, targets: Indices, count: int = _NEIGHBOURS
) -> Indices:
    """Return each target's nearest runs among those before it, as run numbers with shape (targets, count + 1).

    A row lists the neighbours from the farthest to the nearest, and ends with the target itself. If too few were found,
    it begins with -1s. `runs`, `rates` and `owners` are as for `Neighbours`.
    """
    sets = np.full((len(targets), count + 1), -1, np.intp)
    sets[:, -1] = targets
    # A tree of the first `end` runs serves the targets in the second half of them. At least half of its runs are then
    # earlier than the target, so it is asked for twice as many as are wanted.
    end = len(runs)
    while end > 1:
        served = np.flatnonzero((end // 2 <= targets) & (targets < end))
        if len(served):
            neighbours = Neighbours(runs[:end], rates, owners)
            for chunk in chunks(len(served)):
                rows = served[chunk]
                found = neighbours.nearest(runs[targets[rows]], min(end, 2 * count + 1))
                earlier = _first_earlier(found, targets[rows], count)
                sets[rows, count - earlier.shape[1] : count] = earlier[:, ::-1]
        end //= 2
    return sets


def _first_earlier(found: Indices, targets: Indices, count: int) -> Indices:
    """Return the first `count` runs in each row of `found` that come before that row's target, then -1s if too few."""
    found = np.where(found < targets[:, None], found, -1)
    earlier_first = np.argsort(found < 0, axis=1, kind="stable")
    return np.take_along_axis(found, earlier_first[:, :count], axis=1)


@dataclass(frozen=True)
class VecchiaProblem:
    """Values at the pooled settings, to be fitted by a local process of mean zero.

    `values` may have a column for each fold of a cross-validation, with the residuals of a global part that has not
    seen that fold. Setting i is in fold i modulo the number of columns. A target and all its neighbours are read from
    the target's own column, so that the target is new to the global part, as a point to be predicted will be.
    """

    pooled: PooledRuns
    runs: Floats  # the settings' coordinates, with shape (settings, coordinates)
    owners: Indices  # the input that each coordinate belongs to
    values: Floats  # with shape (settings, folds)
    most_noise: float = np.inf  # a ceiling on the learnt noise's variance

    @property
    def mean_square(self) -> float:
        """The mean square of the values, each read from its own fold's column. It is never 0, so it has a logarithm."""
        rows = np.arange(len(self.values))
        return float(np.mean(self.values[rows, rows % self.values.shape[1]] ** 2)) + 1e-20

    def rates(self, point: Floats) -> Floats:
        """Return each coordinate's rate at a point of the search."""
        return np.exp(point[FIRST_RATE:])[self.owners]

    def values_of(self, sets: Indices, targets: Indices) -> Floats:
        """Return the values at the settings numbered in `sets`. Row i is read from the column of `targets[i]`."""
        return self.values[sets, targets[:, None] % self.values.shape[1]]

    def cost(self, point: Floats, sets: Indices, values: Floats) -> tuple[float, Floats]:
        """Return minus the log likelihood, up to a constant, and its gradient in `point`.

        `sets` comes from `conditioning_sets`, and `values` from `values_of`. The likelihood has a factor for each
        target, and one for the scatter of the repeats about their means.
        """
        pooled = self.pooled
        variance, noise = np.exp(point[:FIRST_RATE])
        # The compiled loop takes a process of variance 1, so the noises and the values are scaled to that.
        learnt_nuggets = pooled.noise_shares[sets] * (noise / variance)
        nuggets = learnt_nuggets + pooled.known_noises[sets] / variance
        rates = self.rates(point)
        terms, by_nuggets = conditional_terms(self.runs, rates, sets, nuggets, values / variance**0.5, threads())
        totals = terms.sum(axis=0)
        scaled_cost, by_log_scale, by_log_rates = totals[0], totals[1], totals[2:]
        targets_cost = scaled_cost + len(sets) * point[VARIANCE] / 2

        half_freedom = min(pooled.degrees_of_freedom, _MOST_FREEDOM) / 2
        repeats_cost = half_freedom * (point[NOISE] + pooled.pure_error / noise)

        by_variance = by_log_scale - np.vdot(by_nuggets, nuggets)  # it scales the whole covariance but the nuggets
        by_noise = np.vdot(by_nuggets, learnt_nuggets) + half_freedom * (1 - pooled.pure_error / noise)
        return float(targets_cost + repeats_cost), np.r_[by_variance, by_noise, np.bincount(self.owners, by_log_rates)]

    def search(self, start: Floats, targets: Indices, max_iter: int) -> Optimum:
        """Search from `start` for the most probable point, given the likelihood's factors for `targets`.

        The neighbours are chosen by the rates of `start`, and then held, which keeps the cost smooth.
        """
        sets = conditioning_sets(self.runs, self.rates(start), self.owners, targets)
        values = self.values_of(sets, targets)
        n_inputs = len(start) - FIRST_RATE
        means, stds = np.array([_VARIANCE_PRIOR, _NOISE_PRIOR, *[_RATE_PRIOR] * n_inputs]).T
        means[:FIRST_RATE] += log(self.mean_square)

        def cost_with_prior(point: Floats) -> tuple[float, Floats]:
            """Return minus the log posterior and its gradient, or a huge cost where the likelihood is not finite."""
            value, gradient = self.cost(point, sets, values)
            if not np.isfinite(value):
                return _HOPELESS_COST, np.zeros(len(point))
            scores = (point - means) / stds
            return value + scores @ scores / 2, gradient + scores / stds

        units = np.full(len(start), min(1, _UNIT / len(targets) ** 0.5))
        return maximise(cost_with_prior, start, self._bounds(n_inputs), units, _LEAST_GAIN, max_iter)

    def _bounds(self, n_inputs: int) -> Floats:
        """Return a row (lowest, highest) for each entry of a point."""
        mean_square = self.mean_square
        shift = log(mean_square)
        ceiling = min(log(self.most_noise), log(mean_square + self.pooled.pure_error) + _MOST_LOG_NOISE)
        noise_bounds = (shift + _LEAST_LOG_NOISE, max(shift + _LEAST_LOG_NOISE_CEILING, ceiling))
        return np.array([np.add(shift, _VARIANCE_BOUNDS), noise_bounds, *[_RATE_BOUNDS] * n_inputs])
