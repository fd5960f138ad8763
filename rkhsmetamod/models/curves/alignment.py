"""Curve registration (time warping): changes each run's time axis so that the curves' features coincide.

A peak that moves with the inputs needs many principal components, each hard to predict. Once the peaks are aligned, a
few components describe the curves, and a few more their timing. There are two families of warping:

- `by_area` and `by_total_variation` match the times by which the curves have gathered equal shares of some amount;
- `by_template` finds one shift or one stretch for each run, by least squares against a template (Procrustes fitting).

Curves come as rows, on an even grid from 0 to 1, which is fine enough for straight lines between its nodes.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from rkhsmetamod._arrays import Floats

from .components import principal_scores
from .forms import interpolate_rows, moved

_EVEN_SHARE = 0.2  # of the nodes are spread evenly in time, so that a curve's quiet parts keep some

# The search against a template. Larger counts would match more finely, at a cost in proportion.
_MATCHED_POINTS = 256
_TRIAL_MOVES = 105  # an odd number, so that staying put is among them
_TEMPLATE_ROUNDS = 3
_GAUSS_NEWTON_STEPS = 5
_TEMPLATE_RUNS = 300  # the first template is chosen among so many at most, since every two are compared
# The search reaches so far each way. Any farther, and a curve would have little in common with the template.
_LARGEST_SHIFT = 0.6
_LARGEST_LOG_STRETCH = 1.3
_MOVE_PENALTY = 0.02  # on a move's square, against the misfit of curves of norm 1: a featureless curve stays put

# Unseen parts are filled from ever more components, so that the main ones settle before the finer can fit the guesses.
_FILLING_RANKS = (1, 1, 2, 2, 3, 3, 4, 4, 6, 6)
_FILLING_PASSES = 3  # for each decomposition, which costs much more than a pass
_FILLING_STRIDE = 4  # neighbouring nodes are nearly alike, so the decomposition reads only one in so many

_TINY = 1e-300  # keeps 0 / 0 away from a flat curve
_ROUNDING = 1e-12  # of the largest value: a curve that varies less is flat, and is not blown up to a norm of 1
_EDGE_TOLERANCE = 1e-9  # a node that rounding puts just outside [0, 1] is still in view
_UNSEEN_WEIGHT = 1e-9  # keeps a mean defined at a node that no run has in view


def by_area(curves: Floats) -> Floats:
    """Return the times by which each curve has gathered equal shares of its area above its lowest value."""
    return _times_of_equal_shares(cumulative_trapezoid(curves - curves.min(axis=1, keepdims=True), initial=0))


def by_total_variation(curves: Floats) -> Floats:
    """Return the times by which each curve has made equal shares of its rises and falls."""
    return _times_of_equal_shares(np.abs(np.diff(curves, prepend=curves[:, :1])).cumsum(axis=1))


def _times_of_equal_shares(running_totals: Floats) -> Floats:
    """Return the times at which each row reaches evenly spaced shares of its final total: its quantile function."""
    even = np.linspace(0, 1, running_totals.shape[1])
    shares = (1 - _EVEN_SHARE) * running_totals / (running_totals[:, -1:] + _TINY) + _EVEN_SHARE * even
    return interpolate_rows(even, shares / shares[:, -1:], np.broadcast_to(even, shares.shape))


def values_at(times: Floats, curves: Floats) -> Floats:
    """Return each curve's values at `times`, which is one vector or has a row for each. Beyond its ends it is flat."""
    return interpolate_rows(times, np.linspace(0, 1, curves.shape[1]), curves)


def by_template(curves: Floats, *, stretch: bool) -> Floats:
    """Return each run's move: the shift and the log stretch that best carry a common template onto its curve.

    With `stretch` the shifts are all 0, and otherwise the log stretches are. A curve's height and level do not count.
    The template starts as the most typical curve, and after each round becomes the mean of the aligned curves.
    """
    even = np.linspace(0, 1, _MATCHED_POINTS)
    curves = values_at(even, curves)
    targets = _normalised(curves)
    compared = targets[:: len(targets) // _TEMPLATE_RUNS + 1]
    template = compared[np.argmax(np.median(compared @ compared.T, axis=1))]
    nodes = even
    for _ in range(_TEMPLATE_ROUNDS):
        moves = _best_moves(targets, nodes, template, stretch=stretch)
        nodes, values, in_view = _aligned(curves, moves, 2 * _MATCHED_POINTS)
        template = _mean_in_view(values, in_view)
    return moves


def _best_moves(targets: Floats, nodes: Floats, template: Floats, *, stretch: bool) -> Floats:
    """Return the move that best carries `template`, which is given at `nodes`, onto each of the normalised `targets`.

    The misfit has many local minima, so a bank of moves is tried first. Gauss-Newton steps then polish the best.
    """
    even = np.linspace(0, 1, targets.shape[1])
    direction = np.array([0.0, 1.0] if stretch else [1.0, 0.0])  # a move is an amount times this

    def moved_templates(amounts: Floats) -> Floats:
        return _normalised(np.interp(moved(even, -np.outer(amounts, direction)), nodes, template))

    trials = np.linspace(-1, 1, _TRIAL_MOVES) * (_LARGEST_LOG_STRETCH if stretch else _LARGEST_SHIFT)
    # Between curves of norm 1, the squared distance is 2 less twice the dot product.
    amounts = trials[np.argmax(2 * targets @ moved_templates(trials).T - _MOVE_PENALTY * trials**2, axis=1)]
    spacing = trials[1] - trials[0]
    nudge = spacing / 8  # for central differences
    for _ in range(_GAUSS_NEWTON_STEPS):
        below, above = moved_templates(amounts - nudge), moved_templates(amounts + nudge)
        slopes = (above - below) / (2 * nudge)
        residuals = targets - (above + below) / 2
        descent = np.sum(slopes * residuals, axis=1) - _MOVE_PENALTY * amounts
        curvature = np.sum(slopes**2, axis=1) + _MOVE_PENALTY
        amounts = amounts + np.clip(descent / curvature, -spacing, spacing)
    return np.outer(amounts, direction)


def completed(curves: Floats, moves: Floats) -> tuple[Floats, Floats, Floats]:
    """Align the curves by `moves`. Return the nodes, each run's values there, and the share of runs that see each node.

    The nodes span all the aligned curves, so each run has only some of them in view. Its other values are imputed
    from the principal components of all the runs (iterative PCA).
    """
    nodes, values, in_view = _aligned(curves, moves, curves.shape[1])
    shares = in_view.mean(axis=0)
    filled = values
    for rank in _FILLING_RANKS:
        scores = principal_scores(filled[:, ::_FILLING_STRIDE], shares[::_FILLING_STRIDE])[0][:, :rank]
        for _ in range(_FILLING_PASSES):
            mean = filled.mean(axis=0)
            basis = scores.T @ (filled - mean) / len(scores)
            filled = np.where(in_view, values, mean + scores @ basis)
    return nodes, filled, shares


def _aligned(curves: Floats, moves: Floats, n_nodes: int) -> tuple[Floats, Floats, np.ndarray]:
    """Return even nodes on the template's time axis, each run's values there, and a mask of the nodes in its view.

    A node is in a run's view if the run's move takes it to a time between 0 and 1.
    """
    ends = moved(np.array([0.0, 1.0]), -moves)
    nodes = np.linspace(ends.min(), ends.max(), n_nodes)
    times = moved(nodes, moves)
    return nodes, values_at(times, curves), np.abs(times - 0.5) < 0.5 + _EDGE_TOLERANCE


def _mean_in_view(values: Floats, in_view: np.ndarray) -> Floats:
    """Return the mean curve, up to a constant, of the runs that have each node in view.

    It adds up the mean slopes, since a plain mean would have a step wherever a run comes into view.
    """
    weights = (in_view[:, 1:] & in_view[:, :-1]) + _UNSEEN_WEIGHT
    return np.append(0, np.average(np.diff(values), axis=0, weights=weights).cumsum())


def _normalised(curves: Floats) -> Floats:
    """Return each curve shifted to a mean of 0 and scaled to a norm of 1. A flat curve becomes 0."""
    centred = curves - curves.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(centred / (norms + _ROUNDING * np.abs(curves).max() + _TINY))
