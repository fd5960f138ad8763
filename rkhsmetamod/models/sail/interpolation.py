"""Read a sail model at penalties that are not on its path, by linear interpolation in lambda.

This is what the argument `s` does in the R packages sail and glmnet. The intercept, beta, theta and tau are each
interpolated between the two nearest lambdas. The prediction is linear in those, so it is interpolated in the same way.
"""

from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some, warn

# A penalty that is beyond an end of the path by less than this fraction counts as that end. It may have been copied
# from a printed table, which shows about six digits.
_END_TOL = 1e-5


def read_penalties(lambdas: Any) -> Floats:
    """Return the user's penalty, or list of penalties, as a vector in the order given."""
    message = f"lambdas must be a number that is zero or positive, or a list of them; got {lambdas!r:.200}"
    penalties = np.atleast_1d(lambdas)
    if penalties.dtype.kind not in "iuf" or penalties.ndim != 1 or not len(penalties) or not (penalties >= 0).all():
        raise ValueError(message)
    return penalties.astype(float)


def interpolation_weights(path_lambdas: Floats, lambda_max: float, penalties: Floats) -> Floats:
    """Return the weight of each fit on the path at each penalty, in an array of shape (penalties, fits).

    `path_lambdas` is in descending order. Beyond an end of the path, the fit at that end is used. That is exact above
    `lambda_max`, where the model no longer changes. Anywhere else it is another model than was asked for, so it warns.
    """
    largest = path_lambdas[0]
    least = path_lambdas[-1]
    is_below = (penalties < least * (1 - _END_TOL)) & (lambda_max > 0)
    is_above = (penalties > largest * (1 + _END_TOL)) & (largest < lambda_max)
    outside = penalties[is_below | is_above]
    if len(outside):
        warn(
            f"lambda = {some(f'{penalty:.6g}' for penalty in outside)} is outside the path, which runs from "
            f"{largest:.6g} down to {least:.6g}, so the nearest end is used. Fit again with lambdas that cover it."
        )
    indicators = np.eye(len(path_lambdas))
    return np.column_stack([np.interp(penalties, path_lambdas[::-1], indicator[::-1]) for indicator in indicators])
