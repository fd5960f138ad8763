"""Learn the scale on which each input makes an output simplest, for models other than the blend.

It is the blend's own search (`blend/scale_choice.py`), for an output that will be fitted as it is, behind no link.
"""

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.links import Link
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.scales import Scales

from .blend.output_scales import behind, radial_problem
from .blend.scale_choice import Candidates, ScaleSearch
from .kriging.observations import Observations

_SEARCHED_ROWS = 120  # a curve or a campaign searches many times, and each step costs the cube of this number
_MAX_ITER = 10000  # the estimators' usual bound, so that convergence ends a search


def learn_scales(axes: Axes, positions: Floats, y: Floats, candidates: Candidates) -> Scales:
    """Return the likeliest of each input's `candidates`, or None where the input's own axis will do."""
    if not any(any(scales.values()) for scales in candidates):
        return [None] * positions.shape[1]
    sample = Observations(axes, positions, y).sample(_SEARCHED_ROWS)
    if sample.y.min() == sample.y.max():
        return [None] * positions.shape[1]
    identity = Link().standardised(sample.y)
    optimum = radial_problem(behind(identity, sample)).best(_MAX_ITER)
    return ScaleSearch(sample, candidates, [identity], _MAX_ITER).best_scales(0, optimum)
