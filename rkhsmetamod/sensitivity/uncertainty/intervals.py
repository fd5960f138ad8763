"""How far the indices and the main effects may be from the simulator's. Each source of doubt gives its margins."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction, Terms, UnlistedTerms
from rkhsmetamod.core.posterior import TermErrors
from rkhsmetamod.sensitivity.shares import VarianceShares

Statistic = Callable[[VarianceShares], Floats]


def main_effect(function: FittedFunction, a: int, grids: Sequence[Floats]) -> Floats:
    """On input a's grid, without the intercept."""
    positions = np.zeros((len(grids[a]), len(grids)))
    positions[:, a] = grids[a]
    return function.term_values(positions, [(a,)])[:, 0]


class UncertaintySource(ABC):
    """Both methods give two rows: how far below the estimate the truth may be, and how far above."""

    @abstractmethod
    def margins(self, statistic: Statistic, estimate: Floats) -> Floats: ...

    @abstractmethod
    def effect_margins(self, a: int) -> Floats: ...


@dataclass(frozen=True)
class Intervals:
    """Independent doubts add in squares. Beside them, the share `unexplained` of the variance may be anyone's."""

    doubts: Sequence[UncertaintySource]
    unexplained: float = 0.0
    sampling_error: float = 0.0

    def around(self, statistic: Statistic, estimate: Floats) -> tuple[Floats, Floats]:
        below, above = np.hypot.reduce([doubt.margins(statistic, estimate) for doubt in self.doubts])
        below, above = np.hypot([below, above], 2 * self.sampling_error * np.sqrt(np.abs(estimate * (1 - estimate))))
        low, high = (1 - self.unexplained) * np.clip([estimate - below, estimate + above], 0, 1)
        return np.minimum(low, estimate), np.clip(high + self.unexplained, estimate, 1)

    def band(self, a: int, effect: Floats) -> tuple[Floats, Floats]:
        below, above = np.hypot.reduce([doubt.effect_margins(a) for doubt in self.doubts])
        return effect - below, effect + above


class SampledErrors(UncertaintySource):
    """Quantiles over functions that differ from the fitted one as `draws` say."""

    def __init__(self, terms: Terms, draws: TermErrors, level: float) -> None:
        sizes, drawn = dict(zip(terms.groups, np.sqrt(terms.variances), strict=True)), set(draws.groups)
        groups = [*draws.groups, *(group for group in terms.groups if group not in drawn)]
        along, across = (np.pad(part, ((0, 0), (0, len(groups) - len(drawn)))) for part in (draws.along, draws.across))
        variances, rest = (np.array([sizes.get(group, 0.0) for group in groups]) + along) ** 2 + across, draws.rest
        if terms.rest:
            rest = UnlistedTerms(
                rest.variance + terms.rest.variance, rest.totals + terms.rest.totals, rest.shares + terms.rest.shares
            )
        self.shares = VarianceShares(len(draws.effects), Terms(terms.intercept, groups, variances, rest))
        self.effects, self.levels = draws.effects, [(1 - level) / 2, (1 + level) / 2]

    def margins(self, statistic: Statistic, estimate: Floats) -> Floats:
        return self._margins(statistic(self.shares) - estimate)

    def effect_margins(self, a: int) -> Floats:
        return self._margins(self.effects[a])

    def _margins(self, differences: Floats) -> Floats:
        return np.maximum(np.quantile(differences, self.levels, axis=0, method="weibull") * [[-1], [1]], 0)


class Jackknife(UncertaintySource):
    """For a metamodel with no posterior: the spread of its refits without each fold."""

    def __init__(self, refits: Sequence[FittedFunction], grids: Sequence[Floats], level: float) -> None:
        self.refits, self.grids = refits, grids
        self.shares = [VarianceShares(len(grids), refit.terms, refit.rest_within) for refit in refits]
        self.factors = np.full((2, 1), stats.t.ppf((1 + level) / 2, len(refits) - 1) * np.sqrt(len(refits) - 1))

    def margins(self, statistic: Statistic, estimate: Floats) -> Floats:
        return np.asarray(self.factors * np.vstack([statistic(shares) for shares in self.shares]).std(axis=0))

    def effect_margins(self, a: int) -> Floats:
        return np.asarray(self.factors * np.std([main_effect(refit, a, self.grids) for refit in self.refits], axis=0))
