"""The wrapper that turns what a method fitted into what the user asked for.

A method fits a standardised output, on the inputs that vary, in their canonical order. `Embedded` offers that fit as
a function of all the inputs, in the user's order and the output's own units. It also adds the uncertainty of the
design's blind spots, which the fit cannot know of.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._state import Saved
from rkhsmetamod.inputs.canonical_order import CanonicalOrder

from .blind_spots import BlindSpots
from .function import FittedFunction, Terms, split_rows
from .posterior import Paths, Posterior, TermErrors, posterior_of, root_covariance, root_paths


@dataclass(frozen=True)
class Units(Saved, tag="units"):
    """The user's output is `shift` + `scale` times the standardised one, clipped to `limits`."""

    shift: float
    scale: float
    limits: tuple[float, float] = (-inf, inf)


@dataclass(frozen=True)
class Embedded(Posterior, tag="embedded"):
    """Offers `function`, which was fitted to standardised data, in the user's order of inputs and in the user's units.

    `frame` maps the user's (outer) columns to the (inner) ones that `function` reads.
    """

    function: FittedFunction
    frame: CanonicalOrder
    units: Units
    known_terms: Terms  # stored, since they are costly, and so that a saved model's indices never move
    blind_spots: BlindSpots | None = None
    has_terms = True

    @classmethod
    def of(
        cls, function: FittedFunction, frame: CanonicalOrder, units: Units, blind_spots: BlindSpots | None = None
    ) -> "Embedded":
        """Wrap a function that has terms. They are listed with main effects first, then pairs, and so on."""
        inner = function.terms
        groups = frame.outer_groups(inner.groups)
        order = sorted(range(len(groups)), key=lambda i: (len(groups[i]), groups[i]))
        terms = Terms(
            units.shift + units.scale * inner.intercept,
            [groups[i] for i in order],
            units.scale**2 * inner.variances[order],
            inner.rest and inner.rest.among(frame.inputs, frame.n_inputs).times(units.scale**2),
            inner.error,
        )
        return cls(function, frame, units, terms, blind_spots)

    def predict(self, positions: Floats) -> Floats:
        values = [self.function.predict(self.frame.inner(chunk)) for chunk in split_rows(positions)]
        return np.clip(self.units.shift + self.units.scale * np.concatenate(values), *self.units.limits)

    def floor_and_ceiling(self) -> tuple[float, float]:
        return self.units.limits

    @property
    def terms(self) -> Terms:
        return self.known_terms

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        """Return the terms' values in the user's units. A term is zero if it involves an input that was not fitted."""
        fitted_inputs = set(self.frame.inputs)
        columns = [i for i, group in enumerate(groups) if set(group) <= fitted_inputs]
        inner_groups = [self.frame.inner_group(groups[i]) for i in columns]
        values = np.zeros((len(positions), len(groups)))
        values[:, columns] = self.function.term_values(self.frame.inner(positions), inner_groups)
        return self.units.scale * values

    def rest_within(self, inputs: Sequence[int]) -> float:
        return self.units.scale**2 * self.function.rest_within(self.frame.inner_group(inputs))

    @property
    def has_posterior(self) -> bool:
        return self.function.has_posterior

    def variance(self, positions: Floats) -> Floats:
        """Return the fit's own error variance plus that of the blind spots, in the user's units."""
        inner = posterior_of(self.function)
        variances = [
            inner.variance(self.frame.inner(chunk)) + np.sum(self._blind_spot_root(chunk) ** 2, axis=1)
            for chunk in split_rows(positions)
        ]
        return np.asarray(self.units.scale**2 * np.concatenate(variances))

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Return the fit's own error covariance plus that of the blind spots, in the user's units."""
        inner_columns = None if columns is None else self.frame.inner(columns)
        fitted = posterior_of(self.function).covariance(self.frame.inner(rows), inner_columns)
        return self.units.scale**2 * (fitted + root_covariance(self._blind_spot_root, rows, columns))

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw errors in the user's units. Each is an error of the fit plus a function that the runs cannot see."""
        fitted = posterior_of(self.function).error_paths(count, rng)
        rank = self.blind_spots.directions.shape[1] if self.blind_spots else 0
        unseen = root_paths(self._blind_spot_root, rank, count, rng)
        return lambda positions: self.units.scale * (fitted(self.frame.inner(positions)) + unseen(positions))

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        """Sample the errors of the fit's ANOVA terms, and convert them to the user's inputs and units.

        An input that was not fitted gets no error. The blind spots are left out, since the indices' intervals allow for
        them separately.
        """
        frame = self.frame
        inner_grids = [frame.column(a, grids[a]) for a in frame.inputs]
        inner = posterior_of(self.function).term_errors(count, inner_grids, rng)
        effects = [np.zeros((count, len(grid))) for grid in grids]
        for a, effect in zip(frame.inputs, inner.effects, strict=True):
            effects[a] = effect
        rest = inner.rest.among(frame.inputs, frame.n_inputs)
        errors = replace(inner, groups=frame.outer_groups(inner.groups), rest=rest, effects=effects)
        return errors.scaled(self.units.scale)

    def _blind_spot_root(self, positions: Floats) -> Floats:
        """Return a root of the blind spots' covariance, in standard units. It has no column if there are none."""
        return self.blind_spots.roots(positions) if self.blind_spots else np.zeros((len(positions), 0))
