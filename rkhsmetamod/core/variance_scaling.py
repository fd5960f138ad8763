"""Scale a model's error bars to the errors that it made in cross-validation.

A Gaussian process's variance is right only if its prior is. So the variance is multiplied by a factor, which is fitted
to the held-out errors by maximum a posteriori estimation under Student's law, and then raised if the 95% bands would
still have held too few of them.
"""

from itertools import product

import numpy as np

from rkhsmetamod._arrays import Floats

_FACTORS = 2.0 ** np.arange(-10, 6.1, 0.5)  # the grid that is searched; a finer one would not move a band visibly
_PRIOR_SPREAD = 1.2  # of each factor's logarithm. The prior decides where noise hides the function's own error
_STUDENT_DEGREES = 4  # simulators' errors have long tails, and under a normal law the largest would decide alone
_NOISE_SLACKS = (1.0, 1.2, 1.45)  # that law mistakes normal noise for up to 1.45 times its variance
_MOST_ROWS = 1000  # more errors would cost time, and hardly move the factors
_NOISE_ALLOWANCE = 4  # over the root of the number of errors: the share by which noise may seem larger by chance
_MOST_WIDENING = 4  # times the variance, so that a few wild errors cannot blow up every band
_TINY = 1e-20  # keeps a variance of zero out of divisions and logarithms


def variance_factors(
    errors: Floats, components: Floats, noises: Floats | float, expected: Floats | float = 1.0
) -> Floats:
    """Return a factor for each row of `components`, such that factors @ components + noises is the errors' variance.

    `components` has a column for each error. `expected` is the centre of the factors' prior. The output should have
    a variance of about 1.
    """
    rows = slice(None, None, len(errors) // _MOST_ROWS + 1)
    squares = errors[rows] ** 2
    components = components[:, rows]
    noises = np.broadcast_to(noises, len(errors))[rows] + _TINY

    grid = np.array(list(product(_FACTORS, repeat=len(components))))
    by_slack = [_student_deviance(squares, expected * grid @ components + slack * noises) for slack in _NOISE_SLACKS]
    prior_deviance = np.sum(np.log(grid) ** 2, axis=1) / _PRIOR_SPREAD**2
    factors = expected * grid[np.argmin(np.min(by_slack, axis=0) + prior_deviance)]

    # Each error needs some widening to fall within its 95% band. Take the widening that serves 95% of them.
    noises = noises * (1 + _NOISE_ALLOWANCE / len(squares) ** 0.5)
    widenings = (squares / 1.96**2 - noises) / (factors @ components + _TINY)
    return np.asarray(factors * np.clip(np.quantile(widenings, 0.95, method="higher"), 1, _MOST_WIDENING))


def _student_deviance(squares: Floats, variances: Floats) -> Floats:
    """Return minus twice the log likelihood of the errors, up to a constant, for each row of `variances`."""
    misfits = (_STUDENT_DEGREES + 1) * np.log1p(squares / variances / (_STUDENT_DEGREES - 2))
    return np.asarray(np.sum(np.log(variances) + misfits, axis=1))


def effective_degrees_of_freedom(errors: Floats) -> float:
    """Return the degrees of freedom with which the errors fix their own mean square (Satterthwaite's approximation).

    If a few large errors make up the mean square, there are few, but always at least 2.
    """
    squares = (errors / (np.abs(errors).max() or 1)) ** 2 + 1e-30
    return float(2 * squares.sum() ** 2 / (squares @ squares))
