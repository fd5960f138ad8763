"""The intervals of the indices, and the bands of the main effects.

Each source of uncertainty says how far below and above the estimate the truth may lie on its account alone. The
sources are independent, so their margins are combined as a root sum of squares.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction, Terms, UnlistedTerms
from rkhsmetamod.core.posterior import TermErrors
from rkhsmetamod.sensitivity.shares import VarianceShares

# Some indices, such as every input's S1. It gives a row for each function whose shares it is given.
Statistic = Callable[[VarianceShares], Floats]


def main_effect(function: FittedFunction, a: int, grids: Sequence[Floats]) -> Floats:
    """Return input a's main effect at the positions `grids[a]`, without the intercept."""
    positions = np.zeros((len(grids[a]), len(grids)))
    positions[:, a] = grids[a]
    return function.term_values(positions, [(a,)])[:, 0]


class UncertaintySource(ABC):
    """Both methods return two rows of margins: how far below the estimate the truth may be, and how far above."""

    @abstractmethod
    def margins(self, statistic: Statistic, estimate: Floats) -> Floats:
        """Return the margins of the indices that `statistic` computes, whose fitted values are `estimate`."""

    @abstractmethod
    def effect_margins(self, a: int) -> Floats:
        """Return the margins of input a's main effect, at each point of its grid."""


@dataclass(frozen=True)
class Intervals:
    """All the sources of uncertainty of one analysis."""

    sources: Sequence[UncertaintySource]
    unexplained: float = 0.0  # the share of the simulator's variance that the fit may lack, and any index may own
    sampling_error: float = 0.0  # of an index of 0.5, if the terms' variances were found by Monte Carlo

    def around(self, statistic: Statistic, estimate: Floats) -> tuple[Floats, Floats]:
        """Return the lower and upper ends of the indices' intervals. They always hold `estimate`."""
        margins = np.hypot.reduce([source.margins(statistic, estimate) for source in self.sources])
        # Like a proportion's, the sampling error shrinks towards the indices 0 and 1.
        below, above = np.hypot(margins, 2 * self.sampling_error * np.sqrt(np.abs(estimate * (1 - estimate))))
        # At the lower end, none of the unexplained variance belongs to this index. At the upper end, all of it does.
        low, high = (1 - self.unexplained) * np.clip([estimate - below, estimate + above], 0, 1)
        return np.minimum(low, estimate), np.clip(high + self.unexplained, estimate, 1)

    def band(self, a: int, effect: Floats) -> tuple[Floats, Floats]:
        """Return the lower and upper ends of the band around input a's main effect."""
        below, above = np.hypot.reduce([source.effect_margins(a) for source in self.sources])
        return effect - below, effect + above


class SampledErrors(UncertaintySource):
    """Margins from the quantiles over sampled functions, each of which is the fitted one plus one of `errors`."""

    def __init__(self, terms: Terms, errors: TermErrors, level: float) -> None:
        self.shares = VarianceShares(len(errors.effects), _with_errors(terms, errors))
        self.effects = errors.effects
        self.probabilities = [(1 - level) / 2, (1 + level) / 2]

    def margins(self, statistic: Statistic, estimate: Floats) -> Floats:
        return self._margins(statistic(self.shares) - estimate)

    def effect_margins(self, a: int) -> Floats:
        return self._margins(self.effects[a])

    def _margins(self, differences: Floats) -> Floats:
        # Weibull's plotting positions make an interval hold a new sample with the stated probability.
        low, high = np.quantile(differences, self.probabilities, axis=0, method="weibull")
        return np.maximum([-low, high], 0)


def _with_errors(terms: Terms, errors: TermErrors) -> Terms:
    """Return the terms of the fitted function plus each sampled error, with a row of variances for each sample."""
    sampled = set(errors.groups)
    groups = [*errors.groups, *(group for group in terms.groups if group not in sampled)]
    padding = (0, 0), (0, len(groups) - len(sampled))
    fitted_stds = dict(zip(terms.groups, np.sqrt(terms.variances), strict=True))
    stds = np.array([fitted_stds.get(group, 0.0) for group in groups])
    variances = (stds + np.pad(errors.along, padding)) ** 2 + np.pad(errors.across, padding)
    rest = errors.rest
    if terms.rest:
        rest = UnlistedTerms(
            rest.variance + terms.rest.variance, rest.totals + terms.rest.totals, rest.shares + terms.rest.shares
        )
    return Terms(terms.intercept, groups, variances, rest)


class Jackknife(UncertaintySource):
    """For a metamodel with no posterior: the grouped jackknife, from the spread of its refits without each fold."""

    def __init__(self, refits: Sequence[FittedFunction], grids: Sequence[Floats], level: float) -> None:
        """Find each refit's indices, and the factor that turns their spread into a margin at the confidence `level`."""
        self.refits = refits
        self.grids = grids
        self.shares = [VarianceShares(len(grids), refit.terms, refit.rest_within) for refit in refits]
        # The refits share most of their runs, so the standard error is their spread times the root of this number.
        degrees_of_freedom = len(refits) - 1
        self.factors = np.full((2, 1), stats.t.ppf((1 + level) / 2, degrees_of_freedom) * np.sqrt(degrees_of_freedom))

    def margins(self, statistic: Statistic, estimate: Floats) -> Floats:
        return np.asarray(self.factors * np.vstack([statistic(shares) for shares in self.shares]).std(axis=0))

    def effect_margins(self, a: int) -> Floats:
        return np.asarray(self.factors * np.std([main_effect(refit, a, self.grids) for refit in self.refits], axis=0))
