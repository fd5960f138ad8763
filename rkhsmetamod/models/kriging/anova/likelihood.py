"""The maximum a posteriori (MAP) hyperparameters of the ANOVA kernel, by restricted maximum likelihood (REML).

REML is the likelihood of the outputs with the trend's coefficients integrated out. It is multiplied here by weak
priors, since a small table cannot settle three parameters for each input. The output must have a variance of about 1.

The search moves a vector `logs`. For d inputs it holds the logarithms of the fields of `Hyperparameters`, in order:
d length scales, d main variances, d shared variances, the coupling and the noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import inf, isfinite, log

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.anova import AnovaKernel
from rkhsmetamod._ext.gram import FAMILIES
from rkhsmetamod._ext.likelihood import restricted_likelihood
from rkhsmetamod.inputs.measure import Measure
from rkhsmetamod.models.kriging.optimiser import NormalPrior, Optimum, maximise

from .prior import Hyperparameters

COUPLING, NOISE = -2, -1  # their indices in `logs`

# Normal priors on the logarithms. They are wide, and matter only where the runs say nothing.
_MAIN_PRIOR = NormalPrior(-3.0, 4.0)  # an input typically explains a twentieth of the variance
_COUPLING_PRIOR = NormalPrior(-1.0, 2.5)  # each order of interaction is typically weaker than the one before
_NOISE_PRIOR = NormalPrior(-5.0, 6.0)  # anything from an exact simulator to pure noise
# The scales of Student's t priors on the logarithms. Smaller ones steady a fit to few runs, but hide unusual inputs.
_MEAN_LENGTH_SCALE = 0.3  # of the mean log length scale about 0, which is a length of one whole range
_LENGTH_SCALE = 0.4  # of each log length scale about that mean
_SHARED_SCALE = 1.0  # of each log shared variance about the same input's log main variance
_SPARSITY = 0.5  # the penalty on the fourth root of each variance, which draws those of inert inputs towards zero

# The usual start: a smooth function with little noise, in which all inputs matter alike.
_START_LENGTH = 0.6
_START_COUPLING = 0.5  # over the variance to be explained
_START_NOISE = 0.03  # times that variance
# The second start, for fine ripples, which pass for noise under the usual start's long length scale.
_RIPPLED_LENGTH = 0.08
_RIPPLED_MAIN_SHIFT = -2  # this and the next two are added to the logarithms of the usual start
_RIPPLED_COUPLING_SHIFT = 1
_RIPPLED_NOISE_SHIFT = 1

# Bounds on the logarithms. They are meant to stop wild trial steps, and to leave any sensible optimum inside.
_LENGTH_BOUNDS = (log(0.02), log(50))
_VARIANCE_BOUNDS = (-30, 7)
_COUPLING_BOUNDS = (-12, 22)
_NOISE_BOUNDS = (log(1e-10), 1)
_EXTRA_NOISE_BOUNDS = (log(1e-10), log(1e-8))  # if the runs' noise is known, only a tiny nugget may be added to it

_LENGTH_UNIT = 0.5  # the likelihood is about twice as sharp in a log length scale as in a log variance
_LEAST_GAIN = 0.01  # in the log posterior: a change of 1% in the density is not worth more steps
_NODES = 40  # a quadrature rule of this size centres a kernel well enough while its parameters are sought
_JITTER = 1e-12  # times the largest variance, on the diagonal: what rounding could take from a Cholesky pivot
# The rounding error in a fitted term's variance grows as the interactions' prior variance squared, over the noise. So
# that square times this is added to the noise. Since the likelihood includes it, the search finds the best process
# among those whose terms can be computed.
_NOISE_FLOOR = 1e-9
_HOPELESS_VARIANCE = 1e30  # only a wild trial step gives the interactions so much. With many inputs it can overflow
_HOPELESS_COST = 1e10  # far above any real cost, but finite, so that the line search steps back


def hyperparameters(logs: Floats) -> Hyperparameters:
    """Return the hyperparameters at a point of the search, with the floor added to the noise."""
    parameters = _without_floor(logs)
    floor = _NOISE_FLOOR * min(parameters.interaction_variance, _HOPELESS_VARIANCE) ** 2
    return replace(parameters, noise=parameters.noise + floor)


def _without_floor(logs: Floats) -> Hyperparameters:
    """Return the hyperparameters whose logarithms are `logs`."""
    values = np.exp(logs)
    lengths, main, shared = _by_input(values)
    return Hyperparameters(lengths, main, shared, values.item(COUPLING), values.item(NOISE))


def _by_input(vector: Floats) -> tuple[Floats, Floats, Floats]:
    """Return views of a vector that is laid out as `logs` is: its entries for the lengths, `main` and `shared`."""
    d = len(vector) // 3
    return vector[:d], vector[d : 2 * d], vector[2 * d : 3 * d]


class Likelihood:
    """Minus the restricted log likelihood of some runs, as a function of `logs`.

    `families` and `measures` give each input's kernel and law. `trend` is the trend's design matrix, with shape (runs,
    columns). `noises` are the runs' variances, if they are known.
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
        """Pack the runs, the trend and the kernels for the compiled code, once for all evaluations of a search."""
        self.n_inputs = len(families)
        self.has_known_noise = noises is not None
        self._known_noises = 0.0 if noises is None else noises
        codes = np.array([FAMILIES[family] for family in families], dtype=np.intc)
        self._kernel = AnovaKernel(codes, np.ascontiguousarray(positions.T), *_quadrature_rules(families, measures))
        self._trend_and_y = np.ascontiguousarray(np.column_stack([trend, y]).T)

    def __call__(self, logs: Floats) -> tuple[float, Floats]:
        """Return minus the log likelihood, up to a constant, and its gradient in `logs`."""
        parameters = _without_floor(logs)
        interaction_variance = parameters.interaction_variance
        if not interaction_variance < _HOPELESS_VARIANCE:  # this catches NaN too
            return _HOPELESS_COST, np.zeros(len(logs))
        matrix = self._kernel.matrix(parameters.lengths, parameters.main, parameters.shared, parameters.coupling)
        diagonal = matrix.ravel()[:: len(matrix) + 1]  # a view
        floor = _NOISE_FLOOR * interaction_variance**2
        diagonal += parameters.noise + floor + _JITTER * diagonal.max() + self._known_noises
        value = restricted_likelihood(matrix, self._trend_and_y)
        if not isfinite(value):
            return _HOPELESS_COST, np.zeros(len(logs))

        # `matrix` now holds twice the value's derivative in each entry of the covariance. The chain rule does the rest.
        by_noise = float(diagonal.sum())
        gradient = np.empty(len(logs))
        gradient[:NOISE] = self._kernel.gradient(matrix)
        gradient[NOISE] = parameters.noise * by_noise
        # The floor moves with the interactions' variance, whose derivative in a log shared variance is that input's
        # total. An interaction of k inputs is in k totals, and has the coupling to the power k - 1.
        by_interaction_variance = 2 * _NOISE_FLOOR * interaction_variance * by_noise
        totals = parameters.interaction_totals
        _, _, by_shared = _by_input(gradient)
        by_shared += by_interaction_variance * totals
        gradient[COUPLING] += by_interaction_variance * (totals.sum() - interaction_variance)
        return value, gradient / 2


def _quadrature_rules(families: Sequence[str], measures: Sequence[Measure]) -> tuple[Floats, Floats]:
    """Return the nodes and the weights of a coarse rule for each input's law, as rows that are padded with zeros.

    A categorical input keeps all its levels.
    """
    rules = [
        measure if family == "delta" else measure.coarse(_NODES)
        for family, measure in zip(families, measures, strict=True)
    ]
    nodes, weights = np.zeros((2, len(rules), max(len(rule.nodes) for rule in rules)))
    for a, rule in enumerate(rules):
        nodes[a, : len(rule.nodes)] = rule.nodes
        weights[a, : len(rule.nodes)] = rule.weights
    return nodes, weights


def minus_log_prior(logs: Floats) -> tuple[float, Floats]:
    """Return minus the log prior density of `logs`, up to a constant, and its gradient.

    The prior has three parts. The main variances, the coupling and the noise have normal priors. Each variance pays a
    penalty for sparsity. And Student's t priors say that the length scales are alike, and that an input interacts about
    as strongly as it acts alone. With three degrees of freedom, those are firm where the runs say little, and yield
    where the runs insist.
    """
    log_lengths, log_main, log_shared = _by_input(logs)
    d = len(log_lengths)
    means, precisions, t_widths = _prior_tables(d)

    offsets = logs - means
    gradient = precisions * offsets
    normal_cost = offsets @ gradient / 2

    mean_log_length = log_lengths.sum() / d
    gaps = np.empty(2 * d + 1)
    gaps[:d] = log_lengths - mean_log_length
    gaps[d:-1] = log_shared - log_main
    gaps[-1] = mean_log_length
    widened = t_widths + gaps * gaps
    t_cost = 2 * np.log(widened / t_widths).sum()
    by_gap = 4 * gaps / widened
    by_length, by_main, by_shared = _by_input(gradient)
    by_length += by_gap[:d] + (by_gap[-1] - by_gap[:d].sum()) / d
    by_main -= by_gap[d:-1]
    by_shared += by_gap[d:-1]

    variances = slice(d, 3 * d)
    penalties = _SPARSITY * np.exp(logs[variances] / 4)
    gradient[variances] += penalties / 4
    return float(t_cost + normal_cost + penalties.sum()), gradient


@lru_cache(maxsize=16)
def _prior_tables(d: int) -> tuple[Floats, Floats, Floats]:
    """Return the arrays of constants that `minus_log_prior` needs for d inputs, so that no step has to build them.

    They are the mean and the precision of each logarithm's normal prior, and 3 scale^2 for each Student's t prior.
    """
    flat = NormalPrior(0, inf)
    means, stds = np.array([flat] * d + [_MAIN_PRIOR] * d + [flat] * d + [_COUPLING_PRIOR, _NOISE_PRIOR]).T
    t_scales = np.array([_LENGTH_SCALE] * d + [_SHARED_SCALE] * d + [_MEAN_LENGTH_SCALE])
    return means.copy(), stds**-2, 3 * t_scales**2


def default_start(d: int, variance: float = 1.0) -> Floats:
    """Return the usual first `logs` for d inputs, where the trend leaves `variance` to be explained."""
    log_lengths = [log(_START_LENGTH)] * d
    log_variances = [log(variance / d)] * (2 * d)
    return np.array([*log_lengths, *log_variances, log(_START_COUPLING / variance), log(_START_NOISE * variance)])


def rippled_start(usual_start: Floats) -> Floats:
    """Return first `logs` for a function with fine ripples: short length scales, and more variance in interactions."""
    start = usual_start.copy()
    log_lengths, log_main, _ = _by_input(start)
    log_lengths[:] = log(_RIPPLED_LENGTH)
    log_main += _RIPPLED_MAIN_SHIFT
    start[COUPLING] += _RIPPLED_COUPLING_SHIFT
    start[NOISE] += _RIPPLED_NOISE_SHIFT
    return start


def most_probable(likelihood: Likelihood, start: Floats, max_iter: int) -> Optimum:
    """Search from `start` for the `logs` that maximise the likelihood times the prior."""
    d = likelihood.n_inputs
    noise_bounds = _EXTRA_NOISE_BOUNDS if likelihood.has_known_noise else _NOISE_BOUNDS
    bounds = np.array([_LENGTH_BOUNDS] * d + [_VARIANCE_BOUNDS] * (2 * d) + [_COUPLING_BOUNDS, noise_bounds])
    units = np.ones(len(start))
    units[:d] = _LENGTH_UNIT

    def cost(logs: Floats) -> tuple[float, Floats]:
        misfit, misfit_gradient = likelihood(logs)
        penalty, penalty_gradient = minus_log_prior(logs)
        return misfit + penalty, misfit_gradient + penalty_gradient

    return maximise(cost, start, bounds, units, _LEAST_GAIN, max_iter)
