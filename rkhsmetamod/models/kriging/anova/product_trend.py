"""A trend for simulators that are nearly a product of functions of one input, as many physical ones are.

The interactions of f = c + (prod(1 + b g_a) - 1) / b follow from its main effects g_a, so they cost one
parameter, b. They become one column of a kriging trend, and the process takes whatever they miss.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.kernels.truncation import largest_with_constant
from rkhsmetamod.core.polynomials import Trend

from .prior import AnovaPrior

_PRODUCTS = 500
_B_SPREAD = 1.5  # the prior's, for a response of variance 1
_MOST_ROWS = 600


def product_trend(process: AnovaPrior, y: Floats, trust: float) -> Trend:
    """The main effects have the priors of `process`, and the misfit has `trust` times its interactions' covariance."""
    rows = np.unique(np.linspace(0, len(y) - 1, _MOST_ROWS).astype(np.intp))
    prior, polynomials = process.parameters, process.trend.polynomials
    roots = [_prior_root(process, a) for a in range(len(polynomials))]
    columns = [p.values(x)[1:].T @ root for p, x, root in zip(polynomials, process.centres[rows].T, roots, strict=True)]
    beyond = np.maximum(prior.main - [np.sum(root**2) for root in roots], 0).sum()  # too fine for the polynomials
    misfit = replace(
        process, parameters=replace(prior, main=0 * prior.main), centres=process.centres[rows], noises=None
    )
    covariance = trust * misfit.covariance(misfit.points, misfit.points)
    covariance[np.diag_indices(len(rows))] += process.run_noises[rows] + beyond + 1e-8 * (1 + covariance.max())
    b, scores = _fit_product(columns, y[rows], linalg.cholesky(covariance, lower=True))

    effects = [np.append(1, b * root @ score) for root, score in zip(roots, scores, strict=True)]
    degrees = largest_with_constant([np.abs(effect[1:]) for effect in effects], _PRODUCTS)[1]
    degrees = degrees[np.count_nonzero(degrees, axis=1) > 1]
    sizes = np.prod([effect[column] for effect, column in zip(effects, degrees.T, strict=True)], axis=0)
    kept = np.abs(sizes) > 1e-4 * np.abs(sizes).max(initial=0)
    constant = np.zeros((1, len(effects)), dtype=np.intp)
    if not kept.any():
        return Trend(polynomials, constant)
    mixing = linalg.block_diag(1, sizes[kept, None] / np.linalg.norm(sizes[kept]))
    return Trend(polynomials, np.vstack([constant, degrees[kept]]), mixing)


def _prior_root(process: AnovaPrior, a: int) -> Floats:
    """R, such that a main effect's polynomial coefficients are R times standard normals."""
    kernel = process.kernels[a]
    nodes = kernel.locate(kernel.measure.nodes)
    weighted = process.trend.polynomials[a].values(kernel.measure.nodes)[1:] * kernel.measure.weights
    values, vectors = np.linalg.eigh(process.parameters.main[a] * weighted @ kernel.matrix(nodes, nodes) @ weighted.T)
    kept = values > max(1e-9, 1e-4 * process.parameters.noise)
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def _fit_product(columns: list[Floats], y: Floats, factor: Floats) -> tuple[float, list[Floats]]:
    """The most probable b and each input's scores, by Levenberg-Marquardt from the additive fit."""
    ends = np.cumsum([block.shape[1] for block in columns])[:-1]
    precisions = np.r_[1e-3, 1 / _B_SPREAD, np.ones(sum(block.shape[1] for block in columns))]

    def parts(point: Floats) -> tuple[Floats, Floats]:
        """The function, and its derivatives in c, b and the scores."""
        b, effects = point[1], [block @ score for block, score in zip(columns, np.split(point[2:], ends), strict=True)]
        value, by_b, before = np.zeros(len(y)), np.zeros(len(y)), []
        for effect in effects:
            before.append(1 + b * value)
            value, by_b = value + effect * before[-1], by_b + effect * (value + b * by_b)
        after, slopes = np.ones(len(y)), []
        for effect, block, product in zip(effects[::-1], columns[::-1], before[::-1], strict=True):
            slopes.append(block * (product * after)[:, None])
            after = after * (1 + b * effect)
        return point[0] + value, np.column_stack([np.ones(len(y)), by_b, *slopes[::-1]])

    def whiten(values: Floats) -> Floats:
        return np.asarray(linalg.solve_triangular(factor, values, lower=True, check_finite=False))

    def residuals(point: Floats) -> Floats:
        return np.append(whiten(parts(point)[0] - y), precisions * point)

    def jacobian(point: Floats) -> Floats:
        return np.vstack([whiten(parts(point)[1]), np.diag(precisions)])

    zero = np.zeros(len(precisions))
    start = linalg.lstsq(jacobian(zero), -residuals(zero), lapack_driver="gelsy")[0]
    # It only proposes a column, which cross-validation then judges, so a rough answer will do.
    point = optimize.least_squares(residuals, start, jacobian, method="lm", ftol=1e-4, max_nfev=20).x
    return float(point[1]), np.split(point[2:], ends)
