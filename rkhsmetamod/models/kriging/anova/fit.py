"""Fitting one Gaussian process on an ANOVA kernel: choose the kernel's family and hyperparameters, then krige."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._threads import parallel_map
from rkhsmetamod.core.kernels.centred import STATIONARY
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.models.kriging.optimiser import Optimum

from .likelihood import NOISE, Likelihood, default_start, hyperparameters, most_probable, rippled_start
from .posterior import AnovaKriging
from .prior import AnovaPrior, unit_kernel

FAMILIES = STATIONARY  # the kernels that a numeric input can have

# From a smooth start, fine ripples pass for noise. A fit that calls this share of the variance noise is tried again.
_MOSTLY_NOISE = 0.4
# A search costs the cube of its rows. So a sample of this many chooses the family, and gives the full search a start.
_PILOT_ROWS = 250
_LEAST_ROWS_FOR_PILOT = 375  # up to this many, the pilot would save too little to pay for a second search
_LEAST_VARIANCE = 1e-9  # the start needs the logarithm of what the trend leaves, even if the trend fits exactly
_RANK_TOLERANCE = 1e-9  # a singular value below this share of the largest is taken for zero


@dataclass(frozen=True)
class KrigingFit:
    """A fitted process, with what is needed to fit a similar one from a warm start."""

    mean: AnovaKriging  # the posterior
    family: str  # the name of the numeric inputs' kernel
    optimum: Optimum  # where the search for hyperparameters ended


def fit_kriging(
    axes: Axes,
    positions: Floats,
    y: Floats,
    trend: Trend,
    families: Sequence[str],
    max_iter: int,
    max_rows: int,
    start: Floats | None = None,
    noises: Floats | None = None,
) -> KrigingFit:
    """Fit hyperparameters for each of `families`, and krige with the family whose posterior density is highest.

    `y` must have a variance of about 1. The hyperparameters see a sample of at most `max_rows` runs, and the prediction
    sees them all. `start` is the `optimum.point` of a similar fit, if there is one. `noises` are the runs' variances,
    if they are known.
    """
    problem = _Problem(axes, positions, y, trend.values(positions), noises, max_iter)
    shuffled = np.random.RandomState(0).permutation(len(y))
    rows = pilot_rows = shuffled[:max_rows]
    if start is None:
        if len(y) > _LEAST_ROWS_FOR_PILOT:  # each of the trend's columns uses up one row
            pilot_rows = shuffled[: _PILOT_ROWS + problem.trend_columns.shape[1]]
        search = partial(problem.search_from_cold, rows=pilot_rows, start=problem.default_start())
    else:
        search = partial(problem.search, rows=pilot_rows, start=start)

    optima = list(parallel_map(search, families))
    family, optimum = max(zip(families, optima, strict=True), key=lambda pair: pair[1].score)
    if len(pilot_rows) < len(rows):
        optimum = problem.search(family, rows, optimum.point)

    parameters = hyperparameters(optimum.point)
    kernels = list(map(unit_kernel, axes.families(family), axes.measures, parameters.lengths))
    prior = AnovaPrior(kernels, parameters, trend, positions, noises)
    return KrigingFit(AnovaKriging.of(prior, y), family, optimum)


@dataclass(frozen=True)
class _Problem:
    """The runs, on any subset of which the hyperparameters can be sought. The fields are as for `fit_kriging`."""

    axes: Axes
    positions: Floats
    y: Floats
    trend_columns: Floats  # the trend's design matrix, with shape (runs, columns)
    noises: Floats | None
    max_iter: int

    def default_start(self) -> Floats:
        """Return the usual start, scaled to the variance that a least-squares fit of the trend leaves."""
        columns = self.trend_columns
        residuals = self.y - columns @ np.linalg.lstsq(columns, self.y, rcond=None)[0]
        variance = float(residuals @ residuals) / max(1, len(self.y) - columns.shape[1])
        return default_start(self.positions.shape[1], max(variance, _LEAST_VARIANCE))

    def search(self, family: str, rows: Indices, start: Floats) -> Optimum:
        """Search from `start` for the most probable hyperparameters of one family, given the runs in `rows`."""
        trend_columns = _full_rank(self.trend_columns[rows])
        if trend_columns.shape[1] >= len(rows):  # the trend fits every run, and leaves nothing to learn from
            return Optimum(start, score=0.0, steps=0, converged=True)
        noises = None if self.noises is None else self.noises[rows]
        likelihood = Likelihood(
            self.axes.families(family), self.axes.measures, self.positions[rows], self.y[rows], trend_columns, noises
        )
        return most_probable(likelihood, start, self.max_iter)

    def search_from_cold(self, family: str, rows: Indices, start: Floats) -> Optimum:
        """Search from the usual start. If that finds mostly noise, search for ripples too, and return the better."""
        smooth = self.search(family, rows, start)
        if np.exp(smooth.point[NOISE]) > _MOSTLY_NOISE * self.y.var():
            rippled = self.search(family, rows, rippled_start(start))
            return max(smooth, rippled, key=lambda optimum: optimum.score)
        return smooth


def _full_rank(columns: Floats) -> Floats:
    """Return the columns if they are independent, or else an orthonormal basis of their span.

    A sample of the runs may be unable to tell a trend's columns apart, and REML needs independent ones.
    """
    vectors, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    kept = singular_values > _RANK_TOLERANCE * singular_values[0]
    return columns if kept.sum() == columns.shape[1] else vectors[:, kept]
