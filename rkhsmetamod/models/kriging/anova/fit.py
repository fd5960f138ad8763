"""Fits one Gaussian process: the trend, then the hyperparameters, then the weights."""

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

from .likelihood import Likelihood, default_start, hyperparameters, most_probable, rippled
from .posterior import AnovaKriging
from .prior import AnovaPrior, unit_kernel

FAMILIES = STATIONARY
_MOSTLY_NOISE = 0.4  # of the variance
_PILOT_ROWS = 250  # with many more rows, a sample of this size chooses the family and gives the start


@dataclass(frozen=True)
class KrigingFit:
    mean: AnovaKriging
    family: str
    optimum: Optimum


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
    """The most likely of `families`. The hyperparameters see at most `max_rows` rows; the weights see all."""
    rows = np.random.RandomState(0).permutation(len(y))
    columns = trend.values(positions)
    is_warm, cold = start is not None, None
    if start is None:
        left = y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0]
        variance = float(left @ left) / max(1, len(y) - columns.shape[1])
        start = cold = default_start(positions.shape[1], max(variance, 1e-9))

    def search(family: str, chosen: Indices, start: Floats) -> Optimum:
        basis = _span(columns[chosen])
        if basis.shape[1] >= len(chosen):  # the trend leaves nothing to learn from
            return Optimum(start, 0.0, 0, True)
        likelihood = Likelihood(
            axes.families(family),
            axes.measures,
            positions[chosen],
            y[chosen],
            basis,
            None if noises is None else noises[chosen],
        )
        optimum = most_probable(likelihood, start, max_iter)
        if start is cold and np.exp(optimum.point[-1]) > _MOSTLY_NOISE * y.var():  # fine ripples pass for noise
            optimum = max(optimum, most_probable(likelihood, rippled(start), max_iter), key=lambda end: end.score)
        return optimum

    pilot = rows[: max_rows if is_warm or len(rows) <= 1.5 * _PILOT_ROWS else _PILOT_ROWS + columns.shape[1]]
    optima = list(parallel_map(partial(search, chosen=pilot, start=start), families))
    family, optimum = max(zip(families, optima, strict=True), key=lambda pair: pair[1].score)
    if len(pilot) < min(len(rows), max_rows):
        optimum = search(family, rows[:max_rows], optimum.point)
    prior = hyperparameters(optimum.point)
    kernels = [unit_kernel(*spec) for spec in zip(axes.families(family), axes.measures, prior.lengths, strict=True)]
    return KrigingFit(AnovaKriging.of(AnovaPrior(kernels, prior, trend, positions, noises), y), family, optimum)


def _span(columns: Floats) -> Floats:
    """The columns; or, where a sample of rows cannot tell them all apart, a basis for them."""
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    kept = values > 1e-9 * values[0]
    return columns if kept.sum() == columns.shape[1] else vectors[:, kept]
