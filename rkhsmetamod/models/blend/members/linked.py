"""Kriging behind the likeliest link, with censoring at a floor or a ceiling: for skewed and clipped outputs."""

from dataclasses import replace

import numpy as np

from rkhsmetamod.models.blend.extrapolation import tail_trend
from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import dense_scale
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging

from . import ordinary


def fit(task: Task) -> MemberFit:
    """Return kriging that is fitted behind the likeliest link, and taken back to the output's own scale.

    The hyperparameters come from the uncensored runs. With no link and no censored run, this is ordinary kriging, whose
    fit is then shared.
    """
    scale = task.once(dense_scale)
    if scale.link.is_identity and scale.uncensored.all():
        return task.once(ordinary.fit)
    runs = scale.runs
    kriging = task.krige(runs[scale.uncensored], tail_trend(runs[scale.uncensored]), ["matern52"])

    def with_same_hyperparameters(rows: np.ndarray) -> AnovaKriging:
        """Return the fitted process conditioned on the runs in the mask `rows`, with no new search."""
        prior = replace(kriging.mean.process, centres=runs[rows].positions, noises=runs[rows].noises)
        return AnovaKriging.of(prior, runs.y[rows])

    latent = MemberFit.kriged(kriging, "kriging")
    if not scale.uncensored.all():
        latent = replace(latent, function=scale.fit_censored(with_same_hyperparameters))
    return scale.to_output(latent)
