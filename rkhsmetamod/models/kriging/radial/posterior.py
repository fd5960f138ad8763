"""A Gaussian process on learnt coordinates: the scaled inputs, and sums of cubics in them, along which ridges run."""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.radial import radial_sums
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import threads
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.inputs.coordinates import Coordinates


def cubics(values: Floats) -> Floats:
    """Legendre's three, for a uniform coordinate of variance 1. Beyond its range only the first goes on."""
    inside = np.clip(values, -(3**0.5), 3**0.5)
    return np.vstack([values, (inside**2 - 1) * 1.25**0.5, inside * (inside**2 - 1.8) * (175 / 108) ** 0.5])


@dataclass(frozen=True)
class Warp(Saved, tag="warp"):
    coordinates: Coordinates
    rates: Floats
    ridges: Floats

    def values(self, positions: Floats) -> Floats:
        """A row for each learnt coordinate."""
        plain = self.coordinates.values(positions)
        return np.vstack([self.rates[:, None] * plain, self.ridges @ cubics(plain)])


@dataclass(frozen=True)
class RadialKriging(FittedFunction, tag="radial-kriged"):
    warp: Warp
    centres: Floats
    intercept: float
    weights: Floats
    noise: float

    def predict(self, positions: Floats) -> Floats:
        points = np.ascontiguousarray(self.warp.values(positions).T)
        return self.intercept + radial_sums(points, self.centres, self.weights, threads())
