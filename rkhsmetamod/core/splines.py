"""B-splines of one input: their knots, and the values of their linear combinations."""

import numpy as np
from scipy.interpolate import BSpline

from rkhsmetamod._arrays import Floats


def clamped_knots(breaks: Floats, degree: int) -> Floats:
    """Return the knots of the `len(breaks) + degree - 1` B-splines whose polynomial pieces meet at `breaks`.

    Each end is repeated `degree` more times (clamped), so that the splines are free to take any value there.
    """
    return np.concatenate([breaks[:1].repeat(degree), breaks, breaks[-1:].repeat(degree)])


def spline_values(knots: Floats, coefficients: Floats, values: Floats, name: str) -> Floats:
    """Evaluate splines at the `values` of the input `name`. Beyond the knots, the end pieces extrapolate.

    `coefficients` has the shape (B-splines, splines), and the result has the shape (values, splines).
    """
    degree = len(knots) - len(coefficients) - 1
    if not 0 <= degree < len(coefficients):  # SciPy's fast constructor checks nothing
        raise ValueError(f"the splines of {name} do not match their knots")
    return np.asarray(BSpline.construct_fast(knots, np.ascontiguousarray(coefficients), degree)(values))
