"""Fitting the global part to all the runs, by ridge regression on its basis.

The kernel's columns are first *whitened*: combined so that their coefficients have independent priors of variance 1.
The posterior mean is then a ridge regression, whose penalty is chosen by generalised cross-validation (GCV). It needs
only the Gram matrix of the columns and the output, which is summed a chunk of runs at a time. So the columns are never
held for all the runs.
"""

from functools import partial

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats
from rkhsmetamod._threads import interruptible, parallel_map

from .local import chunks
from .low_rank import Basis, LowRank
from .pooled_runs import PooledRuns

FOLDS = 10  # setting i is in fold i % FOLDS. A fit that lacks one fold in ten errs nearly as the whole fit does
_LEAST_PIVOT = 1e-12  # times the largest variance. A centre that adds less than this would add only rounding errors
# The penalties that are tried, as shares of the Gram matrix's trace: from its rounding error to no kernel at all.
_PENALTIES = 10.0 ** np.arange(-14, 2, 0.125)
_TREND_PENALTY = 1e-12  # for each setting. It keeps the trend's coefficients finite where a fold cannot tell them apart
# The basis cannot follow a run exactly, however exact the run is. So this share of the mean noise is added to each.
_MISFIT = 0.1
_LEAST_RESIDUAL = 1e-14  # times the output's sum of squares. A smaller residual sum of squares is lost to rounding
_LEAST_FREEDOM = 1e-3  # GCV divides by the residual degrees of freedom, of which an interpolating fit has none


def fit_low_rank(candidates: Basis, most_centres: int, pooled: PooledRuns) -> tuple[LowRank, Floats]:
    """Fit the global part on at most `most_centres` of the `candidates`' centres.

    Also return residuals of shape (settings, folds). Column k has every setting's residual from the fit without fold k.
    """
    basis, whitening = _choose_centres(candidates, most_centres)
    n_trend = len(whitening) - len(basis.centres)
    fold_grams = _fold_grams(basis, whitening, pooled)
    whole_gram = fold_grams.sum(axis=0)
    trend_penalty = _TREND_PENALTY * len(pooled)
    penalty, residual_variance = _gcv_penalty(whole_gram, n_trend, trend_penalty, len(pooled))
    penalties = np.diag(np.where(np.arange(len(whitening)) < n_trend, trend_penalty, penalty))

    def solve(gram: Floats) -> tuple[Floats, Floats]:
        """Return the weights of the unwhitened columns, and the Cholesky factor of the penalised normal equations."""
        factor = linalg.cholesky(gram[:-1, :-1] + penalties, lower=True)
        return whitening @ linalg.cho_solve((factor, True), gram[-1, :-1]), factor

    weights, factor = solve(whole_gram)
    root = residual_variance**0.5 * linalg.solve_triangular(factor, whitening.T, lower=True).T
    function = LowRank(basis, weights, root)

    fold_weights = np.column_stack([solve(whole_gram - gram)[0] for gram in fold_grams])
    residuals = function.combined(pooled.positions, -fold_weights)
    residuals += pooled.y[:, None]
    return function, residuals


def _choose_centres(candidates: Basis, most: int) -> tuple[Basis, Floats]:
    """Return a basis of up to `most` centres, and the matrix that whitens its kernel's columns and keeps its trend's.

    A pivoted Cholesky factorisation chooses them: each is the candidate that the centres before it predict worst.
    """
    trend, kernel = candidates.columns(candidates.centres)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(kernel, tol=_LEAST_PIVOT * kernel.max(), lower=True)
    rank = min(rank, most)
    inverse = linalg.solve_triangular(factor[:rank, :rank], np.eye(rank), lower=True)
    chosen = pivots[:rank] - 1  # LAPACK counts from 1
    return candidates[chosen], linalg.block_diag(np.eye(trend.shape[1]), inverse.T)


def _fold_grams(basis: Basis, whitening: Floats, pooled: PooledRuns) -> Floats:
    """Return each fold's Gram matrix of the whitened columns and, last, the output. Noisier settings weigh less."""
    noises = pooled.noises(1.0)  # only their ratios matter
    root_weights = (noises / noises.mean() + _MISFIT) ** -0.5

    def chunk_gram(job: tuple[int, slice]) -> Floats:
        """Return what one chunk of one fold's settings adds to that fold's weighted Gram matrix."""
        fold, chunk = job
        positions, y, scales = (array[fold::FOLDS][chunk] for array in (pooled.positions, pooled.y, root_weights))
        whitened = np.hstack(basis.columns(positions)) @ whitening
        weighted = np.column_stack([whitened, y]) * scales[:, None]
        return weighted.T @ weighted

    grams = np.zeros((FOLDS, len(whitening) + 1, len(whitening) + 1))
    jobs = [(fold, chunk) for fold in range(FOLDS) for chunk in chunks(len(pooled.y[fold::FOLDS]))]
    for (fold, _), gram in zip(jobs, parallel_map(chunk_gram, jobs), strict=True):
        grams[fold] += gram
    return grams


def _gcv_penalty(gram: Floats, n_trend: int, trend_penalty: float, n_settings: int) -> tuple[float, float]:
    """Return the penalty on the kernel's columns that minimises GCV, and the residuals' variance at that penalty.

    GCV is the residual sum of squares over the square of the residual degrees of freedom. The rows of `gram` are those
    of the `n_trend` trend columns, then those of the kernel's columns, and last that of the output.
    """
    # Regress the trend out of the other columns. One eigendecomposition then serves every penalty.
    trend_gram = gram[:n_trend, :n_trend] + trend_penalty * np.eye(n_trend)
    cross = gram[:n_trend, n_trend:]
    detrended = gram[n_trend:, n_trend:] - cross.T @ np.linalg.solve(trend_gram, cross)
    eigenvalues, eigenvectors = interruptible(partial(np.linalg.eigh, detrended[:-1, :-1]))
    projections = detrended[-1, :-1] @ eigenvectors

    penalties = _PENALTIES[:, None] * gram.diagonal()[n_trend:-1].sum()
    shifted = np.maximum(eigenvalues, 0) + penalties  # with shape (penalties, eigenvalues)
    explained = ((shifted + penalties) / shifted**2) @ projections**2
    residual_squares = np.maximum(detrended[-1, -1] - explained, _LEAST_RESIDUAL * gram[-1, -1])
    kernel_freedom = np.sum(1 - penalties / shifted, axis=1)
    residual_freedom = np.maximum(n_settings - n_trend - kernel_freedom, _LEAST_FREEDOM)
    best = np.argmin(residual_squares / residual_freedom**2)
    return penalties[best].item(), float(residual_squares[best] / max(residual_freedom[best], 1))
