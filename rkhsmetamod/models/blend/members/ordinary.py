"""Ordinary kriging on the ANOVA kernel, averaged over kernels of different smoothness by their likelihoods.

Its trend is a constant, and straight lines in the inputs that have tails.
"""

import numpy as np
from scipy.special import softmax

from rkhsmetamod.models.blend.extrapolation import tail_trend
from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import with_learnt_noise
from rkhsmetamod.models.kriging.anova.fit import KrigingFit

_TEMPER = 0.5  # on the log likelihoods. Each is at its own best hyperparameters, so their plain ratios are too sure
_LEAST_WEIGHT = 0.15  # a lighter kernel is not worth the cost of its predictions
_WITHIN_REACH = 2  # of the best log likelihood: from a kernel that is further behind, the search goes no further


def processes(task: Task) -> list[KrigingFit]:
    """Return a fit for each kernel that was tried, likeliest first.

    The search starts at Matern 5/2. It goes on to the smoother kernel and then to the rougher ones, and each starts
    from its neighbour's hyperparameters.
    """
    runs = task.once(with_learnt_noise)
    trend = tail_trend(runs)
    fits = [task.krige(runs, trend, ["matern52"])]
    for direction in (["gaussian"], ["matern", "exponential"]):
        neighbour = fits[0]
        for family in direction:
            if neighbour.optimum.score >= max(fit.optimum.score for fit in fits) - _WITHIN_REACH:
                neighbour = task.krige(runs, trend, [family], neighbour.optimum.point)
                fits.append(neighbour)
    return sorted(fits, key=lambda fit: -fit.optimum.score)


def fit(task: Task) -> MemberFit:
    """Return the mean of the likeliest kernels' fits, weighted by their tempered likelihoods."""
    fits = task.once(processes)
    weights = softmax([_TEMPER * fit.optimum.score for fit in fits])
    weights = weights[weights >= _LEAST_WEIGHT]
    kept = [MemberFit.kriged(fit, "kriging") for fit in fits[: len(weights)]]
    return MemberFit.mean_of(kept, weights / np.sum(weights))
