"""A weighted mean of fitted functions, which is as uncertain as they are, and as they disagree."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats

from .function import FittedFunction, TermErrors


@dataclass(frozen=True)
class Mixture(FittedFunction, tag="mixture"):
    """Each part is held within `limits`. Only those that are `reached` are sure: a part beyond another disagrees."""

    weights: Floats
    parts: Sequence[FittedFunction]
    limits: tuple[float, float] = (-inf, inf)
    reached: tuple[float, float] = (-inf, inf)

    def predict(self, positions: Floats) -> Floats:
        return self.weights @ self.values(positions)

    def values(self, positions: Floats) -> Floats:
        """A row for each part."""
        return np.clip([part.predict(positions) for part in self.parts], *self.limits)

    def flattened(self) -> tuple[Floats, list[FittedFunction]]:
        """The weights and the parts, with the mixtures among them opened."""
        opened = [part.flattened() if isinstance(part, Mixture) else (np.ones(1), [part]) for part in self.parts]
        weights = np.concatenate([weight * inner for weight, (inner, _) in zip(self.weights, opened, strict=True)])
        return weights, [part for _, parts in opened for part in parts]

    def gaps(self, positions: Floats) -> Floats:
        """A root of the covariance among the parts, with a row for each."""
        values = np.clip([part.predict(positions) for part in self.parts], *self.reached)
        return np.sqrt(self.weights)[:, None] * (values - self.weights @ np.clip(values, *self.limits))

    def variance(self, positions: Floats) -> Floats:
        return self.weights @ [part.variance(positions) for part in self.parts] + np.sum(self.gaps(positions) ** 2, 0)

    def covariance(self, positions: Floats) -> Floats:
        gaps = self.gaps(positions)
        total = gaps.T @ gaps
        for weight, part in zip(self.weights, self.parts, strict=True):
            total += weight * part.covariance(positions)
        return total

    def draws(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        return self.parts[int(np.argmax(self.weights))].draws(count, grids, rng)
