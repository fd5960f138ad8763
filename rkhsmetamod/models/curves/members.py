"""The members of a curve's blend. Each one fits the runs in one kind of form, and returns that candidate."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.links import Link

from . import alignment
from .candidate import CurveCandidate, Member
from .components import fit_components
from .forms import AlignedForm, Form, SizedForm
from .runs import CurveRuns

_FEWEST_ALIGNED_POINTS = 8  # fewer cannot show a feature move
_LEAST_SIZE = 1e-100  # a curve that is all but 0 has no logarithm of its size
_FARTHEST_FROM_ZERO = 3  # times the values' range. Beyond that, a power is nearly a straight line, and changes nothing
_ROOT_POWER = 0.25  # acts much as a logarithm does, but can take a value of 0
_LOG_POWER = 0  # stands for the logarithm in a `Link`


def plain(runs: CurveRuns) -> CurveCandidate:
    """Fit the principal components of the curves as they are."""
    return _linked(Link(), runs)


def _linked(link: Link, runs: CurveRuns) -> CurveCandidate:
    """Fit the principal components of the curves on the scale that `link` gives, such as their logarithm."""
    # A point where every run is 0 has no logarithm. Any value will do at such points, since the limits restore them.
    values = np.where(runs.varying, runs.values, link.sign)
    components, models = fit_components(runs, link.latent(values), runs.grid.weights)
    return CurveCandidate(runs, Form(components, link), models, link.description.replace(", fitted", ""))


def _sized(runs: CurveRuns) -> CurveCandidate:
    """Fit the logarithm of each curve's root mean square, and apart from it the curve divided by that size."""
    sizes = np.sqrt(runs.values**2 @ runs.grid.weights)[:, None]
    log_size, size_models = fit_components(runs, np.log(sizes))
    profile, profile_models = fit_components(runs, runs.values / sizes, runs.grid.weights)
    return CurveCandidate(runs, SizedForm(log_size, profile), size_models + profile_models, " of size and shape")


def _warped(find_times: Callable[[Floats], Floats], description: str, runs: CurveRuns) -> CurveCandidate:
    """Fit the matching times that `find_times` gives for each curve, and apart from them the values at those times."""
    times = find_times(runs.resampled)
    warping, warping_models = fit_components(runs, times)
    aligned, aligned_models = fit_components(runs, alignment.values_at(times, runs.resampled))
    form = AlignedForm(warping, aligned, runs.grid.unit_times, None)
    return CurveCandidate(runs, form, warping_models + aligned_models, description)


def _shifted_or_stretched(runs: CurveRuns, *, stretch: bool) -> CurveCandidate:
    """Fit each curve's shift or stretch in time against a template, and apart from it the curves so aligned."""
    moves = alignment.by_template(runs.resampled, stretch=stretch)
    nodes, values, shares_in_view = alignment.completed(runs.resampled, moves)
    warping, warping_models = fit_components(runs, moves)
    aligned, aligned_models = fit_components(runs, values, shares_in_view)
    form = AlignedForm(warping, aligned, runs.grid.unit_times, nodes)
    description = f" of curves aligned by {'stretching' if stretch else 'shifting'}"
    return CurveCandidate(runs, form, warping_models + aligned_models, description)


def other_members(runs: CurveRuns) -> list[Member]:
    """Return the members, other than `plain`, that can be applied to these curves."""
    members: list[Member] = []
    if np.abs(runs.values).max(axis=1).min() > _LEAST_SIZE:
        members.append(_sized)
    members += [partial(_linked, link) for link in _links_for(runs.values[:, runs.varying])]
    if len(runs.grid) >= _FEWEST_ALIGNED_POINTS:
        members += [
            partial(_warped, alignment.by_area, " of curves aligned by their areas"),
            partial(_warped, alignment.by_total_variation, " of curves aligned by their rises and falls"),
            partial(_shifted_or_stretched, stretch=False),
            partial(_shifted_or_stretched, stretch=True),
        ]
    return members


def _links_for(values: Floats) -> list[Link]:
    """Return the links worth trying: a root if the values have one sign and come near 0, and a log too if none is 0."""
    low, high = values.min(), values.max()
    if low * high < 0 or min(abs(low), abs(high)) >= _FARTHEST_FROM_ZERO * (high - low):
        return []
    powers = (_ROOT_POWER, _LOG_POWER) if low * high > 0 else (_ROOT_POWER,)
    return [Link(0.0, float(np.sign(low + high)), power) for power in powers]
