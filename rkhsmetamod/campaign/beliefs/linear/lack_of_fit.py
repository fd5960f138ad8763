"""Lack-of-fit tests: whether the runs plainly refute a belief in straight lines, so that the user should be warned.

There are two tests. If the noise is known or runs were repeated, the residuals of the best plane are compared with the
noise. In any case, squares and products of the features are added by forward selection, to see if a few explain much.
Both use weighted least squares on the settings' means: each row is multiplied by the root of its number of runs.
"""

from itertools import combinations
from math import comb

import numpy as np
from scipy import linalg, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.campaign.replicates import Replicates

_FALSE_ALARM_RATE = 1e-4  # low, since the tests are made again after every run
_LEAST_MISFIT = 0.2  # as a share of the results' variance: a smaller misfit seldom moves the optimum
_GIVEN_NOISE_SLACK = 2  # a noise that the user gave is a guess, and may be this many times too small
_MOST_PAIRED = 12  # features whose products are tried, which makes 66 products
_MOST_STEPS = 4  # of the forward selection: enough for a plain peak, and each further step raises the bar
_SPARE_DEGREES = 4  # of freedom, which the selection leaves so that there is still a residual to judge by
_RANK_TOLERANCE = 1e-9  # a direction or a column that is smaller than this is rounding error
_TINY = 1e-300  # so that a column of zeros gives no 0 / 0


def refutes_linearity(features: Floats, is_selected: np.ndarray, runs: Replicates, noise: float | None) -> bool:
    """Return whether the runs plainly show that the result is not linear in the features.

    `features` has a row for each setting of `runs`, and `is_selected` marks the columns that the lasso selects.
    `noise` is the variance of a run's error, if the user gave it.
    """
    if len(runs) < 3 or not np.ptp(runs.means):
        return False
    weights = np.sqrt(runs.counts)
    y = weights * (runs.means - np.average(runs.means, weights=runs.counts))
    least_misfit = _LEAST_MISFIT * float(y @ y)
    residuals, degrees = _residuals(y, features, weights)
    misfit = float(residuals @ residuals)
    if degrees and misfit > least_misfit and _exceeds_noise(misfit, degrees, runs, noise):
        return True
    return _has_curvature(y, features, is_selected, weights, least_misfit)


def _residuals(targets: Floats, features: Floats, weights: Floats) -> tuple[Floats, int]:
    """Return what an intercept and the features leave of the weighted `targets`, and its degrees of freedom."""
    basis = linalg.orth(np.c_[weights, weights[:, None] * features], _RANK_TOLERANCE)
    return targets - basis @ (basis.T @ targets), len(weights) - basis.shape[1]


def _exceeds_noise(misfit: float, degrees: int, runs: Replicates, noise: float | None) -> bool:
    """Return whether a residual sum of squares is too large for the given noise (chi-squared) or the repeats' (F)."""
    if noise is not None and misfit > noise * stats.chi2.isf(_FALSE_ALARM_RATE, degrees) * _GIVEN_NOISE_SLACK:
        return True
    if runs.noise is None:
        return False
    return bool(misfit / degrees > runs.noise * stats.f.isf(_FALSE_ALARM_RATE, degrees, runs.degrees_of_freedom))


def _has_curvature(y: Floats, features: Floats, is_selected: np.ndarray, weights: Floats, least_misfit: float) -> bool:
    """Return whether a few squares or products explain over `least_misfit` of y, and more than chance would.

    The plane has all the features if there are runs enough, and otherwise only the selected ones. So the features are
    on offer too: a slope that the lasso has missed must have its chance before any curvature is claimed.
    """
    n, n_features = features.shape
    selected = features[:, is_selected]
    in_plane = features if 2 * n_features < n else selected
    paired = in_plane if in_plane.shape[1] <= _MOST_PAIRED else selected[:, :_MOST_PAIRED]
    on_offer = np.column_stack([features, features**2, *(a * b for a, b in combinations(paired.T, 2))])
    # Column 0 is what is left of y. The others are what is left of each column on offer.
    left, degrees = _residuals(np.c_[y, weights[:, None] * on_offer], in_plane, weights)
    linear_misfit = left[:, 0] @ left[:, 0]
    n_curved = 0
    for _ in range(min(_MOST_STEPS, degrees - _SPARE_DEGREES)):
        squares = np.einsum("ij,ij->j", left, left)
        gains = np.where(squares > _RANK_TOLERANCE * n, (left[:, 0] @ left) ** 2 / np.maximum(squares, _TINY), 0)[1:]
        if linear_misfit <= least_misfit or not gains.any():
            break
        best = gains.argmax()
        direction = left[:, 1 + best] / np.sqrt(squares[1 + best])
        left = left - np.outer(direction, direction @ left)
        misfit = left[:, 0] @ left[:, 0]
        if best < n_features and not n_curved:  # a missed slope only makes the plane better
            linear_misfit = misfit
            degrees -= 1
            continue
        n_curved += 1
        # The share of noise that some columns explain has a Beta law. Bonferroni's correction allows for their choice.
        tail = _FALSE_ALARM_RATE / comb(on_offer.shape[1], n_curved)
        chance_share = stats.beta.isf(tail, n_curved / 2, (degrees - n_curved) / 2)
        if linear_misfit - misfit > max(least_misfit, chance_share * linear_misfit):
            return True
    return False
