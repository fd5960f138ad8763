"""Estimates the noise of a curve's runs, and sizes the metamodel's error bars by cross-validation.

A cross-validated error is taken to have the variance

    factor * (the emulators' own variance) + (a leftover, which the emulators do not foresee) + (the run's noise).

The leftover is a share of each point's mean squared error. That share and the factor are fitted to the errors, and
so is the leftover's correlation along the curve.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special, stats

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.variance_scaling import variance_factors
from rkhsmetamod.data.curve_grid import EVERY
from rkhsmetamod.data.repeats import Repeats

from .candidate import CurveCandidate
from .function import ErrorBars
from .point_correlation import PointCorrelation
from .runs import CurveRuns

_FEWEST_REPEATS = 10  # a variance from fewer degrees of freedom is too erratic to use

# Without repeats, noise is told from the curve by its roughness.
_DIFFERENCE_ORDER = 4  # such differences between neighbouring points cancel any cubic, and so most of a smooth curve
_FEWEST_POINTS = 16  # with fewer, a curve is not smooth from point to point, and would itself pass for noise
_SMOOTHED_POINTS = 5  # a moving average over so many steadies the estimate, and still lets it vary along the curve

_SAMPLED_ERRORS = 999  # the most that `variance_factors` takes without thinning them
_EXPECTED_LEFTOVER = 0.1  # of a point's mean squared error: the prior's guess, which leaves most to the emulators
_KEPT_BY_WHOLE_FIT = 0.7  # of the folds' squared error. A fit to all the runs errs less than one that lacks a fold


def noise_variances(runs: CurveRuns, candidate: CurveCandidate) -> Floats:
    """Return the variance of a run's noise at each point: the pure error of repeats, or else the curves' roughness."""
    repeats = Repeats.of(runs.positions, runs.values)
    if repeats.degrees_of_freedom >= _FEWEST_REPEATS:
        return np.asarray(np.sum(repeats.residuals**2, axis=0) / repeats.degrees_of_freedom)
    if len(runs.grid) < _FEWEST_POINTS:
        return np.zeros(len(runs.grid))
    return _noise_from_differences(runs, candidate)


def _noise_from_differences(runs: CurveRuns, candidate: CurveCandidate) -> Floats:
    """Return the noise's variance at each point, from differences along what the candidate's form leaves of each curve.

    A difference of order k of independent noise has (2k choose k) times the noise's variance.
    """
    order = runs.grid.order
    residuals = (candidate.sample.curves - candidate.form.curves(candidate.sample.scores, EVERY)) * runs.varying
    squares = np.diff(residuals[:, order], _DIFFERENCE_ORDER) ** 2
    # A median, since a sharp feature that is misplaced in a few runs is no noise.
    mean_squares = np.median(squares, axis=0) / stats.chi2.median(1)
    variances = mean_squares / special.comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER)
    padded = np.pad(variances, _DIFFERENCE_ORDER // 2, "edge")
    smooth = ndimage.uniform_filter1d(padded, _SMOOTHED_POINTS).clip(0)
    return np.asarray(smooth[np.argsort(order)] * runs.varying)


def fit_error_bars(
    runs: CurveRuns, predicted: Floats, variances: Floats, noises: Floats, n_components: int
) -> ErrorBars:
    """Return error bars that match the errors of `predicted`, the runs' curves in cross-validation.

    `variances` are the emulators' own for those predictions, at the quadrature points. `noises` has the noise's
    variance at every point.
    """
    errors = runs.values - predicted
    mean_squares = np.mean(errors**2, axis=0)
    # The metamodel's own part of the error. Noise can hide it, but it is no smaller than the error of the runs' mean.
    model_errors = np.maximum(mean_squares - noises, mean_squares / len(errors))
    bars = ErrorBars(runs.values.mean(axis=0), runs.values.var(axis=0), model_errors)

    rows, among_quadrature = _sampled_cells(runs)
    columns = runs.quadrature[0][among_quadrature]
    own = variances[rows, among_quadrature]
    leftovers = bars.leftovers(predicted[rows, columns], columns)
    expected = np.array([1, _EXPECTED_LEFTOVER])
    factor, share = variance_factors(errors[rows, columns], np.array([own, leftovers]), noises[columns], expected)
    # Where the scores are all but exact, the error is the form's own, and no factor on their variances reaches it.
    foreseen_share = np.minimum(factor * own, leftovers).mean() / (leftovers.mean() + 1e-300)
    share = max(share, _KEPT_BY_WHOLE_FIT - foreseen_share)
    # The components were found from noisy curves, and each has taken in some of the noise.
    noise_in_components = noises * n_components / len(errors)
    leftover = share * model_errors + noise_in_components
    correlation = _leftover_correlation(runs, errors, bars.leftover_factors(predicted, EVERY), noises)
    return replace(bars, factor=float(factor), leftover=leftover, leftover_correlation=correlation)


def _leftover_correlation(runs: CurveRuns, errors: Floats, factors: Floats, noises: Floats) -> PointCorrelation:
    """Return the cross-validated errors' correlation along the curve, once their heteroscedasticity is taken out.

    `factors` has the relative variance of each of the `errors`.
    """
    levelled = errors / np.sqrt(factors) * runs.varying
    return PointCorrelation.learn(levelled, noises * np.mean(1 / factors, axis=0), runs.grid)


def _sampled_cells(runs: CurveRuns) -> tuple[Indices, Indices]:
    """Return random runs, and for each the number of a quadrature point, at which the error bars are judged.

    A point's chance grows with the curves' spread there. Where they hardly differ, any bar would cover them.
    """
    columns, weights = runs.quadrature
    chances = weights * runs.values[:, columns].std(axis=0) + 1e-300
    rng = np.random.RandomState(0)
    rows = rng.randint(len(runs.values), size=_SAMPLED_ERRORS)
    return rows, rng.choice(len(columns), _SAMPLED_ERRORS, p=chances / chances.sum())
