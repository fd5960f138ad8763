"""The share of the simulator's variance that the metamodel may lack altogether, and that may belong to any index."""

import numpy as np
from scipy import spatial, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import distinct_rows, row_ranks
from rkhsmetamod.core.variance_scaling import effective_degrees_of_freedom
from rkhsmetamod.data.repeats import Repeats

_MOST_ROWS = 1500  # whose neighbours are sought
_WEAK_Q2 = (0.3, 0.8)  # between these, trust passes from none to the model's own account of what is noise
_INERT = 0.02  # the total index that every input is granted when neighbours are sought, in case the fit missed it
_UNRESOLVED = 1.5  # neighbours share only part of a missed effect


def weak_fit_share(positions: Floats, y: Floats, predicted: Floats, known_noise: float = 0.0) -> float:
    """A fit that explains little cannot tell noise from effects that it missed, except where replicates do."""
    variance, places = y.var(), distinct_rows(positions)
    unexplained, counts = min(1, float(np.mean((y - predicted) ** 2) / variance)), np.bincount(places)
    freedom = row_ranks(np.column_stack([places, y])).max() + 1 - len(counts)
    if freedom:  # the least noise that the replicates leave likely
        pure = Repeats(places, y).pooled_variance
        known_noise = max(known_noise, pure * freedom / stats.chi2.isf(0.05, freedom))
    lacking = max(0.0, unexplained - known_noise / variance)
    # Errors that sit in a few runs are a glimpse of something whose true size may be far greater.
    glimpses = effective_degrees_of_freedom(y - predicted) / 2
    lacking *= np.interp(1 - unexplained, _WEAK_Q2, [1, 0]) ** 2 * glimpses / stats.chi2.ppf(0.025, glimpses)
    return float(lacking / (lacking + 1 - unexplained + 1e-12))


def missed_share(positions: Floats, y: Floats, fitted: Floats, predicted: Floats, totals: Floats) -> float:
    """For a metamodel with no posterior: the part of the cross-validated error that is not noise.

    Three things show it: errors that exceed the residuals, residuals that follow the fit because it was shrunk,
    and residuals that resemble their neighbours'.
    """
    residuals, errors = (y - fitted) / y.std(), (y - predicted) / y.std()
    excess = max(0.0, np.mean(errors**2) - np.mean(residuals**2)) / 2  # the truth lies halfway between them
    shrinkage = abs(np.mean(residuals * (fitted - fitted.mean()))) / y.std()
    points, first = np.unique(positions.round(9) * (totals + _INERT) ** 0.25, axis=0, return_index=True)
    asked = np.unique(np.linspace(0, len(points) - 1, _MOST_ROWS).astype(int))
    alike = 0.0
    if len(points) > 1:
        neighbours = spatial.KDTree(points).query(points[asked], k=2, eps=1)[1][:, 1]
        alike = max(0.0, np.mean(errors[first[asked]] * errors[first[neighbours]]))
    return float(min(excess + shrinkage + _UNRESOLVED * alike, np.mean(errors**2), 1))
