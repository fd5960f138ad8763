"""Newton's method on the blocks of a sail point that are not zero, where the objective is smooth.

Sweeps find those blocks quickly, but crawl along the valleys that correlated terms and the products in tau make.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import csr_array

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.spectra import add_gram

from .problem import CoefficientLayout, SailDesign

MAX_UNKNOWNS = 4000  # their dense Hessian takes 128 MB; with more, there are only sweeps
_CHUNK = 512  # rows of the Jacobian that exist at a time
_DAMPINGS = (1e-11, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)  # times the diagonal, until the Hessian is positive definite
_HALVINGS = 12
_LEAST_FACTOR = 0.1  # that one step leaves of a main effect under an interaction


def newton_trials(
    design: SailDesign, point: Floats, penalties: Floats, score: Floats, weights: Floats
) -> Iterator[Floats]:
    """Points along Newton's step, the farthest first, for the loss with this score and these weights."""
    layout = design.layout
    norms = layout.norms(point)
    norms[0] = 1  # the intercept is always free
    free = np.flatnonzero(norms[layout.blocks])
    blocks = layout.blocks[free]
    units, bends = point[free] / norms[blocks], penalties[blocks] / norms[blocks]
    pull, hessian = _loss_derivatives(design, point, free, score, weights)
    rows, columns = _lower_pairs(np.searchsorted(blocks, blocks))
    hessian[rows, columns] += bends[rows] * ((rows == columns) - units[rows] * units[columns])
    step = np.zeros(layout.size)
    step[free] = _solve(hessian, pull - penalties[blocks] * units)
    if not step.any():
        return
    growth = np.bincount(blocks, step[free] * units / norms[blocks], len(norms)).astype(float)
    curve = _Curve(layout, point, step, growth) if layout.strong and point[1] and point[layout.gamma].any() else None
    # A penalised block that would pass through zero stops there.
    inward = -growth * (penalties > 0)
    if curve:
        inward = curve.inward(inward, penalties > 0)
    fastest, lengths = float(inward.max()), 0.5 ** np.arange(_HALVINGS)
    if fastest > 1:
        lengths = np.r_[lengths[lengths * fastest > 1][:4], lengths * (1 + 1e-12) / fastest]
    for length in lengths.tolist():
        trial = point + length * step
        if curve:
            curve.bend(trial, length)
        elif not layout.strong:
            _follow_tau(layout, point, trial)
        trial[(length * inward >= 1)[layout.blocks]] = 0
        yield trial


def _follow_tau(layout: CoefficientLayout, point: Floats, trial: Floats) -> None:
    """Under weak heredity, correct each gamma_j so that tau_j is nearest to where the step's tangent takes it."""
    old, new = point[1] + point[layout.theta], trial[1] + trial[layout.theta]
    overlap, size = (np.bincount(layout.owners, new * other, layout.n_groups) for other in (new - old, new))
    share = np.divide(overlap, size, out=np.zeros(len(size)), where=size > 0)
    trial[layout.gamma] -= share * (trial[layout.gamma] - point[layout.gamma])


class _Curve:
    """Under strong heredity, the curve tangent to a step on which beta, each |theta_j| and each tau_j are linear.

    The loss sees gamma only through tau, so its valleys are hyperbolas, which a straight step leaves at once.
    """

    def __init__(self, layout: CoefficientLayout, point: Floats, step: Floats, growth: Floats) -> None:
        norms, p = layout.norms(point), layout.n_groups
        paired = (norms[2 : 2 + p] > 0) & (norms[2 + p :] > 0)
        groups, self._theta = np.flatnonzero(paired), 2 + np.flatnonzero(paired[layout.owners])
        self._mains, self._interactions, self._gamma = 2 + groups, 2 + p + groups, layout.gamma.start + groups
        self._owners = np.repeat(np.arange(len(groups)), layout.widths[groups])
        self._point, self._growth, self._norms = point, growth, norms[self._mains]
        self._rates = growth[1] + growth[self._interactions]
        # tau_j's step, over gamma_j beta
        self._turn = step[self._theta] + self._rates[self._owners] * point[self._theta]

    def inward(self, straight: Floats, is_penalised: np.ndarray) -> Floats:
        """How fast each block goes to zero. An interaction can get there, but the main effects under it cannot."""
        inward = straight.copy()
        inward[1] = inward[self._mains] = 0
        inward[self._interactions] = -(self._rates + self._growth[self._mains]) * is_penalised[self._interactions]
        return inward

    def bend(self, trial: Floats, length: float) -> None:
        factors = np.maximum(1 + length * self._growth, _LEAST_FACTOR)
        moved = self._point[self._theta] + length * self._turn
        stretch = np.sqrt(np.bincount(self._owners, moved * moved)) / self._norms
        stretch *= np.where(1 + length * (self._rates + self._growth[self._mains]) < 0, -1, 1)
        scales = factors[self._mains] / np.where(stretch == 0, 1, stretch)
        trial[1] = factors[1] * self._point[1]
        trial[self._theta] = scales[self._owners] * moved
        trial[self._gamma] = self._point[self._gamma] / (factors[1] * scales)


def _loss_derivatives(
    design: SailDesign, point: Floats, free: Indices, score: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Minus the gradient of the loss in the free entries, and the lower triangle of its Hessian."""
    layout, beta, gammas = design.layout, point[1], point[design.layout.gamma]
    lead = 2 if beta else 1
    mains = free[(free >= 2) & (free < layout.gamma.start)] - 2
    paired = np.flatnonzero(gammas)
    crossed = np.flatnonzero(gammas[layout.owners])  # the columns of the groups that interact
    firsts = np.cumsum(layout.widths[paired]) - layout.widths[paired]
    theta, gamma = point[2 + crossed], gammas[layout.owners[crossed]]
    # tau = gamma * base, and these are the base's derivatives in beta and in theta.
    base, by_beta, by_theta = (beta * theta, theta, beta) if layout.strong else (beta + theta, np.ones(len(theta)), 1.0)
    both = point[2 + crossed] != 0
    theta_rows = lead + np.searchsorted(mains, crossed[both])
    gamma_rows = lead + len(mains) + np.arange(len(paired))

    pull, hessian, products = np.zeros(len(free)), np.zeros((len(free), len(free))), np.zeros(len(crossed))
    by_gamma = csr_array((base, np.arange(len(base)), np.r_[firsts, len(base)]), (len(paired), len(base)))
    for start in range(0, len(score), _CHUNK):
        part = slice(start, start + _CHUNK)
        exposure = design.exposure[part]
        exposed = design.columns[crossed, part] * exposure
        jacobian = np.empty((len(free), len(exposure)))
        jacobian[0] = 1
        jacobian[1:lead] = exposure + (gamma * by_beta) @ exposed
        jacobian[lead : lead + len(mains)] = design.columns[mains, part]
        jacobian[theta_rows] += (gamma * by_theta)[both, None] * exposed[both]
        jacobian[gamma_rows] = by_gamma @ exposed
        pull += jacobian @ score[part]
        products += exposed @ score[part]
        jacobian *= np.sqrt(weights[part])
        add_gram(jacobian, hessian)

    hessian[np.repeat(gamma_rows, layout.widths[paired])[both], theta_rows] -= by_theta * products[both]
    if beta:
        hessian[gamma_rows, 1] -= np.add.reduceat(by_beta * products, firsts)
        if layout.strong:
            hessian[theta_rows, 1] -= (gamma * products)[both]
    return pull, hessian


def _lower_pairs(firsts: Indices) -> tuple[Indices, Indices]:
    """The lower triangles of the diagonal blocks, given the first row of each row's block."""
    counts = np.arange(1, len(firsts) + 1) - firsts
    rows = np.repeat(np.arange(len(firsts)), counts)
    return rows, np.arange(len(rows)) + np.repeat(firsts + counts - np.cumsum(counts), counts)


def _solve(hessian: Floats, pull: Floats) -> Floats:
    """Zero if no damping makes the Hessian positive definite."""
    diagonal = hessian.diagonal().copy()
    diagonal[diagonal <= 0] = 1  # an entry with no effect, which stays where it is
    for damping in _DAMPINGS:
        np.fill_diagonal(hessian, (1 + damping) * diagonal)
        factor, failed = dpotrf(hessian.T, clean=False)
        if not failed:
            return np.asarray(dpotrs(factor, pull)[0])
    return np.zeros(len(pull))
