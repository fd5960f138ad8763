"""The noise of a curve's runs, and error bars that cross-validation has sized."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.core.variance_scaling import variance_factors
from rkhsmetamod.data.curve_grid import EVERY

from .function import ErrorBars
from .member import CurveCandidate, Curves

_REPLICATES = 10  # that measure the noise
_ORDER, _LEAST_POINTS = 4, 16  # differences of that order leave nothing of a smooth curve with so many points
_CELLS = 999  # `variance_factors` takes them all
_UNFORESEEN = 0.1  # the share of a point's usual error that is expected beside the emulators' variances
_SHORT_FOLDS = 0.7  # of the folds' squared error, which a fit to all the runs keeps


def noise_variances(runs: Curves, candidate: CurveCandidate) -> Floats:
    """At each point: from replicates, or else from the scatter between neighbouring points that no component holds."""
    places, order = distinct_rows(runs.positions), runs.grid.order
    counts = np.bincount(places)
    if (freedom := len(places) - len(counts)) >= _REPLICATES:
        sums = np.zeros((len(counts), len(runs.grid)))
        np.add.at(sums, places, runs.values)
        return np.asarray(np.sum((runs.values - (sums / counts[:, None])[places]) ** 2, axis=0) / freedom)
    if len(runs.grid) < _LEAST_POINTS:
        return np.zeros(len(runs.grid))
    curves, scores, _ = candidate.sampled
    squares = np.diff(((curves - candidate.form.curves(scores, EVERY)) * runs.varying)[:, order], _ORDER) ** 2
    # A median, since a sharp feature that is misplaced in a few runs is no noise.
    variances = np.median(squares, axis=0) / stats.chi2.median(1) / special.comb(2 * _ORDER, _ORDER)
    smooth = ndimage.uniform_filter1d(np.pad(variances, _ORDER // 2, "edge"), 5).clip(0)
    return np.asarray(smooth[np.argsort(order)] * runs.varying)


def calibrated(runs: Curves, predicted: Floats, variances: Floats, noises: Floats, n_components: int) -> ErrorBars:
    """`predicted` is from cross-validation, and so are the emulators' `variances`, at the judged points alone."""
    (columns, weights), errors = runs.judged, runs.values - predicted
    squares = np.mean(errors**2, axis=0)
    usual = np.maximum(squares - noises, squares / len(errors))  # noise hides an error as small as that of a mean
    # Points where the curves hardly differ are easy to cover, and must not decide.
    chances = weights * runs.values[:, columns].std(axis=0) + 1e-300
    rng = np.random.RandomState(0)
    rows, at = (
        rng.randint(len(errors), size=_CELLS),
        rng.choice(len(weights), _CELLS, p=chances / chances.sum()),
    )
    bars, points = ErrorBars(runs.values.mean(axis=0), runs.values.var(axis=0), usual), columns[at]
    parts = np.array([variances[rows, at], bars.leftovers(predicted[rows, points], points)])
    factor, share = variance_factors(errors[rows, points], parts, noises[points], np.array([1, _UNFORESEEN]))
    # Where the scores are all but exact, the error is the form's own, and no factor on their variances reaches it.
    foreseen = np.minimum(factor * parts[0], parts[1]).mean() / (parts[1].mean() + 1e-300)
    share = max(share, _SHORT_FOLDS - foreseen)
    taken_in = noises * n_components / len(errors)  # by the components, which were found from the noisy curves
    return replace(bars, factor=float(factor), leftover=share * usual + taken_in)
