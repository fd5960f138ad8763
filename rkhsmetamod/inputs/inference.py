"""Infer the law of a numeric column that the user has not declared.

Four laws are fitted by maximum likelihood: uniform, log-uniform, normal and log-normal. The best is taken if it passes
tests of goodness of fit, and has about the sample's variance. Otherwise the column gets its empirical law: the observed
values, at their frequencies. A fitted law is preferred where it holds, because it has no sampling noise to pass on to
the sensitivity indices.
"""

from dataclasses import replace
from math import inf, log, pi, sqrt

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some

from .laws import FEW_VALUES, InputLaw, continuous_law, discrete_law, show_range, uniform_law
from .repeated_values import draws_of

# A column is discrete if its values occur this often on average, or only half as often if they are few.
_DISCRETE_REPEATS = 4
# The log-likelihood that a law loses for being log-uniform or normal, since most designs are uniform.
_COMPLEXITY_PENALTY = 4.0
# A log-normal law loses only this much more than a normal one, since positive inputs are as often the one as the other.
_LOG_NORMAL_PENALTY = 1.0
# A normal law for positive values is cut at this share of the smallest, since a simulator may be singular at zero.
_POSITIVE_CUT = 0.5
# Such a cut is left out if it would remove less mass than the first of these. Above the second, the law is wrong.
_LEAST_CUT_MASS = 1e-9
_MOST_CUT_MASS = 0.01
# The critical value of sqrt(n) times the Kolmogorov-Smirnov distance, at the level 0.001.
_KS_CRITICAL = 1.95
# The critical value of a one-sided z-score, at the level 0.01.
_Z_CRITICAL = 2.33
# A law's variance may differ from the sample's by this factor, which is two standard errors for this many uniform
# values. A smaller sample is allowed more.
_VARIANCE_FACTOR = 1.4
_VARIANCE_FACTOR_SIZE = 30
# A log-normal tail is a guess, so it is cut where it would take the variance above this many times the sample's.
_MAX_TAIL_VARIANCE = 1.1
# The cuts that are tried, in standard deviations of log x beyond the largest value. The last leaves the tail whole.
_TRIED_CUTS = np.r_[np.linspace(0, 3, 61), inf]
# Predictions are trusted this far beyond the observed range, as a share of that range.
_TRUSTED_MARGIN = 0.25
# A uniform law has no tails, so its margin is this many mean spacings of the values, and no less than this share.
# A sample falls short of its law's end by about one spacing, and by ten only very rarely.
_TRUSTED_SPACINGS = 10
_MIN_TRUSTED_MARGIN = 0.02


def empirical_law(name: str, values: Floats, counts: Floats) -> InputLaw:
    """Return the law that takes the ascending observed `values` at their observed frequencies."""
    if len(values) <= FEW_VALUES:
        shown = some((f"{value:.6g}" for value in values), 5)
        description = f"discrete ({shown}), at the observed frequencies"
    else:
        description = f"the observed values, in {show_range(values[0], values[-1])}"
    return _with_margin(discrete_law(name, description, values, counts), values, counts.sum())


def infer_law(name: str, values: Floats, counts: Floats, repeats: bool) -> InputLaw:
    """Return a uniform, log-uniform, normal or log-normal law if one fits the column, or else its empirical law.

    `values` ascend. If `repeats` is true they are the column's distinct values, and `counts` says how often each
    occurs. If it is false they stand for the bins of a histogram.
    """
    least_repeats = _DISCRETE_REPEATS // 2 if len(values) <= FEW_VALUES else _DISCRETE_REPEATS
    if len(values) == 1 or (repeats and counts.sum() >= least_repeats * len(values)):
        return empirical_law(name, values, counts)

    weights = draws_of(values, counts).astype(float) if repeats else counts
    log_choices = (False, True) if values[0] > 0 else (False,)
    fits = [_LawFit(values, weights, is_log, is_normal) for is_log in log_choices for is_normal in (False, True)]
    # If the first choice fails its tests, a normal law gets a second chance, without its penalty.
    first_choice = max(fits, key=lambda fit: fit.penalised_likelihood(normal_penalty=_COMPLEXITY_PENALTY))
    second_choice = max(fits, key=lambda fit: fit.penalised_likelihood(normal_penalty=0.0))
    for fit in (first_choice, second_choice):
        if fit.passes_tests():
            law = fit.law(name)
            if fit.keeps_variance(law):
                return _with_margin(law, values, weights.sum())
    return empirical_law(name, values, counts)


class _LawFit:
    """A uniform or normal law for x or for log x, fitted to ascending `values` that stand for `weights` draws each.

    `points` holds x or log x, and `low`, `high`, `mean` and `sd` describe those points.
    """

    def __init__(self, values: Floats, weights: Floats, is_log: bool, is_normal: bool) -> None:
        """Fit the law by maximum likelihood, and set the two measures by which it is judged against other laws.

        These are `log_likelihood`, and `ks_distance` between the fitted law and the values.
        """
        self.is_log = is_log
        self.is_normal = is_normal
        self.weights = weights
        self.n = float(weights.sum())
        self.unit = float(np.abs(values).max())  # variances are of x / unit, so that no square overflows
        self.sample_variance = _variance(values / self.unit, weights)

        self.points = np.log(values) if is_log else values
        self.low, self.high = float(self.points[0]), float(self.points[-1])
        self.mean = float(np.average(self.points, weights=weights))
        width = self.high - self.low
        if width == 0:  # the values are so close that their logarithms are equal
            self.log_likelihood = -inf
            self.ks_distance = inf
            return
        self.sd = width * sqrt(np.average(((self.points - self.mean) / width) ** 2, weights=weights))

        if is_normal:
            cdf = special.ndtr((self.points - self.mean) / self.sd)
            entropy = log(self.sd) + (log(2 * pi) + 1) / 2
        else:
            cdf = (self.points - self.low) / width
            entropy = log(width)
        log_jacobian = self.mean if is_log else 0.0  # this turns a density of log x into a density of x
        self.log_likelihood = -self.n * (entropy + log_jacobian)
        # The Kolmogorov-Smirnov distance, with each tie given the benefit of its whole step: rounded values would
        # otherwise fail for their rounding alone.
        share_up_to = np.cumsum(weights) / self.n
        self.ks_distance = float(np.maximum(cdf - share_up_to, share_up_to - weights / self.n - cdf).max())

    def penalised_likelihood(self, normal_penalty: float) -> float:
        """Return the log-likelihood, less a penalty if the law is logarithmic, and `normal_penalty` if it is normal."""
        if self.is_normal:
            return self.log_likelihood - normal_penalty - (_LOG_NORMAL_PENALTY if self.is_log else 0.0)
        return self.log_likelihood - (_COMPLEXITY_PENALTY if self.is_log else 0.0)

    def passes_tests(self) -> bool:
        """Return whether the law passes the Kolmogorov-Smirnov test, and a second test for what that one misses."""
        if self.ks_distance > _KS_CRITICAL / sqrt(self.n):
            return False
        if not self.is_normal:
            return self._has_no_hump()
        return self._mass_below_cut() <= _MOST_CUT_MASS and self._passes_shapiro_francia()

    def _mass_below_cut(self) -> float:
        """Return the mass that a normal law for positive values must lose, so as to stay away from zero, or else 0."""
        if self.is_log or self.low <= 0:
            return 0.0
        mass = float(special.ndtr((_POSITIVE_CUT * self.low - self.mean) / self.sd))
        return mass if mass > _LEAST_CUT_MASS else 0.0

    def _has_no_hump(self) -> bool:
        """Return whether the points have as much variance as a uniform law on their range. A hump would lower it."""
        # A uniform law's variance is width^2 / 12. The ratio of a sample's variance to it has the variance 0.8 / n.
        ratio = 12 * (self.sd / (self.high - self.low)) ** 2
        return bool(ratio > 1 - _Z_CRITICAL * sqrt(0.8 / self.n))

    def _passes_shapiro_francia(self) -> bool:
        """Return whether the normal quantile plot is straight, which tests the tails that the KS distance overlooks.

        The Shapiro-Francia statistic W is the squared correlation of the points with their normal scores. By Royston's
        approximation, whose coefficients these are, log(1 - W) is normal for 5 to 5000 points.
        """
        blom_scores = special.ndtri((np.cumsum(self.weights) - self.weights / 2 + 1 / 8) / (self.n + 1 / 4))
        covariance = np.average(blom_scores * (self.points - self.mean) / self.sd, weights=self.weights)
        statistic = covariance**2 / _variance(blom_scores, self.weights)
        log_n = log(np.clip(self.n, 5, 5000))
        null_mean = -1.2725 + 1.0521 * (log(log_n) - log_n)
        null_sd = 1.0308 - 0.26758 * (log(log_n) + 2 / log_n)
        return bool(1 - statistic < np.exp(null_mean + _Z_CRITICAL * null_sd))

    def keeps_variance(self, law: InputLaw) -> bool:
        """Return whether x has about the sample's variance under `law`.

        Sensitivity indices are shares of variance, so a law that passes its tests but fails here would distort them.
        """
        variance = _variance(law.axis.values(law.measure.nodes) / self.unit, law.measure.weights)
        factor = _VARIANCE_FACTOR ** max(1, sqrt(_VARIANCE_FACTOR_SIZE / self.n))
        return bool(self.sample_variance / factor <= variance <= self.sample_variance * factor)

    def law(self, name: str) -> InputLaw:
        """Return the fitted law, for the input `name`."""
        return self._normal_law(name) if self.is_normal else self._uniform_law(name)

    def _uniform_law(self, name: str) -> InputLaw:
        """Return the uniform or log-uniform law, whose ends lie a little beyond the smallest and largest values."""
        # The extremes fall short of the ends by one spacing in a random sample, and by half in a stratified one.
        is_stratified = self.ks_distance < 1 / self.n
        spacings = 0.5 if is_stratified else 1.0
        margin = spacings * (self.high - self.low) / (self.n - 1)
        low, high = self._to_values(np.array([self.low - margin, self.high + margin])).tolist()
        return uniform_law(name, low, high, self.is_log)

    def _normal_law(self, name: str) -> InputLaw:
        """Return the normal or the log-normal law, with a tail cut off if need be."""
        description = f"normal with mean {self.mean:.4g} and standard deviation {self.sd:.4g}"
        cut = inf
        if self.is_log:
            description = f"log-normal: its logarithm is {description}"
            cut = self._log_normal_cut()
            if cut < inf:
                description += f", cut at {np.exp(self.mean + self.sd * cut):.4g}"
        mass_below = self._mass_below_cut()
        if mass_below:
            description += f", cut below {_POSITIVE_CUT * self.low:.4g}"
        kept_mass = special.ndtr(cut) - mass_below

        def quantile(probabilities: Floats) -> Floats:
            return self._to_values(self.mean + self.sd * special.ndtri(mass_below + kept_mass * probabilities))

        return continuous_law(name, description, quantile, (-inf, inf))

    def _to_values(self, points: Floats) -> Floats:
        """Undo the logarithm, if this fit took one."""
        return np.exp(points) if self.is_log else points

    def _log_normal_cut(self) -> float:
        """Return the z-score at which to end a log-normal law, so that its variance stays near the sample's.

        It is infinite if the whole tail will do, and never below the z-score of the largest value.
        """
        cuts = (self.high - self.mean) / self.sd + _TRIED_CUTS

        def log_partial_moment(k: int) -> Floats:
            """Return, for each cut, the logarithm of the integral of (x / unit)^k below it."""
            return k * (self.mean - log(self.unit)) + (k * self.sd) ** 2 / 2 + special.log_ndtr(cuts - k * self.sd)

        first, second = log_partial_moment(1), log_partial_moment(2)
        kept_masses = special.ndtr(cuts)
        with np.errstate(over="ignore", invalid="ignore"):
            variances = np.exp(second) / kept_masses - (np.exp(first) / kept_masses) ** 2
        return float(cuts[variances <= _MAX_TAIL_VARIANCE * self.sample_variance].max(initial=cuts[0]))


def _variance(values: Floats, weights: Floats) -> float:
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


def _with_margin(law: InputLaw, values: Floats, n: float) -> InputLaw:
    """Return `law` with an unbounded support, and a trusted range a little wider than that of the `n` observed draws.

    New points from the same source often fall a little outside the observed range, and deserve no warning.
    """
    share = _TRUSTED_MARGIN
    if law.measure.is_unit_uniform:
        share = float(np.clip(_TRUSTED_SPACINGS / n, _MIN_TRUSTED_MARGIN, _TRUSTED_MARGIN))
    first, last = law.axis.positions(values[[0, -1]])
    margin = (last - first) * share
    low, high = law.axis.values(np.array([first - margin, last + margin])).tolist()
    return replace(law, support=(-inf, inf), trusted=(min(low, values[0]), max(high, values[-1])))
