"""Kriging's length scales, variances and noise, by restricted marginal likelihood under weak priors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import isfinite, log

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.anova import AnovaKernel
from rkhsmetamod._ext.gram import FAMILIES
from rkhsmetamod._ext.likelihood import restricted_likelihood
from rkhsmetamod.inputs.measure import Measure
from rkhsmetamod.models.kriging.optimiser import Optimum, maximise

from .prior import Hyperparameters

# Priors on the logarithms: normal ones by centre and standard deviation, Student's by scale.
_LENGTH_SPREADS = 0.3, 0.4  # of the length scales' mean about 0, and of each about that mean
_MAIN = -3.0, 4.0
_COUPLING = -1.0, 2.5
_NOISE = -5.0, 6.0
_SPARSITY = 0.5  # times the fourth root of each variance
_LEVEL = 0.01  # five steps that together gain less than this end the search
_NODES = 40  # enough to centre a kernel while its parameters are sought
_JITTER = 1e-12  # of the largest variance: what rounding could take from a pivot
_NUGGET = 1e-8  # the most that is added to a known noise
# The rounding of a term's variance grows as the interactions' prior variance squared, over the noise. With a floor
# on that ratio inside the likelihood, the search finds the best process whose variances can be computed.
_FLOOR = 1e-9
_HOPELESS = 1e30  # a prior variance that only a wild trial step reaches; with many inputs it can overflow


def hyperparameters(logs: Floats) -> Hyperparameters:
    """From the logarithms of the lengths, main and shared variances, coupling and noise."""
    given = _without_floor(logs)
    return replace(given, noise=given.noise + _FLOOR * min(given.interaction_variance, _HOPELESS) ** 2)


def _without_floor(logs: Floats) -> Hyperparameters:
    values, d = np.exp(logs), len(logs) // 3
    return Hyperparameters(values[:d], values[d : 2 * d], values[2 * d : -2], values.item(-2), values.item(-1))


class Likelihood:
    """For a response of variance about 1. The coefficients of the columns of `trend` are integrated out.

    `noises` are the runs' variances, if they are known.
    """

    def __init__(
        self,
        families: Sequence[str],
        measures: Sequence[Measure],
        positions: Floats,
        y: Floats,
        trend: Floats,
        noises: Floats | None = None,
    ) -> None:
        rules = [
            measure.coarse(_NODES) if family != "delta" else measure
            for family, measure in zip(families, measures, strict=True)
        ]
        nodes, weights = np.zeros((2, len(rules), max(len(rule.nodes) for rule in rules)))
        for a, rule in enumerate(rules):
            nodes[a, : len(rule.nodes)], weights[a, : len(rule.nodes)] = rule.nodes, rule.weights
        self.noises, self._known = noises, 0.0 if noises is None else noises
        codes = np.array([FAMILIES[family] for family in families], dtype=np.intc)
        self.kernel = AnovaKernel(codes, np.ascontiguousarray(positions.T), nodes, weights)
        self.d, self.sides = len(rules), np.ascontiguousarray(np.column_stack([trend, y]).T)

    def __call__(self, logs: Floats) -> tuple[float, Floats]:
        """Minus the log likelihood, and its gradient."""
        given = _without_floor(logs)
        if not (size := given.interaction_variance) < _HOPELESS:
            return 1e10, np.zeros(len(logs))
        matrix = self.kernel.matrix(given.lengths, given.main, given.shared, given.coupling)
        diagonal = matrix.ravel()[:: len(matrix) + 1]
        diagonal += given.noise + _FLOOR * size**2 + _JITTER * diagonal.max() + self._known
        if not isfinite(value := restricted_likelihood(matrix, self.sides)):
            return 1e10, np.zeros(len(logs))
        gradient, trace, totals = np.empty(len(logs)), float(diagonal.sum()), given.interaction_totals
        gradient[:-1], gradient[-1], by_floor = (
            self.kernel.gradient(matrix),
            given.noise * trace,
            2 * _FLOOR * size * trace,
        )
        gradient[2 * self.d : -2] += by_floor * totals
        gradient[-2] += by_floor * (totals.sum() - size)
        return value, gradient / 2


def minus_log_prior(logs: Floats) -> tuple[float, Floats]:
    """Length scales are alike, and an input's share in interactions is like its main effect's, unless shown not.

    Those priors are Student's with three degrees of freedom: firm where the data say little, and yielding where they
    insist.
    """
    d = len(logs) // 3
    centres, precisions, widths = _prior_tables(d)
    mean, gaps = logs[:d].sum() / d, np.empty(2 * d + 1)
    gaps[:d], gaps[d:-1], gaps[-1] = logs[:d] - mean, logs[2 * d : -2] - logs[d : 2 * d], mean
    spreads, offsets, sparse = widths + gaps * gaps, logs - centres, _SPARSITY * np.exp(logs[d:-2] / 4)
    pulls, gradient = 4 * gaps / spreads, precisions * offsets
    value = 2 * np.log(spreads / widths).sum() + offsets @ gradient / 2 + sparse.sum()
    gradient[:d] = pulls[:d] + (pulls[-1] - pulls[:d].sum()) / d
    gradient[d : 2 * d] -= pulls[d:-1]
    gradient[2 * d : -2] = pulls[d:-1]
    gradient[d:-2] += sparse / 4
    return float(value), gradient


@lru_cache(maxsize=16)
def _prior_tables(d: int) -> tuple[Floats, Floats, Floats]:
    """Each logarithm's normal prior, by centre and precision; and three times the square of each Student's scale."""
    centres, spreads = np.array([*[(0, np.inf)] * d, *[_MAIN] * d, *[(0, np.inf)] * d, _COUPLING, _NOISE]).T
    common, apart = _LENGTH_SPREADS
    return centres.copy(), spreads**-2, 3 * np.repeat([apart, 1, common], [d, d, 1]) ** 2


def default_start(d: int, variance: float = 1.0) -> Floats:
    return np.array([*[log(0.6)] * d, *[log(variance / d)] * (2 * d), log(0.5 / variance), log(0.03 * variance)])


def rippled(start: Floats) -> Floats:
    """With short length scales, and the variance in the interactions."""
    d = len(start) // 3
    return np.r_[np.full(d, log(0.08)), start[d : 2 * d] - 2, start[2 * d : -2], start[-2] + 1, start[-1] + 1]


def most_probable(likelihood: Likelihood, start: Floats, max_iter: int) -> Optimum:
    d = likelihood.d
    most_noise = 1 if likelihood.noises is None else log(_NUGGET)
    bounds = np.array([(log(0.02), log(50))] * d + [(-30, 7)] * (2 * d) + [(-12, 22), (log(1e-10), most_noise)])

    def cost(logs: Floats) -> tuple[float, Floats]:
        (fit, fit_gradient), (prior, prior_gradient) = likelihood(logs), minus_log_prior(logs)
        return fit + prior, fit_gradient + prior_gradient

    # The likelihood is about twice as sharp in a length scale as in a variance.
    return maximise(cost, start, bounds, np.r_[np.full(d, 0.5), np.ones(2 * d + 2)], _LEVEL, max_iter)
