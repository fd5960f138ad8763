"""Changes each run's time so that the curves' features coincide. Few components then describe a peak that moves.

Curves come on an even grid from 0 to 1, which is fine enough for straight lines between its nodes.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from rkhsmetamod._arrays import Floats

from .components import principal_scores
from .forms import interpolated, moved

_EVEN_SHARE = 0.2  # of the nodes, that are spread evenly, so that quiet stretches keep some
_MATCHED_POINTS = 256
_FARTHEST = np.array([0.6, 1.3])  # the shift and the log stretch that are searched, each way
_TRIALS, _ROUNDS, _STEPS = 105, 3, 5
_RESTRAINT = 0.02  # on a move's square, against the misfit of curves of norm 1: a featureless one stays put
_TEMPLATE_RUNS = 300
_FILLING_RANKS = (1, 1, 2, 2, 3, 3, 4, 4, 6, 6)


def by_mass(curves: Floats) -> Floats:
    """The times by which each curve has gathered equal shares of its area above its lowest value."""
    return _quantiles(cumulative_trapezoid(curves - curves.min(axis=1, keepdims=True), initial=0))


def by_travel(curves: Floats) -> Floats:
    """The times by which each curve has made equal shares of its rises and falls."""
    return _quantiles(np.abs(np.diff(curves, prepend=curves[:, :1])).cumsum(axis=1))


def _quantiles(amounts: Floats) -> Floats:
    even = np.linspace(0, 1, amounts.shape[1])
    shares = (1 - _EVEN_SHARE) * amounts / (amounts[:, -1:] + 1e-300) + _EVEN_SHARE * even
    return interpolated(even, shares / shares[:, -1:], np.broadcast_to(even, shares.shape))


def values_at(times: Floats, curves: Floats) -> Floats:
    return interpolated(times, np.linspace(0, 1, curves.shape[1]), curves)


def by_template(curves: Floats, *, stretch: bool) -> Floats:
    """Each run's shift and log stretch, of which one is 0, that best match a template of any height and level.

    The template starts as the most typical curve, and becomes the mean of the aligned ones. Each round tries a bank
    of moves on all runs at once, since the misfit has many minima, and polishes the best by Gauss-Newton steps.
    """
    even, kind = np.linspace(0, 1, _MATCHED_POINTS), np.eye(2)[int(stretch)]
    curves = values_at(even, curves)
    units, trials = _unit(curves), np.linspace(-1, 1, _TRIALS) * (_FARTHEST @ kind)
    some = units[:: len(units) // _TEMPLATE_RUNS + 1]
    nodes, template = even, some[np.argmax(np.median(some @ some.T, axis=1))]

    def shown(sizes: Floats) -> Floats:
        return np.interp(moved(even, -np.outer(sizes, kind)), nodes, template)

    for _ in range(_ROUNDS):
        sizes = trials[np.argmax(2 * units @ _unit(shown(trials)).T - _RESTRAINT * trials**2, axis=1)]
        for _ in range(_STEPS):
            step = trials[1] - trials[0]
            below, above = (_unit(shown(sizes + side * step / 8)) for side in (-1, 1))
            slopes, residuals = (above - below) / (step / 4), units - (above + below) / 2
            pull = np.sum(slopes * residuals, axis=1) - _RESTRAINT * sizes
            sizes = sizes + np.clip(pull / (np.sum(slopes**2, axis=1) + _RESTRAINT), -step, step)
        nodes, values, seen = _aligned(curves, np.outer(sizes, kind), 2 * _MATCHED_POINTS)
        template = _mean_in_view(values, seen)
    return np.outer(sizes, kind)


def completed(curves: Floats, moves: Floats) -> tuple[Floats, Floats, Floats]:
    """Nodes that span all the aligned curves, the values there, and the share of the runs that reach each node.

    A move takes part of a curve out of view. That part is filled in from the principal components of the rest.
    """
    nodes, values, seen = _aligned(curves, moves, curves.shape[1])
    shares, filled = seen.mean(axis=0), values
    for rank in _FILLING_RANKS:
        scores = principal_scores(filled[:, ::4], shares[::4])[0][:, :rank]
        for _ in range(3):
            mean = filled.mean(axis=0)
            filled = np.where(seen, values, mean + scores @ (scores.T @ (filled - mean) / len(scores)))
    return nodes, filled, shares


def _aligned(curves: Floats, moves: Floats, size: int) -> tuple[Floats, Floats, np.ndarray]:
    ends = moved(np.arange(2.0), -moves)
    nodes = np.linspace(ends.min(), ends.max(), size)
    times = moved(nodes, moves)
    return nodes, values_at(times, curves), np.abs(times - 0.5) < 0.5 + 1e-9


def _mean_in_view(values: Floats, seen: np.ndarray) -> Floats:
    """Up to a constant. It adds up the mean slopes, so that it has no step where a run comes into view."""
    return np.append(0, np.average(np.diff(values), 0, (seen[:, 1:] & seen[:, :-1]) + 1e-9).cumsum())


def _unit(curves: Floats) -> Floats:
    centred = curves - curves.mean(axis=1, keepdims=True)
    return np.asarray(
        centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-12 * np.abs(curves).max() + 1e-300)
    )
