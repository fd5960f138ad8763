"""KGSpLin and KGSpAM as published: Algorithms 1 and 2 of Li, Liu and Powell.

They differ from `LinearBelief` in two ways. The coefficients learn from the lasso's estimate after each run, and not
from the runs themselves (the paper's equations 14 and 15). And the knowledge gradient is computed for each of the
likeliest sparsity patterns, and then averaged (equation 12).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from rkhsmetamod._arrays import Floats, Indices

from .belief import LinearBelief
from .coefficients import Coefficients, Evidence
from .lasso_evidence import lasso_evidence
from .sparsity_patterns import likeliest_patterns

# The numbers of this belief's streams of random numbers, which no `RandomStream` has.
_SUBGRADIENT_STREAM = 0
_PATTERN_STREAM = 1


@dataclass(frozen=True)
class PublishedBelief(LinearBelief, tag="published-belief", version=2):
    n_patterns: int  # how many sparsity patterns the values average over
    seed: int
    # All the lasso's estimates so far. Precisions add, so keeping them apart from the prior changes nothing, and lets a
    # default prior follow the data.
    estimates: Evidence = field(default_factory=Evidence.none)

    def told(self, rows: Indices, y: Floats) -> Self:
        """Return the belief after the results `y` at the candidates `rows`.

        Beyond the usual update, it adds the new lasso fit's evidence about the coefficients to `estimates`.
        """
        after = super().told(rows, y)
        rng = np.random.default_rng([self.seed, len(after.y), _SUBGRADIENT_STREAM])
        X = after.model.design.matrix[after.rows]
        estimate = lasso_evidence(after.lasso, X, after.noise, self._coefficients, rng)
        return replace(after, estimates=self.estimates + estimate)

    def log_values(self) -> Floats:
        """Return the logarithm of each candidate's knowledge gradient, averaged over the likeliest patterns."""
        rng = np.random.default_rng([self.seed, len(self.y), _PATTERN_STREAM])
        patterns, log_weights = likeliest_patterns(self.probabilities, self.n_patterns, rng)
        logs = []
        for pattern in patterns:
            predictions = self._coefficients.predictions(self._candidates, self.model.design.features_of(pattern))
            logs.append(predictions.log_values(self.noise))
        return np.logaddexp.reduce(np.array(logs) + log_weights[:, None])

    @cached_property
    def _coefficients(self) -> Coefficients:
        """The coefficients' posterior, should they matter: their prior, conditioned on the lasso's estimates."""
        return Coefficients.given(self.estimates, *self._slab)

    @property
    def _group_weights(self) -> Floats:
        """1 for the groups that the lasso selects now or that more likely matter than not, and 0 for the others."""
        return (self.lasso.selected() | (self.probabilities >= 0.5)).astype(float)
