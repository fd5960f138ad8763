"""Functions drawn from a kriging posterior, in a basis where each term's variance is a sum of squares."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod.core.conditioning import Conditioning
from rkhsmetamod.core.function import UnlistedTerms
from rkhsmetamod.core.kernels.centred import CentredKernel
from rkhsmetamod.core.kernels.mercer import mercer_features
from rkhsmetamod.core.kernels.truncation import largest_with_constant
from rkhsmetamod.core.posterior import TermErrors

from .prior import AnovaPrior

_NODES, _RANK, _PRODUCTS = 96, 32, 1500


class _Eigenfunctions:
    """A kernel's leading eigenfunctions, orthonormal under its law. Number 0 is the constant."""

    def __init__(self, kernel: CentredKernel) -> None:
        self.kernel, self.rule = kernel, kernel.measure.coarse(_NODES if kernel.family != "delta" else 10**6)
        self.nodes = kernel.locate(self.rule.nodes)
        weights, values = mercer_features(kernel, self.rule.nodes, self.rule)
        rank = min(
            len(values) if kernel.family == "delta" else _RANK, np.count_nonzero(values > 1e-11 * values.max(initial=0))
        )
        self.eigenvalues, self.weights = values[:rank], weights[:rank] / np.sqrt(values[:rank, None])

    def values(self, positions: Floats) -> Floats:
        sections = self.kernel.matrix(self.nodes, self.kernel.locate(positions))
        return np.vstack([np.ones(len(positions)), self.weights @ sections])


def draw_functions(
    process: AnovaPrior, y: Floats, count: int, grids: Sequence[Floats], rng: np.random.RandomState
) -> TermErrors:
    """What the basis leaves out is too fine for the data to see: it acts as noise, and keeps its prior variance."""
    parameters, bases = process.parameters, [_Eigenfunctions(kernel) for kernel in process.kernels]
    indices, prior = _features(process, bases)
    groups, labels = _labels(indices, process.trend.groups[1:])
    by_feature = sparse.csr_array(
        (np.ones(len(prior)), (labels[: len(prior)], np.arange(len(prior)))), (len(groups), len(prior))
    )
    members, is_main = indices > 0, np.count_nonzero(indices, axis=1) == 1
    main_tails = np.maximum(0, parameters.main - prior[is_main] @ members[is_main])
    tail = max(0.0, parameters.interaction_variance - prior[~is_main].sum())
    totals = np.clip(parameters.interaction_totals - prior[~is_main] @ members[~is_main], 0, tail)

    features = _products([basis.values(x) for basis, x in zip(bases, process.centres.T, strict=True)], indices)
    noise = process.run_noises + tail + main_tails.sum() + 1e-11 * prior.sum()
    coefficients, trend = _condition(features, prior, process.trend.values(process.centres), y, noise, count, rng)

    # The first column is the mean. Each other one becomes a draw's difference from it.
    trend, polynomials = process.trend.by_product(trend), process.trend.polynomials
    for columns in (coefficients, trend):
        columns[:, 1:] -= columns[:, :1]
    squares, products = by_feature @ coefficients**2, by_feature @ (coefficients * coefficients[:, :1])
    overlaps = [
        (polynomial.values(basis.rule.nodes) * basis.rule.weights) @ basis.values(basis.rule.nodes).T
        for polynomial, basis in zip(polynomials, bases, strict=True)
    ]
    effects = [coefficients[labels[: len(prior)] == a].T @ bases[a].values(grid)[1:] for a, grid in enumerate(grids)]
    for degrees, label, beta in zip(process.trend.degrees[1:], labels[len(prior) :], trend[1:], strict=True):
        same = np.flatnonzero(labels[: len(prior)] == label)
        shared = (
            np.prod([overlaps[a][degrees[a], indices[same, a]] for a in groups[label]], axis=0) @ coefficients[same]
        )
        squares[label] += beta * (beta + 2 * shared)
        products[label] += beta * (beta[0] + shared[0]) + beta[0] * shared
        if label < len(bases):
            effects[label] += np.outer(beta, polynomials[label].values(grids[label])[degrees[label]])
    squares[: len(bases), 1:] += main_tails[:, None]
    along = products[:, 1:] / np.sqrt(np.maximum(squares[:, :1], 1e-24))
    rest = UnlistedTerms(tail, totals, totals * tail / (totals.sum() or 1))
    return TermErrors(
        groups, along.T, np.maximum(squares[:, 1:] - along**2, 0).T, rest, [effect[1:] for effect in effects]
    )


def _features(process: AnovaPrior, bases: list[_Eigenfunctions]) -> tuple[Indices, Floats]:
    """Every main effect's eigenfunctions and the largest interactions': each input's index, and the prior variance."""
    parameters, unit = process.parameters, np.eye(len(bases), dtype=np.intp)
    spectra = [
        parameters.coupling * shared * basis.eigenvalues for shared, basis in zip(parameters.shared, bases, strict=True)
    ]
    values, products = largest_with_constant(spectra, _PRODUCTS)
    kept = np.count_nonzero(products, axis=1) > 1
    mains = [np.outer(np.arange(len(basis.eigenvalues)) + 1, row) for basis, row in zip(bases, unit, strict=True)]
    variances = [main * basis.eigenvalues for main, basis in zip(parameters.main, bases, strict=True)]
    return np.vstack([*mains, products[kept]]), np.concatenate([*variances, values[kept] / parameters.coupling])


def _labels(indices: Indices, more: list[Group]) -> tuple[list[Group], Indices]:
    """The distinct groups, main effects first; and the group of each feature, then of each of `more`."""
    numbers: dict[Group, int] = {(a,): a for a in range(indices.shape[1])}
    listed = [tuple(a for a, index in enumerate(row) if index) for row in indices.tolist()]
    labels = [numbers.setdefault(group, len(numbers)) for group in listed + more]
    return list(numbers), np.array(labels)


def _products(factors: list[Floats], indices: Indices) -> Floats:
    products = np.ones((len(indices), factors[0].shape[1]))
    for factor, column in zip(factors, indices.T, strict=True):
        products[column > 0] *= factor[column[column > 0]]
    return products


def _condition(
    features: Floats, prior: Floats, trend: Floats, y: Floats, noises: Floats, count: int, rng: np.random.RandomState
) -> tuple[Floats, Floats]:
    """The mean, then draws: each is drawn from the prior, and its difference from the data kriged (Matheron's rule)."""
    scaled = features * np.sqrt(prior)[:, None]
    start, errors = (np.pad(rng.standard_normal((size, count)), ((0, 0), (1, 0))) for size in (len(prior), len(y)))
    surprises = y[:, None] - scaled.T @ start - np.sqrt(noises)[:, None] * errors
    coefficients, weights = Conditioning(scaled.T @ scaled + np.diag(noises), trend).solve(surprises)
    return np.sqrt(prior)[:, None] * (start + scaled @ weights), coefficients
