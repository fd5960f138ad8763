"""Kriging on a product trend, for simulators that are nearly a product of functions of one input each."""

import numpy as np

from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import with_learnt_noise
from rkhsmetamod.models.kriging.anova.product_trend import product_trend

from .ordinary import processes

# The share of the process's interactions that the product is expected to miss, in each of two rounds. The second
# starts from a process that was refitted beside the first product, so more of its interactions are misfit.
_MISFIT_SHARES = (0.1, 0.3)


def fit(task: Task) -> MemberFit:
    """Return kriging whose trend is a product of one-input functions, found from ordinary kriging's fit.

    The product and the process are refitted in turn. A product that is constant on the runs is passed over.
    """
    runs = task.once(with_learnt_noise)
    best = task.once(processes)[0]
    for misfit_share in _MISFIT_SHARES:
        trend = product_trend(best.mean.process, runs.y, misfit_share)
        differs_from_constant = np.linalg.matrix_rank(trend.values(runs.positions), tol=1e-6) == 2
        if differs_from_constant:
            best = task.krige(runs, trend, [best.family], best.optimum.point)
    return MemberFit.kriged(best, "kriging on a product of effects")
