"""How much each input matters to some outputs, roughly and quickly, so that added runs can favour those that do.

The campaign's default belief is fitted to each output. An input's total effect is then estimated as Jansen's estimator
does: by the mean squared change of the predictions when that input alone is drawn anew.
"""

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import is_constant
from rkhsmetamod.campaign.beliefs.ensemble.belief import EnsembleBelief
from rkhsmetamod.campaign.beliefs.ensemble.posterior import EnsemblePosterior
from rkhsmetamod.campaign.region import Region

_MOST_OUTPUTS = 3  # each costs an MCMC, so of more outputs only so many principal components are fitted
_N_POINTS = 128  # few, since the weights need only be rough
_EVEN_SHARE = 0.1  # of the weight is spread evenly over all inputs, since the runs so far may have missed an effect


def importance(region: Region, positions: Floats, outputs: Floats, rng: np.random.Generator) -> Floats | None:
    """Return a weight for each input, which sum to 1; or None if the runs say nothing.

    `outputs` has a row for each row of `positions`, with NaN where a run has no result. A weight follows the root of
    the input's total effect, since an effect that is twice as large needs the runs about twice as close.
    """
    has_results = np.isfinite(outputs).all(axis=1)
    if not has_results.any():
        return None
    positions, outputs = positions[has_results], outputs[has_results]
    varies = ~is_constant(outputs.min(axis=0), outputs.max(axis=0))
    if not varies.any():
        return None
    posteriors = [
        EnsembleBelief(region, positions, y, given_noise=None, seed=0, may_warp=False).posterior
        for y in _standardised_components(outputs[:, varies]).T
    ]
    effects = _root_total_effects(region, posteriors, rng)
    if not effects.any():
        return None
    return (1 - _EVEN_SHARE) * effects / effects.sum() + _EVEN_SHARE / len(effects)


def _standardised_components(outputs: Floats) -> Floats:
    """Return the outputs with mean 0 and variance 1; or if there are many, their first principal components."""
    outputs = (outputs - outputs.mean(axis=0)) / np.ptp(outputs, axis=0)  # so that the squares below stay in range
    outputs /= outputs.std(axis=0)
    if outputs.shape[1] <= _MOST_OUTPUTS:
        return outputs
    left_vectors, singular_values, _ = np.linalg.svd(outputs, full_matrices=False)
    return np.asarray((left_vectors * singular_values)[:, :_MOST_OUTPUTS])


def _root_total_effects(region: Region, posteriors: list[EnsemblePosterior], rng: np.random.Generator) -> Floats:
    """Return, for each input, the root mean square change of the predictions when that input alone is drawn anew.

    Each process of each posterior predicts by itself, so an effect counts even if the processes disagree on its sign.
    """
    d = len(region.laws)
    base = region.quantiles(rng.random((_N_POINTS, d)))
    redrawn = region.quantiles(rng.random((_N_POINTS, d)))

    def predictions(positions: Floats) -> Floats:
        """Return each sampled process's mean in its output's units, with a row for each process of each posterior."""
        rows = []
        for posterior in posteriors:
            rows += [posterior.warp.unit * forecast.mean for forecast in posterior.forecasts(positions)]
        return np.array(rows)

    at_base = predictions(base)
    mean_squares = np.empty(d)
    for a in range(d):
        moved = base.copy()
        moved[:, a] = redrawn[:, a]
        mean_squares[a] = np.mean((predictions(moved) - at_base) ** 2)
    return np.sqrt(mean_squares)
