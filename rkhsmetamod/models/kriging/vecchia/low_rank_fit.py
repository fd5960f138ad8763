"""Fits a process of low rank to all the runs, in memory that does not grow with them."""

from functools import partial

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import interruptible, parallel_map

from .local import chunks
from .low_rank import Basis, LowRank
from .pooled_runs import PooledRuns

FOLDS = 10  # place i is in fold i % FOLDS. A fit without one of ten errs nearly as the whole does
_LEAST_PIVOT = 1e-12  # of the largest: a centre that adds less adds rounding
_PENALTIES = 10.0 ** np.arange(-14, 2, 0.125)  # of the normal equations' trace: from its rounding to no kernel at all
_MISFIT = 0.1  # of the mean noise. The basis cannot follow a run exactly, however exact that is


def fit_low_rank(candidates: Basis, most_centres: int, places: PooledRuns) -> tuple[LowRank, Floats]:
    """Also, for each fold, a column of what the fit without it leaves of every place's y."""
    basis, whitening = _best_centres(candidates, most_centres)
    n_trend, noises = len(whitening) - len(basis.centres), places.noises(1.0)
    roots = (noises / noises.mean() + _MISFIT) ** -0.5

    def products(fold: int, part: slice) -> Floats:
        positions, y, weights = (array[fold::FOLDS][part] for array in (places.positions, places.y, roots))
        columns = np.column_stack([np.hstack(basis.columns(positions)) @ whitening, y]) * weights[:, None]
        return columns.T @ columns

    grams = np.zeros((FOLDS, len(whitening) + 1, len(whitening) + 1))
    jobs = [(fold, part) for fold in range(FOLDS) for part in chunks(len(places.y[fold::FOLDS]))]
    for (fold, _), gram in zip(jobs, parallel_map(lambda job: products(*job), jobs), strict=True):
        grams[fold] += gram
    total = grams.sum(axis=0)
    vague = 1e-12 * len(places)  # keeps the trend's coefficients finite where a fold cannot tell them apart
    penalty, variance = _best_penalty(total, n_trend, vague, len(places))
    penalties = np.diag(np.where(np.arange(len(whitening)) < n_trend, vague, penalty))

    def solved(gram: Floats) -> tuple[Floats, Floats]:
        factor = linalg.cholesky(gram[:-1, :-1] + penalties, lower=True)
        return whitening @ linalg.cho_solve((factor, True), gram[-1, :-1]), factor

    weights, factor = solved(total)
    function = LowRank(basis, weights, variance**0.5 * linalg.solve_triangular(factor, whitening.T, lower=True).T)
    left = function.combined(places.positions, -np.column_stack([solved(total - gram)[0] for gram in grams]))
    left += places.y[:, None]
    return function, left


def _best_centres(candidates: Basis, most: int) -> tuple[Basis, Floats]:
    """Each is the one that those before it predict worst. Also the matrix that gives the kernel's columns independent
    priors of variance 1, and leaves the trend's alone.
    """
    trend, kernel = candidates.columns(candidates.centres)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(kernel, tol=_LEAST_PIVOT * kernel.max(), lower=True)
    rank = min(rank, most)
    inverse = linalg.solve_triangular(factor[:rank, :rank], np.eye(rank), lower=True)
    return candidates[pivots[:rank] - 1], linalg.block_diag(np.eye(trend.shape[1]), inverse.T)


def _best_penalty(gram: Floats, n_trend: int, vague: float, n: int) -> tuple[float, float]:
    """By generalised cross-validation, with the residuals' variance. The last row of `gram` is y's."""
    trend, cross = gram[:n_trend, :n_trend] + vague * np.eye(n_trend), gram[:n_trend, n_trend:]
    rest = gram[n_trend:, n_trend:] - cross.T @ np.linalg.solve(trend, cross)
    values, vectors = interruptible(partial(np.linalg.eigh, rest[:-1, :-1]))
    penalties = _PENALTIES[:, None] * gram.diagonal()[n_trend:-1].sum()
    shifted = np.maximum(values, 0) + penalties
    explained = (shifted + penalties) / shifted**2 @ (rest[-1, :-1] @ vectors) ** 2
    squares = np.maximum(rest[-1, -1] - explained, 1e-14 * gram[-1, -1])
    freedom = np.maximum(n - n_trend - np.sum(1 - penalties / shifted, axis=1), 1e-3)
    best = np.argmin(squares / freedom**2)
    return penalties[best].item(), float(squares[best] / max(freedom[best], 1))
