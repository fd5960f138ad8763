"""Find a polynomial of low degree that passes exactly through the runs.

Many simulators are polynomials. With a few runs more than such a polynomial has terms, the runs prove it. Yet every
fold of cross-validation has too few runs to find it, so the blend would never know. A perfect fit with runs to spare
is no accident, and needs no cross-validation.
"""

from math import comb, log

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.models.kriging.observations import Observations

_MOST_RUNS = 150  # with more, the folds have enough runs to find a sparse polynomial themselves
_DEGREES = (1, 2, 3)  # simplest first. Higher degrees would multiply the candidates, and so the chance fits
_MOST_CANDIDATES = 600  # all the quadratic terms of 33 inputs; the search then takes a few milliseconds
_EXACT = 1e-10  # of the variance. Outputs that were rounded to six digits leave less
_CHANCE = 1e-4  # that noise would have fitted as well, on any of the sets of terms that could have been chosen
_LEAST_VALUES = 6  # of a continuous input. On fewer, any smooth effect is a cubic, or nearly
_NEW = 1e-12  # a candidate that keeps less of its squared length, beside the chosen terms, adds nothing to them


def exact_polynomial(runs: Observations) -> Trend | None:
    """Return the terms of a polynomial that leaves no residual, or None. No two runs may have the same setting."""
    for measure, column in zip(runs.axes.measures, runs.positions.T, strict=True):
        if len(np.unique(column.round(9))) < min(_LEAST_VALUES, len(measure.nodes)):
            return None
    bases = runs.bases()
    n_linear = sum(np.count_nonzero(basis.degrees == 1) for basis in bases)  # a categorical input has several
    for degree in _DEGREES:
        if len(runs) > _MOST_RUNS or comb(n_linear + degree, degree) > _MOST_CANDIDATES:
            return None
        candidates = Trend.full(bases, degree)
        columns = candidates.values(runs.positions)
        chosen = _forward_selection(columns, runs.y)
        if chosen:
            coefficients = np.linalg.lstsq(columns[:, chosen], runs.y, rcond=None)[0]
            needed = coefficients**2 > _EXACT * runs.y.var() / len(chosen)  # early choices may have become needless
            needed[0] = True
            return candidates[np.array(chosen)[needed]]
    return None


def _forward_selection(columns: Floats, y: Floats) -> list[int] | None:
    """Return the columns that fit y exactly, or None. Column 0 is the constant, and is chosen first.

    Each step adds the column that lowers the residuals most (orthogonal least squares).
    """
    n, n_candidates = columns.shape
    remainders = columns - columns.mean(axis=0)  # each column, less its projection on the chosen ones
    residuals = y - y.mean()
    total = residuals @ residuals
    left = 1.0  # the share of the variance in the residuals
    chosen = [0]
    while len(chosen) < n - 1:
        lengths = np.sum(remainders**2, axis=0)
        gains = (residuals @ remainders) ** 2 / np.where(lengths > _NEW * n, lengths, np.inf)
        if not gains.any():
            return None
        chosen.append(int(np.argmax(gains)))
        direction = remainders[:, chosen[-1]] / np.sqrt(lengths[chosen[-1]])
        residuals = residuals - direction * (direction @ residuals)
        remainders = remainders - np.outer(direction, direction @ remainders)
        left_before, left = left, max(residuals @ residuals / total, np.finfo(float).eps ** 2)
        if left < _EXACT:
            # A true polynomial's residuals collapse at its last term, where a smooth function's only dwindle.
            log_chance = log(comb(n_candidates, len(chosen))) + (n - len(chosen)) / 2 * log(left / left_before)
            return chosen if log_chance < log(_CHANCE) else None
    return None
