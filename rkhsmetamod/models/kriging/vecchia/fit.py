"""Kriging on many runs, by the scaled Vecchia approximation of Katzfuss, Guinness and Lawrence (2022).

A few neighbours can neither average out heavy noise nor see far. So a *global part* of low rank is fitted to all the
runs first, and a *local part* kriges its residuals from each point's nearest runs. Last, the error bars are calibrated
on leave-one-out errors.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.inputs.coordinates import Coordinates
from rkhsmetamod.models.kriging.optimiser import Optimum
from rkhsmetamod.models.kriging.radial.likelihood import FIRST_RATE, NOISE, VARIANCE, smooth_start

from .likelihood import VecchiaProblem
from .local import LocalKriging, as_rows, chunks
from .low_rank import Basis, RadialBasis
from .low_rank_fit import fit_low_rank
from .pooled_runs import PooledRuns
from .posterior import VecchiaKriging, joint_variance

_NEIGHBOURS = 56  # of a prediction. 96 would miss an eighth less of an epidemic model, at three times the cost
_INDUCING_POINTS = 400  # of a radial global part. With so many, it still costs less than the likelihood does
_CANDIDATES = 2 * _INDUCING_POINTS  # with some to spare, those that lie close to others can be passed over

# The numbers of targets in the likelihood.
_FEW_TARGETS = 500  # for a first search, whose rates only choose the neighbours of the second
_TARGETS = 2000  # these fix the rates to some 5%
# Where the local part is fainter than the noise, each target says little. More are then used.
_SETTINGS_PER_NOISY_TARGET = 4
_MOST_NOISY_TARGETS = 16_000

# The start of the local part's search.
_START_SIGNAL_TO_NOISE = 10  # the residuals are first taken for signal, with a little noise
_START_LOG_RATE = 1  # of the strongest input: the residuals vary about as fast as the inducing points are apart

# The calibration of the error bars.
_CHECKED_SETTINGS = 2000  # so many leave-one-out errors fix the coverage to half a percent
_COVERAGE = 0.95  # one factor can calibrate only one band, so it takes the conventional one
_COVERAGE_STDS = 1.96  # the half-width of a normal band with that coverage
_LOG_FACTORS = np.linspace(-4, 4, 161)  # the factors on the variance that are tried, in steps of 5%
_LOG_FACTOR_STD = 0.7  # of a normal prior on them: the likelihood is seldom off by more than a factor of 2


@dataclass(frozen=True)
class VecchiaFit:
    """A fitted function, with the search for its local part's hyperparameters and the problem that it solved."""

    function: VecchiaKriging
    optimum: Optimum
    problem: VecchiaProblem

    def left_out_predictions(self) -> Floats:
        """Return a prediction of each run that has not seen it.

        The local part leaves out the run's setting, and the global part leaves out that setting's whole fold.
        """
        pooled = self.problem.pooled
        errors, _ = _left_out(self.function.local, self.problem, np.arange(len(pooled)))
        return (pooled.y - errors)[pooled.settings]


def fit_vecchia(
    coordinates: Coordinates, positions: Floats, y: Floats, noises: Floats | None, max_iter: int
) -> tuple[VecchiaKriging, Optimum]:
    """Fit both parts with radial kernels. Return the function, and the optimum of its local part's hyperparameters.

    `y` must have a variance of about 1. `noises` are the runs' variances, if they are known.
    """
    pooled = PooledRuns.of(positions, y, noises)
    # The global part's rates come from Vecchia's likelihood of the outputs themselves. Its targets crowd towards the
    # first settings, whose earlier neighbours are far away. So it sees every scale, as the global part must.
    centred = (pooled.y - pooled.y.mean())[:, None]
    problem = VecchiaProblem(pooled, as_rows(coordinates, pooled.positions), coordinates.owners, centred)
    point = smooth_start(positions.shape[1])
    for count in (_FEW_TARGETS, _TARGETS):
        targets = np.unique(np.geomspace(1, len(pooled), count).astype(np.intp)) - 1
        point = problem.search(point, targets, max_iter).point
    candidates = RadialBasis(coordinates, problem.rates(point), pooled.positions[:_CANDIDATES])
    fit = fit_on_basis(candidates, _INDUCING_POINTS, coordinates, pooled, point[FIRST_RATE:], max_iter)
    return fit.function, fit.optimum


def fit_on_basis(
    candidates: Basis,
    most_centres: int,
    coordinates: Coordinates,
    pooled: PooledRuns,
    log_rates: Floats,
    max_iter: int,
    most_noise: float = np.inf,
) -> VecchiaFit:
    """Fit the global part on at most `most_centres` of the `candidates`' inducing points, and then the local part.

    `log_rates` is a guess at the logarithm of each input's rate, up to a common shift. `most_noise` is a ceiling on the
    learnt noise's variance.
    """
    low_rank, fold_residuals = fit_low_rank(candidates, most_centres, pooled)
    runs = as_rows(coordinates, pooled.positions)
    problem = VecchiaProblem(pooled, runs, coordinates.owners, fold_residuals, most_noise)
    optimum = _search_local(problem, log_rates, max_iter)

    prior_variance, learnt_noise = np.exp(optimum.point[:FIRST_RATE]).tolist()
    rates = problem.rates(optimum.point)
    residuals = pooled.y - low_rank.predict(pooled.positions)
    local = LocalKriging(coordinates, rates, prior_variance, runs, residuals, pooled.noises(learnt_noise), _NEIGHBOURS)

    checked = np.arange(min(len(pooled), _CHECKED_SETTINGS))
    errors, local_variances = _left_out(local, problem, checked)
    variances = joint_variance(low_rank.variance(pooled.positions[checked]), local_variances, prior_variance)
    variance_factor = _calibration_factor(errors, variances, local.noises[checked])
    noise = learnt_noise if pooled.mean_known_noise is None else pooled.mean_known_noise
    return VecchiaFit(VecchiaKriging(low_rank, local, variance_factor, noise), optimum, problem)


def _search_local(problem: VecchiaProblem, log_rates: Floats, max_iter: int) -> Optimum:
    """Find the local part's hyperparameters: roughly on a few targets, then on more, with neighbours chosen anew."""
    pooled, mean_square = problem.pooled, problem.mean_square
    first_noise = mean_square / _START_SIGNAL_TO_NOISE + pooled.pure_error
    start = np.r_[np.log([mean_square, first_noise]), log_rates - log_rates.max() + _START_LOG_RATE]
    rough = problem.search(start, _evenly_spaced(len(pooled), _FEW_TARGETS), max_iter).point

    count = _TARGETS
    if np.exp(rough[VARIANCE]) < np.median(pooled.noises(np.exp(rough[NOISE]))):
        count = int(np.clip(len(pooled) // _SETTINGS_PER_NOISY_TARGET, _TARGETS, _MOST_NOISY_TARGETS))
    return problem.search(rough, _evenly_spaced(len(pooled), count), max_iter)


def _evenly_spaced(n_settings: int, count: int) -> Indices:
    """Return up to `count` evenly spaced rows. They are a random sample, since the settings' order is random."""
    return np.unique(np.linspace(0, n_settings - 1, count).astype(np.intp))


def _calibration_factor(errors: Floats, variances: Floats, noises: Floats) -> float:
    """Return the factor on the posterior `variances` with which 95% bands, noise included, hold 95% of the `errors`.

    It is the most probable factor under a prior that centres on 1. So it stays near 1 where noise hides its effect.
    """
    total_variances = np.exp(_LOG_FACTORS)[:, None] * variances + noises
    coverages = np.mean(errors**2 <= _COVERAGE_STDS**2 * total_variances, axis=1)
    squared_z_scores = (coverages - _COVERAGE) ** 2 * len(errors) / (_COVERAGE * (1 - _COVERAGE))
    costs = squared_z_scores + (_LOG_FACTORS / _LOG_FACTOR_STD) ** 2
    return float(np.exp(_LOG_FACTORS[np.argmin(costs)]))


def _left_out(local: LocalKriging, problem: VecchiaProblem, rows: Indices) -> tuple[Floats, Floats]:
    """Return the leave-one-out error at each of the settings in `rows`, and the local part's variance for it."""
    errors, variances = np.empty((2, len(rows)))
    for chunk in chunks(len(rows)):
        targets = rows[chunk]
        sets, weights, variances[chunk] = local.left_out(targets)
        values = problem.values_of(np.column_stack([sets, targets]), targets)
        errors[chunk] = values[:, -1] - np.einsum("ij,ij->i", weights, values[:, :-1])
    return errors, variances
