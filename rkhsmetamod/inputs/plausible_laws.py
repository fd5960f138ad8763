"""The doubt in an inferred law: other laws that could as well have produced the runs."""

from math import sqrt

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats, Indices

from .laws import InputLaw
from .repeated_values import draws_of, without_copies

_KNOTS = 1024  # order statistics that a drawn law passes through; more would move its variance by under 1e-4
_TAIL_GAPS = 6  # that set the scale of a tail; fewer make it erratic, and more are not in the tail of 50 runs
_REGULAR = 0.2  # spacings vary this much less than random ones in under 1% of random samples of 50
_EVEN = 0.33  # sqrt(n) times the Kolmogorov distance, which under 1% of random samples stay below
_DEPARTS = 0.5  # the prior probability that a random sample which passed for uniform is not. Designs show themselves
_DEPARTURE = 0.25  # the prior size of a Legendre coefficient of its density; a beta(2, 2) law's second is 0.45
_UNLIKELY = 0.07  # so small a chance of departure would multiply the width of every truly uniform input's intervals
_DEGREES = 4  # a slope, a hump, and their first corrections


def plausible_positions(
    law: InputLaw, observed: Floats, positions: Floats, count: int, rng: np.random.RandomState
) -> Floats | None:
    """`count` rows, each with `positions` moved, quantile for quantile, to a law that could have given `observed`.

    Both are on the kernel's axis, and `positions` come from `law.measure`. None if the law is in no doubt.
    """
    if not law.inferred or law.is_listed:
        return None
    distinct, counts = np.unique(observed, return_counts=True)
    if len(distinct) <= _TAIL_GAPS:
        return None
    values = law.axis.values(distinct)
    draws = draws_of(values, counts.astype(float))
    # The observed values keep their frequencies, even where those are not evidence.
    sample = np.repeat(distinct, without_copies(counts.astype(float)) if law.kind == "discrete" else draws)
    n, ranks = len(sample), _ranks(law, positions, rng)
    is_uniform = law.measure.is_unit_uniform
    is_stratified = _is_regular(np.repeat(distinct, draws)) or (is_uniform and _is_even(sample))
    knots = _knots(n)
    levels = _levels(knots, n, draws.sum() / n, is_stratified, count, rng)

    rows, departs = np.empty((count, len(ranks))), np.ones(count, bool)
    if is_uniform:
        first, last = levels[:, :1], levels[:, -1:]
        rows[:] = sample[0] + (sample[-1] - sample[0]) * (ranks - first) / (last - first)
        chance = _chance_of_departure(sample, is_stratified)
        departs = rng.rand(count) < chance * (chance > _UNLIKELY)
    through = law.axis.values(sample[knots])
    is_short = is_uniform or is_stratified  # then the last gaps show how far the law goes on
    is_signed = not is_uniform or law.axis.warp == "log"  # a uniform law owes nothing to where its zero lies
    for row in np.flatnonzero(departs):
        moved = np.interp(ranks, levels[row], through)
        below, above = ranks < levels[row, 0], ranks > levels[row, -1]
        moved[below] = _tail(values, ranks[below] / levels[row, 0], is_short, is_signed, rng)
        moved[above] = -_tail(-values[::-1], (1 - ranks[above]) / (1 - levels[row, -1]), is_short, is_signed, rng)
        rows[row] = law.axis.positions(moved)
    return rows


def _ranks(law: InputLaw, positions: Floats, rng: np.random.RandomState) -> Floats:
    """Points on one observed value spread over its mass, or none would ever reach a tail."""
    ranks, measure = law.measure.ranks(positions), law.measure
    if law.kind == "discrete":
        order = np.lexsort((rng.rand(len(positions)), positions))
        _, starts, sizes = np.unique(positions[order], return_index=True, return_counts=True)
        shares = (np.arange(len(order)) - starts.repeat(sizes) + 0.5) / sizes.repeat(sizes) - 0.5
        ranks[order] += shares * np.interp(positions[order], measure.nodes, measure.weights)
    return np.clip(ranks, 1e-12, 1 - 1e-12)


def _knots(n: int) -> Indices:
    """All the order statistics, or some that thin out away from the ends."""
    if n <= _KNOTS:
        return np.arange(n)
    return np.unique(((n + 1) * special.expit(np.log(n) * np.linspace(-1, 1, _KNOTS))).round().astype(np.intp)) - 1


def _levels(
    knots: Indices, n: int, worth: float, is_stratified: bool, count: int, rng: np.random.RandomState
) -> Floats:
    """Draws of the true law's mass below each knot. A value is `worth` that much of an independent one."""
    masses = rng.standard_gamma(worth * np.diff(np.r_[-1, knots, n]), (count, len(knots) + 1)).cumsum(axis=1)
    levels = masses[:, :-1] / masses[:, -1:]
    if not is_stratified:
        return levels
    share = min(0.5, 2 / sqrt(n))  # of a random sample's doubt: Sobol points stray by a few strata
    return share * levels + (1 - share) * (knots + rng.rand(count, len(knots))) / n


def _tail(values: Floats, shares: Floats, is_short: bool, is_signed: bool, rng: np.random.RandomState) -> Floats:
    """Points below the least of the ascending `values`, at these shares of an exponential tail's mass.

    Its scale is drawn from its posterior given the last few gaps. If `is_signed`, it crosses zero only if a value does.
    """
    middle = values[len(values) // 2]
    if is_short or len(values) < 4 * _TAIL_GAPS:
        scale = np.mean(values[_TAIL_GAPS // 2] - values[: _TAIL_GAPS // 2])
    else:  # Hill's estimate, since a long tail's scale grows with the distance from the middle
        logs = np.log(middle - values[: _TAIL_GAPS + 1])
        scale = (middle - values[0]) * np.mean(logs[:-1] - logs[-1])
    scale *= _TAIL_GAPS / rng.standard_gamma(_TAIL_GAPS)
    steps, end = scale * np.log(shares), values[0]
    if not is_signed:
        return end + steps
    if end > 0:
        return end / (1 - steps / end)
    return end + steps if end < 0 else np.full(len(steps), end)


def _is_regular(sample: Floats) -> bool:
    """Whether neighbouring stretches of equally many values are nearly equally long, as in a stratified sample."""
    n = len(sample)
    if n < 24:  # fewer are too often regular by chance
        return False
    size = int(np.clip(n // 12, 3, 64))
    middle = sample[n // 20 : n - n // 20]  # in the tails the density itself changes fast
    lengths = middle[size:] - middle[:-size]
    if not lengths.all():
        return False
    # A second difference takes out the slope of the density. At random its variance is 6 / size.
    logs = np.log(lengths)
    return bool(np.mean((logs[2 * size :] - 2 * logs[size:-size] + logs[: -2 * size]) ** 2) < _REGULAR * 6 / size)


def _is_even(sample: Floats) -> bool:
    """Whether values on the unit interval are spread more evenly than chance would leave them."""
    n = len(sample)
    distance = np.abs(sample - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return bool(distance < max(_EVEN / sqrt(n), 1.1 / n))


def _chance_of_departure(sample: Floats, is_stratified: bool) -> float:
    """The posterior probability that the density is a low polynomial, and not flat."""
    n = len(sample) * (max(1, len(sample) / 8) if is_stratified else 1)  # stratified means err by about 3 / n
    degrees = np.arange(1, _DEGREES + 1)
    means = np.polynomial.legendre.legvander(2 * sample - 1, _DEGREES)[:, 1:].mean(axis=0)
    signal = n * _DEPARTURE**2
    factors = np.cumsum(n * (2 * degrees + 1) * means**2 * signal / (1 + signal) - np.log1p(signal)) / 2
    # From degree 2 up: a slope alone hardly moves the variance.
    return float(special.expit(special.logit(_DEPARTS) + special.logsumexp(factors[1:]) - np.log(_DEGREES - 1)))
