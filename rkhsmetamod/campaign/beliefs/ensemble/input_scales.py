"""Choose whether the default belief reads each input as it is, or through its logarithm.

A dose of 0.001 to 1 may act through its logarithm, and a log-normal load through its value. The range does not say
which, so the runs decide, by the same search as in the blend (`models/learnt_scales.py`).
"""

from dataclasses import replace

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.campaign.region import Region
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.laws import InputLaw
from rkhsmetamod.inputs.scales import InputScale, Scales, candidate_scales
from rkhsmetamod.models.learnt_scales import learn_scales

_WIDE_RATIO = 10  # between the ends of an axis. Over less than a decade, the kernels make up for the scale
_NAMES = ("value", "logarithm")


def scales_of_inputs(region: Region, positions: Floats, y: Floats) -> Scales:
    """Return a scale for each input of the region, given distinct settings and their results."""
    scales: list[InputScale | None] = [None] * len(region.laws)
    laws = [region.laws[a] for a in region.varying]
    learnt = learn_scales(Axes.of(laws), positions[:, region.varying], y, [_candidates(law) for law in laws])
    for a, scale in zip(region.varying, learnt, strict=True):
        if scale:
            scales[a] = _onto_unit_interval(scale)
    return scales


def _candidates(law: InputLaw) -> dict[str, InputScale | None]:
    """Return the scales to try, by name. There are none unless the input is positive, and spans a wide range."""
    if not 0 < _WIDE_RATIO * law.axis.low <= law.axis.high:
        return {}
    return {name: scale for name, scale in candidate_scales(law).items() if name in _NAMES}


def _onto_unit_interval(scale: InputScale) -> InputScale:
    """Return the scale, stretched so that the region's ends stay at 0 and 1, where the features expect them."""
    low, high = scale(np.array([0.0, 1.0])).tolist()
    return replace(scale, slope=scale.slope / (high - low), intercept=(scale.intercept - low) / (high - low))
