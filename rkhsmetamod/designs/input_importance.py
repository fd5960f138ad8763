"""How much each input matters to some outputs, roughly and quickly."""

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import is_constant
from rkhsmetamod.campaign.beliefs.ensemble.belief import EnsembleBelief
from rkhsmetamod.campaign.beliefs.ensemble.processes import Forecast, SettingFeatures
from rkhsmetamod.campaign.region import Region

_MOST_OUTPUTS = 3  # of more, only so many principal components are fitted
_POINTS = 128
_DOUBT = 0.1  # of the weight is spread over all inputs, since the runs so far may have missed an effect


def importance(region: Region, positions: Floats, outputs: Floats, rng: np.random.Generator) -> Floats | None:
    """Weights that sum to 1, or None if the runs say nothing. Each is the root of an input's total effect: an
    effect that is twice as large needs the runs about twice as close.
    """
    done = np.isfinite(outputs).all(axis=1)
    positions, outputs = positions[done], outputs[done]
    if not done.any() or not (varies := ~is_constant(outputs.min(axis=0), outputs.max(axis=0))).any():
        return None
    outputs = (outputs[:, varies] - outputs[:, varies].mean(axis=0)) / np.ptp(outputs[:, varies], axis=0)
    outputs /= outputs.std(axis=0)
    if outputs.shape[1] > _MOST_OUTPUTS:
        left, sizes, _ = np.linalg.svd(outputs, full_matrices=False)
        outputs = (left * sizes)[:, :_MOST_OUTPUTS]
    d = len(region.laws)
    base, other = (region.under_laws(rng.random((_POINTS, d))) for _ in range(2))
    beliefs = [EnsembleBelief(region, positions, y, None, 0, may_warp=False) for y in outputs.T]

    def values(at: Floats) -> Floats:
        points = SettingFeatures.of(region, at)
        return np.array([b.scale.unit * Forecast(shape, points).mean for b in beliefs for shape in b.conditioned])

    before = values(base)
    effects = np.sqrt([np.mean((values(np.where(np.arange(d) == a, other, base)) - before) ** 2) for a in range(d)])
    return (1 - _DOUBT) * effects / effects.sum() + _DOUBT / d if effects.any() else None
