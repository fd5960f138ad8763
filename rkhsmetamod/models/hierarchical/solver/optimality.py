"""Check whether a solution on the working set is optimal on the whole grid, and if not, find the nodes that it lacks.

This uses the two conditions of Bach (2009, Propositions 4 and 5). Let the *threshold* be the largest squared dual norm
of alpha that the tolerance allows. A *source* is a node outside a set that has all its parents inside.

- A node t fails the *necessary* condition if alpha'K_t alpha / beta^(2 depth(t)) is above the threshold. It is then a
  *violator*, and should join the working set.
- A source passes the *sufficient* condition if the discounted sum of alpha'K_w alpha, over itself and all its
  descendants w, is within the threshold. That clears all those nodes at once, without listing them.

A source that does neither is *opened*: it joins the searched set, though not the working set, and its children are
examined in turn.
"""

from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.models.hierarchical.nodes import Frontier, Node, by_depth, discounts, hull, parents

from .reduced import Iterate, ReducedProblem
from .weights import Hierarchy

# How many nodes a check may examine, for each kernel that the working set may hold. Examining a node is far cheaper
# than fitting it, but a large grid could never be examined in full.
_EXAMINED_PER_KERNEL = 50
# The threshold is set for this fraction of the tolerance, so that rounding cannot put the final gap above it.
_TOL_FRACTION = 0.99
# Sources are opened in batches, each of which costs a pass over all pairs of rows. The first batch is small, in case a
# violator is near. The next ones grow by this factor, so that a long search needs few passes.
_FIRST_BATCH = 16
_BATCH_GROWTH = 3
# Screening opens only this many batches. More would find deeper interactions sooner, but slow down every check.
_SCREENING_BATCHES = 2
# Screening scales the inputs' discounted variances down to this Euclidean norm. Well below 1, a source's remote
# descendants count for little.
_SCREENING_NORM = 0.3
# Without a certificate, a node violates only above this multiple of the working set's bound. Lesser ones gain little.
_ROUGH_THRESHOLD = 1.1
# A node above this fraction of the threshold is a runner-up. The next lambda of a path is about half of this one, so
# such a node is likely to be needed there.
_RUNNER_UP_FRACTION = 0.5


@dataclass(frozen=True)
class OptimalityCheck:
    """What a check of the grid found.

    Attributes
    ----------
    violators
        The nodes that fail the necessary condition, the worst first.
    runners_up
        The nodes that fail it or nearly do, and whose parents are all in the working set, the worst first.
    local_bound
        An upper bound on alpha's squared dual norm, counting only the working set and the nodes that were examined.
    bound
        The same for the whole grid. It is infinite if the check proves nothing.
    is_capped
        Whether the check examined as many nodes as it may, and still had sources to open.
    """

    violators: list[Node]
    runners_up: list[Node]
    local_bound: float
    bound: float = inf
    is_capped: bool = False


class _UndecidedSource(NamedTuple):
    """A source that does not pass the sufficient condition. Sorting a list of these puts the next to open last."""

    priority: float
    descendant_sum: float
    node: Node


def check_optimality(
    problem: ReducedProblem, iterate: Iterate, tol: float, max_kernels: int, *, certify: bool
) -> OptimalityCheck:
    """Look for nodes that violate optimality and, if there are none and `certify` is true, try to prove so.

    With many inputs, remote descendants drown the near ones in a source's sum. So a screening pass goes first, with
    sums that discount every further input more steeply. They prove nothing, but point to the sources worth opening.
    Without `certify`, screening is all that is done.
    """
    points = problem.kernels.left
    threshold = problem.allowed_bound(iterate, _TOL_FRACTION * tol)
    budget = _EXAMINED_PER_KERNEL * max_kernels
    exact_discounts = discounts(problem.beta, max(1, *points.levels))
    discounted_norm = exact_discounts[0, 1] * sqrt(sum(split.variance**2 for split in points.splits.values()))
    if discounted_norm > _SCREENING_NORM or not certify:
        steep_discounts = exact_discounts.copy()
        steep_discounts[0, 1:] *= _SCREENING_NORM / max(discounted_norm, _SCREENING_NORM)
        screening_threshold = threshold if certify else max(threshold, _ROUGH_THRESHOLD * iterate.bound)
        screening = _open_sources(problem, iterate, screening_threshold, steep_discounts, budget, _SCREENING_BATCHES)
        if screening.violators or not certify:
            return replace(screening, bound=inf, is_capped=False)
    return _open_sources(problem, iterate, threshold, exact_discounts, budget, max_batches=inf)


def _open_sources(
    problem: ReducedProblem, iterate: Iterate, threshold: float, discount_table: Floats, budget: int, max_batches: float
) -> OptimalityCheck:
    """Open sources, the likeliest first, until a node fails the necessary condition or all pass the sufficient one.

    The search also ends once it has examined `budget` nodes, or opened `max_batches` batches. In the second case the
    last batch's descendants are not summed, so the result's `bound` proves nothing.
    """
    working_set = set(problem.nodes)
    frontier = Frontier(problem.kernels.left.levels)
    sources = [source for node in problem.nodes for source in frontier.add(node) if source not in working_set]
    examined: dict[Node, float] = {}  # each node's alpha'K alpha
    undecided: list[_UndecidedSource] = []
    check = OptimalityCheck([], [], iterate.bound)
    largest_cleared_sum = 0.0
    batches = 0
    while True:
        if sources:
            table = discount_table if batches < max_batches else None
            forms = problem.kernels.quadratic_forms(sources, iterate.alpha, table)
            examined.update(zip(sources, forms.at_node.tolist(), strict=True))
            check = _necessary_condition(examined | iterate.inactive_forms, problem.beta, threshold, iterate.bound)
            if check.violators and working_set.issuperset(check.violators):
                # There is no node to add, and the iterate's own bound already covers the working set.
                check = _necessary_condition(examined, problem.beta, threshold, iterate.bound)

            is_cleared = forms.descendants <= threshold
            largest_cleared_sum = max(largest_cleared_sum, forms.descendants.max(initial=0, where=is_cleared))
            # The diagonal's part of the sum is much the same for every source, and would only blur their ranking.
            priorities = np.where(np.isfinite(forms.off_diagonal), forms.off_diagonal, 0)
            for i in np.flatnonzero(~is_cleared):
                undecided.append(_UndecidedSource(priorities[i], forms.descendants[i], sources[i]))

        is_over_budget = len(examined) >= budget
        if check.violators or not undecided or is_over_budget or batches >= max_batches:
            bound = max([check.local_bound, largest_cleared_sum, *(source.descendant_sum for source in undecided)])
            return replace(check, bound=bound, is_capped=bool(undecided) and is_over_budget)
        sources = _open_batch(frontier, undecided, _FIRST_BATCH * _BATCH_GROWTH**batches, budget - len(examined))
        batches += 1


def _open_batch(frontier: Frontier, undecided: list[_UndecidedSource], batch_size: int, max_new: int) -> list[Node]:
    """Move the `batch_size` sources of highest priority from `undecided` into the frontier, and return the new sources.

    The batch is cut short once it has given `max_new` new sources.
    """
    undecided.sort()
    new_sources: list[Node] = []
    for _ in range(min(batch_size, len(undecided))):
        new_sources += frontier.add(undecided.pop().node)
        if len(new_sources) >= max_new:
            break
    return new_sources


def _necessary_condition(
    forms: dict[Node, float], beta: float, threshold: float, working_set_bound: float
) -> OptimalityCheck:
    """Return the violators and the runners-up among nodes that are zero, given each node's alpha'K alpha.

    A node whose ancestors are zero too can enter only by paying their penalties as well. So before such a node is
    called a violator, its excess over the threshold is spread among those ancestors.
    """
    bounds = {node: form / beta ** (2 * len(node)) for node, form in forms.items()}
    above_threshold = [node for node, bound in bounds.items() if bound > threshold]
    suspects = by_depth(hull(above_threshold) & forms.keys())
    if suspects and threshold > 0:
        suspect_forms = np.array([forms[node] for node in suspects]).clip(0)
        balanced = Hierarchy(suspects, beta).balanced_dual_bounds(suspect_forms, threshold)
        bounds.update(zip(suspects, balanced.tolist(), strict=True))

    worst_first = [node for node, bound in bounds.items() if bound > _RUNNER_UP_FRACTION * threshold]
    worst_first.sort(key=lambda node: -bounds[node])
    return OptimalityCheck(
        violators=[node for node in worst_first if bounds[node] > threshold],
        runners_up=[node for node in worst_first if forms.keys().isdisjoint(parents(node))],
        local_bound=max(working_set_bound, *bounds.values()),
    )
