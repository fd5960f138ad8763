"""Newton's method on the nonzero blocks of a sail point, in which the objective is smooth.

Sweeps of coordinate descent find those blocks quickly, but crawl along the valleys that correlated terms and the
products in tau make. This module proposes trial points along Newton's step, and `descent.py` takes the first that is
downhill. `problem.py` defines points and blocks, and the symbols beta, theta, gamma and tau.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import csr_array

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.spectra import add_gram

from .problem import CoefficientLayout, SailDesign

# The dense Hessian of this many unknowns takes 128 MB. With more, the descent uses only sweeps.
MAX_UNKNOWNS = 4000
# The Jacobian is built for this many rows of the data at a time, which bounds its memory.
_CHUNK_ROWS = 512
# The objective is not convex. So these multiples of the Hessian's diagonal are added to it in turn, until it is
# positive definite (Levenberg-Marquardt damping). The first only covers rounding.
_DAMPINGS = (1e-11, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
# How many lengths of a step are tried, each half of the last. If all fail, the sweeps carry on.
_N_LENGTHS = 12
# How many lengths are tried first that take a block beyond zero. They can drop several blocks in one step.
_N_OVERSHOOTS = 4
# A length that is meant to end where a block reaches zero is this much longer, so that rounding cannot stop it short.
_CROSSING_MARGIN = 1e-12
# One step leaves at least this fraction of a main effect that has an interaction, since gamma is divided by it.
_LEAST_MAIN_EFFECT_FACTOR = 0.1


def newton_trials(
    design: SailDesign, point: Floats, penalties: Floats, score: Floats, curvatures: Floats
) -> Iterator[Floats]:
    """Yield trial points along Newton's step from `point`, the farthest first. Yield none if there is no step.

    `penalties` holds lambda times each block's factor. At each row, `score` is minus the first derivative of the mean
    loss with respect to the predictor, and `curvatures` is the second derivative.
    """
    layout = design.layout
    step, growth_rates = _newton_step(design, point, penalties, score, curvatures)
    if not step.any():
        return
    # A penalised block that would pass through zero stops there, which is at the length 1 / its shrink rate.
    is_penalised = penalties > 0
    shrink_rates = np.where(is_penalised, -growth_rates, 0)
    curve = None
    if layout.strong and point[1] != 0 and point[layout.gamma].any():
        curve = _StrongHeredityCurve(layout, point, step, growth_rates)
        shrink_rates = curve.shrink_rates(shrink_rates, is_penalised)
    for length in _trial_lengths(float(shrink_rates.max())):
        trial = point + length * step
        if curve:
            curve.move_onto(trial, length)
        elif not layout.strong:
            _correct_weak_gammas(layout, point, trial)
        has_reached_zero = length * shrink_rates >= 1
        trial[has_reached_zero[layout.blocks]] = 0
        yield trial


def _newton_step(
    design: SailDesign, point: Floats, penalties: Floats, score: Floats, curvatures: Floats
) -> tuple[Floats, Floats]:
    """Return Newton's step, laid out like a point, and each block's growth rate.

    Only the intercept and the nonzero blocks move. A block's growth rate is the derivative of its norm along the step,
    divided by that norm.
    """
    layout = design.layout
    norms = layout.norms(point)
    norms[0] = 1  # the intercept is always free, and has no penalty
    free = np.flatnonzero(norms[layout.blocks])
    blocks = layout.blocks[free]
    minus_gradient, hessian = _loss_derivatives(design, point, free, score, curvatures)

    # The penalty c |x| of a block x has the gradient c u and the Hessian c (I - u u') / |x|, where u = x / |x|.
    unit_vectors = point[free] / norms[blocks]
    penalty_curvatures = penalties[blocks] / norms[blocks]
    rows, columns = _block_lower_triangles(blocks)
    identity = np.where(rows == columns, 1.0, 0.0)
    hessian[rows, columns] += penalty_curvatures[rows] * (identity - unit_vectors[rows] * unit_vectors[columns])

    step = np.zeros(layout.size)
    step[free] = _solve_damped(hessian, minus_gradient - penalties[blocks] * unit_vectors)
    growth_rates = np.bincount(blocks, step[free] * unit_vectors / norms[blocks], len(norms)).astype(float)
    return step, growth_rates


def _trial_lengths(fastest_shrink_rate: float) -> list[float]:
    """Return the fractions of Newton's step to try, in descending order: 1, 1/2, 1/4 and so on.

    If a block reaches zero within the step, only a few lengths go beyond that point, and the rest halve from there.
    """
    lengths = 0.5 ** np.arange(_N_LENGTHS)
    if fastest_shrink_rate > 1:
        overshoots = lengths[lengths * fastest_shrink_rate > 1][:_N_OVERSHOOTS]
        lengths = np.r_[overshoots, lengths * (1 + _CROSSING_MARGIN) / fastest_shrink_rate]
    return list(lengths.tolist())


def _correct_weak_gammas(layout: CoefficientLayout, point: Floats, trial: Floats) -> None:
    """Under weak heredity, correct each gamma_j of `trial` in place, to keep tau_j near its first-order prediction.

    Newton's step assumes that tau_j = gamma_j (beta + theta_j) changes linearly, but a straight step from `point` also
    adds the product of the two factors' changes. The correction removes as much of that as it can, by least squares.
    """
    old_base = point[1] + point[layout.theta]
    new_base = trial[1] + trial[layout.theta]
    overlaps = np.bincount(layout.group_of, new_base * (new_base - old_base), layout.n_groups)
    squared_norms = np.bincount(layout.group_of, new_base * new_base, layout.n_groups)
    fractions = np.divide(overlaps, squared_norms, out=np.zeros(layout.n_groups), where=squared_norms > 0)
    trial[layout.gamma] -= fractions * (trial[layout.gamma] - point[layout.gamma])


class _StrongHeredityCurve:
    """The curve, tangent to Newton's step, along which beta, each |theta_j| and each tau_j change linearly.

    Under strong heredity the loss sees gamma_j only through tau_j = gamma_j beta theta_j. So its valleys are
    hyperbolas, which a straight step leaves at once, and this curve follows. It changes only beta and the groups that
    have an interaction. `growth_rates` has an entry for each block, as `_newton_step` returns them.
    """

    def __init__(self, layout: CoefficientLayout, point: Floats, step: Floats, growth_rates: Floats) -> None:
        """Find the groups that have both a main effect and an interaction, and the first-order step of their tau."""
        self._point = point
        self._growth_rates = growth_rates
        norms = layout.norms(point)
        interacts = (norms[layout.theta_blocks] > 0) & (norms[layout.gamma_blocks] > 0)
        groups = np.flatnonzero(interacts)
        # Those groups' block numbers, their entries in a point, and for each entry of theta its index in `groups`.
        self._theta_blocks = layout.theta_blocks.start + groups
        self._gamma_blocks = layout.gamma_blocks.start + groups
        self._theta_entries = layout.theta.start + np.flatnonzero(interacts[layout.group_of])
        self._gamma_entries = layout.gamma.start + groups
        self._group_of = np.repeat(np.arange(len(groups)), layout.widths[groups])

        self._theta_norms = norms[self._theta_blocks]
        gamma_beta_rates = growth_rates[1] + growth_rates[self._gamma_blocks]
        self._tau_rates = gamma_beta_rates + growth_rates[self._theta_blocks]
        # The first-order step of tau_j, divided by gamma_j beta.
        self._tau_step = step[self._theta_entries] + gamma_beta_rates[self._group_of] * point[self._theta_entries]

    def shrink_rates(self, straight_rates: Floats, is_penalised: np.ndarray) -> Floats:
        """Return how fast each block goes to zero along the curve, given how fast it does along the straight step.

        An interaction reaches zero when its tau_j does. The main effects under an interaction never reach zero.
        """
        rates = straight_rates.copy()
        rates[1] = 0
        rates[self._theta_blocks] = 0
        rates[self._gamma_blocks] = np.where(is_penalised[self._gamma_blocks], -self._tau_rates, 0)
        return rates

    def move_onto(self, trial: Floats, length: float) -> None:
        """Overwrite beta and the interacting groups in `trial` with their values at this length along the curve."""
        norm_factors = np.maximum(1 + length * self._growth_rates, _LEAST_MAIN_EFFECT_FACTOR)
        beta_factor = norm_factors[1]
        # The new tau_j, divided by the old gamma_j beta. The new theta_j must be parallel to it.
        tau = self._point[self._theta_entries] + length * self._tau_step
        tau_factors = np.sqrt(np.bincount(self._group_of, tau * tau)) / self._theta_norms
        # If tau_j has passed through zero, it is gamma_j that changes sign, and not theta_j.
        tau_factors *= np.where(1 + length * self._tau_rates < 0, -1, 1)
        theta_scales = norm_factors[self._theta_blocks] / np.where(tau_factors == 0, 1, tau_factors)
        trial[1] = beta_factor * self._point[1]
        trial[self._theta_entries] = theta_scales[self._group_of] * tau
        trial[self._gamma_entries] = self._point[self._gamma_entries] / (beta_factor * theta_scales)


class _PredictorDerivatives:
    """The first and second derivatives of the predictor with respect to the `free` entries of a point.

    The free entries, or *unknowns*, come in the point's order: the intercept, beta unless it is zero, the nonzero
    blocks theta_j, and the nonzero gamma_j. Write tau_j = gamma_j base_j, where base_j is beta theta_j under strong
    heredity and beta + theta_j under weak.

    The attribute `interacting` lists the basis functions of the groups whose gamma_j is nonzero.
    """

    def __init__(self, design: SailDesign, point: Floats, free: Indices) -> None:
        """Find the interacting functions, the derivatives of their coefficients tau, and the order of the unknowns."""
        layout = design.layout
        self._design = design
        self._n_unknowns = len(free)
        beta = point[1]
        gammas = point[layout.gamma]
        self._has_beta = beta != 0
        self._main_functions = free[(free >= layout.theta.start) & (free < layout.theta.stop)] - layout.theta.start
        self.interacting = np.flatnonzero(gammas[layout.group_of])
        self._widths = layout.widths[np.flatnonzero(gammas)]  # of the interacting groups
        self._group_starts = np.cumsum(self._widths) - self._widths  # within `interacting`

        # These have an entry for each interacting function.
        theta = point[layout.theta.start + self.interacting]
        self._gamma = gammas[layout.group_of[self.interacting]]
        self._has_theta = theta != 0  # under weak heredity, a group can interact without its main effect
        if layout.strong:
            base = beta * theta
            self._base_by_beta = theta
            self._base_by_theta = beta
        else:
            base = beta + theta
            self._base_by_beta = np.ones(len(theta))
            self._base_by_theta = 1.0
        # The derivatives of tau in gamma: row j holds base_j, at the functions of the j-th interacting group.
        self._tau_by_gamma = csr_array(
            (base, np.arange(len(base)), np.r_[self._group_starts, len(base)]), (len(self._widths), len(base))
        )

        # Positions among the unknowns.
        first_theta = 2 if self._has_beta else 1
        self._thetas = slice(first_theta, first_theta + len(self._main_functions))
        self._interacting_thetas = first_theta + np.searchsorted(
            self._main_functions, self.interacting[self._has_theta]
        )
        self._gammas = self._thetas.stop + np.arange(len(self._widths))

    def jacobian(self, rows: slice, exposed: Floats) -> Floats:
        """Return the first derivatives at these rows of the data, in an array of shape (unknowns, rows).

        `exposed` holds each interacting function times the exposure, at those rows.
        """
        exposure = self._design.exposure[rows]
        jacobian = np.empty((self._n_unknowns, len(exposure)))
        jacobian[0] = 1
        if self._has_beta:
            jacobian[1] = exposure + (self._gamma * self._base_by_beta) @ exposed
        jacobian[self._thetas] = self._design.columns[self._main_functions, rows]
        tau_by_theta = self._gamma * self._base_by_theta
        jacobian[self._interacting_thetas] += tau_by_theta[self._has_theta, None] * exposed[self._has_theta]
        jacobian[self._gammas] = self._tau_by_gamma @ exposed
        return jacobian

    def add_second_order_terms(self, hessian: Floats, tau_scores: Floats) -> None:
        """Complete the lower triangle of a Gauss-Newton `hessian`, in place, with the terms from the products in tau.

        `tau_scores` is minus the loss's gradient in tau, for each interacting function.
        """
        gamma_of_theta = np.repeat(self._gammas, self._widths)[self._has_theta]
        hessian[gamma_of_theta, self._interacting_thetas] -= self._base_by_theta * tau_scores[self._has_theta]
        if self._has_beta:
            hessian[self._gammas, 1] -= np.add.reduceat(self._base_by_beta * tau_scores, self._group_starts)
            if self._design.layout.strong:
                hessian[self._interacting_thetas, 1] -= (self._gamma * tau_scores)[self._has_theta]


def _loss_derivatives(
    design: SailDesign, point: Floats, free: Indices, score: Floats, curvatures: Floats
) -> tuple[Floats, Floats]:
    """Return minus the gradient of the mean loss in the `free` entries, and the lower triangle of its Hessian."""
    derivatives = _PredictorDerivatives(design, point, free)
    minus_gradient = np.zeros(len(free))
    hessian = np.zeros((len(free), len(free)))
    tau_scores = np.zeros(len(derivatives.interacting))
    for start in range(0, len(score), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        exposed = design.columns[derivatives.interacting, rows] * design.exposure[rows]
        jacobian = derivatives.jacobian(rows, exposed)
        minus_gradient += jacobian @ score[rows]
        tau_scores += exposed @ score[rows]
        jacobian *= np.sqrt(curvatures[rows])
        add_gram(jacobian, hessian)
    derivatives.add_second_order_terms(hessian, tau_scores)
    return minus_gradient, hessian


def _block_lower_triangles(blocks: Indices) -> tuple[Indices, Indices]:
    """Return the row and column indices of every entry in the lower triangles of a matrix's diagonal blocks.

    `blocks` gives the block of each of the matrix's rows, in ascending order.
    """
    first_columns = np.searchsorted(blocks, blocks)
    row_lengths = np.arange(1, len(blocks) + 1) - first_columns
    rows = np.repeat(np.arange(len(blocks)), row_lengths)
    row_starts = np.cumsum(row_lengths) - row_lengths
    offsets_in_row = np.arange(len(rows)) - row_starts[rows]
    return rows, first_columns[rows] + offsets_in_row


def _solve_damped(hessian: Floats, minus_gradient: Floats) -> Floats:
    """Return the Newton step at the least damping that makes the Hessian positive definite, or zeros if none does.

    Only the Hessian's lower triangle is read, and its diagonal is overwritten.
    """
    diagonal = hessian.diagonal().copy()
    diagonal[diagonal <= 0] = 1  # an unknown with no effect, which stays where it is
    for damping in _DAMPINGS:
        np.fill_diagonal(hessian, (1 + damping) * diagonal)
        cholesky, failed = dpotrf(hessian.T, clean=False)
        if not failed:
            return np.asarray(dpotrs(cholesky, minus_gradient)[0])
    return np.zeros(len(minus_gradient))
