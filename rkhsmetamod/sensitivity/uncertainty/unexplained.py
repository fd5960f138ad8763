"""The share of the simulator's variance that the metamodel may lack altogether, and that may belong to any index.

The cross-validated error is noise plus lack of fit. Only the lack of fit is part of the simulator.
"""

import numpy as np
from scipy import spatial, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import row_ranks
from rkhsmetamod.core.variance_scaling import effective_degrees_of_freedom
from rkhsmetamod.data.repeats import Repeats

_MOST_ROWS = 1500  # whose nearest neighbours are sought; they fix a covariance to a few percent
_WEAK_Q2 = (0.3, 0.8)  # between these, trust passes from none to the model's own account of what is noise
_INERT = 0.02  # the total index that every input is granted when neighbours are sought, in case the fit missed it
_UNRESOLVED = 1.5  # times the neighbours' covariance, since neighbours share only part of a missed effect


def weak_fit_share(positions: Floats, y: Floats, predicted: Floats, known_noise: float = 0.0) -> float:
    """Return the share that a weak fit may lack. It is 0 for a fit whose Q2 is 0.8 or more of what the noise allows.

    A fit that explains little cannot tell noise from effects that it missed. So all of its error counts as missed,
    except for the noise that the user declared or that repeats show. `predicted` comes from cross-validation.
    """
    variance = y.var()
    unexplained = min(1, float(np.mean((y - predicted) ** 2) / variance))
    noise = max(known_noise, _least_pure_error(positions, y))
    lacking = max(0.0, unexplained - noise / variance)
    noiseless_q2 = (1 - unexplained) / (1 - unexplained + lacking + 1e-12)
    distrust = np.interp(noiseless_q2, _WEAK_Q2, [1, 0]) ** 2
    # Errors that sit in a few runs are a glimpse of something whose true size may be far greater. So their variance is
    # taken at the upper end of its 95% interval.
    glimpses = effective_degrees_of_freedom(y - predicted) / 2
    lacking *= distrust * glimpses / stats.chi2.ppf(0.025, glimpses)
    return float(lacking / (lacking + 1 - unexplained + 1e-12))


def _least_pure_error(positions: Floats, y: Floats) -> float:
    """Return the lower 95% bound on the noise variance that repeats give, or 0. Exact copies of a run do not count."""
    repeats = Repeats.of(positions, y)
    n_distinct_runs = row_ranks(np.column_stack([repeats.settings, y])).max() + 1
    degrees_of_freedom = n_distinct_runs - len(repeats)
    if not degrees_of_freedom:
        return 0.0
    return float(repeats.pooled_variance * degrees_of_freedom / stats.chi2.isf(0.05, degrees_of_freedom))


def missed_share(positions: Floats, y: Floats, fitted: Floats, predicted: Floats, totals: Floats) -> float:
    """Return the share that a metamodel with no posterior lacks: the part of its error that is not noise.

    `fitted` is the fit to all the runs, `predicted` comes from cross-validation, and `totals` are the total indices.
    Three things show lack of fit: held-out errors that exceed the residuals, residuals that follow the fit because it
    was shrunk, and errors that resemble their nearest neighbours'.
    """
    residuals = (y - fitted) / y.std()
    errors = (y - predicted) / y.std()
    excess = max(0.0, np.mean(errors**2) - np.mean(residuals**2)) / 2  # the noise lies halfway between the two
    shrinkage = abs(np.mean(residuals * (fitted - fitted.mean()))) / y.std()
    resemblance = _neighbours_covariance(positions.round(9) * (totals + _INERT) ** 0.25, errors)
    return float(min(excess + shrinkage + _UNRESOLVED * resemblance, np.mean(errors**2), 1))


def _neighbours_covariance(points: Floats, errors: Floats) -> float:
    """Return the mean product of a setting's mean error and that of the nearest other one, or 0 if it is negative."""
    points, settings = np.unique(points, axis=0, return_inverse=True)
    means = Repeats(settings.ravel(), errors).means
    if len(points) < 2:
        return 0.0
    asked = np.unique(np.linspace(0, len(points) - 1, _MOST_ROWS).astype(int))
    neighbours = spatial.KDTree(points).query(points[asked], k=2, eps=1)[1][:, 1]
    return max(0.0, float(np.mean(means[asked] * means[neighbours])))
