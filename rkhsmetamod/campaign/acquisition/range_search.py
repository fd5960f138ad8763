"""The search of ranges and levels, where there is no table of candidates.

The knowledge gradient needs a finite list of settings, so `trial_positions` makes one. Several stochastic hill climbers
each seek the highest upper confidence bound, mean + optimism x standard deviation, with an optimism of their own. The
settings that they visit include both the likely optima and the settings that are worth exploring.

`best_position` finds the setting with the best prediction. It polishes the climbers' best settings with L-BFGS-B.
"""

from collections.abc import Callable
from math import log

import numpy as np
from scipy import optimize

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.campaign.beliefs.ensemble.belief import EnsembleBelief
from rkhsmetamod.campaign.replicates import is_repeat

Safety = Callable[[Floats], np.ndarray]  # says which positions are expected not to fail

# These counts trade the time of a suggestion against how close the search comes to the acquisition's maximum.
_RANDOM_STARTS = 400  # random settings, among which the climbers' starts are chosen
_BEST_RUNS = 32  # so many of the best runs are possible starts too, and are always on the list
_RANDOM_KEPT = 48  # so many random settings, those with the highest upper bounds, are on the list as they are
_SPARE_PER_RUN = 4  # and so many more for each run of a batch, so that it has distinct settings to choose from
_OPTIMISMS = np.tile([0, 0.5, 1, 1.5, 2, 3], 4)  # one for each climber, in standard deviations
_CLIMBERS_FROM_RUNS = 6  # the first climbers, one of each optimism, start from runs
_ROUNDS = 7
_TRIES_PER_ROUND = 7

_LOG_STEPS = log(0.005), log(0.7)  # as shares of the range: the first refines an optimum, and the last reaches a bound
_JUMP_PROBABILITY = 0.3  # a small step may not reach a discrete input's next value, so some moves jump to any value
_LEAST_MOVE_PROBABILITY = 1e-9  # so that the input that must move is still a random one if all probabilities are 0

_POLISHED_STARTS = 3  # the best climber may be on the wrong hill
_POLISHING_ROUNDS = 3  # the best levels depend on the continuous inputs, and the other way round, so they take turns
_POLISHING_OPTIONS = {"maxfun": 40, "ftol": 1e-8}  # the start is already near the optimum
_DIFFERENCE_STEP = 1e-4  # a smaller finite difference would see the rounding in the weights of exact runs


def trial_positions(
    belief: EnsembleBelief, is_safe: Safety, under_way: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Return the rows of `under_way`, followed by enough other, distinct settings to choose `count` runs from."""
    n_spare = _SPARE_PER_RUN * count + len(under_way)
    positions = np.vstack([under_way, _promising_positions(belief, is_safe, n_spare, rng)])
    is_kept = ~is_repeat(positions)
    is_kept[: len(under_way)] = True
    return positions[is_kept]


def best_position(belief: EnsembleBelief, is_safe: Safety, rng: np.random.Generator) -> Floats:
    """Return the position of the safe setting with the best prediction."""
    positions = _promising_positions(belief, is_safe, 0, rng)
    means = _safe_means(belief, is_safe, positions)
    best = positions[np.argsort(-means, kind="stable")[:_POLISHED_STARTS]]
    for _ in range(_POLISHING_ROUNDS):
        polished = [_with_best_continuous(belief, _with_best_levels(belief, position)) for position in best]
        rivals = np.vstack([best, *polished])
        best = rivals[[_safe_means(belief, is_safe, rivals).argmax()]]
    return np.asarray(best[0])


def _promising_positions(belief: EnsembleBelief, is_safe: Safety, n_spare: int, rng: np.random.Generator) -> Floats:
    """Return the best runs, the most promising random settings with `n_spare` extra, and the climbers' trails."""
    scattered = belief.region.random_positions(_RANDOM_STARTS + n_spare, rng)
    if not belief.is_ready:
        return scattered
    runs = belief.positions[np.argsort(-belief.y, kind="stable")[:_BEST_RUNS]]
    runs = runs[belief.region.contains(runs)]
    starts = np.vstack([runs, scattered])
    means, stds = _safe_means_and_stds(belief, is_safe, starts)
    bounds = means + _OPTIMISMS[:, None] * stds  # a row for each climber
    chosen = _distinct_starts(bounds, len(runs))
    trails = _climb(belief, is_safe, starts[chosen], bounds[np.arange(len(chosen)), chosen], rng)
    boldest_bounds = bounds[-1, len(runs) :]
    kept = np.argsort(-boldest_bounds, kind="stable")[: _RANDOM_KEPT + n_spare]
    return np.vstack([runs, scattered[kept], *trails])


def _distinct_starts(bounds: Floats, n_runs: int) -> Indices:
    """Return each climber's start: the column with its highest bound, among those that no earlier climber took.

    `bounds` has a row for each climber. Its first `n_runs` columns are runs, to which the first climbers must keep.
    """
    chosen: list[int] = []
    for climber, own_bounds in enumerate(bounds):
        if climber < min(_CLIMBERS_FROM_RUNS, n_runs):
            own_bounds = own_bounds[:n_runs]
        best_first = np.argsort(-own_bounds, kind="stable").tolist()
        chosen.append(next(start for start in best_first if start not in chosen))
    return np.array(chosen)


def _climb(
    belief: EnsembleBelief, is_safe: Safety, climbers: Floats, heights: Floats, rng: np.random.Generator
) -> list[Floats]:
    """Return each climber's best try, for each round. A climber moves there if that raises its upper bound.

    `climbers` has the starting positions and `heights` the upper bounds there. Both are overwritten.
    """
    each = np.arange(len(climbers))
    trails = []
    for _ in range(_ROUNDS):
        tries = _random_neighbours(belief, np.repeat(climbers, _TRIES_PER_ROUND, axis=0), rng)
        means, stds = _safe_means_and_stds(belief, is_safe, tries)
        bounds = means + np.repeat(_OPTIMISMS, _TRIES_PER_ROUND) * stds
        best = _TRIES_PER_ROUND * each + bounds.reshape(-1, _TRIES_PER_ROUND).argmax(axis=1)
        trails.append(tries[best])
        rose = bounds[best] > heights
        climbers[rose] = tries[best[rose]]
        heights[rose] = bounds[best[rose]]
    return trails


def _safe_means(belief: EnsembleBelief, is_safe: Safety, positions: Floats) -> Floats:
    """Return the latent predictions, with -inf where a run is expected to fail."""
    return np.where(is_safe(positions), belief.at(positions).latent_mean, -np.inf)


def _safe_means_and_stds(belief: EnsembleBelief, is_safe: Safety, positions: Floats) -> tuple[Floats, Floats]:
    """Return the same as `_safe_means`, and the predictions' standard deviations."""
    view = belief.at(positions)
    return np.where(is_safe(positions), view.latent_mean, -np.inf), view.latent_std


def _random_neighbours(belief: EnsembleBelief, positions: Floats, rng: np.random.Generator) -> Floats:
    """Return each position with at least one of its inputs moved, and most often those that are likely to matter.

    A continuous input takes a normal step. A categorical one jumps to a random level, and a discrete one does either.
    """
    region = belief.region
    n, d = positions.shape
    probabilities = rng.random((n, 1)) * np.maximum(belief.inclusion, 1 / d)
    moves = rng.random((n, d)) < probabilities
    surely_moved = np.argmax(rng.random((n, d)) * (probabilities + _LEAST_MOVE_PROBABILITY), axis=1)
    moves[np.arange(n), surely_moved] = True

    steps = np.exp(rng.uniform(*_LOG_STEPS, (n, 1))) * rng.standard_normal((n, d))
    landings = region.random_positions(n, rng)
    jumps = np.ones((n, d), bool)
    jumps[:, region.of_kind("continuous")] = False
    for a in region.of_kind("discrete"):
        jumps[:, a] = rng.random(n) < _JUMP_PROBABILITY
    moved = np.where(jumps, landings, positions + steps)
    return region.snapped(np.where(moves, moved, positions))


def _with_best_levels(belief: EnsembleBelief, position: Floats) -> Floats:
    """Return the position with each discrete or categorical input in turn set to its best predicted value."""
    for a in belief.region.of_kind("discrete") + belief.region.of_kind("categorical"):
        levels = belief.region.laws[a].measure.nodes
        tries = np.tile(position, (len(levels), 1))
        tries[:, a] = levels
        position = tries[belief.at(tries).latent_mean.argmax()]
    return position


def _with_best_continuous(belief: EnsembleBelief, position: Floats) -> Floats:
    """Return the position with its continuous inputs moved to a nearby maximum of the prediction."""
    free = belief.region.of_kind("continuous")
    if not free:
        return position
    shifts = _DIFFERENCE_STEP * np.eye(len(position))[free]

    def with_values(values: Floats) -> Floats:
        moved = position.copy()
        moved[free] = values
        return moved

    def loss_and_gradient(values: Floats) -> tuple[float, Floats]:
        """Return minus the prediction, and its gradient. Both come from the points of the central differences."""
        around = with_values(values) + np.vstack([shifts, -shifts])
        above, below = belief.at(around).latent_mean.reshape(2, -1)
        return -float(np.mean(above + below)) / 2, (below - above) / (2 * _DIFFERENCE_STEP)

    bounds = [(0, 1)] * len(free)
    optimum = optimize.minimize(loss_and_gradient, position[free], jac=True, bounds=bounds, options=_POLISHING_OPTIONS)
    return with_values(optimum.x)
