"""Batches: runs that are worth doing together, chosen greedily by the knowledge gradient.

Each run is the most valuable one, given that the results of the runs before it, and of those under way, will come.
Those results are not known yet, so the knowledge gradient is averaged over some imagined ones ("fantasies"). A result
moves the mean, but leaves the same covariance whatever it is. So there is a mean for each fantasy, and one covariance.
"""

import numpy as np
from scipy.special import logsumexp, ndtri

from rkhsmetamod._arrays import Floats, Indices

from .knowledge_gradient import OPTIMISM, Joint, Normal, View

_N_FANTASIES = 16  # each costs one more knowledge gradient of the shortlist, for every run of the batch
_FANTASY_SCORES = ndtri((np.arange(_N_FANTASIES) + 0.5) / _N_FANTASIES)  # evenly spaced normal quantiles
# A batch's cost grows as the square of its shortlist. That holds so many candidates for their knowledge gradient, and
# as many for their upper bound...
_SHORTLIST = 128
_LEADERS = 32  # ...and so many with the best predictions, which are what a run must beat
_OUT_OF_REACH = 1e3  # prior standard deviations below the worst mean, from where no result can make a setting the best
_LOG_DECIMALS = 9  # log values that agree to so many decimals are tied, so that rounding does not decide


def choose_batch(
    view: View,
    count: int,
    under_way: Indices,
    ranks: Floats,
    log_success: Floats,
    rng: np.random.Generator,
) -> list[int]:
    """Return `count` rows of the view to run together, while the rows `under_way` are running.

    A row is taken only when none with a lower entry in `ranks` is left. `log_success` has the logarithm of each row's
    probability of not failing, by which its value is weighed, or -inf if the row is expected to fail.
    """
    may_succeed = np.isfinite(log_success)
    rows = _shortlist(view, count, under_way, ranks, may_succeed)
    joint = view.joint(rows)
    ranks = ranks[rows].copy()
    log_weights = np.where(may_succeed, log_success, 0)[rows]

    mean = joint.mean
    if may_succeed.any():  # a setting that will fail cannot become the best
        mean = np.where(may_succeed[rows], mean, mean.min() - _OUT_OF_REACH * np.sqrt(joint.magnitude))
    means = mean[None]
    covariance = joint.covariance
    pending = np.searchsorted(rows, under_way).tolist()
    chosen = []
    for _ in range(count):
        for row in pending:
            means, covariance = _after_fantasies(means, covariance, row, joint.noises[row], rng)
        logs = _log_summed_values(means, covariance, joint) + log_weights
        # The lowest rank wins; then the highest value; then the largest variance.
        best = int(np.lexsort((-covariance.diagonal(), -logs.round(_LOG_DECIMALS), ranks))[0])
        chosen.append(int(rows[best]))
        ranks[best] = np.inf
        pending = [best]
    return chosen


def _shortlist(view: View, count: int, under_way: Indices, ranks: Floats, may_succeed: np.ndarray) -> Indices:
    """Return, sorted, the rows that are under way, that might be chosen, or that have the best predictions."""
    predictions = view.mean()
    upper_bounds = predictions + OPTIMISM * np.sqrt(view.variances())
    most_valuable = np.lexsort((-view.log_values(), ranks))[: _SHORTLIST + count]
    most_promising = np.lexsort((-upper_bounds, ranks))[: _SHORTLIST + count]
    leaders = np.lexsort((-predictions, ~may_succeed))[:_LEADERS]
    return np.unique(np.concatenate([under_way, most_valuable, most_promising, leaders]))


def _after_fantasies(
    means: Floats, covariance: Floats, row: int, noise: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the means, with a row for each fantasy, and the covariance, after one more run of the setting `row`.

    This is conditioning on one observation, an update of rank one. It needs no factorisation, and so also works where
    rounding has left the variance of a well known setting negative.
    """
    shift = covariance[row] / np.sqrt(max(covariance[row, row], 0) + noise)  # of the means, for a score of 1
    return means + np.outer(rng.permutation(_FANTASY_SCORES), shift), covariance - np.outer(shift, shift)


def _log_summed_values(means: Floats, covariance: Floats, joint: Joint) -> Floats:
    """Return the logarithm of each setting's knowledge gradient, summed over the fantasies in the rows of `means`."""
    logs = [Normal(mean, covariance, None, joint.magnitude).log_values(joint.noises) for mean in means]
    return np.asarray(logsumexp(logs, 0))
