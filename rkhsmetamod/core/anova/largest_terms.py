"""Translate a change in a function's values into changes in the sizes of its largest ANOVA terms.

If a function changes by a little, the standard deviation of each term changes, to first order, by the part of the
change that lies along that term. A least-squares regression on the terms finds those parts.
"""

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction

# Only this many terms are followed. The changes in smaller ones would be lost in the sampling noise.
_MAX_TERMS = 40
# The regression ignores a combination of terms whose singular value is below this share of the largest, since the
# points cannot tell those terms apart.
_SINGULAR_CUTOFF = 1e-3


class LargestTerms:
    """A function's largest terms, at `points` that were drawn from the input laws.

    `groups` names the terms, largest first. `columns` (points, terms) has their values, with mean 0 and variance 1.
    """

    def __init__(self, function: FittedFunction, points: Floats) -> None:
        """Set `groups` to the terms of most variance, and `columns` to their values, with mean 0 and variance 1."""
        largest = np.argsort(-function.terms.variances, kind="stable")[:_MAX_TERMS]
        self.groups = [function.terms.groups[i] for i in largest]
        columns = function.term_values(points, self.groups)
        columns -= columns.mean(axis=0)
        deviations = np.hypot.reduce(columns, axis=0) / np.sqrt(len(points))  # `hypot` cannot overflow in a square
        self.columns = columns / np.maximum(deviations, 1e-300)

    def along(self, changes: Floats) -> Floats:
        """Regress each row of `changes` (rows, points) on the terms. Return the coefficients, as (rows, terms)."""
        centred = changes - changes.mean(axis=1, keepdims=True)
        return np.linalg.lstsq(self.columns, centred.T, rcond=_SINGULAR_CUTOFF)[0].T
