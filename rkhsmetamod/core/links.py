"""Monotone changes of the output's scale, and functions that are fitted behind one."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved

from .function import FittedFunction


@dataclass(frozen=True)
class Link(Saved, tag="link"):
    """With t the distance of y from `anchor`, on the side `sign`: t ** power, log t if the power is 0, or the log-odds
    of t / width if that is finite. The result is less `centre`, and over `scale`.
    """

    anchor: float = 0.0
    sign: float = 1.0
    power: float = 1.0
    width: float = inf
    centre: float = 0.0
    scale: float = 1.0

    @property
    def is_identity(self) -> bool:
        return self.power == 1

    @property
    def description(self) -> str:
        if self.is_identity:
            return ""
        name = "log-odds" if self.width < inf else {0: "log", 0.5: "square-root"}.get(self.power, "power")
        return f", fitted on a {name} scale" + ("" if self.sign > 0 else " that stretches the top")

    def standardised(self, y: Floats) -> "Link":
        values = replace(self, centre=0.0, scale=1.0).latent(y)
        return replace(self, centre=float(values.mean()), scale=float(values.std()) or 1.0)

    def latent(self, y: Floats) -> Floats:
        t = self.sign * (y - self.anchor)
        values = special.logit(t / self.width) if self.width < inf else t**self.power if self.power else np.log(t)
        return np.asarray((self.sign * values - self.centre) / self.scale)

    def output(self, latent: Floats) -> Floats:
        values = self.sign * (self.centre + self.scale * latent)
        if self.width < inf:
            values = self.width * special.expit(values)
        elif self.power != 1:
            values = np.maximum(values, 0) ** (1 / self.power) if self.power else np.exp(np.minimum(values, 50))
        return np.asarray(self.anchor + self.sign * values)

    def slopes(self, y: Floats) -> Floats:
        """Of the latent value in y."""
        t = self.sign * (y - self.anchor)
        return np.asarray((self.power or 1) * t ** (self.power - 1) / (1 - t / self.width) / self.scale)


@dataclass(frozen=True)
class Linked(FittedFunction, tag="linked"):
    """The mean output, where the latent value is `function` plus normal `noise`. It stays within `limits`."""

    function: FittedFunction
    link: Link
    noise: float
    limits: tuple[float, float]

    def predict(self, positions: Floats) -> Floats:
        return np.clip(self._ends(self.function.predict(positions), np.sqrt(self.noise)).mean(axis=0), *self.limits)

    def variance(self, positions: Floats) -> Floats:
        return self.spread(self.function.predict(positions), np.sqrt(self.function.variance(positions))) ** 2

    def covariance(self, positions: Floats) -> Floats:
        latent = self.function.covariance(positions)
        deviations = np.sqrt(np.maximum(latent.diagonal(), 1e-300))
        slopes = self.spread(self.function.predict(positions), deviations) / deviations
        return np.asarray(slopes[:, None] * latent * slopes)

    def spread(self, latent: Floats, deviations: Floats | float) -> Floats:
        """The output's standard deviation: a quarter of its range, as the latent value moves two each way."""
        low, high = np.clip(self._ends(latent, 2 * deviations), *self.limits)
        return np.asarray((high - low) / 4)

    def _ends(self, latent: Floats, deviations: Floats | float) -> Floats:
        return np.array([self.link.output(latent + side * deviations) for side in (-1, 1)])
