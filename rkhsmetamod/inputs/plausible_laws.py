"""Draw other laws that could as well have produced the runs, to measure the uncertainty of an inferred law.

The method is a smoothed Bayesian bootstrap. Whatever the true law is, its masses below the sorted observations are
distributed like sorted uniform numbers. Drawing those masses, and joining the observations by straight lines, gives a
quantile function. Beyond the extreme observations it gets exponential tails.

Two cases are less uncertain than that. A stratified sample, such as a Latin hypercube, fixes the masses almost exactly.
And a sample that passed for uniform most likely is uniform, so that often only the ends of its range are redrawn.
"""

from math import sqrt

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats, Indices

from .laws import InputLaw
from .repeated_values import draws_of, without_copies

# A drawn law passes through at most this many observations. More would move its variance by under 1e-4.
_MAX_KNOTS = 1024
# A tail's scale comes from this many outermost gaps. Fewer make it erratic, and more are not in the tail of 50 runs.
_TAIL_GAPS = 6

# A sample is regular if its spacings have under this share of a random sample's variance. Under 1% of random samples
# of 50 do.
_REGULAR_SHARE = 0.2
# Smaller samples than this are too often regular by chance.
_MIN_REGULAR_SIZE = 24
# A sample is even if sqrt(n) times its Kolmogorov-Smirnov distance is below this. Under 1% of random samples are.
_EVEN_DISTANCE = 0.33
# It is also even within this many strata of 1 / n. A Latin hypercube stays within one.
_EVEN_STRATA = 1.1

# The prior probability that a random sample which passed for uniform comes from another law.
_DEPARTURE_PRIOR = 0.5
# The prior standard deviation of a Legendre coefficient of such a law's density. A beta(2, 2) law's second is 0.45.
_DEPARTURE_SIZE = 0.25
# The density is a polynomial up to this degree, which allows a slope, a hump, and a first correction to each.
_DEPARTURE_DEGREE = 4
# A smaller chance of departure than this is ignored. It would multiply the width of every truly uniform input's
# intervals.
_IGNORED_CHANCE = 0.07


def plausible_positions(
    law: InputLaw, observed: Floats, positions: Floats, count: int, rng: np.random.RandomState
) -> Floats | None:
    """Move `positions`, quantile for quantile, from `law` to each of `count` laws that could have given `observed`.

    `observed` holds the input's positions in the runs, and `positions` is a sample from `law.measure`. The result has
    the shape (count, len(positions)). It is None if the law is taken as certain: it was declared, or has few values.
    """
    if not law.inferred or law.is_listed:
        return None
    distinct, counts = np.unique(observed, return_counts=True)
    if len(distinct) <= _TAIL_GAPS:
        return None
    values = law.axis.values(distinct)
    draws = draws_of(values, counts.astype(float))
    # An empirical law keeps the observed frequencies, even where the repeats are not independent draws.
    sample = np.repeat(distinct, without_copies(counts.astype(float)) if law.kind == "discrete" else draws)
    n = len(sample)
    ranks = _untied_ranks(law, positions, rng)
    is_uniform = law.measure.is_unit_uniform
    is_stratified = _has_regular_spacings(np.repeat(distinct, draws)) or (is_uniform and _is_evenly_spread(sample))
    knots = _knot_indices(n)
    masses = _draw_masses_below(knots, n, draws.sum() / n, is_stratified, count, rng)

    moved = np.empty((count, len(ranks)))
    is_free_form = np.ones(count, bool)
    if is_uniform:
        # Another uniform law, whose ends follow from the masses drawn below the smallest and largest observations.
        first, last = masses[:, :1], masses[:, -1:]
        moved[:] = sample[0] + (sample[-1] - sample[0]) * (ranks - first) / (last - first)
        chance = _chance_of_departure(sample, is_stratified)
        is_free_form = rng.rand(count) < (chance if chance > _IGNORED_CHANCE else 0.0)

    knot_values = law.axis.values(sample[knots])
    is_short = is_uniform or is_stratified  # the last gaps then show how far the law goes on
    keeps_sign = not is_uniform or law.axis.warp == "log"  # to a plain uniform law, zero is no special value
    for row in np.flatnonzero(is_free_form):
        first, last = masses[row, 0], masses[row, -1]
        below, above = ranks < first, ranks > last
        quantiles = np.interp(ranks, masses[row], knot_values)
        quantiles[below] = _lower_tail(values, ranks[below] / first, is_short, keeps_sign, rng)
        quantiles[above] = -_lower_tail(-values[::-1], (1 - ranks[above]) / (1 - last), is_short, keeps_sign, rng)
        moved[row] = law.axis.positions(quantiles)
    return moved


def _untied_ranks(law: InputLaw, positions: Floats, rng: np.random.RandomState) -> Floats:
    """Return the rank of each position under the law, strictly between 0 and 1.

    Under an empirical law, the positions that share a value are spread evenly over its mass, in random order.
    Otherwise none of them would ever reach a drawn law's tail.
    """
    measure = law.measure
    ranks = measure.ranks(positions)
    if law.kind == "discrete":
        order = np.lexsort((rng.rand(len(positions)), positions))
        _, tie_starts, tie_sizes = np.unique(positions[order], return_index=True, return_counts=True)
        index_in_tie = np.arange(len(order)) - tie_starts.repeat(tie_sizes)
        offsets = (index_in_tie + 0.5) / tie_sizes.repeat(tie_sizes) - 0.5
        ranks[order] += offsets * np.interp(positions[order], measure.nodes, measure.weights)
    return np.clip(ranks, 1e-12, 1 - 1e-12)


def _knot_indices(n: int) -> Indices:
    """Return which of `n` sorted observations a drawn law passes through: all, or some that are densest at the ends."""
    if n <= _MAX_KNOTS:
        return np.arange(n)
    shares = special.expit(np.log(n) * np.linspace(-1, 1, _MAX_KNOTS))  # evenly spaced in log-odds
    return np.unique(((n + 1) * shares).round().astype(np.intp)) - 1


def _draw_masses_below(
    knots: Indices, n: int, draws_per_value: float, is_stratified: bool, count: int, rng: np.random.RandomState
) -> Floats:
    """Draw the true law's mass below each of the sorted observations `knots`, with shape (count, knots).

    The masses of the gaps between them follow a Dirichlet law. `draws_per_value` is below 1 if some of the `n`
    observations are mere repeats, which makes the masses less certain.
    """
    gaps = np.diff(np.r_[-1, knots, n])
    totals = rng.standard_gamma(draws_per_value * gaps, (count, len(knots) + 1)).cumsum(axis=1)
    masses = totals[:, :-1] / totals[:, -1:]
    if not is_stratified:
        return masses
    # Each observation lies in a stratum of its own. But Sobol points stray by a few strata, so a share of a random
    # sample's uncertainty is kept.
    share = min(0.5, 2 / sqrt(n))
    return share * masses + (1 - share) * (knots + rng.rand(count, len(knots))) / n


def _lower_tail(values: Floats, shares: Floats, is_short: bool, keeps_sign: bool, rng: np.random.RandomState) -> Floats:
    """Draw an exponential tail below the ascending `values`, and return its quantiles at these `shares` of its mass.

    The tail's scale is drawn from its posterior given the outermost gaps. `is_short` says that the tail is known not to
    be heavy. If `keeps_sign` is true and no value is negative, then neither is the tail.
    """
    lowest = values[0]
    if is_short or len(values) < 4 * _TAIL_GAPS:  # in so few values, the outermost gaps reach beyond a quartile
        scale = np.mean(values[_TAIL_GAPS // 2] - values[: _TAIL_GAPS // 2])
    else:  # Hill's estimator, since the scale of a heavy tail grows with the distance from the median
        median = values[len(values) // 2]
        log_distances = np.log(median - values[: _TAIL_GAPS + 1])
        scale = (median - lowest) * np.mean(log_distances[:-1] - log_distances[-1])
    scale *= _TAIL_GAPS / rng.standard_gamma(_TAIL_GAPS)
    steps = scale * np.log(shares)
    if not keeps_sign or lowest < 0:
        return lowest + steps
    if lowest > 0:
        return lowest / (1 - steps / lowest)  # this starts like lowest + steps, but only approaches zero
    return np.full(len(steps), lowest)


def _has_regular_spacings(sample: Floats) -> bool:
    """Return whether a sorted sample looks stratified, under any smooth law.

    It does if neighbouring windows of equally many values are much closer in length than chance would make them.
    """
    n = len(sample)
    if n < _MIN_REGULAR_SIZE:
        return False
    window = int(np.clip(n // 12, 3, 64))  # long enough to span several strata, and short beside the law's own changes
    middle = sample[n // 20 : n - n // 20]  # in the tails, the density itself changes fast
    lengths = middle[window:] - middle[:-window]
    if not lengths.all():
        return False
    # A second difference takes out the slope of the density. In a random sample its variance is 6 / window.
    logs = np.log(lengths)
    second_differences = logs[2 * window :] - 2 * logs[window:-window] + logs[: -2 * window]
    return bool(np.mean(second_differences**2) < _REGULAR_SHARE * 6 / window)


def _is_evenly_spread(sample: Floats) -> bool:
    """Return whether a sorted sample on [0, 1] is closer to the uniform law than chance would leave it."""
    n = len(sample)
    ks_distance = np.abs(sample - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return bool(ks_distance < max(_EVEN_DISTANCE / sqrt(n), _EVEN_STRATA / n))


def _chance_of_departure(sample: Floats, is_stratified: bool) -> float:
    """Return the posterior probability that the density of a sample on [0, 1] is a low polynomial, and not flat.

    This is a Bayesian form of Neyman's smooth test. Under a flat density, the sample's mean of the Legendre polynomial
    of degree k is about normal, with mean 0 and variance 1 / (n (2 k + 1)).
    """
    n: float = len(sample)
    if is_stratified:  # its means err by only about 3 / n, like those of a random sample of n^2 / 8
        n *= max(1, n / 8)
    degrees = np.arange(1, _DEPARTURE_DEGREE + 1)
    means = np.polynomial.legendre.legvander(2 * sample - 1, _DEPARTURE_DEGREE)[:, 1:].mean(axis=0)
    squared_scores = n * (2 * degrees + 1) * means**2
    signal_to_noise = n * _DEPARTURE_SIZE**2
    evidence = squared_scores * signal_to_noise / (1 + signal_to_noise) - np.log1p(signal_to_noise)
    log_bayes_factors = np.cumsum(evidence) / 2  # for a polynomial up to each degree, against a flat density
    # The factors are averaged from degree 2 up, since a slope alone hardly moves the variance.
    log_odds = special.logit(_DEPARTURE_PRIOR) + special.logsumexp(log_bayes_factors[1:]) - np.log(len(degrees) - 1)
    return float(special.expit(log_odds))
