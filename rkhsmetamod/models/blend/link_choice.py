"""Choose the link behind which a Gaussian process finds the output most likely, as in Box and Cox's method.

The likelihood of the outputs is that of their latent values, times the link's Jacobian.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.conditioning import Conditioning
from rkhsmetamod.core.links import Link
from rkhsmetamod.models.kriging.optimiser import Optimum
from rkhsmetamod.models.kriging.radial.likelihood import RadialProblem

# How far beyond the runs a logarithm's pole may lie, as shares of their range. Any nearer, and the likelihood would
# grow without end on the one run beside it.
_MARGINS = (1.0, 0.3, 0.1, 0.03, 0.01)
# A pole near the runs is credible only if they crowd against it. So its margin must be at least `_GAP_SHARE` of the gap
# between the extreme output and the `_CROWD`th next one.
_CROWD = 2
_GAP_SHARE = 0.5
_POWERS = (0, 0.25, 0.5)  # of the distance from the user's zero: the logarithm, and two steps towards the output itself
_FARTHEST_ZERO = 3  # ranges. Further from 0, a power is nearly a straight line
_LEAST_SPAN = 0.2  # of the unit interval, which an output must cover before it is tried as a proportion
_HANDICAP = 3.0  # the log likelihood by which the best of so many links must beat the output's own scale
_ROUNDS = 3  # the choice seldom changes after the second


def candidate_links(y: Floats, zero: float, one: float) -> list[Link]:
    """Return the links that are worth trying. `zero` and `one` are where the user's 0 and 1 lie on the scale of y."""
    low, high = float(y.min()), float(y.max())
    span = high - low
    links = []
    values = np.unique(y)
    crowd = min(_CROWD, len(values) - 1)
    least_below, least_above = values[crowd] - low, high - values[-1 - crowd]
    for share in _MARGINS:
        margin = share * span
        may_be_below, may_be_above = margin >= _GAP_SHARE * least_below, margin >= _GAP_SHARE * least_above
        if may_be_below:
            links.append(Link(low - margin, sign=1, power=0, observed=(low, high)))
        if may_be_above:
            links.append(Link(high + margin, sign=-1, power=0, observed=(low, high)))
        if may_be_below and may_be_above:
            links.append(Link(low - margin, sign=1, power=0, width=span + 2 * margin, observed=(low, high)))
    has_one_sign = low > zero or high < zero
    if has_one_sign and min(abs(low - zero), abs(high - zero)) < _FARTHEST_ZERO * span:
        links += [Link(zero, float(np.sign(low - zero)), power) for power in _POWERS]
    if zero < low and high < one and span > _LEAST_SPAN * (one - zero):
        links.append(Link(zero, sign=1, power=0, width=one - zero))
    return links


def log_jacobians(links: Sequence[Link], y: Floats) -> Floats:
    """Return what each link adds to its latent values' log likelihood, so that links can be compared on y itself.

    All but the first link, the identity, lose `_HANDICAP`, since the best of many links would often win by chance.
    """
    jacobians = np.array([np.log(link.slopes(y)).sum() for link in links])
    jacobians[1:] -= _HANDICAP
    return jacobians


def likeliest_link(
    problem_behind: Callable[[Link], RadialProblem], links: Sequence[Link], y: Floats, plain: Optimum, max_iter: int
) -> tuple[int, Optimum]:
    """Return the number of the likeliest of `links`, and the hyperparameters' optimum behind it.

    The first link is the identity, and `plain` is the optimum behind that one. A search for every link would cost too
    much. So this alternates between the best link for the current correlations, and the best hyperparameters for that
    link. It starts once from `plain`, and once from white noise, which picks the link that makes y look normal.
    """
    n = len(y)
    latents = np.column_stack([link.latent(y) for link in links])
    jacobians = log_jacobians(links, y)
    optima = {0: plain}

    def best_link(conditioning: Conditioning) -> int:
        """Return the number of the likeliest link, with these correlations held and each link's best variance."""
        squares = np.sum(latents * conditioning.solve(latents)[1], axis=0)
        return int(np.argmax(jacobians - (n - 1) / 2 * np.log(np.maximum(squares, 1e-300))))

    white_noise = Conditioning(np.eye(n), np.ones((n, 1)))
    for conditioning in problem_behind(links[0]).conditioning(plain.point), white_noise:
        point = plain.point
        for _ in range(_ROUNDS):
            choice = best_link(conditioning)
            if choice in optima:
                break
            problem = problem_behind(links[choice])
            optima[choice] = problem.search(point, max_iter)
            point = optima[choice].point
            conditioning = problem.conditioning(point)
    choice = max(optima, key=lambda i: optima[i].score + jacobians[i])
    return choice, optima[choice]
