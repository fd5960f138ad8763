"""Kriging behind the likeliest link, with censoring at a floor or a ceiling: for skewed and clipped outputs."""

from dataclasses import replace

import numpy as np

from rkhsmetamod.models.blend.extrapolation import tail_trend
from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import dense_scale
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging

from . import ordinary


def fit(task: Task) -> MemberFit:
    """Return a Matern 5/2 process behind the link. With no link and no censored run, one of ordinary
    kriging's fits serves.

    If inputs have tails, that is the fit with the Matern kernel. A smoother kernel is often likelier, but swings far
    more widely beyond the runs, so stacking should have both to choose from.
    """
    scale = task.once(dense_scale)
    if scale.link.is_identity and scale.uncensored.all():
        if not task.runs.axes.has_tails.any():
            return task.once(ordinary.fit)
        matern = next(fit for fit in task.once(ordinary.processes) if fit.family == "matern52")
        return MemberFit.kriged(matern, "kriging")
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
