"""Group the runs that would give each other away, so that cross-validation can keep each group in one fold.

Q2 should be the error on new draws from the input laws. So there is one rule: held-out runs should lie as far from the
remaining runs as new draws lie from all the runs. This is nearest-neighbour distance matching (kNNDM: Linnenbrink,
Milà, Ludwig and Meyer, 2024, Geoscientific Model Development 17), with the distance of `neighbours`.

1. If the runs are no closer to each other than new draws are to them, nothing is grouped. That holds for random
   designs, Latin hypercubes, Sobol points and factorials.
2. Otherwise, several groupings are tried, and the one whose held-out distances best match the draws' is taken.
3. If a smooth metamodel could still bridge the gaps, because the runs lie on thin sheets, each sheet is a group.
4. If no grouping comes near, as when every run shares a baseline, nothing is grouped. No fold could test what such a
   design lacks, and its blind spots widen the intervals instead.

The rule knows no design by name. It finds Saltelli blocks, Morris trajectories, the time steps of a run, stretches of a
search curve or of a Markov chain, and rounded copies alike.
"""

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial import KDTree

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.measure import unit_uniform

from .distance_matching import N_FOLDS, DistanceMatching, sampled_rows
from .neighbours import RunSpace
from .new_draws import contradicts_laws, dependent_draws, independent_draws

# The number of new draws. More would find a smaller share of linked runs, at a cost in proportion.
N_DRAWS = 512
# The draws that are shared out among the runs to weigh them, and the most rows that show whether that is needed.
_WEIGHING_DRAWS = 4000
_MOST_SCREENED = 20_000
# A dependence explains why runs are close if it leaves no more than this share of their shortfall in distance.
_UNEXPLAINED_SHARE = 0.2


def linked_runs(
    positions: Floats, axes: Axes | None = None, settings: Indices | None = None, draws: Floats | None = None
) -> Indices:
    """Return a group number for each row, whatever the rows' order. If no runs are linked, return their `settings`.

    `axes` has the input laws, which by default are uniform on [0, 1]. `settings` are the rows' `distinct_rows`, if
    known. `draws` are positions drawn from the inputs' joint law, if that is known. Without them, the inputs are taken
    to depend on each other as far as the runs show it.
    """
    if settings is None:
        settings = distinct_rows(positions)
    space, varying = _space_of(positions, axes, settings, are_independent=draws is None)
    if space is None:
        return settings
    matching = _matching_for(space) if draws is None else DistanceMatching(space, draws[:, varying])
    groups = matching.best_groups()
    return settings if groups is None else pd.factorize(groups)[0][settings]


def run_weights(positions: Floats, axes: Axes) -> Floats | None:
    """Return the share of the laws that each row stands for, or None if the rows may count alike.

    They may not if they crowd into a small part of the laws, as an optimiser's do. A run then stands for the new draws
    to which it is the nearest, so that a crowd counts for no more than the space that it takes up.
    """
    sampled = positions[sampled_rows(len(positions), _MOST_SCREENED)]
    if not contradicts_laws(sampled, independent_draws(axes, N_DRAWS), len(sampled)):  # the usual case, found cheaply
        return None
    settings = distinct_rows(positions)
    space, _ = _space_of(positions, axes, settings)
    if space is None:
        return None
    matching = _matching_for(space)
    if not matching.is_crowded():
        return None
    n_independent = matching.separate_blocks().max() + 1
    draws = independent_draws(space.axes, _WEIGHING_DRAWS)
    if not contradicts_laws(space.runs[matching.landmarks], space.as_runs(draws), n_independent):
        return None
    nearest = KDTree(space.runs / space.widths).query(draws / space.widths, eps=1)[1]
    shares = np.bincount(nearest, minlength=len(space.runs)) / len(draws)
    return np.asarray((shares / np.bincount(settings))[settings])


def _space_of(
    positions: Floats, axes: Axes | None, settings: Indices, *, are_independent: bool = True
) -> tuple[RunSpace | None, Indices]:
    """Return the distinct runs in the inputs that vary, and the numbers of those inputs. Too few runs give None."""
    varying = np.flatnonzero(np.ptp(positions, axis=0) > 1e-8)
    example_rows = np.empty(settings.max() + 1, np.intp)
    example_rows[settings] = np.arange(len(settings))
    if len(example_rows) <= N_FOLDS or not len(varying):
        return None, varying
    if axes is None:
        axes = Axes([unit_uniform()] * positions.shape[1], [False] * positions.shape[1])
    axes = Axes([axes.measures[a] for a in varying.tolist()], [axes.categorical[a] for a in varying.tolist()])
    return RunSpace(positions[np.ix_(example_rows, varying)], axes, are_independent=are_independent), varying


def _matching_for(space: RunSpace) -> DistanceMatching:
    """Return the comparison with independent draws or, if that explains why the runs are close, with dependent ones.

    The curves of a search also show some dependence, but lie far closer together than it accounts for.
    """
    independent = DistanceMatching(space, independent_draws(space.axes, N_DRAWS))
    if not independent.is_crowded():
        return independent
    regions = hierarchy.fcluster(independent.tree, N_FOLDS, "maxclust")
    draws = dependent_draws(space.runs[independent.landmarks], regions, space.axes, N_DRAWS)
    if draws is None:
        return independent
    dependent = DistanceMatching(space, draws)
    if space.has_listed_numbers:  # the runs are all that is known of the laws
        return dependent
    # Copies and blocks are close whatever the dependence, so they are set aside before it is judged.
    blocks = dependent.separate_blocks()
    tolerated = max(_UNEXPLAINED_SHARE * independent.shortfall(blocks), dependent.chance_shortfall(blocks))
    is_explained = dependent.shortfall(blocks) <= tolerated and not dependent.is_crowded(blocks)
    return dependent if is_explained else independent
