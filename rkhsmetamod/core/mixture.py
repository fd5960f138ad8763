"""A weighted mean of fitted functions.

Its posterior is the normal law with the mean and covariance of the parts' mixture. By the law of total covariance,
that is the weighted mean of the parts' own covariances, plus the covariance among the parts' predictions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats

from .function import FittedFunction
from .posterior import Paths, Posterior, TermErrors, posterior_of, root_covariance, root_paths


@dataclass(frozen=True)
class Mixture(Posterior, tag="mixture"):
    """The weighted mean of the fitted functions `parts`.

    `weights` sum to 1, and each part's predictions are clipped to `limits` before they are averaged.
    """

    weights: Floats
    parts: Sequence[FittedFunction]
    limits: tuple[float, float] = (-inf, inf)
    # The limits that runs actually sit on. Any other limit is a guess, so a part that crosses it still disagrees.
    reached: tuple[float, float] = (-inf, inf)

    def predict(self, positions: Floats) -> Floats:
        return self.weights @ self.values(positions)

    def values(self, positions: Floats) -> Floats:
        """Return the parts' clipped predictions, with a row for each part."""
        return np.clip([part.predict(positions) for part in self.parts], *self.limits)

    def disagreement(self, positions: Floats) -> Floats:
        """Return R, of shape (positions, parts), such that R R' is the covariance among the parts' predictions.

        A column is one part's departure from the mean, times the square root of its weight.
        """
        values = np.clip([part.predict(positions) for part in self.parts], *self.reached)
        mean = self.weights @ np.clip(values, *self.limits)
        return np.asarray((values - mean).T * np.sqrt(self.weights))

    @property
    def has_posterior(self) -> bool:
        return all(part.has_posterior for part in self.parts)

    def variance(self, positions: Floats) -> Floats:
        """Return the weighted mean of the parts' own variances, plus the variance among their predictions."""
        within = self.weights @ [posterior_of(part).variance(positions) for part in self.parts]
        return within + np.sum(self.disagreement(positions) ** 2, axis=1)

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Return the weighted mean of the parts' own covariances, plus the covariance among their predictions."""
        total = root_covariance(self.disagreement, rows, columns)
        for weight, part in zip(self.weights, self.parts, strict=True):
            total += weight * posterior_of(part).covariance(rows, columns)
        return total

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw `count` error functions that have the mixture's covariance.

        Each is a random combination of the parts' departures from the mean, plus an error of each part.
        """
        disagreement_paths = root_paths(self.disagreement, len(self.parts), count, rng)
        paths_of_parts = [posterior_of(part).error_paths(count, rng) for part in self.parts]

        def errors(positions: Floats) -> Floats:
            """Return the drawn errors, with a row for each position and a column for each path."""
            total = disagreement_paths(positions)
            for weight, paths in zip(self.weights, paths_of_parts, strict=True):
                total += np.sqrt(weight) * paths(positions)  # which adds weight times that part's covariance
            return total

        return errors

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        """Sample the errors of the ANOVA terms from the part with the most weight, which stands for all the parts."""
        return posterior_of(self.parts[int(np.argmax(self.weights))]).term_errors(count, grids, rng)
