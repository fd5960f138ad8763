"""The Shapley, full and unique effects of a function's inputs under a joint law, with what their intervals need.

Each effect is a share of the function's variance. game.py defines them, and gives each sampled point's contribution.
The mean of the contributions is the estimate. Their variance over the points says how far the effect would move under a
law that was learnt from a limited number of rows (the influence function). Their slope in the function's value at each
point says how far an error of the function would move it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.anova.projection import importance_widenings
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.joint.copula import GaussianCopula
from rkhsmetamod.inputs.joint.law import JointLaw, JointSample

from .game import BATCHES, ESTIMATE, INFLUENCE, MAX_ENUMERATED, PARTNERS, RESIDUALS, Columns, Game

KINDS = ("shapley", "full", "unique")

# The game is played twice on the same points. A product of the two results is then free of the partners' noise.
_REPLICATES = 2
# A law that was learnt gets this many points for each of its rows, so that sampling adds little to its uncertainty.
_POINTS_PER_ROW = 8
# Whatever its rows, a law asks for a number of points between these. Fewer would be noisy, and more slow.
_LEAST_WANTED_POINTS = 1024
_MOST_WANTED_POINTS = 8192
# The points are cut down to keep within this many values of the function, which bounds the time, and this many
# coordinates, which bounds the memory.
_MAX_EVALUATIONS = 1 << 19
_MAX_COORDINATES = 1 << 20
# But they are never cut below this, which leaves 16 for each batch.
_MIN_POINTS = 256
# A pilot sample of this many points is enough to find the inputs that do nothing.
_PILOT_POINTS = 128
# Inputs do nothing if their total effect is below this share of the largest.
_INERT_SHARE = 1e-5
# Widening an input with less than this share of the strongest one's effect would only make the weights uneven.
_LEAST_WIDENED = 0.1


@dataclass(frozen=True)
class Effects:
    """Estimated effects. An array's last two axes are its *effect axes*: the `KINDS`, then inputs and groups."""

    estimates: Floats  # shares of the variance, on the effect axes
    sampling: Floats  # the variance of each estimate that is due to the Monte Carlo sample
    influence: Floats  # the variance that it would have if the law were learnt from one row; divide by the rows
    points: Floats  # the sampled positions, with shape (points, inputs)
    weights: Floats  # their importance weights, of mean about 1. The slopes include them
    slopes: Floats  # slopes[i, c] is the estimates' derivative in column c's value at points[i], times len(points)
    variance: float  # the function's variance, summed over its columns


def joint_effects(
    law: JointLaw, function: Columns, groups: Sequence[Group] = (), has_known_marginals: bool = False
) -> Effects:
    """Estimate the effects of each input, and of each of the `groups`, on `function` under the joint `law`.

    `function` takes positions, and returns a vector or several columns, whose variances are added up. To weigh a
    column, scale it by the root of its weight. A group's Shapley effect is the sum of its inputs' effects.
    `has_known_marginals` says that the law is a Gaussian copula, of which only the correlations were learnt.
    """
    d = len(law.measures)
    players = _players(law, function)
    size = _sample_size(law, len(players), len(groups))
    game = Game(JointSample(law.aligned(function), size, _REPLICATES * PARTNERS, _widenings(law, function)), function)
    weights = game.sample.point_weights
    sets = [*((a,) for a in players), *groups]
    members = np.array([np.isin(np.arange(d), inputs) for inputs in sets]).reshape(-1, d)
    replicates = [game.contributions(players, members, replicate) for replicate in range(_REPLICATES)]
    to_variance = np.array([total for total, _ in replicates])  # (replicates, points, entries)
    to_effects = np.array([effects for _, effects in replicates])  # (replicates, points, kinds, sets, entries)

    variance = float(to_variance[..., ESTIMATE].mean())
    divisor = variance or np.inf  # a constant function has no effects
    estimates = to_effects[..., ESTIMATE].mean(axis=(0, 1)) / divisor
    # The delta method for a ratio: a point's contribution to a share is net of its contribution to the variance.
    to_shares = (to_effects - estimates[..., None] * to_variance[:, :, None, None]) / divisor

    batch_means = to_shares[..., ESTIMATE].mean(axis=0).reshape(BATCHES, -1, *estimates.shape).mean(axis=1)
    sampling = batch_means.var(axis=0, ddof=1) / BATCHES
    influence = _covariance_of_replicates(to_shares[..., INFLUENCE], weights).clip(0)
    if has_known_marginals:
        noise = game.sample.point_noise[:, law.order]
        influence = np.minimum(influence, _quadratic_part(to_shares[..., INFLUENCE], noise).clip(0))
    slopes = 2 * np.moveaxis(to_shares[..., RESIDUALS].mean(axis=0), -1, 1)

    def for_all_inputs(by_set: Floats) -> Floats:
        """Widen the last axis from the players and the groups to all the inputs and the groups, filling in zeros."""
        widened = np.zeros((*by_set.shape[:-1], d + len(groups)))
        widened[..., [*players, *range(d, d + len(groups))]] = by_set
        return widened

    return Effects(
        estimates=for_all_inputs(estimates),
        sampling=for_all_inputs(sampling),
        influence=for_all_inputs(influence),
        points=game.sample.points,
        weights=weights,
        slopes=for_all_inputs(slopes),
        variance=variance,
    )


def _covariance_of_replicates(contributions: Floats, weights: Floats) -> Floats:
    """Return the covariance, under the law, of two replicates' `contributions` (2, points, kinds, sets).

    Each contribution has its point's importance weight in it, and a product of two must have it only once.
    """
    weights = weights[:, None, None]
    first, second = contributions - weights * contributions.mean(axis=1, keepdims=True)
    return np.asarray(np.mean(first * second / weights, axis=0))


def _quadratic_part(contributions: Floats, noise: Floats) -> Floats:
    """Return the part of `_covariance_of_replicates` that quadratic forms in the points' normal `noise` explain.

    A row moves a learnt correlation by such a form, so this is all that it can move an effect by. The rest, which is
    large for a skewed output, would count only if the row's own output entered the estimate.
    """
    total = np.zeros(contributions.shape[2:])
    for a, column in enumerate(noise.T):
        # The orthonormal Hermite polynomials of degree 2 whose last input is a.
        polynomials = np.column_stack([noise[:, :a] * column[:, None], (column**2 - 1) / np.sqrt(2)])
        first, second = np.einsum("pj,rpks->rjks", polynomials, contributions, optimize=True) / len(noise)
        total += np.sum(first * second, axis=0)
    return total


def _widenings(law: JointLaw, function: Columns) -> Floats:
    """Return the factor on each input's noise, by which the sample reaches the tails that a skewed output lives in.

    The inputs that matter share the widening equally, since a copula mixes their noise. The factor is 1 in a block of
    observed rows, which has nothing beyond them.
    """
    observed = {a for block in law.blocks if not isinstance(block, GaussianCopula) for a in block.inputs}
    inputs = [a for a in law.order if a not in observed]
    widenings = np.ones(len(law.measures))
    if not inputs:
        return widenings
    reference = law.points(np.zeros((1, len(law.measures))))

    def along_inputs(values: Floats) -> Floats:
        positions = reference.repeat(len(values), axis=0)
        positions[:, inputs] = values
        return function(positions)

    axes = Axes([law.measures[a] for a in inputs], [False] * len(inputs))
    excess = importance_widenings(along_inputs, axes) - 1
    is_widened = excess > _LEAST_WIDENED * excess.max()
    widenings[inputs] += is_widened * np.linalg.norm(excess) / np.sqrt(max(1, is_widened.sum()))
    return widenings


def _sample_size(law: JointLaw, n_players: int, n_groups: int) -> int:
    """Return the number of points: a power of 2 that suits the law's own precision, within the limits on cost."""
    # With random orders, each player needs three losses: alone, left out, and at its turn. A group needs the first two.
    n_losses = 2**n_players if n_players <= MAX_ENUMERATED else 3 * n_players
    n_losses += 2 * n_groups
    evaluations_per_point = _REPLICATES * PARTNERS * n_losses
    wanted = np.clip(_POINTS_PER_ROW * law.size, _LEAST_WANTED_POINTS, _MOST_WANTED_POINTS)
    affordable = min(_MAX_EVALUATIONS / evaluations_per_point, _MAX_COORDINATES / len(law.measures))
    return 1 << int(np.log2(max(_MIN_POINTS, min(wanted, affordable))))


def _players(law: JointLaw, function: Columns) -> list[int]:
    """Return the inputs whose effects are worth estimating, in canonical order. The others' effects are zero.

    Among many inputs, a pilot sample drops each independent part of the law that hardly moves the function. A block
    stays or goes as a whole, since an input that the function ignores still has a share if it moves with another.
    """
    if len(law.order) <= MAX_ENUMERATED:
        return law.order
    game = Game(JointSample(law, _PILOT_POINTS, PARTNERS), function)
    totals = []
    for part in law.parts:
        all_but_part = ~np.isin(range(len(law.measures)), part)
        totals.append(game.losses(all_but_part, replicate=0)[:, ESTIMATE].sum())
    threshold = _INERT_SHARE * max(totals)
    active = {a for part, total in zip(law.parts, totals, strict=True) if total >= threshold for a in part}
    return [a for a in law.order if a in active]
