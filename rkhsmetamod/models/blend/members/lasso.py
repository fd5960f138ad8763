"""Lasso Kriging (Park, 2021), for simulators that are nearly a sparse polynomial."""

from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import with_learnt_noise

from .ordinary import processes


def fit(task: Task) -> MemberFit:
    """Return kriging on a polynomial trend that the lasso picks, with the likeliest kernel of ordinary kriging."""
    runs = task.once(with_learnt_noise)
    family = task.once(processes)[0].family
    return MemberFit.kriged(task.krige(runs, runs.lasso_trend(), [family]), "kriging on a sparse polynomial")
