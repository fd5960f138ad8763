"""Each input's mean slope under the default belief: the least-squares plane through the belief's predictions."""

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.campaign.beliefs.linear.features import RawFeatures, linear_design

from .belief import EnsembleBelief

_POINTS_PER_SLOPE = 30  # no level of a categorical input is then left out by chance
_FEWEST_POINTS = 3000  # a curved surface needs many points for its slopes to settle, however few the inputs
_RANK_TOLERANCE = 1e-9  # the indicators of an input's levels sum to 1, so the design is singular but for rounding


def mean_slopes(belief: EnsembleBelief) -> tuple[RawFeatures, Floats]:
    """Return a description of the plane's features, and its coefficients on them, of which the first is an intercept.

    The plane is fitted at random settings, whose inputs vary independently. So the slopes are told apart even where
    the candidates are few.
    """
    region = belief.region
    n_slopes = sum(len(law.levels) or 1 for law in region.laws)
    positions = region.random_positions(max(_FEWEST_POINTS, _POINTS_PER_SLOPE * n_slopes), np.random.default_rng(0))
    columns = [law.values(x) for law, x in zip(region.laws, positions.T, strict=True)]
    design = linear_design(columns, region.names, groups=None, intercept=True)
    assert design.raw
    predictions = belief.posterior.predict(positions)
    return design.raw, np.linalg.lstsq(design.matrix, predictions - predictions.mean(), rcond=_RANK_TOLERANCE)[0]
