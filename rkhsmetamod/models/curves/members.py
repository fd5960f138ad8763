"""The forms in which curves may be fitted. Each member takes the runs, and gives a candidate."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.links import Link

from . import alignment
from .forms import AlignedForm, Form, SizedForm
from .member import CurveCandidate, Curves, Member

_LEAST_ALIGNED = 8  # points. Fewer cannot show a feature move


def plain(runs: Curves) -> CurveCandidate:
    return _linked(Link(), runs)


def _linked(link: Link, runs: Curves) -> CurveCandidate:
    values = np.where(runs.varying, runs.values, link.sign)  # a fixed 0 has no logarithm
    shape, scores = runs.components(link.latent(values), runs.grid.weights)
    return CurveCandidate(runs, Form(shape, link), scores, link.description.replace(", fitted", ""))


def _sized(runs: Curves) -> CurveCandidate:
    sizes = np.sqrt(runs.values**2 @ runs.grid.weights)[:, None]
    (size, first), (shape, others) = (
        runs.components(np.log(sizes)),
        runs.components(runs.values / sizes, runs.grid.weights),
    )
    return CurveCandidate(runs, SizedForm(size, shape), first + others, " of size and shape")


def _warped(timing: Callable[[Floats], Floats], description: str, runs: Curves) -> CurveCandidate:
    times = timing(runs.resampled)
    (clock, first), (shape, others) = map(runs.components, (times, alignment.values_at(times, runs.resampled)))
    return CurveCandidate(runs, AlignedForm(clock, shape, runs.grid.unit_times, None), first + others, description)


def _moved(runs: Curves, *, stretch: bool) -> CurveCandidate:
    moves = alignment.by_template(runs.resampled, stretch=stretch)
    nodes, values, shares = alignment.completed(runs.resampled, moves)
    (clock, first), (shape, others) = runs.components(moves), runs.components(values, shares)
    description = f" of curves aligned by {'stretching' if stretch else 'shifting'}"
    return CurveCandidate(runs, AlignedForm(clock, shape, runs.grid.unit_times, nodes), first + others, description)


def other_members(runs: Curves) -> list[Member]:
    """Those, beside the plain one, that these curves allow."""
    members: list[Member] = []
    low, high = runs.values[:, runs.varying].min(), runs.values[:, runs.varying].max()
    if np.abs(runs.values).max(axis=1).min() > 1e-100:
        members.append(_sized)
    # Far from 0, a power is nearly a straight line.
    if low * high >= 0 and min(abs(low), abs(high)) < 3 * (high - low):
        powers = (0.25, 0) if low * high > 0 else (0.25,)
        members += [partial(_linked, Link(0.0, float(np.sign(low + high)), power)) for power in powers]
    if len(runs.grid) >= _LEAST_ALIGNED:
        members += [
            partial(_warped, alignment.by_mass, " of curves aligned by their areas"),
            partial(_warped, alignment.by_travel, " of curves aligned by their rises and falls"),
            partial(_moved, stretch=False),
            partial(_moved, stretch=True),
        ]
    return members
