"""Stacking: the members' weights are those whose weighted mean has the least error in cross-validation.

The weights are non-negative and sum to 1 (Breiman, *Stacked regressions*, 1996). With few runs the best weights are
erratic, so they are averaged over a Bayesian bootstrap of the runs.
"""

import numpy as np
from scipy.optimize import nnls

from rkhsmetamod._arrays import Floats

_RESAMPLES = 40  # enough to fix each weight to a few hundredths
_MOST_ROWS = 5000  # beyond these, resampling no longer moves the weights
_RIDGE = 0.03  # on each weight, in units of its member's squared error: it splits the weight of members that agree
_IN_PROPORTION = 0.7  # the relative error that some member must beat, before relative errors count at all
_MOST_RELATIVE = 1e30  # a larger relative error says no more, and its square could overflow
_LEAST_WEIGHT = 0.04  # a lighter member is not worth the cost of its predictions


def stack(errors: Floats) -> Floats:
    """Return each member's weight, given the held-out errors with a row for each run and a column for each member."""
    n_runs, n_members = errors.shape
    sizes = np.hypot.reduce(errors, axis=0) + 1e-9  # each column is scaled to length 1, for the solver's accuracy
    errors = errors / sizes
    rng = np.random.RandomState(0)
    resamples = _RESAMPLES if n_runs <= _MOST_ROWS else 1
    weights = np.zeros(n_members)
    for _ in range(resamples):
        run_weights = rng.exponential(size=n_runs) if resamples > 1 else 1
        weights += _simplex_least_squares(errors.T * run_weights @ errors, sizes) / resamples
    weights[weights < _LEAST_WEIGHT] = 0
    return np.asarray(weights / weights.sum())


def _simplex_least_squares(gram: Floats, sizes: Floats) -> Floats:
    """Return the weights on the simplex with the least squared error, from the Gram matrix of errors / sizes."""
    count = len(sizes)
    # The constraint on the sum enters as one more row. However lightly that row weighs, the solution has the right
    # direction, so dividing by its sum finishes the job.
    system = np.vstack([np.linalg.cholesky(gram + _RIDGE * np.eye(count)).T, sizes.min() / sizes])
    weights = nnls(system, np.append(np.zeros(count), 1), maxiter=100 * count)[0] / sizes
    return np.asarray(weights / weights.sum())


def with_relative_errors(errors: Floats, magnitudes: Floats) -> Floats:
    """Return the errors, enlarged at runs whose outputs have small `magnitudes`.

    The sum of their squares is then half absolute and half relative error, for the best member. So an output that
    spans decades is also predicted in proportion.
    """
    absolute = np.min(np.hypot.reduce(errors, axis=0)) + 1e-150
    ratios = errors / np.maximum(magnitudes[:, None], np.abs(errors) / _MOST_RELATIVE + 1e-300)
    relative = np.min(np.hypot.reduce(ratios, axis=0)) + 1e-150
    if relative > _IN_PROPORTION * np.sqrt(len(errors)):  # a few small outputs would then decide, for no gain
        return errors
    return np.asarray(np.sign(errors) * np.hypot(errors, ratios * (absolute / relative)))
