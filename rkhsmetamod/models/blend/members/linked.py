"""Kriging behind the likeliest link, and beneath a floor or above a ceiling: for skewed and clipped outputs."""

from dataclasses import replace

import numpy as np

from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import dense_scale
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging

from . import ordinary


def fit(task: Task) -> MemberFit:
    scale = task.once(dense_scale)
    if scale.link.is_identity and scale.inside.all():
        return task.once(ordinary.fit)
    runs = scale.runs
    inside = task.krige(runs[scale.inside], runs.constant_trend(), ["matern52"])

    def on(rows: np.ndarray) -> AnovaKriging:
        return AnovaKriging.of(
            replace(inside.mean.process, centres=runs[rows].positions, noises=runs[rows].noises), runs.y[rows]
        )

    latent = MemberFit.kriged(inside, "kriging")
    return scale.candidate(latent if scale.inside.all() else replace(latent, function=scale.censored(on)))
