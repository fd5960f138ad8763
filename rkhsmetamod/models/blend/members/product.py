"""Kriging on a product trend, for simulators that are nearly a product of functions of one input."""

import numpy as np

from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import with_learnt_noise
from rkhsmetamod.models.kriging.anova.product_trend import product_trend

from .ordinary import processes

_TRUSTS = (0.1, 0.3)  # in the product, before and after the process has been refitted beside it


def fit(task: Task) -> MemberFit:
    runs, best = task.once(with_learnt_noise), task.once(processes)[0]
    for trust in _TRUSTS:
        trend = product_trend(best.mean.process, runs.y, trust)
        if np.linalg.matrix_rank(trend.values(runs.positions), tol=1e-6) == 2:
            best = task.krige(runs, trend, [best.family], best.optimum.point)
    return MemberFit.kriged(best, "kriging on a product of effects")
