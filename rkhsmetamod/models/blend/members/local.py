"""Kriging on each point's nearest runs, for the detail that a long table shows."""

from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.blend.member import DENSE_ROWS, MemberFit, Task
from rkhsmetamod.models.blend.output_scales import best_scale
from rkhsmetamod.models.kriging.vecchia.fit import fit_vecchia

from . import ridges


def fit(task: Task) -> MemberFit:
    if task.n_runs <= DENSE_ROWS:  # one process then takes them all
        return ridges.fit_plain(task)
    scale = task.once(best_scale)
    runs = scale.runs
    function, optimum = fit_vecchia(Coordinates.of(runs.axes), runs.positions, runs.y, runs.noises, task.max_iter)
    return scale.candidate(MemberFit(function, "local kriging", function.noise, [optimum]))
