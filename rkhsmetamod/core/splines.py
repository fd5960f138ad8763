"""B-splines of one input."""

import numpy as np
from scipy.interpolate import BSpline

from rkhsmetamod._arrays import Floats


def clamped_knots(breaks: Floats, degree: int) -> Floats:
    """The knots of the `len(breaks) + degree - 1` B-splines whose polynomial pieces meet at `breaks`."""
    return np.concatenate([breaks[:1].repeat(degree), breaks, breaks[-1:].repeat(degree)])


def spline_values(knots: Floats, coefficients: Floats, values: Floats, name: str) -> Floats:
    """A column for each column of `coefficients`, which has a row for each B-spline. The end pieces extrapolate."""
    degree = len(knots) - len(coefficients) - 1
    if not 0 <= degree < len(coefficients):  # the fast constructor checks nothing
        raise ValueError(f"the splines of {name} do not match their knots")
    return np.asarray(BSpline.construct_fast(knots, np.ascontiguousarray(coefficients), degree)(values))
