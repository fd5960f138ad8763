"""Link functions: monotone changes of the output's scale, such as its logarithm, on which it is easier to fit.

A model is fitted to the *latent* values link(y), and its predictions are taken back to the output's own scale. With a
Gaussian process, this is trans-Gaussian kriging, or a warped Gaussian process.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved

from .function import FittedFunction
from .posterior import Paths, Posterior, posterior_of

_LARGEST_EXPONENT = 50  # a wild extrapolation is then large, but its square is still finite
_LEAST_VARIANCE = 1e-300  # so that a slope is never 0 / 0


@dataclass(frozen=True)
class Link(Saved, tag="link"):
    """A rising map from outputs to latent values. Let t = sign (y - anchor), the distance of y from a bound.

    The link takes t to t^power; to log t if the power is 0; or to the log-odds of t / width if the width is finite. The
    latent value is sign times that, less `centre`, over `scale`. So it always rises with y.
    """

    anchor: float = 0.0
    sign: float = 1.0
    power: float = 1.0
    width: float = inf
    centre: float = 0.0
    scale: float = 1.0
    # If the anchor is only a device, and not a real bound such as 0, these are the least and the largest run's output.
    # Between a run and a false bound, `output` goes on as a straight line, and so does not saturate at that bound.
    observed: tuple[float, float] | None = None

    @property
    def is_identity(self) -> bool:
        """Whether it does no more than standardise."""
        return self.power == 1

    @property
    def is_natural_logarithm(self) -> bool:
        """Whether it is the logarithm of the user's own values, which turns a power law into a plane."""
        return self.observed is None and self.power == 0 and self.width == inf

    @property
    def description(self) -> str:
        """The words that follow a model's name in a summary."""
        if self.is_identity:
            return ""
        name = "log-odds" if self.width < inf else {0: "log", 0.5: "square-root"}.get(self.power, "power")
        return f", fitted on a {name} scale" + ("" if self.sign > 0 else " that stretches the top")

    def standardised(self, y: Floats) -> "Link":
        """Return the same link, shifted and scaled to give these outputs latent values of mean 0 and variance 1."""
        values = replace(self, centre=0.0, scale=1.0).latent(y)
        return replace(self, centre=float(values.mean()), scale=float(values.std()) or 1.0)

    def latent(self, y: Floats) -> Floats:
        """Return the latent values of the outputs `y`: their log-odds, power or logarithm, standardised."""
        distances = self.sign * (y - self.anchor)
        if self.width < inf:
            values = special.logit(distances / self.width)
        elif self.power:
            values = distances**self.power
        else:
            values = np.log(distances)
        return np.asarray((self.sign * values - self.centre) / self.scale)

    def output(self, latent: Floats) -> Floats:
        """Return the outputs that have these latent values: the inverse of `latent`.

        If the link's bound is not a real one, the inverse goes on as a straight line beyond the `observed` outputs.
        """
        if self.observed is None:
            return self._inverse(latent)
        ends = np.array(self.observed)
        (lowest, highest), (low_slope, high_slope) = self.latent(ends), self.slopes(ends)
        if self.width == inf:  # a logarithm has a bound on one side only
            lowest, highest = (lowest, inf) if self.sign > 0 else (-inf, highest)
        inside = np.clip(latent, lowest, highest)
        return np.asarray(self._inverse(inside) + (latent - inside) / np.where(latent < inside, low_slope, high_slope))

    def _inverse(self, latent: Floats) -> Floats:
        """Return the outputs that have these latent values, with no straight continuation beyond the runs.

        An exponent is capped so that it cannot overflow, and a value beyond the reach of a power gives the anchor.
        """
        values = self.sign * (self.centre + self.scale * latent)
        if self.width < inf:
            values = self.width * special.expit(values)
        elif not self.power:
            values = np.exp(np.minimum(values, _LARGEST_EXPONENT))
        elif self.power != 1:
            values = np.maximum(values, 0) ** (1 / self.power)
        return np.asarray(self.anchor + self.sign * values)

    def slopes(self, y: Floats) -> Floats:
        """Return the derivative of the latent value in y, which converts likelihoods and noise between the scales."""
        distances = self.sign * (y - self.anchor)
        slopes = (self.power or 1) * distances ** (self.power - 1) / (1 - distances / self.width)
        return np.asarray(slopes / self.scale)


@dataclass(frozen=True)
class Linked(Posterior, tag="linked"):
    """The mean output, where the latent value is `function` plus normal noise of the variance `noise`.

    Its error is the latent error, multiplied at each point by the slope of the inverse link. That slope is a secant
    over the latent 95% band, since a tangent would give no uncertainty at all where the prediction lies on a limit.
    """

    function: FittedFunction
    link: Link
    noise: float
    limits: tuple[float, float]
    # The limits that runs actually sit on. Any other limit only stops a runaway, and the truth may lie beyond it.
    reached: tuple[float, float] | None = None

    def predict(self, positions: Floats) -> Floats:
        """Return the mean output over the latent noise, which differs from the output at the mean latent value."""
        # The mean over the noise is taken by the two-point Gauss-Hermite rule.
        outputs = self._outputs_either_side(self.function.predict(positions), np.sqrt(self.noise))
        return np.clip(outputs.mean(axis=0), *self.limits)

    def output_std(self, latent: Floats, latent_std: Floats | float) -> Floats:
        """Return the output's standard deviation: a quarter of its range as the latent value moves two each way."""
        low, high = np.clip(self._outputs_either_side(latent, 2 * latent_std), *self.limits)
        if self.reached is None:
            return np.asarray((high - low) / 4)
        # A prediction that was cut off at a mere guess is uncertain by as much as was cut off, within reason.
        unlimited = np.clip(self.link.output(latent), *self.reached)
        cut_off = np.abs(unlimited - np.clip(unlimited, *self.limits))
        return np.asarray(np.maximum((high - low) / 4, np.minimum(cut_off, self.limits[1] - self.limits[0])))

    @property
    def has_posterior(self) -> bool:
        return self.function.has_posterior

    def variance(self, positions: Floats) -> Floats:
        latent_std = np.sqrt(posterior_of(self.function).variance(positions))
        return self.output_std(self.function.predict(positions), latent_std) ** 2

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Return the output's covariance: the latent covariance, times the inverse link's slope at both points."""
        latent = posterior_of(self.function).covariance(rows, columns)
        if columns is None:
            left = right = self._secants(rows, latent.diagonal())
        else:
            left, right = self._secants(rows), self._secants(columns)
        return np.asarray(left[:, None] * latent * right)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        latent = posterior_of(self.function).error_paths(count, rng)
        return lambda positions: self._secants(positions)[:, None] * latent(positions)

    def _secants(self, positions: Floats, latent_variances: Floats | None = None) -> Floats:
        """Return the factor that takes a latent error to an error of the output, at each position.

        It is the ratio of their standard deviations. `latent_variances` may be given if they are at hand.
        """
        if latent_variances is None:
            latent_variances = posterior_of(self.function).variance(positions)
        latent_std = np.sqrt(np.maximum(latent_variances, _LEAST_VARIANCE))
        return np.asarray(self.output_std(self.function.predict(positions), latent_std) / latent_std)

    def _outputs_either_side(self, latent: Floats, step: Floats | float) -> Floats:
        """Return two rows: the outputs at `latent - step`, and those at `latent + step`."""
        return np.array([self.link.output(latent - step), self.link.output(latent + step)])
