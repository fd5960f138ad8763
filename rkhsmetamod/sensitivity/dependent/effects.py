"""The effects of a function's inputs under a joint law, with what is needed to say how sure they are.

All are sums of *losses*. The loss of a coalition of inputs is the variance that is left when they are known: half the
mean squared difference between a point's value and that of a partner which shares those inputs. Each point's part in
each effect is kept. Its spread over the points says how far a law learnt from so many rows would move the effect (the
influence function), and its slope in the point's value says how far an error of the function would.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import comb

import numpy as np

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod.inputs.joint.law import JointLaw, JointSample

Columns = Callable[[Floats], Floats]
KINDS = ("shapley", "full", "unique")

_BUDGET = 1 << 19  # values of the function, at most
_ENTRIES = 1 << 20  # of the points' positions, which bounds the memory
_POINTS = (256, 1024, 8192)  # the fewest that the budget may leave, the fewest that a law asks for, and the most
_POINTS_A_ROW = 8  # so that sampling adds little to the doubt in a law that was learnt
_MOST_ENUMERATED = 5  # players; beyond them, random orders reach the same error with fewer values
_COALITIONS = 512  # about the most that are met, since each costs a factorisation or a search tree
_PROXY_ORDERS = 2000  # many times those that are sampled, so that their mean adds little noise
_BATCHES = 16  # whose spread gives the sampling error
_PILOT, _INERT = 128, 1e-5  # a part of the law with a smaller total effect is no player


@dataclass(frozen=True)
class Effects:
    """The last two axes of each array are the `KINDS`, and the inputs followed by the groups.

    `sampling` is the variance of the estimates, and `influence` what it would be for a law learnt from one row.
    `slopes[i, c]` is their change with column c's value at `points[i]`, times the number of points.
    """

    estimates: Floats
    sampling: Floats
    influence: Floats
    points: Floats
    slopes: Floats
    variance: float


def joint_effects(law: JointLaw, function: Columns, groups: Sequence[Group] = ()) -> Effects:
    """`function` takes positions, and gives a vector or several columns, whose variances are added up.

    To weigh a column, scale it by the root of its weight. A group's Shapley effect is the sum of its inputs'.
    """
    d, players = len(law.measures), _players(law, function)
    cost = 4 * (2 ** len(players) if len(players) <= _MOST_ENUMERATED else 3 * len(players)) + 8 * len(groups)
    size = max(_POINTS[0], min(np.clip(_POINTS_A_ROW * law.size, *_POINTS[1:]), _BUDGET / cost, _ENTRIES / d))
    game = _Game(JointSample(law.aligned(function), 1 << int(np.log2(size)), 4), function)
    sets = [*((a,) for a in players), *groups]
    members = np.array([np.isin(np.arange(d), inputs) for inputs in sets]).reshape(-1, d)
    halves = [game.parts(players, members, half) for half in (0, 1)]
    totals, parts = (np.array(arrays) for arrays in zip(*halves, strict=True))
    variance = float(totals[..., 0].mean())
    estimates = parts[..., 0].mean(axis=(0, 1)) / (variance or np.inf)
    # An effect is a ratio, so a point's part in it is net of the point's part in the variance.
    parts = (parts - estimates[..., None] * totals[:, :, None, None]) / (variance or np.inf)
    batches = parts[..., 0].mean(axis=0).reshape(_BATCHES, -1, *estimates.shape).mean(axis=1)
    first, second = parts[..., 1] - parts[..., 1].mean(axis=1, keepdims=True)

    def placed(array: Floats) -> Floats:
        whole = np.zeros((*array.shape[:-1], d + len(groups)))
        whole[..., [*players, *range(d, d + len(groups))]] = array
        return whole

    return Effects(
        placed(estimates),
        placed(batches.var(axis=0, ddof=1) / _BATCHES),
        placed(np.mean(first * second, axis=0).clip(0)),  # the halves share their points, and none of their noise
        game.sample.points,
        placed(2 * np.moveaxis(parts[..., 2:].mean(axis=0), -1, 1)),
        variance,
    )


class _Game:
    """A point has four twins, in two halves. A loss has, on its last axis: its estimate; an estimate of the square of
    the point's own residual, which is its influence; and the residual itself, in each of the function's columns.
    """

    def __init__(self, sample: JointSample, function: Columns) -> None:
        self.sample, self.function = sample, function
        self.values = self._at(sample.points)

    def losses(self, known: np.ndarray, half: int) -> Floats:
        """For each point, given one coalition for all or a row for each."""
        size = len(self.values)
        partners = self.sample.partners(np.broadcast_to(known, self.sample.points.shape), slice(2 * half, 2 * half + 2))
        first, second = self.values - self._at(np.concatenate(partners)).reshape(2, size, -1)
        squares = np.sum([(first**2 + second**2) / 4, first * second], axis=-1)
        return np.column_stack([*squares, (first + second) / 2])

    def parts(self, players: list[int], sets: np.ndarray, half: int) -> tuple[Floats, Floats]:
        """Each point's part in the variance, and in each kind of effect of each set. The players' own come first."""
        own, nothing = sets[: len(players)], np.zeros((len(self.values), 2 + self.values.shape[1]))
        others = own.sum(axis=0) == 0  # what is no player is always known, so that it adds no noise

        @cache
        def loss_of(known: tuple[bool, ...]) -> Floats:
            return nothing if all(known) else self.losses(np.array(known), half)

        def losses(coalitions: np.ndarray) -> Floats:
            return np.stack([loss_of(tuple(known)) for known in coalitions | others], axis=1)

        total, alone, without = losses(others[None]), losses(sets), losses(~sets)
        if len(players) <= _MOST_ENUMERATED:
            every = np.array(list(product([False, True], repeat=len(players))))
            shapley = _shapley_weights(every) @ losses(every @ own)
        else:  # what each player takes off the loss, as they become known in turn
            orders, points = _orders(len(players), len(self.values), half), np.arange(len(self.values))
            turns = orders.argsort(axis=1).repeat(len(points) // len(orders), axis=0)
            middle = (self.losses((turns < count) @ own | others, half) for count in range(2, len(players) - 1))
            first, last = alone[points, turns.argmin(axis=1)], without[points, turns.argmax(axis=1)]
            shapley = -np.diff([total[:, 0], first, *middle, last, nothing], axis=0)[turns, points[:, None]]
            if len(orders) < len(points):
                luck = _luck(orders, self.sample.points[:, players], self.values)
                shapley[..., :2] -= luck.repeat(len(points) // len(orders), axis=0)[..., None]
        return total[:, 0], np.stack([sets[:, players] @ shapley, total - alone, without], axis=1)

    def _at(self, positions: Floats) -> Floats:
        """The function's values. Discrete inputs repeat their positions, which are asked for once."""
        keys = positions @ np.sqrt(np.arange(positions.shape[1]) + np.pi)
        _, first, back = np.unique(keys, return_index=True, return_inverse=True)
        return self.function(positions[first]).reshape(len(first), -1)[back]


def _orders(count: int, size: int, seed: int) -> Indices:
    """Orders of the players: one for each of `size` points, or fewer where they would pass too many coalitions.

    Each is followed by its reverse, which cancels the luck of which of two inputs came first.
    """
    size = size if 2**count <= _COALITIONS else max(2 * _BATCHES, 1 << (_COALITIONS // count).bit_length())
    orders = np.random.RandomState(seed).rand(size // 2, count).argsort(axis=1)
    return np.stack([orders, orders[:, ::-1]], axis=1).reshape(size, count)


def _luck(orders: Indices, points: Floats, values: Floats) -> Floats:
    """What each player gains in each order above its mean over many, were the function linear and the law normal.

    That has mean zero whatever they are, so it serves as a control variate.
    """
    points = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-12)
    gram = points.T @ points / len(points) + 1e-6 * np.eye(points.shape[1])
    slopes = np.linalg.solve(gram, points.T @ values / len(points))
    many = [*orders, *np.random.RandomState(2).rand(_PROXY_ORDERS, len(gram)).argsort(axis=1)]
    gains = np.empty((len(many), len(gram)))
    for row, order in zip(gains, many, strict=True):
        row[order] = np.sum((np.linalg.cholesky(gram[order][:, order]).T @ slopes[order]) ** 2, axis=1)
    return np.asarray(gains[: len(orders)] - gains.mean(axis=0))


def _shapley_weights(coalitions: np.ndarray) -> Floats:
    """Of each coalition's loss in each player's effect."""
    count = coalitions.shape[1]
    chances = np.array([1 / (count * comb(count - 1, size)) for size in range(count)])
    return np.asarray(np.where(coalitions, -1, 1) * chances[coalitions.sum(axis=1, keepdims=True) - coalitions]).T


def _players(law: JointLaw, function: Columns) -> list[int]:
    """The inputs of those parts of the law that move the function."""
    if len(law.order) <= _MOST_ENUMERATED:
        return law.order
    game = _Game(JointSample(law, _PILOT, 2), function)
    totals = [game.losses(~np.isin(range(len(law.measures)), part), 0)[:, 0].sum() for part in law.parts]
    active = {a for part, total in zip(law.parts, totals, strict=True) if total >= _INERT * max(totals) for a in part}
    return [a for a in law.order if a in active]
