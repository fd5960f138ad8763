"""How changes in a function's values change the sizes of its terms."""

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction

_TERMS = 40  # the largest: the others' changes are lost in the sampling


class LargestTerms:
    """Their values at points drawn from the laws, each scaled to variance 1."""

    def __init__(self, function: FittedFunction, points: Floats) -> None:
        self.groups = [function.terms.groups[i] for i in np.argsort(-function.terms.variances, kind="stable")[:_TERMS]]
        columns = function.term_values(points, self.groups)
        columns -= columns.mean(axis=0)
        self.columns = columns / np.maximum(np.hypot.reduce(columns, axis=0) / np.sqrt(len(points)), 1e-300)

    def along(self, changes: Floats) -> Floats:
        """Each row of `changes`, regressed on the terms."""
        return np.linalg.lstsq(self.columns, (changes - changes.mean(axis=1, keepdims=True)).T, rcond=1e-3)[0].T
