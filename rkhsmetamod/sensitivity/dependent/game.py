"""The cooperative game whose players are inputs, and in which a coalition is worth the variance that it explains.

The *loss* of a coalition is the variance that is left when its inputs are known, E Var(f | known inputs). It is half
the mean squared difference between the function at a point and at a partner that shares those inputs (Jansen's
estimator). Every effect is a linear combination of losses:

    full effect of S    = loss(nothing) - loss(S)
    unique effect of S  = loss(everything but S)
    Shapley effect of a = the mean, over all orders of the players, of the fall in the loss when a becomes known

Nothing is averaged over the points here. Each point's contribution to a loss is a vector, on the last axis of every
array. With r = f(point) - E(f | known inputs) as the point's residual, its entries are:

    ESTIMATE   an estimate of the loss
    INFLUENCE  an unbiased estimate of r^2, which is how much this point adds to the loss
    RESIDUALS  an unbiased estimate of r in each column of the function, which is half the loss's slope in f(point)

Each is multiplied by the importance weights of the point and of the partners that it rests on, so a plain mean over the
points is still unbiased.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from math import comb

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.inputs.joint.law import JointSample

# A function of positions (points, inputs), which returns a vector or several columns.
Columns = Callable[[Floats], Floats]

# The entries of a point's contribution to a loss, which the module's docstring explains.
ESTIMATE = 0
INFLUENCE = 1
RESIDUALS = slice(2, None)

# Each point has two partners in a game, since the product of its differences from both estimates r^2 without bias.
PARTNERS = 2
# Up to this many players, every coalition is evaluated. Beyond, random orders reach the same error with fewer values.
MAX_ENUMERATED = 5
# The points are cut into this many batches, whose spread gives the sampling error.
BATCHES = 16
# Random orders meet about this many coalitions at most, since each one costs a factorisation or a search tree.
_MAX_COALITIONS = 512
# The control variate's mean is taken over this many more orders. They far outnumber the sampled ones, so add little
# noise.
_CONTROL_ORDERS = 2000


class Game:
    """The losses of `function`, point by point, on a `sample` of a joint law.

    A *replicate* k uses the sample's copies 2 k and 2 k + 1. So replicates share their points, and none of their noise.
    """

    def __init__(self, sample: JointSample, function: Columns) -> None:
        self.sample = sample
        self._function = function
        self._values = self._evaluate(sample.points)

    def losses(self, known: np.ndarray, replicate: int) -> Floats:
        """Return each point's contribution to the loss, with shape (points, 2 + columns).

        `known` marks the known inputs: either as one coalition for all the points, or with a row for each point.
        """
        copies = slice(PARTNERS * replicate, PARTNERS * (replicate + 1))
        partners = self.sample.partners(np.broadcast_to(known, self.sample.points.shape), copies)
        partner_values = self._evaluate(np.concatenate(partners)).reshape(PARTNERS, len(self._values), -1)
        differences = self._values - partner_values
        first, second = differences * self.sample.copy_weights[copies, :, None]
        squares = (first * differences[0] + second * differences[1]) / 4
        estimates, influences = np.sum([squares, first * second], axis=-1)
        return np.column_stack([estimates, influences, (first + second) / 2]) * self.sample.point_weights[:, None]

    def contributions(self, players: list[int], sets: np.ndarray, replicate: int) -> tuple[Floats, Floats]:
        """Return each point's contribution to the variance, and to the Shapley, full and unique effects of the `sets`.

        `sets` (sets, inputs) marks the inputs of each set, and must begin with each of the `players` alone. The results
        have the shapes (points, 2 + columns) and (points, 3, sets, 2 + columns).
        """
        singles = sets[: len(players)]
        always_known = ~singles.any(axis=0)  # an input that is no player would only add noise

        @cache
        def loss_of(known: tuple[bool, ...]) -> Floats:
            return self._zero_loss() if all(known) else self.losses(np.array(known), replicate)

        def losses_of(coalitions: np.ndarray) -> Floats:
            """Return the losses of the rows of `coalitions`, with shape (points, coalitions, 2 + columns)."""
            return np.stack([loss_of(tuple(known)) for known in coalitions | always_known], axis=1)

        total = losses_of(np.atleast_2d(always_known))
        given_set = losses_of(sets)
        given_rest = losses_of(~sets)
        if len(players) <= MAX_ENUMERATED:
            coalitions = np.array(list(product([False, True], repeat=len(players))))
            shapley = _shapley_weights(coalitions) @ losses_of(coalitions @ singles)
        else:
            shapley = self._sampled_shapley(players, singles, total[:, 0], given_set, given_rest, replicate)
        return total[:, 0], np.stack([sets[:, players] @ shapley, total - given_set, given_rest], axis=1)

    def _sampled_shapley(
        self,
        players: list[int],
        singles: np.ndarray,
        total: Floats,
        given_one: Floats,
        given_rest: Floats,
        replicate: int,
    ) -> Floats:
        """Return what each player takes off each point's loss, as the players become known in a random order.

        `singles` marks each player's input. Three kinds of loss are at hand already: `total` with no player known,
        `given_one[:, i]` with player i alone, and `given_rest[:, i]` with all but player i. The result has the shape
        (points, players, 2 + columns).
        """
        n_points = len(self._values)
        points = np.arange(n_points)
        orders = _random_orders(len(players), n_points, seed=replicate)
        points_per_order = n_points // len(orders)
        turns = orders.argsort(axis=1).repeat(points_per_order, axis=0)  # at point p, player i has turn turns[p, i]
        always_known = ~singles.any(axis=0)

        path = [total, given_one[points, turns.argmin(axis=1)]]  # the losses with 0, 1, 2, ... players known
        for n_known in range(2, len(players) - 1):
            path.append(self.losses((turns < n_known) @ singles | always_known, replicate))
        path += [given_rest[points, turns.argmax(axis=1)], self._zero_loss()]
        shapley = -np.diff(path, axis=0)[turns, points[:, None]]

        if points_per_order > 1:  # with so few orders, the luck of their choice is a large part of the error
            control = _control_variate(orders, self.sample.points[:, players], self._values, self.sample.point_weights)
            by_point = control.repeat(points_per_order, axis=0) * self.sample.point_weights[:, None]
            shapley[..., ESTIMATE : INFLUENCE + 1] -= by_point[..., None]
        return shapley

    def _zero_loss(self) -> Floats:
        """Return the points' contributions to the loss when every input is known."""
        n_points, n_columns = self._values.shape
        return np.zeros((n_points, 2 + n_columns))

    def _evaluate(self, positions: Floats) -> Floats:
        """Return the function's values, with shape (points, columns).

        Discrete inputs repeat their positions, so each distinct row is evaluated only once.
        """
        keys = positions @ np.sqrt(np.arange(positions.shape[1]) + np.pi)  # irrational weights tell the rows apart
        _, distinct, distinct_of_row = np.unique(keys, return_index=True, return_inverse=True)
        return self._function(positions[distinct]).reshape(len(distinct), -1)[distinct_of_row]


def _shapley_weights(coalitions: np.ndarray) -> Floats:
    """Return W (players, coalitions), such that W @ losses gives the Shapley effects. `coalitions` lists all of them.

    A player's effect is the sum, over the coalitions S without it, of loss(S) - loss(S and the player), times the
    probability that exactly S comes before the player in a random order.
    """
    n_players = coalitions.shape[1]
    chance_by_size = np.array([1 / (n_players * comb(n_players - 1, size)) for size in range(n_players)])
    sizes = coalitions.sum(axis=1, keepdims=True)
    n_others = np.where(coalitions, sizes - 1, sizes)
    signs = np.where(coalitions, -1, 1)
    return np.asarray(signs * chance_by_size[n_others]).T


def _random_orders(n_players: int, n_points: int, seed: int) -> Indices:
    """Return rows of players in random order: one for each point, or fewer if they would meet too many coalitions.

    Each order is followed by its reverse (antithetic sampling), which cancels the luck of which of two came first.
    """
    n_orders = n_points
    if 2**n_players > _MAX_COALITIONS:
        # A power of 2 divides the points evenly, and each batch needs an order and its reverse.
        n_orders = max(2 * BATCHES, 1 << (_MAX_COALITIONS // n_players).bit_length())
    orders = np.random.RandomState(seed).rand(n_orders // 2, n_players).argsort(axis=1)
    return np.stack([orders, orders[:, ::-1]], axis=1).reshape(n_orders, n_players)


def _control_variate(orders: Indices, points: Floats, values: Floats, weights: Floats) -> Floats:
    """Return how much more each player gains in each of the `orders` than on average, with shape (orders, players).

    The gains are those of a stand-in, which is cheap in any order: a linear fit to the `values`, under a normal law
    with the `points`' correlations. However poor the stand-in, the result has mean zero, so it can be subtracted.
    `weights` are the points' importance weights.
    """
    roots = np.sqrt(weights / weights.mean())[:, None]
    points = roots * (points - np.average(points, axis=0, weights=weights))
    points /= np.sqrt(np.mean(points**2, axis=0)) + 1e-12
    correlation = points.T @ points / len(points) + 1e-6 * np.eye(points.shape[1])  # an identity would make it singular
    slopes = np.linalg.solve(correlation, points.T @ (roots * values) / len(points))
    # Seeds 0 and 1 belong to the two replicates' own orders.
    more_orders = np.random.RandomState(2).rand(_CONTROL_ORDERS, len(correlation)).argsort(axis=1)
    gains = np.empty((len(orders) + _CONTROL_ORDERS, len(correlation)))
    for row, order in zip(gains, [*orders, *more_orders], strict=True):
        # The Cholesky factor splits each input into what the earlier ones explain, and a new, independent part.
        factor = np.linalg.cholesky(correlation[order][:, order])
        row[order] = np.sum((factor.T @ slopes[order]) ** 2, axis=1)
    return np.asarray(gains[: len(orders)] - gains.mean(axis=0))
