"""The effects of a function's inputs under a joint law, with what is needed to say how sure they are.

All are sums of *losses*. The loss of a coalition of inputs is the variance that is left when they are known: half the
mean squared difference between a point's value and that of a partner which shares those inputs. Each point's part in
each effect is kept. Its spread over the points says how far a law learnt from so many rows would move the effect (the
influence function), and its slope in the point's value says how far an error of the function would.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import comb

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.space.joint.law import JointLaw, JointSample

Columns = Callable[[Floats], Floats]
KINDS = ("shapley", "full", "unique")

_BUDGET = 1 << 19  # values of the function, at most
_POINTS = (256, 1024, 8192)  # the fewest that the budget may leave, the fewest that a law asks for, and the most
_POINTS_A_ROW = 4  # so that sampling adds little to the doubt in a law that was learnt
_MOST_ENUMERATED = 5  # players; beyond them, random orders reach the same error with fewer values
_ORDERS = 32  # for each half of the twins
_BATCHES = 16  # whose spread gives the sampling error
_PILOT, _INERT = 128, 1e-5  # a part of the law with a smaller total effect is no player
_AT_ONCE = 1 << 20  # positions' entries in one call of the function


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
    size = max(_POINTS[0], min(np.clip(2 * _POINTS_A_ROW * law.size, *_POINTS[1:]), _BUDGET / cost))
    game = _Game(JointSample(law, 1 << int(np.log2(size)), 4), function)
    sets = [*((a,) for a in players), *groups]
    members = np.array([np.isin(np.arange(d), inputs) for inputs in sets]).reshape(-1, d)
    is_player = np.isin(np.arange(d), players)
    halves = [game.parts(players, members & is_player, is_player, half) for half in (0, 1)]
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
        self.values = function(sample.points).reshape(len(sample.points), -1)

    def losses(self, coalitions: np.ndarray, half: int, rows: slice = slice(None)) -> Floats:
        """By point and coalition."""
        values, twins, gaps = self.values[rows], slice(2 * half, 2 * half + 2), []
        for chunk in np.array_split(
            coalitions, min(len(coalitions), 1 + 2 * len(values) * coalitions.size // _AT_ONCE)
        ):
            partners = np.array([self.sample.partners(known, twins, rows) for known in chunk])
            gaps.append(values - self.function(partners.reshape(-1, chunk.shape[1])).reshape(-1, 2, *values.shape))
        first, second = np.concatenate(gaps).transpose(1, 2, 0, 3)
        squares = np.sum([(first**2 + second**2) / 4, first * second], axis=-1)
        return np.concatenate([np.moveaxis(squares, 0, -1), (first + second) / 2], axis=-1)

    def parts(self, players: list[int], sets: np.ndarray, is_player: np.ndarray, half: int) -> tuple[Floats, Floats]:
        """Each point's part in the variance, and in each kind of effect of each set. The players' own come first."""
        count, own = len(players), sets[: len(players)]
        listed = np.array(list(product([False, True], repeat=count))) @ own if count <= _MOST_ENUMERATED else own[:0]
        # What is no player is always known, so that it adds no noise.
        asked = np.vstack([np.zeros_like(is_player), sets, is_player & ~sets, listed]) | ~is_player
        coalitions, places = np.unique(asked, axis=0, return_inverse=True)
        is_open = ~coalitions.all(axis=1)
        losses = np.zeros((len(self.values), len(coalitions), 2 + self.values.shape[1]))
        if is_open.any():
            losses[:, is_open] = self.losses(coalitions[is_open], half)
        total, alone, without, every = np.split(losses[:, places.ravel()], np.cumsum([1, len(sets), len(sets)]), axis=1)
        if len(listed):
            shapley = _shapley_weights(listed[:, players]) @ every
        else:
            shapley = self._along_orders(own, half, total, alone, without)
        return total[:, 0], np.stack([sets[:, players] @ shapley, total - alone, without], axis=1)

    def _along_orders(self, own: np.ndarray, half: int, total: Floats, alone: Floats, without: Floats) -> Floats:
        """What each player takes off the loss as they become known in turn. Each order serves a few of the points."""
        gains, others = np.empty_like(alone[:, : len(own)]), ~own.any(axis=0)
        for step, order in enumerate(_orders(len(own), half)):
            rows = slice(step * len(gains) // _ORDERS, (step + 1) * len(gains) // _ORDERS)
            middle = self.losses(np.logical_or.accumulate(own[order])[1:-2] | others, half, rows)
            path = [total[rows], alone[rows, order[:1]], middle, without[rows, order[-1:]], 0 * total[rows]]
            gains[rows, order] = -np.diff(np.concatenate(path, axis=1), axis=1)
        return gains


def _orders(count: int, seed: int) -> Iterator[np.ndarray]:
    """Each is followed by its reverse, which cancels the luck of which of two inputs came first."""
    rng = np.random.RandomState(seed)
    for _ in range(_ORDERS // 2):
        order = rng.permutation(count)
        yield from (order, order[::-1])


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
    totals = game.losses(np.array([~np.isin(np.arange(len(law.measures)), part) for part in law.parts]), 0)[..., 0].sum(
        0
    )
    active = {a for part, total in zip(law.parts, totals, strict=True) if total >= _INERT * totals.max() for a in part}
    return [a for a in law.order if a in active]
