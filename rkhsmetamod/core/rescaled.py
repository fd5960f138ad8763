"""A function that was fitted on other scales of the inputs, as a function of the usual positions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.inputs.scales import Scales, rescaled_positions

from .function import FittedFunction, Terms
from .posterior import Paths, Posterior, TermErrors, posterior_of


@dataclass(frozen=True)
class Rescaled(Posterior, tag="rescaled"):
    """A `function` that reads its inputs on other `scales`, such as logarithms, offered on the usual positions.

    Each scale is monotone, so the ANOVA terms and their variances stay as they are.
    """

    function: FittedFunction
    scales: Scales

    def predict(self, positions: Floats) -> Floats:
        return self.function.predict(self._inner(positions))

    @property
    def has_terms(self) -> bool:  # type: ignore[override]
        return self.function.has_terms

    @property
    def terms(self) -> Terms:
        return self.function.terms

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        return self.function.term_values(self._inner(positions), groups)

    def rest_within(self, inputs: Sequence[int]) -> float:
        return self.function.rest_within(inputs)

    @property
    def has_posterior(self) -> bool:
        return self.function.has_posterior

    def variance(self, positions: Floats) -> Floats:
        return posterior_of(self.function).variance(self._inner(positions))

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        inner_columns = None if columns is None else self._inner(columns)
        return posterior_of(self.function).covariance(self._inner(rows), inner_columns)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        paths = posterior_of(self.function).error_paths(count, rng)
        return lambda positions: paths(self._inner(positions))

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        inner_grids = [scale(grid) if scale else grid for scale, grid in zip(self.scales, grids, strict=True)]
        return posterior_of(self.function).term_errors(count, inner_grids, rng)

    def _inner(self, positions: Floats) -> Floats:
        return rescaled_positions(positions, self.scales)


def on_usual_positions(function: FittedFunction, scales: Scales) -> FittedFunction:
    """Return `function`, which reads the inputs on `scales`, as a function of the usual positions."""
    return Rescaled(function, scales) if any(scales) else function
