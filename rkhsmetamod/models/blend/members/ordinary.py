"""Ordinary kriging, averaged over the kernels by their likelihoods."""

import numpy as np
from scipy.special import softmax

from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import with_learnt_noise
from rkhsmetamod.models.kriging.anova.fit import KrigingFit

_TEMPER = 0.5  # each likelihood is at its own best hyperparameters, so their ratios are too sure
_LEAST_WEIGHT = 0.15  # a lighter kernel is not worth its predictions' cost


def processes(task: Task) -> list[KrigingFit]:
    """Likeliest first. Kernels are tried from a middling smoothness outwards, each from its neighbour's optimum."""
    runs = task.once(with_learnt_noise)
    trend = runs.constant_trend()
    fits = [first := task.krige(runs, trend, ["matern52"])]
    for direction in (["gaussian"], ["matern", "exponential"]):
        last = first
        for family in direction:
            if last.optimum.score >= max(fit.optimum.score for fit in fits) - 2:
                fits.append(last := task.krige(runs, trend, [family], last.optimum.point))
    return sorted(fits, key=lambda fit: -fit.optimum.score)


def fit(task: Task) -> MemberFit:
    fits = task.once(processes)
    weights = softmax([_TEMPER * fit.optimum.score for fit in fits])
    weights = weights[weights >= _LEAST_WEIGHT]
    return MemberFit.mean_of(
        [MemberFit.kriged(fit, "kriging") for fit in fits[: len(weights)]], weights / np.sum(weights)
    )
