"""Runs that are worth doing together: each is the most valuable, given that the others' results will come."""

from typing import Protocol

import numpy as np
from scipy.special import logsumexp, ndtri

from rkhsmetamod._arrays import Floats, Indices

from .knowledge_gradient import OPTIMISM, Joint, Normal

_OUTCOMES = ndtri((np.arange(16) + 0.5) / 16)  # imagined for each run under way, in standard deviations
_SHORTLIST = 128  # so many candidates by their values, and as many by what they might give


class View(Protocol):
    """A belief about a table of candidates."""

    def mean(self) -> Floats: ...
    def variances(self) -> Floats: ...
    def log_values(self) -> Floats: ...
    def joint(self, rows: Indices) -> Joint: ...


def together(
    view: View,
    count: int,
    under_way: Indices,
    reluctance: Floats,
    log_chances: Floats,
    rng: np.random.Generator,
) -> list[int]:
    """A row is taken only when none of less `reluctance` is left. One whose chance of success is 0 is no contender."""
    size, possible = _SHORTLIST + count, np.isfinite(log_chances)
    predictions = view.mean()
    merits = view.log_values(), predictions + OPTIMISM * np.sqrt(view.variances())
    rows = np.union1d(under_way, [np.lexsort((-merit, reluctance))[:size] for merit in merits])
    rows = np.union1d(rows, np.lexsort((-predictions, ~possible))[: _SHORTLIST // 4])
    joint, left = view.joint(rows), reluctance[rows].copy()
    # A run that will fail cannot become the best.
    means = np.where(possible[rows] | ~possible.any(), joint.mean, joint.mean.min() - 1e3 * np.sqrt(joint.magnitude))[
        None
    ]
    covariance, chosen = joint.covariance, list[int]()
    waiting = np.searchsorted(rows, under_way).tolist()
    for _ in range(count):
        for row in waiting:
            step = covariance[row] / np.sqrt(max(covariance[row, row], 0) + joint.noises[row])
            means, covariance = means + np.outer(rng.permutation(_OUTCOMES), step), covariance - np.outer(step, step)
        logs = logsumexp(
            [Normal(mean, covariance, None, joint.magnitude).log_values(joint.noises) for mean in means], 0
        )
        logs = logs + np.where(possible[rows], log_chances[rows], 0)
        waiting = [int(np.lexsort((-covariance.diagonal(), -logs.round(9), left))[0])]
        left[waiting] = np.inf
        chosen.append(int(rows[waiting[0]]))
    return chosen
