"""A trend for simulators that are nearly a product of functions of one input each, as many physical ones are.

Such a function can be written, with main effects g_a of mean zero, as

    f = c + (prod_a (1 + b g_a) - 1) / b  =  c + sum_a g_a + b sum_(a < a') g_a g_a' + ...

So all of its interactions follow from its main effects and one more parameter, b. At b = 0 it is additive. This module
finds the maximum a posteriori (MAP) fit of that form, and makes its interactions one column of a kriging trend. The
Gaussian process then fits the main effects again, and whatever else the column misses.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.kernels.truncation import largest_with_constant
from rkhsmetamod.core.polynomials import Trend

from .prior import AnovaPrior

_MOST_ROWS = 600  # the fit uses no more runs than this, since it factorises their covariance
_JITTER = 1e-8  # times 1 plus the largest variance, on that covariance's diagonal, so that it can be factorised
# The priors of c and b are normal, of mean zero, for an output of variance 1.
_INTERCEPT_STD = 1e3  # as good as flat
_B_STD = 1.5  # this allows interactions as large as the main effects
# A direction of a main effect is left out if its prior variance is below either of these.
_LEAST_VARIANCE = 1e-9  # nothing beside the output's variance
_LEAST_SHARE_OF_NOISE = 1e-4  # too faint for the runs to see
# The fit only proposes a column, which cross-validation then judges, so a rough optimum will do.
_COST_TOLERANCE = 1e-4
_MOST_EVALUATIONS = 20
# The column is a sum of products of polynomials, and every prediction evaluates them all. So only the largest are kept.
_MOST_PRODUCTS = 500
_LEAST_COEFFICIENT = 1e-4  # times the largest


def product_trend(process: AnovaPrior, y: Floats, misfit_share: float) -> Trend:
    """Return a trend of two columns: the constant, and the interactions of the product that fits `y` best.

    `process` is a prior that was fitted to the same runs. It supplies the prior of each main effect. The product is
    expected to miss the simulator by a Gaussian process whose covariance is `misfit_share` times that of the
    interactions in `process`. If the best product is additive, the trend is the constant alone.
    """
    rows = np.unique(np.linspace(0, len(y) - 1, _MOST_ROWS).astype(np.intp))
    polynomials = process.trend.polynomials
    roots = [_prior_root(process, a) for a in range(len(polynomials))]
    designs = [
        basis.values(column)[1:].T @ root
        for basis, column, root in zip(polynomials, process.centres[rows].T, roots, strict=True)
    ]
    covariance = _error_covariance(process, rows, roots, misfit_share)
    b, scores = _fit_product(designs, y[rows], linalg.cholesky(covariance, lower=True))
    factors = [np.append(1, b * root @ score) for root, score in zip(roots, scores, strict=True)]

    degrees, coefficients = _largest_interactions(factors)
    constant = np.zeros((1, len(polynomials)), dtype=np.intp)
    if not len(coefficients):
        return Trend(polynomials, constant)
    mixing = linalg.block_diag(1, coefficients[:, None] / np.linalg.norm(coefficients))
    return Trend(polynomials, np.vstack([constant, degrees]), mixing)


def _prior_root(process: AnovaPrior, a: int) -> Floats:
    """Return a root R of the prior covariance of input a's main effect, written in the input's polynomials.

    The coefficients of the polynomials of degree 1 and up are R z, where the *scores* z are standard normal.
    """
    kernel = process.kernels[a]
    rule = kernel.measure
    nodes = kernel.locate(rule.nodes)
    projection = process.trend.polynomials[a].values(rule.nodes)[1:] * rule.weights
    covariance = process.parameters.main[a] * projection @ kernel.matrix(nodes, nodes) @ projection.T
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > max(_LEAST_VARIANCE, _LEAST_SHARE_OF_NOISE * process.parameters.noise)
    return np.asarray(directions[:, kept] * np.sqrt(variances[kept]))


def _error_covariance(process: AnovaPrior, rows: Indices, roots: list[Floats], misfit_share: float) -> Floats:
    """Return the covariance of all that the product cannot fit at the runs in `rows`.

    That is a share of the interactions, the noise, and the part of the main effects that is too fine for `roots`.
    """
    parameters = process.parameters
    no_main_effects = replace(parameters, main=np.zeros_like(parameters.main))
    interactions = replace(process, parameters=no_main_effects, centres=process.centres[rows], noises=None)
    covariance = misfit_share * interactions.covariance(interactions.points, interactions.points)
    too_fine = np.maximum(parameters.main - [np.sum(root**2) for root in roots], 0).sum()
    covariance[np.diag_indices(len(rows))] += process.run_noises[rows] + too_fine + _JITTER * (1 + covariance.max())
    return covariance


def _fit_product(designs: list[Floats], y: Floats, cholesky_factor: Floats) -> tuple[float, list[Floats]]:
    """Return the most probable b, and each input's scores, by Levenberg-Marquardt from the additive fit.

    At the runs, input a's main effect is designs[a] @ scores[a]. `cholesky_factor` is that of the errors' covariance.
    A point of the search holds c, b, and then all the scores.
    """
    n_scores = [design.shape[1] for design in designs]
    splits = np.cumsum(n_scores)[:-1]
    inverse_stds = np.r_[1 / _INTERCEPT_STD, 1 / _B_STD, np.ones(sum(n_scores))]

    def whiten(values: Floats) -> Floats:
        return np.asarray(linalg.solve_triangular(cholesky_factor, values, lower=True, check_finite=False))

    def evaluate(point: Floats) -> tuple[Floats, Floats]:
        return _product_and_jacobian(designs, point[0], point[1], np.split(point[2:], splits))

    def residuals(point: Floats) -> Floats:
        """Return a vector whose squares add up to minus twice the log posterior: the runs' part, then the prior's."""
        return np.append(whiten(evaluate(point)[0] - y), inverse_stds * point)

    def jacobian(point: Floats) -> Floats:
        return np.vstack([whiten(evaluate(point)[1]), np.diag(inverse_stds)])

    # At zero, b has no effect and the function is linear in the rest. So one Gauss-Newton step gives the additive fit.
    zero = np.zeros(len(inverse_stds))
    additive = linalg.lstsq(jacobian(zero), -residuals(zero), lapack_driver="gelsy")[0]
    result = optimize.least_squares(
        residuals, additive, jacobian, method="lm", ftol=_COST_TOLERANCE, max_nfev=_MOST_EVALUATIONS
    )
    return float(result.x[1]), np.split(result.x[2:], splits)


def _product_and_jacobian(designs: list[Floats], c: float, b: float, scores: list[Floats]) -> tuple[Floats, Floats]:
    """Return f at the runs, and its derivatives, with a column for c, for b and for each score."""
    effects = [design @ score for design, score in zip(designs, scores, strict=True)]
    n_runs = len(effects[0])

    # (prod (1 + b g) - 1) / b is built up one input at a time, in a way that never divides by b.
    value = np.zeros(n_runs)
    by_b = np.zeros(n_runs)
    products_before = []  # for each input, prod (1 + b g) over the inputs before it
    for effect in effects:
        products_before.append(1 + b * value)
        by_b = by_b + effect * (value + b * by_b)
        value = value + effect * products_before[-1]

    # The derivative in one main effect is the product of all the other inputs' factors.
    by_scores = []
    product_after = np.ones(n_runs)
    for a in reversed(range(len(effects))):
        by_scores.append(designs[a] * (products_before[a] * product_after)[:, None])
        product_after = product_after * (1 + b * effects[a])
    return c + value, np.column_stack([np.ones(n_runs), by_b, *reversed(by_scores)])


def _largest_interactions(factors: list[Floats]) -> tuple[Indices, Floats]:
    """Multiply out prod_a (1 + b g_a), and return its largest products of polynomials in two or more inputs.

    `factors[a]` has the coefficients of 1 + b g_a on input a's polynomials. The result is the products' degrees, with
    shape (products, inputs), and their coefficients.
    """
    _, degrees = largest_with_constant([np.abs(factor[1:]) for factor in factors], _MOST_PRODUCTS)
    degrees = degrees[np.count_nonzero(degrees, axis=1) > 1]
    coefficients = np.prod([factor[column] for factor, column in zip(factors, degrees.T, strict=True)], axis=0)
    kept = np.abs(coefficients) > _LEAST_COEFFICIENT * np.abs(coefficients).max(initial=0)
    return degrees[kept], coefficients[kept]
