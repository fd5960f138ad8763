"""The plane that is nearest to the default belief's predictions."""

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.campaign.beliefs.linear.features import RawFeatures, linear_design

from .belief import EnsembleBelief

_POINTS_EACH = 30  # for each slope: no level is then left out by chance


def mean_slopes(belief: EnsembleBelief) -> tuple[RawFeatures, Floats]:
    """The inputs vary independently, so slopes are told apart even where the candidates are few."""
    region = belief.region
    size = _POINTS_EACH * max(100, sum(len(law.levels) or 1 for law in region.laws))
    positions = region.spread(size, np.random.default_rng(0))
    design = linear_design(
        [law.values(x) for law, x in zip(region.laws, positions.T, strict=True)], region.names, None, True
    )
    assert design.raw
    mean = belief.at(positions).mean()
    return design.raw, np.linalg.lstsq(design.matrix, mean - mean.mean(), rcond=1e-9)[0]
