"""A goodness-of-fit test of the Gaussian copula, by parametric bootstrap.

Under a Gaussian copula, each input's normal score given the others is normal, about a straight line and with a constant
variance. Several statistics measure departures from that. The largest of them, in standard units, is compared with its
values in samples that are simulated from the copula that was fitted to the rows.
"""

import numpy as np
from scipy import special, stats

from rkhsmetamod._arrays import Floats

# The level of the test. A false rejection costs little: the rows' own law is nearly as good as a copula that is right.
_LEVEL = 0.05
# With the rows themselves these make 40 samples, so that a p-value can equal the level exactly.
_SIMULATIONS = 39


def fits_gaussian_copula(rows: Floats) -> bool:
    """Return whether the `rows` (points, inputs) depart from a Gaussian copula by no more than chance explains."""
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(_normal_scores(rows).T))
    root = vectors * np.sqrt(eigenvalues.clip(0)) @ vectors.T
    sorted_values = np.sort(stats.zscore(rows), axis=0)
    rng = np.random.RandomState(0)
    by_sample = [_departures(rows, sorted_values)]
    for _ in range(_SIMULATIONS):
        by_sample.append(_departures(rng.standard_normal(rows.shape) @ root, sorted_values))

    departures = np.array(by_sample)  # (samples, statistics, inputs)
    departures -= departures.mean(axis=0)
    # Each statistic's standard deviation is pooled over the inputs, since the simulations are few.
    deviations = np.sqrt(np.mean(departures**2, axis=(0, 2), keepdims=True))
    largest = np.abs(departures / (deviations + 1e-9)).max(axis=(1, 2))
    p_value = np.mean(largest >= largest[0])
    return bool(p_value > _LEVEL)


def _departures(rows: Floats, sorted_values: Floats) -> Floats:
    """Return the statistics of the test, with shape (statistics, inputs). Only the ranks of the `rows` matter.

    `sorted_values` holds each input's observed values, standardised and in ascending order.
    """
    scores = _normal_scores(rows)
    residuals, fitted = _regress_on_others(scores)
    residual_squares = residuals**2 - 1
    fitted_squares = fitted**2 - 1
    moments = np.mean(
        [
            residuals * residual_squares,  # skewness
            np.abs(residuals),  # the weight of the tails
            residuals * fitted_squares,  # a curved regression
            residual_squares * fitted,  # a variance that rises or falls along the line
            residual_squares * fitted_squares,  # a variance that differs between the middle and the ends
        ],
        axis=1,
    )
    curvatures = residuals.T @ (scores**2 - 1) / len(scores)  # of each residual in each single score

    # A linear constraint shows best on the inputs' own scales, where it cuts off one tail of their residuals.
    ranks = rows.argsort(axis=0).argsort(axis=0)
    raw_residuals, _ = _regress_on_others(np.take_along_axis(sorted_values, ranks, axis=0))
    tails = [np.mean(raw_residuals**3, axis=0), 1 / raw_residuals.min(axis=0), 1 / raw_residuals.max(axis=0)]
    return np.vstack([moments, *tails, curvatures])


def _normal_scores(rows: Floats) -> Floats:
    """Replace each column by the normal quantiles of its ranks, standardised to mean 0 and variance 1."""
    return np.asarray(stats.zscore(special.ndtri(stats.rankdata(rows, axis=0) / (len(rows) + 1))))


def _regress_on_others(columns: Floats) -> tuple[Floats, Floats]:
    """Regress each standardised column on all the others. Return the residuals and the fitted values, of variance 1."""
    precision = np.linalg.inv(np.corrcoef(columns.T) + 1e-9 * np.eye(columns.shape[1]))
    residuals = columns @ precision / precision.diagonal()
    fitted = columns - residuals
    return residuals / (residuals.std(axis=0) + 1e-12), fitted / (fitted.std(axis=0) + 1e-12)
