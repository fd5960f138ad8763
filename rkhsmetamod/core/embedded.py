"""A function of some of the inputs, in standard units, as one of all the inputs, in the user's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._state import Saved
from rkhsmetamod.inputs.canonical_order import CanonicalOrder

from .blind_spots import BlindSpots
from .function import FittedFunction, TermErrors, Terms, UnlistedTerms, split_rows


@dataclass(frozen=True)
class Units(Saved, tag="units"):
    """The output is shift + scale times the inner function's. No rounding may take it beyond `limits`."""

    shift: float
    scale: float
    limits: tuple[float, float] = (-inf, inf)


@dataclass(frozen=True)
class Embedded(FittedFunction, tag="embedded"):
    """`known_terms` are kept, since they are costly, and so that a saved model's indices never move."""

    function: FittedFunction
    frame: CanonicalOrder
    units: Units
    known_terms: Terms
    blind_spots: BlindSpots | None = None
    has_posterior = has_terms = True

    @classmethod
    def of(
        cls, function: FittedFunction, frame: CanonicalOrder, units: Units, blind_spots: BlindSpots | None = None
    ) -> "Embedded":
        terms, groups = function.terms, frame.outer_groups(function.terms.groups)
        order = sorted(range(len(groups)), key=lambda i: (len(groups[i]), groups[i]))
        intercept, variances = units.shift + units.scale * terms.intercept, units.scale**2 * terms.variances[order]
        outer = Terms(
            intercept,
            [groups[i] for i in order],
            variances,
            terms.rest and _outer(terms.rest, frame, units),
            terms.error,
        )
        return cls(function, frame, units, outer, blind_spots)

    @property
    def terms(self) -> Terms:
        return self.known_terms

    def predict(self, positions: Floats) -> Floats:
        values = [self.function.predict(self.frame.inner(chunk)) for chunk in split_rows(positions)]
        return np.clip(self.units.shift + self.units.scale * np.concatenate(values), *self.units.limits)

    def floor_and_ceiling(self) -> tuple[float, float]:
        return self.units.limits

    def variance(self, positions: Floats) -> Floats:
        variances = [
            self.function.variance(self.frame.inner(chunk)) + np.sum(self._unseen(chunk) ** 2, axis=1)
            for chunk in split_rows(positions)
        ]
        return np.asarray(self.units.scale**2 * np.concatenate(variances))

    def covariance(self, positions: Floats) -> Floats:
        unseen = self._unseen(positions)
        return self.units.scale**2 * (self.function.covariance(self.frame.inner(positions)) + unseen @ unseen.T)

    def draws(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        frame, effects = self.frame, [np.zeros((count, len(grid))) for grid in grids]
        draws = self.function.draws(count, [frame.column(a, grids[a]) for a in frame.inputs], rng)
        for a, effect in zip(frame.inputs, draws.effects, strict=True):
            effects[a] = effect
        rest = _outer(draws.rest, frame, Units(0, 1))
        return replace(draws, groups=frame.outer_groups(draws.groups), rest=rest, effects=effects).scaled(
            self.units.scale
        )

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        values = np.zeros((len(positions), len(groups)))
        inner = {i: self.frame.inner_group(g) for i, g in enumerate(groups) if set(g) <= set(self.frame.inputs)}
        values[:, list(inner)] = self.function.term_values(self.frame.inner(positions), list(inner.values()))
        return self.units.scale * values

    def rest_within(self, inputs: Sequence[int]) -> float:
        return self.units.scale**2 * self.function.rest_within(self.frame.inner_group(inputs))

    def _unseen(self, positions: Floats) -> Floats:
        return self.blind_spots.roots(positions) if self.blind_spots else np.zeros((len(positions), 0))


def _outer(rest: UnlistedTerms, frame: CanonicalOrder, units: Units) -> UnlistedTerms:
    totals, shares = np.zeros((2, frame.n_inputs))
    totals[frame.inputs], shares[frame.inputs] = rest.totals, rest.shares
    return UnlistedTerms(rest.variance, totals, shares).times(units.scale**2)
