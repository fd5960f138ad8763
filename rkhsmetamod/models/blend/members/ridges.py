"""Processes on learnt coordinates, for ridges, valleys and fronts that lie along no axis."""

from dataclasses import replace

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.models.blend.member import MemberFit, Task
from rkhsmetamod.models.blend.output_scales import OutputScale, dense_scale

_STRAIGHT = 0.25  # of the usual curvature
_STEPS = 60  # a ridge that is stopped here is smoother, and no worse


def _candidate(scale: OutputScale, point: Floats, bend: float, description: str) -> MemberFit:
    function = scale.censored(lambda rows: replace(scale.radial(rows), bend=bend).function(point))
    return MemberFit(function, description, float(np.exp(point[1]) + scale.runs.known_noises.mean()))


def fit_plain(task: Task) -> MemberFit:
    """With no ridge: only the inputs' scales are learnt."""
    scale = task.once(dense_scale)
    return scale.candidate(_candidate(scale, scale.optimum.point, 1, "radial kriging"))


def fit(task: Task) -> MemberFit:
    """The likelihood has many peaks, so two are averaged: a curved ridge from the best line, and a straighter one."""
    scale = task.once(dense_scale)
    problem, point = scale.radial_sample(), scale.optimum.point
    line = problem.best_line()
    random = np.exp(point[2:])[problem.coordinates.owners] * np.random.RandomState(0).standard_normal(len(line))
    candidates = []
    for direction, bend in (line, 1.0), (random, _STRAIGHT):
        optimum = replace(problem, bend=bend).search(problem.with_ridge(point, direction), _STEPS)
        candidates.append(_candidate(scale, optimum.point, bend, "kriging along ridges"))
    return scale.candidate(MemberFit.mean_of(candidates))
