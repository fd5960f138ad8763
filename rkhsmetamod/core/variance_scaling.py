"""Sizes error bars by the errors of cross-validation."""

from itertools import product

import numpy as np

from rkhsmetamod._arrays import Floats

_FACTORS = 2.0 ** np.arange(-10, 6.1, 0.5)
_PRIOR_SPREAD = 1.2  # of each factor's logarithm. It decides where noise hides the function's own error
_FREEDOM = 4  # Student's, since simulators' errors have long tails
_NOISE_SLACKS = (1.0, 1.2, 1.45)  # such a law takes normal noise for up to 1.45 times its variance
_MOST_ROWS = 1000


def variance_factors(errors: Floats, parts: Floats, noises: Floats | float, expected: Floats | float = 1.0) -> Floats:
    """Factors on the rows of `parts`, whose sum, with `noises`, is to be the variance of `errors`.

    Their ratio is the most probable one. Their size then grows until 95% bands would have held 95% of the errors.
    """
    rows = slice(None, None, len(errors) // _MOST_ROWS + 1)
    squares, parts, noises = errors[rows] ** 2, parts[:, rows], np.broadcast_to(noises, len(errors))[rows] + 1e-20
    grid = np.array(list(product(_FACTORS, repeat=len(parts))))
    costs = np.min([_cost(squares, expected * grid @ parts + slack * noises) for slack in _NOISE_SLACKS], axis=0)
    factors = expected * grid[np.argmin(costs + np.sum(np.log(grid) ** 2, axis=1) / _PRIOR_SPREAD**2)]
    noises = noises * (1 + 4 / len(squares) ** 0.5)  # so often does noise alone exceed its own band by chance
    needed = np.quantile((squares / 1.96**2 - noises) / (factors @ parts + 1e-20), 0.95, method="higher")
    return np.asarray(factors * np.clip(needed, 1, 4))


def _cost(squares: Floats, variances: Floats) -> Floats:
    return np.asarray(
        np.sum(np.log(variances) + (_FREEDOM + 1) * np.log1p(squares / variances / (_FREEDOM - 2)), axis=1)
    )


def effective_degrees_of_freedom(errors: Floats) -> float:
    """The degrees of freedom of their mean square (Satterthwaite's). A few large errors leave few, but at least 2."""
    squares = (errors / (np.abs(errors).max() or 1)) ** 2 + 1e-30
    return float(2 * squares.sum() ** 2 / (squares @ squares))
