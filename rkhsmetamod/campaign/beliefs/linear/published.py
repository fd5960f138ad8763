"""KGSpLin and KGSpAM as published: Algorithms 1 and 2 of Li, Liu and Powell."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from rkhsmetamod._arrays import Floats, Indices

from .belief import LinearBelief
from .coefficients import Coefficients, Evidence
from .lasso_evidence import lasso_evidence
from .sparsity_patterns import likeliest_patterns


@dataclass(frozen=True)
class PublishedBelief(LinearBelief, tag="published-belief"):
    """The coefficients learn from the lasso's `estimates`, one after each run, and not from the runs themselves.

    Precisions add, so keeping the sum apart from the prior changes nothing, and lets a default prior follow the data.
    """

    n_patterns: int
    seed: int
    estimates: Evidence = field(default_factory=Evidence.none)

    def told(self, rows: Indices, y: Floats) -> Self:
        after = super().told(rows, y)
        rng = np.random.default_rng([self.seed, len(after.y), 0])
        estimate = lasso_evidence(
            after.lasso, after.settings.design.matrix[after.rows], after.noise, self._coefficients, rng
        )
        return replace(after, estimates=self.estimates + estimate)

    def log_values(self) -> Floats:
        """The knowledge gradient, averaged over the likeliest sparsity patterns."""
        rng = np.random.default_rng([self.seed, len(self.y), 1])
        patterns, log_weights = likeliest_patterns(self.probabilities, self.n_patterns, rng)
        beliefs = (self._coefficients.on(self._candidates, self.settings.design.features_of(p)) for p in patterns)
        return np.logaddexp.reduce([belief.log_values(self.noise) for belief in beliefs] + log_weights[:, None])

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients.given(self.estimates, *self._prior)

    @property
    def _presence(self) -> Floats:
        """Predictions use the groups that the lasso selects now, and those that more likely matter than not."""
        return (self.lasso.selected() | (self.probabilities >= 0.5)).astype(float)
