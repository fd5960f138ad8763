"""The scale on which a process finds the output most likely."""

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
_HANDICAP = 3.0  # the log likelihood by which the best of so many links must beat the output's own scale
_ROUNDS = 3


def candidate_links(y: Floats, zero: float, one: float) -> list[Link]:
    """`zero` and `one` are where the user's 0 and 1 lie on the scale of y."""
    low, high = float(y.min()), float(y.max())
    links = []
    for margin in (share * (high - low) for share in _MARGINS):
        links += [
            Link(low - margin, 1, 0),
            Link(high + margin, -1, 0),
            Link(low - margin, 1, 0, high - low + 2 * margin),
        ]
    # Far from 0, a power is nearly a straight line, and only rounding would tell it from one.
    if (low > zero or high < zero) and min(abs(low - zero), abs(high - zero)) < 3 * (high - low):
        links += [Link(zero, float(np.sign(low - zero)), power) for power in (0, 0.25, 0.5)]
    if zero < low and high < one and high - low > 0.2 * (one - zero):
        links.append(Link(zero, 1, 0, one - zero))
    return links


def likeliest_link(
    behind: Callable[[Link], RadialProblem], links: Sequence[Link], y: Floats, plain: Optimum, max_iter: int
) -> tuple[Link, Optimum]:
    """By turns, the best link for the hyperparameters and the best of those for the link.

    `plain` is the optimum behind the first link, which is the identity. Turns begin there, and at white noise.
    """
    n = len(y)
    latents = np.column_stack([link.latent(y) for link in links])
    stretches = np.array([np.log(link.slopes(y)).sum() for link in links]) - _HANDICAP * (np.arange(len(links)) > 0)
    optima = {0: plain}

    def best_for(conditioning: Conditioning) -> int:
        squares = np.sum(latents * conditioning.solve(latents)[1], axis=0)
        return int(np.argmax(stretches - (n - 1) / 2 * np.log(np.maximum(squares, 1e-300))))

    for conditioning in behind(links[0]).conditioning(plain.point), Conditioning(np.eye(n), np.ones((n, 1))):
        point = plain.point
        for _ in range(_ROUNDS):
            if (choice := best_for(conditioning)) in optima:
                break
            problem = behind(links[choice])
            optima[choice] = problem.search(point, max_iter)
            conditioning = problem.conditioning(point := optima[choice].point)
    choice = max(optima, key=lambda i: optima[i].score + stretches[i])
    return links[choice], optima[choice]
