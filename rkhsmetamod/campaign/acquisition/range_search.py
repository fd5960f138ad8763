"""The search of ranges and levels, where there is no table of candidates."""

from collections.abc import Callable
from math import log

import numpy as np
from scipy import optimize

from rkhsmetamod._arrays import Floats
from rkhsmetamod.campaign.beliefs.ensemble.belief import BeliefAtPoints, EnsembleBelief
from rkhsmetamod.campaign.replicates import is_repeat

Safety = Callable[[Floats], np.ndarray]  # which positions are expected not to fail

_SCATTERED = 400
_BOLDNESS = np.tile([0, 0.5, 1, 1.5, 2, 3], 4)  # each climber seeks the mean plus this many standard deviations
_FROM_RUNS = 6  # so many climbers start from the best runs, and the others from the best scattered points
_ROUNDS, _TRIES = 7, 7
_LOG_STEPS = log(0.005), log(0.7)  # of the range: the first refines a summit, and the last reaches a bound
_DIFFERENCE = 1e-4  # a smaller step would see the rounding of exact runs' weights


def trial_points(
    belief: EnsembleBelief, is_safe: Safety, first: Floats, count: int, rng: np.random.Generator
) -> BeliefAtPoints:
    """The belief at the rows of `first`, and then at enough other, distinct settings to choose `count` runs from."""
    positions = np.vstack([first, _climbed(belief, is_safe, 4 * count + len(first), rng)])
    return belief.at(positions[(np.arange(len(positions)) < len(first)) | ~is_repeat(positions)])


def _climbed(belief: EnsembleBelief, is_safe: Safety, count: int, rng: np.random.Generator) -> Floats:
    """Settings that may be the best or worth running, near the summits and far from them, and `count` more."""
    scattered = belief.region.spread(_SCATTERED + count, rng)
    if not belief.is_ready:
        return scattered
    runs = belief.positions[np.argsort(-belief.y, kind="stable")[:32]]
    runs = runs[belief.region.holds(runs)]
    starts = np.vstack([runs, scattered])
    centres, spreads = _figures(belief, is_safe, starts)
    merits = centres + _BOLDNESS[:, None] * spreads
    chosen: list[int] = []
    for climber, merit in enumerate(merits):
        order = np.argsort(-merit[: len(runs) if climber < min(_FROM_RUNS, len(runs)) else None], kind="stable")
        chosen.append(next(row for row in order.tolist() if row not in chosen or not climber))
    climbers, heights, each = starts[chosen], merits[np.arange(len(chosen)), chosen], np.arange(len(chosen))
    found = [runs, scattered[np.argsort(-merits[-1, len(runs) :], kind="stable")[: 48 + count]]]
    for _ in range(_ROUNDS):
        tries = _neighbours(belief, np.repeat(climbers, _TRIES, axis=0), rng)
        centres, spreads = (figure.reshape(-1, _TRIES) for figure in _figures(belief, is_safe, tries))
        merits = centres + _BOLDNESS[:, None] * spreads
        best = merits.argmax(axis=1)
        found.append(tries[_TRIES * each + best])
        rose = merits[each, best] > heights
        climbers[rose], heights[rose] = found[-1][rose], merits[each, best][rose]
    return np.vstack(found)


def summit(belief: EnsembleBelief, is_safe: Safety, rng: np.random.Generator) -> Floats:
    """The setting with the best prediction."""
    points = _climbed(belief, is_safe, 0, rng)
    heights = _figures(belief, is_safe, points)[0]
    best = points[np.argsort(-heights, kind="stable")[:3]]
    for _ in range(3):  # levels and numbers take turns
        best = np.vstack([best, *(_polished(belief, _best_levels(belief, point)) for point in best)])
        best = best[[_figures(belief, is_safe, best)[0].argmax()]]
    return np.asarray(best[0])


def _figures(belief: EnsembleBelief, is_safe: Safety, positions: Floats) -> tuple[Floats, Floats]:
    outlook = belief.at(positions)
    return np.where(is_safe(positions), outlook.centres, -np.inf), outlook.spreads


def _neighbours(belief: EnsembleBelief, positions: Floats, rng: np.random.Generator) -> Floats:
    """Each moves some of its inputs, and most often those that matter."""
    region, shape = belief.region, positions.shape
    chances = rng.random((len(positions), 1)) * np.maximum(belief.inclusion, 1 / shape[1])
    moved = rng.random(shape) < chances
    moved[np.arange(shape[0]), np.argmax(rng.random(shape) * (chances + 1e-9), axis=1)] = True
    steps = np.exp(rng.uniform(*_LOG_STEPS, (len(positions), 1))) * rng.standard_normal(shape)
    targets, others = region.spread(len(positions), rng), np.ones(shape, bool)
    others[:, region.of_kind("continuous")] = False
    for a in region.of_kind("discrete"):  # a small step may not reach the next value, so some jump instead
        others[:, a] = rng.random(len(positions)) < 0.3
    return region.snapped(np.where(moved, np.where(others, targets, positions + steps), positions))


def _best_levels(belief: EnsembleBelief, point: Floats) -> Floats:
    for a in belief.region.of_kind("discrete") + belief.region.of_kind("categorical"):
        nodes = belief.region.laws[a].measure.nodes
        tries = np.tile(point, (len(nodes), 1))
        tries[:, a] = nodes
        point = tries[belief.at(tries).centres.argmax()]
    return point


def _polished(belief: EnsembleBelief, point: Floats) -> Floats:
    free = belief.region.of_kind("continuous")
    if not free:
        return point
    shifts = _DIFFERENCE * np.eye(len(point))[free]

    def placed(values: Floats) -> Floats:
        moved = point.copy()
        moved[free] = values
        return moved

    def depth(values: Floats) -> tuple[float, Floats]:
        around = placed(values) + np.vstack([shifts, -shifts])
        above, below = belief.at(around).centres.reshape(2, -1)
        return -float(np.mean(above + below)) / 2, (below - above) / (2 * _DIFFERENCE)

    options = {"maxfun": 40, "ftol": 1e-8}
    return placed(optimize.minimize(depth, point[free], jac=True, bounds=[(0, 1)] * len(free), options=options).x)
