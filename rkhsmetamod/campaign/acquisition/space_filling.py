"""Space filling: which points of a pool best cover what some runs left unseen, whatever their results.

Each point is the one that most lowers a Gaussian process's variance, summed over the pool. This is a greedy design for
the integrated mean squared error (IMSE) of Sacks, Welch, Mitchell and Wynn, *Design and analysis of computer
experiments*, 1989. Where the matrices would be too large, each point is the one farthest from all others (maximin).
"""

import numpy as np
from scipy.spatial import KDTree

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.campaign.beliefs.ensemble.feature_map import FeatureMap
from rkhsmetamod.campaign.beliefs.ensemble.prior import ProcessPrior
from rkhsmetamod.campaign.beliefs.ensemble.processes import ConditionedProcess
from rkhsmetamod.campaign.region import Region

# Beyond these sizes, distances stand in for variances.
LARGEST_POOL = 2048  # the pool's covariance then takes 34 MB
_MOST_RUNS = 1500  # conditioning on the runs costs the cube of their number

_NUGGET = 1e-3  # repeats and near repeats must not make the matrix singular
_ADDITIVE_VARIANCE = 0.5  # beside a stationary part of variance 1. It also spreads the values of each single input
_LEAST_RATE = 12  # a length scale of 0.65 of the range, times the root of the number of inputs
_TIE = 1e-9  # gains within this share of the largest are tied, so that rounding does not decide
_DISTANCE_SLACK = 0.5  # a distance to the nearest run may be this share too long, which makes the tree much quicker


def fill(region: Region, runs: Floats, pool: Floats, count: int, importance: Floats | None = None) -> Indices:
    """Return the `count` rows of `pool` that are best added to `runs`, in order. Both tables hold positions.

    `importance` has a weight for each input. One with more weight is covered more finely.
    """
    shares: Floats = np.zeros(len(region.laws))
    shares[region.varying] = 1 if importance is None else importance[region.varying]
    shares /= shares.sum() or 1
    feature_map = FeatureMap(region)
    run_features = feature_map(runs)
    pool_features = feature_map(pool)
    if len(pool) > LARGEST_POOL or len(runs) > _MOST_RUNS:
        return _maximin(
            feature_map.coordinates(run_features, shares), feature_map.coordinates(pool_features, shares), count
        )

    # The length scale follows the gaps that the runs will leave. With n runs in d inputs, a squared gap is about
    # n^(-2/d). Here 1/d is the sum of the squared shares, so d counts only the inputs that carry weight.
    rate = _LEAST_RATE + 2 * (len(runs) + count) ** (2 * float(shares @ shares))
    prior = ProcessPrior(feature_map, np.outer([0, _ADDITIVE_VARIANCE, rate], shares))
    process = ConditionedProcess(prior, run_features, np.zeros(len(runs)), np.full(len(runs), _NUGGET))
    uncertainty = process.kriging.at(pool_features)
    return _greedy_imse(uncertainty.covariance(uncertainty), count)


def _greedy_imse(covariance: Floats, count: int) -> Indices:
    """Return `count` rows, each of which most lowers the trace of the covariance, given the rows before it.

    Observing row i takes s s' from the covariance C, where s = C_i / sqrt(C_ii + nugget), and so |s|^2 from its trace.
    The updated matrix is never formed. Only its diagonal and the squared norms of its rows are kept up to date.
    """
    variances = covariance.diagonal().copy()
    squared_norms = np.einsum("ij,ij->i", covariance, covariance)
    updates = np.zeros((count, len(covariance)))  # the vector s of each choice
    chosen = np.zeros(count, np.intp)
    for k in range(count):
        gains = squared_norms / (variances + _NUGGET)
        gains[chosen[:k]] = -np.inf
        row = np.argmax(gains >= gains.max() - _TIE * abs(gains.max()))
        earlier = updates[:k]
        update = (covariance[row] - earlier[:, row] @ earlier) / np.sqrt(variances[row] + _NUGGET)
        covariance_times_update = covariance @ update - (earlier @ update) @ earlier
        squared_norms += update * (update * (update @ update) - 2 * covariance_times_update)
        variances -= update**2
        updates[k] = update
        chosen[k] = row
    return chosen


def _maximin(runs: Floats, pool: Floats, count: int) -> Indices:
    """Return `count` rows of `pool`, each the farthest from the runs and the rows before it. Both hold coordinates."""
    if not pool.shape[1]:
        return np.arange(count)
    squared_gaps = np.full(len(pool), np.inf)
    if len(runs):
        squared_gaps = KDTree(runs).query(pool, eps=_DISTANCE_SLACK)[0] ** 2
    squared_norms = np.einsum("ij,ij->i", pool, pool)
    chosen = np.zeros(count, np.intp)
    for k in range(count):
        row = squared_gaps.argmax()
        np.minimum(squared_gaps, squared_norms - 2 * (pool @ pool[row]) + squared_norms[row], out=squared_gaps)
        squared_gaps[row] = -np.inf
        chosen[k] = row
    return chosen
