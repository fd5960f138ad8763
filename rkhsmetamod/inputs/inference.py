"""The law of a column that the user has not declared."""

from dataclasses import replace
from math import inf, log, pi, sqrt

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .laws import FEW_VALUES, InputLaw, continuous_law, discrete_law, show_range, uniform_law
from .repeated_values import draws_of

_REJECTED = 1.95  # sqrt(n) times the Kolmogorov distance, at the level 0.001
_HANDICAP = 4.0  # the log-likelihood by which another law must beat the uniform
_CROOKED = 2.33  # the score at which Shapiro and Francia's test rejects a normal law, at the level 0.01
_NEAR = 1.4  # the most that a law's variance and the sample's may differ: two standard errors of 30 uniform values'
_GUESSED = 1.1  # a log-normal tail is cut where it would take the variance above this many times the sample's


def empirical_law(name: str, values: Floats, counts: Floats) -> InputLaw:
    if len(values) <= FEW_VALUES:
        description = f"discrete ({some((f'{value:.6g}' for value in values), 5)}), at the observed frequencies"
    else:
        description = f"the observed values, in {show_range(values[0], values[-1])}"
    return _with_margin(discrete_law(name, description, values, counts), values, counts.sum())


def infer_law(name: str, values: Floats, counts: Floats, repeats: bool) -> InputLaw:
    """Uniform, log-uniform, normal or log-normal if one fits; else the data's own law.

    A fitted law beats the data's where it holds, because it has no sampling noise to pass on to the indices.
    `repeats` says that `values` are the distinct values themselves, not bins.
    """
    n = counts.sum()
    if len(values) == 1 or (repeats and n >= (2 if len(values) <= FEW_VALUES else 4) * len(values)):
        return empirical_law(name, values, counts)
    weights = draws_of(values, counts).astype(float) if repeats else counts
    candidates = [(is_log, is_normal) for is_log in (False, True)[: 1 + int(values[0] > 0)] for is_normal in (0, 1)]
    fits = [_Fit(values, weights, is_log, bool(is_normal)) for is_log, is_normal in candidates]
    simplest = max(fits, key=lambda fit: fit.likelihood - _HANDICAP * (fit.is_log + fit.is_normal))
    likeliest = max(fits, key=lambda fit: fit.likelihood - _HANDICAP * fit.is_log)
    for fit in (simplest, likeliest):
        if fit.passes() and fit.keeps_variance(law := fit.law(name)):
            return _with_margin(law, values, weights.sum())
    return empirical_law(name, values, counts)


class _Fit:
    """A uniform or normal law for x or for log x."""

    def __init__(self, values: Floats, weights: Floats, is_log: bool, is_normal: bool) -> None:
        self.is_log, self.is_normal, self.n = is_log, is_normal, float(weights.sum())
        points = np.log(values) if is_log else values
        self.points, self.weights = points, weights
        self.unit = float(np.abs(values).max())  # so that no square overflows
        self.variance = _variance(values / self.unit, weights)
        self.ends, self.mean = (float(points[0]), float(points[-1])), float(np.average(points, weights=weights))
        width = self.ends[1] - self.ends[0]
        self.likelihood, self.distance = -inf, inf
        if width == 0:
            return
        self.sd = width * sqrt(np.average(((points - self.mean) / width) ** 2, weights=weights))
        cdf = special.ndtr((points - self.mean) / self.sd) if is_normal else (points - self.ends[0]) / width
        above = np.cumsum(weights) / self.n
        self.distance = float(np.maximum(cdf - above, above - weights / self.n - cdf).max())
        entropy = log(self.sd) + (log(2 * pi) + 1) / 2 if is_normal else log(width)
        self.likelihood = -self.n * (entropy + is_log * self.mean)

    def passes(self) -> bool:
        """Kolmogorov's test is blind in the tails, so a normal law must also have a straight quantile plot."""
        if self.distance > _REJECTED / sqrt(self.n):
            return False
        if not self.is_normal:  # nor may a uniform one have a hump, which its variance shows best
            return bool(12 * (self.sd / np.ptp(self.ends)) ** 2 > 1 - _CROOKED * sqrt(0.8 / self.n))
        scores = special.ndtri((np.cumsum(self.weights) - self.weights / 2 + 1 / 8) / (self.n + 1 / 4))
        product = np.average(scores * (self.points - self.mean) / self.sd, weights=self.weights)
        size = log(np.clip(self.n, 5, 5000))  # Royston's approximation holds for these sizes
        centre, spread = -1.2725 + 1.0521 * (log(size) - size), 1.0308 - 0.26758 * (log(size) + 2 / size)
        return bool(1 - product**2 / _variance(scores, self.weights) < np.exp(centre + _CROOKED * spread))

    def keeps_variance(self, law: InputLaw) -> bool:
        """Indices are shares of variance, so a law that passes its tests may still not do."""
        variance = _variance(law.axis.values(law.measure.nodes) / self.unit, law.measure.weights)
        limit = _NEAR ** max(1, sqrt(30 / self.n))
        return bool(self.variance / limit <= variance <= self.variance * limit)

    def law(self, name: str) -> InputLaw:
        unwarp = np.exp if self.is_log else np.asarray
        if self.is_normal:
            mean, sd = self.mean, self.sd
            description = f"normal with mean {mean:.4g} and standard deviation {sd:.4g}"
            description = f"log-normal: its logarithm is {description}" if self.is_log else description
            cut = self._cut() if self.is_log else inf
            description += f", cut at {np.exp(mean + sd * cut):.4g}" if cut < inf else ""
            kept = special.ndtr(cut)
            return continuous_law(name, description, lambda u: unwarp(mean + sd * special.ndtri(kept * u)), (-inf, inf))
        # The extremes fall short of the ends by one spacing in a random sample, and by half in a stratified one.
        spacings = 0.5 if self.distance < 1 / self.n else 1.0
        margin = spacings * (self.ends[1] - self.ends[0]) / (self.n - 1)
        low, high = unwarp([self.ends[0] - margin, self.ends[1] + margin]).tolist()
        return uniform_law(name, low, high, self.is_log)

    def _cut(self) -> float:
        """The normal score at which a log-normal law ends. It is never below the largest value's."""
        cuts = (self.ends[1] - self.mean) / self.sd + np.r_[np.linspace(0, 3, 61), inf]
        first, second = (
            k * (self.mean - log(self.unit)) + (k * self.sd) ** 2 / 2 + special.log_ndtr(cuts - k * self.sd)
            for k in (1, 2)
        )
        kept = special.ndtr(cuts)
        with np.errstate(over="ignore", invalid="ignore"):
            variances = np.exp(second) / kept - (np.exp(first) / kept) ** 2
        return float(cuts[variances <= _GUESSED * self.variance].max(initial=cuts[0]))


def _variance(values: Floats, weights: Floats) -> float:
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


def _with_margin(law: InputLaw, values: Floats, n: float) -> InputLaw:
    """New points from the same source fall a little outside the observed range, and deserve no warning."""
    low, high = law.axis.positions(values[[0, -1]])
    margin = (high - low) * (float(np.clip(10 / n, 0.02, 0.25)) if law.measure.is_unit_uniform else 0.25)
    ends = law.axis.values(np.array([low - margin, high + margin])).tolist()
    return replace(law, support=(-inf, inf), trusted=(min(ends[0], values[0]), max(ends[1], values[-1])))
