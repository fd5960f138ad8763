"""The active-set algorithm of hierarchical kernel learning (Bach, 2009), at one lambda and one beta.

The grid has too many nodes to list, but the solution uses few. So the algorithm keeps a small *working set* of nodes,
and repeats two steps. It solves the problem on that set (`reduced.py`). Then it checks the rest of the grid for nodes
that violate optimality (`optimality.py`), and adds them to the set. When it can prove that there are none, the duality
gap holds for the whole grid: a *certificate* that no model of any order has a much lower objective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.models.hierarchical.kernels import GridFunction, GridKernels
from rkhsmetamod.models.hierarchical.nodes import ROOT, Node, hull

from .optimality import OptimalityCheck, check_optimality
from .reduced import Iterate, ReducedProblem

# The reduced problem is solved to this fraction of the tolerance. The rest is left for the nodes outside it.
_REDUCED_TOL_FRACTION = 0.5
# A round adds as many nodes as the working set already has, but a small set may take this many. Adding more at once
# saves rounds, but fits more nodes that turn out to be zero.
_LEAST_GROWTH = 16
# Runners-up that join along with each violator. They often violate in the next round, which is thereby saved.
_RUNNERS_UP_PER_VIOLATOR = 2
# Without a certificate, a model of at least `_LARGE_MODEL` nodes may leave this many violators for each selected node.
# Another round would be costly and would change little, and the next lambda takes them in.
_TOLERATED_VIOLATORS = 0.1
_LARGE_MODEL = 50


@dataclass(frozen=True)
class ActiveSetLimits:
    """When the search stops.

    Attributes
    ----------
    tol
        The relative duality gap to reach.
    max_iter
        The most Newton steps.
    max_kernels
        The most nodes in the working set.
    certify
        Whether to prove the gap on the whole grid. If not, only the likeliest nodes are examined, which is quicker.
    """

    tol: float
    max_iter: int
    max_kernels: int
    certify: bool = True


@dataclass(frozen=True)
class GridWarmStart:
    """What one solution hands to the next search, which is usually at a smaller lambda.

    Attributes
    ----------
    shares
        The share of each selected node, which sets its kernel's weight (see `weights.py`).
    runners_up
        Nodes that were nearly needed. They begin in the working set, with no weight.
    values
        The fitted values at the training rows. It must be None if the next search has other rows.
    """

    shares: dict[Node, float]
    runners_up: tuple[Node, ...] = ()
    values: Floats | None = None

    def restricted_to(self, inputs: set[int]) -> "GridWarmStart":
        """Return a start for the same lambda on the grid of only these inputs. It needs no runners-up."""
        shares = {node: share for node, share in self.shares.items() if inputs.issuperset(node)}
        return GridWarmStart(shares, (), self.values)


COLD_START = GridWarmStart({ROOT: 1.0})


@dataclass(frozen=True)
class GridSolution:
    """The result of a search.

    Attributes
    ----------
    function, objective
        The fitted function, and its mean loss plus its penalty.
    gap
        The relative duality gap on the whole grid. It is 1 if nothing was proved.
    local_gap
        The same on only the nodes that were examined.
    steps
        The number of Newton steps.
    is_converged
        Whether the reduced problem was solved to the tolerance, with no more violators left than are tolerated.
    is_capped
        Whether `max_kernels` ended the search, by limiting either the working set or the nodes that were examined.
    start
        The solution as a warm start for the next search.
    """

    function: GridFunction
    objective: float
    gap: float
    local_gap: float
    steps: int
    is_converged: bool
    is_capped: bool
    start: GridWarmStart


def active_set_search(
    kernels: GridKernels,
    loss: Loss,
    lam: float,
    beta: float,
    start: GridWarmStart,
    limits: ActiveSetLimits,
    show_gap: Callable[[float], None] = lambda gap: None,
) -> GridSolution:
    """Minimise mean loss + lam (sum_v beta^depth(v) |f_D(v)|)^2 / 2 over the whole grid, from a warm start.

    After each round that finds violators, `show_gap` is called with the duality gap on the nodes that were examined.
    """
    guess = np.zeros(kernels.n) if start.values is None else start.values
    problem = ReducedProblem(kernels, loss, lam, beta, start.shares, guess)
    problem.set_working_set(_grown(set(problem.nodes), list(start.runners_up), limits.max_kernels))
    objective_at_last_pruning = inf
    while True:
        iterate = problem.solve(_REDUCED_TOL_FRACTION * limits.tol, limits.max_iter)
        check = check_optimality(problem, iterate, limits.tol, limits.max_kernels, certify=limits.certify)
        working_set = set(problem.nodes)
        missing = [node for node in check.violators if node not in working_set]
        is_complete = len(missing) <= _tolerated_violators(iterate, limits)
        if is_complete or problem.steps >= limits.max_iter:
            break
        show_gap(problem.gap(iterate, check.local_bound))

        grown = _grown(working_set, missing, limits.max_kernels)
        if grown == working_set and iterate.objective < (1 - limits.tol) * objective_at_last_pruning:
            # The set is full, so drop the nodes that turned out zero. Asking for a lower objective prevents a cycle.
            objective_at_last_pruning = iterate.objective
            working_set = set(iterate.selected)
            grown = _grown(working_set, check.violators, limits.max_kernels)
        if grown == working_set:
            check = replace(check, is_capped=True)
            break
        runners_up = check.runners_up[: _RUNNERS_UP_PER_VIOLATOR * len(check.violators)]
        problem.set_working_set(_grown(grown, runners_up, limits.max_kernels))
    is_converged = is_complete and problem.gap(iterate, iterate.bound) <= limits.tol
    return _grid_solution(problem, iterate, check, is_converged)


def _tolerated_violators(iterate: Iterate, limits: ActiveSetLimits) -> float:
    """Return how many violators may still be outside the working set when the search ends."""
    if limits.certify or len(iterate.selected) < _LARGE_MODEL:
        return 0
    return _TOLERATED_VIOLATORS * len(iterate.selected)


def _grown(working_set: set[Node], candidates: list[Node], max_size: int) -> set[Node]:
    """Return the working set with the first few new candidates added, each with its ancestors.

    A candidate is passed over if it would make the set larger than `max_size`.
    """
    grown = set(working_set)
    new_candidates = [node for node in candidates if node not in working_set]
    for node in new_candidates[: max(_LEAST_GROWTH, len(working_set))]:
        additions = hull([node]) - grown
        if len(grown) + len(additions) <= max_size:
            grown |= additions
    return grown


def _grid_solution(
    problem: ReducedProblem, iterate: Iterate, check: OptimalityCheck, is_converged: bool
) -> GridSolution:
    """Return the search's result, from its last iterate and its last check of the grid."""
    points = problem.kernels.left
    function = GridFunction(
        points.splits, points.positions, list(iterate.selected), iterate.weights, iterate.alpha, iterate.intercept
    )
    return GridSolution(
        function=function,
        objective=iterate.objective,
        gap=problem.gap_at_best_scale(iterate, check.bound),
        local_gap=problem.gap_at_best_scale(iterate, check.local_bound),
        steps=problem.steps,
        is_converged=is_converged,
        is_capped=check.is_capped,
        start=GridWarmStart(iterate.selected, tuple(check.runners_up), iterate.values),
    )
