"""Whether the runs plainly refute a belief in straight lines."""

from itertools import combinations
from math import comb

import numpy as np
from scipy import linalg, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.campaign.replicates import Replicates

_FALSE_ALARMS = 1e-4  # the check is made again after every run
_PLAIN = 0.2  # of the variance: a smaller misfit seldom moves the optimum
_MOST_PAIRED, _MOST_BENDS = 12, 4


def lines_fail(features: Floats, selected: np.ndarray, runs: Replicates, noise: float | None) -> bool:
    """`features` has a row for each setting of `runs`, and `selected` marks the columns that seem to matter.

    They fail if what no line explains exceeds the noise, or if a few squares or products explain much of it.
    """
    roots, n = np.sqrt(runs.counts), len(runs.counts)
    if n < 3 or not np.ptp(runs.means):
        return False
    y = roots * (runs.means - np.average(runs.means, weights=runs.counts))
    least = _PLAIN * (y @ y)

    def unexplained(columns: Floats, targets: Floats) -> tuple[Floats, int]:
        basis = linalg.orth(np.c_[roots, roots[:, None] * columns], 1e-9)
        return targets - basis @ (basis.T @ targets), n - basis.shape[1]

    residuals, degrees = unexplained(features, y)
    if degrees and (misfit := residuals @ residuals) > least:
        if (
            noise is not None and misfit > noise * stats.chi2.isf(_FALSE_ALARMS, degrees) * 2
        ):  # a noise given is a guess
            return True
        if runs.variance is not None and misfit / degrees > runs.variance * stats.f.isf(
            _FALSE_ALARMS, degrees, runs.degrees
        ):
            return True

    # With few runs, a line that the lasso has missed must have its chance before any bend.
    kept = features if 2 * features.shape[1] < n else features[:, selected]
    paired = (kept if kept.shape[1] <= _MOST_PAIRED else features[:, selected]).T[:_MOST_PAIRED]
    extras = np.column_stack([features, features**2, *(a * b for a, b in combinations(paired, 2))])
    left, degrees = unexplained(kept, np.c_[y, roots[:, None] * extras])
    before, bends = left[:, 0] @ left[:, 0], 0
    for _ in range(min(_MOST_BENDS, degrees - 4)):
        sizes = np.einsum("ij,ij->j", left, left)
        gains = np.where(sizes > 1e-9 * n, (left[:, 0] @ left) ** 2 / np.maximum(sizes, 1e-300), 0)[1:]
        if before <= least or not gains.any():
            break
        step = left[:, 1 + gains.argmax()] / np.sqrt(sizes[1 + gains.argmax()])
        left = left - np.outer(step, step @ left)
        after = left[:, 0] @ left[:, 0]
        if gains.argmax() < features.shape[1] and not bends:
            before, degrees = after, degrees - 1
            continue
        bends += 1
        bar = stats.beta.isf(_FALSE_ALARMS / comb(extras.shape[1], bends), bends / 2, (degrees - bends) / 2)
        if before - after > max(least, bar * before):
            return True
    return False
