"""Kriging with a radial kernel on all the runs, for the fine detail that a long table shows.

The other processes see only a sample of a long table. This one sees every run, through the Vecchia approximation.
"""

from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.blend.member import DENSE_ROWS, MemberFit, Task
from rkhsmetamod.models.blend.output_scales import best_scale
from rkhsmetamod.models.kriging.vecchia.fit import fit_vecchia

from . import ridges


def fit(task: Task) -> MemberFit:
    """Return Vecchia kriging of all the runs, behind the likeliest link. On a short table, `ridges.fit` stands in."""
    if task.n_runs <= DENSE_ROWS:  # the exact process on learnt coordinates then sees them all, and stands in
        return task.once(ridges.fit)
    scale = task.once(best_scale)
    runs = scale.runs
    function, optimum = fit_vecchia(Coordinates.of(runs.axes), runs.positions, runs.y, runs.noises, task.max_iter)
    return scale.to_output(MemberFit(function, "local kriging", function.noise, [optimum]))
