"""Radial kriging on learnt coordinates, for ridges, valleys and fronts that lie along no axis."""

from dataclasses import replace

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import OutputScale, dense_scale

_STRAIGHTER = 0.25  # times the usual prior size of a ridge's curvature
_STEPS = 60  # of the search. A ridge that is stopped here is smoother, and no worse


def fit(task: Task) -> MemberFit:
    """Return the mean of two radial processes that each learn a ridge, since the likelihood has many peaks.

    One has a curved ridge, which starts along the best linear fit. The other has a straighter one, which starts in a
    random direction among the inputs that matter.
    """
    scale = task.once(dense_scale)
    problem = scale.radial_sample()
    point = scale.optimum.point
    linear_direction = problem.best_line()
    rates = np.exp(point[2:])[problem.coordinates.owners]
    random_direction = rates * np.random.RandomState(0).standard_normal(len(rates))
    fits = []
    for direction, curvature in (linear_direction, 1.0), (random_direction, _STRAIGHTER):
        optimum = replace(problem, ridge_curvature=curvature).search(problem.with_ridge(point, direction), _STEPS)
        fits.append(_latent_fit(scale, optimum.point, curvature, "kriging along ridges"))
    return scale.to_output(MemberFit.mean_of(fits))


def _latent_fit(scale: OutputScale, point: Floats, curvature: float, description: str) -> MemberFit:
    """Return the radial process with the hyperparameters `point`, conditioned on the runs' latent values."""
    function = scale.fit_censored(lambda rows: replace(scale.radial(rows), ridge_curvature=curvature).function(point))
    return MemberFit(function, description, float(np.exp(point[1]) + scale.runs.known_noises.mean()))
