"""Which points of a pool best fill what some runs left unseen."""

import numpy as np
from scipy.spatial import KDTree

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.campaign.beliefs.ensemble.processes import ConditionedProcess, Forecast, ProcessPrior, SettingFeatures
from rkhsmetamod.campaign.region import Region

MOST_POOL, _MOST_RUNS = 2048, 1500  # beyond these, distances stand in for variances
_NUGGET = 1e-3  # repeats and near repeats must not make the matrix singular


def fill(region: Region, runs: Floats, pool: Floats, count: int, importance: Floats | None = None) -> Indices:
    """Each point is the one that most lowers a smooth function's mean variance over the pool.

    `importance` has each input's share of the output's variance, as far as it is known.
    """
    d = len(region.laws)
    shares: Floats = np.zeros(d)
    shares[region.varying] = 1 if importance is None else importance[region.varying]
    shares /= shares.sum() or 1
    # The length scale follows the gaps that the runs will leave, among so many inputs as really count.
    rate = 12 + 2 * (len(runs) + count) ** (2 * float(shares @ shares))
    shape = ProcessPrior(np.outer([0, 0.5, rate], shares), 1, False, 1, 0, 0)
    seen, points = SettingFeatures.of(region, runs), SettingFeatures.of(region, pool)
    if len(pool) > MOST_POOL or len(runs) > _MOST_RUNS:
        return _farthest(seen.places(shares), points.places(shares), count)
    forecast = Forecast(ConditionedProcess(shape, seen, np.zeros(len(runs)), np.full(len(runs), _NUGGET)), points)
    return _most_telling(forecast.covariance(forecast), count)


def _most_telling(covariance: Floats, count: int) -> Indices:
    """After each choice the covariance is less `learnt' learnt`, which is never formed."""
    variances, reaches = covariance.diagonal().copy(), np.einsum("ij,ij->i", covariance, covariance)
    learnt, chosen = np.zeros((count, len(covariance))), np.zeros(count, np.intp)
    for k in range(count):
        gains = reaches / (variances + _NUGGET)
        gains[chosen[:k]] = -np.inf
        chosen[k] = row = np.argmax(gains >= gains.max() - 1e-9 * abs(gains.max()))  # rounding must not decide
        step = (covariance[row] - learnt[:k, row] @ learnt[:k]) / np.sqrt(variances[row] + _NUGGET)
        reaches += step * (step * (step @ step) - 2 * (covariance @ step - (learnt[:k] @ step) @ learnt[:k]))
        variances, learnt[k] = variances - step**2, step
    return chosen


def _farthest(runs: Floats, pool: Floats, count: int) -> Indices:
    if not pool.shape[1]:
        return np.arange(count)
    gaps = KDTree(runs).query(pool, eps=0.5)[0] ** 2 if len(runs) else np.full(len(pool), np.inf)
    sizes, chosen = np.einsum("ij,ij->i", pool, pool), np.zeros(count, np.intp)
    for k in range(count):
        chosen[k] = row = gaps.argmax()
        np.minimum(gaps, sizes - 2 * (pool @ pool[row]) + sizes[row], out=gaps)
        gaps[row] = -np.inf
    return chosen
