"""A function of many inputs that was fitted after screening: a model of the kept inputs, plus polynomials in the rest.

`screening.py` chooses the kept inputs and fits the polynomials. The errors of the two parts are taken as independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.core.posterior import Paths, Posterior, TermErrors, posterior_of, root_covariance, root_paths


@dataclass(frozen=True)
class Screened(Posterior, tag="screened", version=2):
    """The sum of `function`, which reads only the kept `inputs`, and `trend`, which reads any."""

    function: FittedFunction
    inputs: list[int]
    trend: Trend  # the products of polynomials that involve an input which was not kept. It has no constant
    coefficients: Floats  # one for each of those products
    coefficient_variance: float  # of each coefficient's error. The products have variance 1, so it is the same for all

    def predict(self, positions: Floats) -> Floats:
        return self.function.predict(positions[:, self.inputs]) + self.trend.products(positions) @ self.coefficients

    @property
    def has_posterior(self) -> bool:
        return self.function.has_posterior

    def variance(self, positions: Floats) -> Floats:
        return posterior_of(self.function).variance(positions[:, self.inputs]) + self._trend_variance

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        kept_columns = None if columns is None else columns[:, self.inputs]
        covariance = posterior_of(self.function).covariance(rows[:, self.inputs], kept_columns)
        return covariance + root_covariance(self._trend_root, rows, columns)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        function_errors = posterior_of(self.function).error_paths(count, rng)
        trend_errors = root_paths(self._trend_root, len(self.coefficients), count, rng)
        return lambda positions: function_errors(positions[:, self.inputs]) + trend_errors(positions)

    @property
    def _trend_variance(self) -> float:
        """The variance of the polynomials' error, averaged under the input laws. It stands for that at every point."""
        return self.coefficient_variance * len(self.coefficients)

    def _trend_root(self, positions: Floats) -> Floats:
        """Return a root of the covariance of the polynomials' error, scaled to the same variance at every point."""
        columns = self.trend.products(positions)
        squares = np.maximum(np.sum(columns**2, axis=1, keepdims=True), 1e-300)
        return np.asarray(columns * np.sqrt(self._trend_variance / squares))

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        """Sample the errors of the kept inputs' terms from `function`, and add a main effect for every other input.

        Whether or not such an input has a polynomial, its main effect is given the error of one coefficient.
        """
        n_inputs = len(grids)
        kept = posterior_of(self.function).term_errors(count, [grids[a] for a in self.inputs], rng)
        dropped = [a for a in range(n_inputs) if a not in self.inputs]
        dropped_errors = np.sqrt(self.coefficient_variance) * rng.standard_normal((count, len(dropped)))

        kept_groups = [tuple(self.inputs[i] for i in group) for group in kept.groups]
        effects = dict(zip(self.inputs, kept.effects, strict=True))
        for a, errors in zip(dropped, dropped_errors.T, strict=True):
            effects[a] = np.outer(errors, np.ones(len(grids[a])))
        return TermErrors(
            groups=kept_groups + [(a,) for a in dropped],
            along=np.hstack([kept.along, dropped_errors]),
            across=np.pad(kept.across, ((0, 0), (0, len(dropped)))),
            rest=kept.rest.among(self.inputs, n_inputs),
            effects=[effects[a] for a in range(n_inputs)],
        )
