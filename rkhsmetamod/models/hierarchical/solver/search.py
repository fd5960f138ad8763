"""The search of the grid for the kernels that belong in the model, and for the proof that no other does.

Let T be the squared dual norm that the tolerance allows. A node t outside the reduced problem fails the *necessary*
condition if alpha'K_t alpha / d_t^2 > T, and then joins that problem. A source passes the *sufficient* condition if
its discounted sum over all its descendants is at most T, which clears them all. One that does neither is *opened*: it
joins the searched set with no weight, and its children are tried in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, sqrt

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.models.hierarchical.kernels import GridFunction, GridKernels
from rkhsmetamod.models.hierarchical.nodes import ROOT, Frontier, Node, by_depth, discounts, hull, parents

from .reduced import Iterate, ReducedProblem
from .weights import Hierarchy

_FIRST_BATCH, _GROWTH = 16, 3  # sources opened at once
_LOOKAHEAD = 2  # batches that a search without a certificate opens
_SCREENING_NORM = 0.3  # of the discounted variances; well below 1, a source's remote descendants count for little
_TRIES_A_KERNEL = 50  # nodes that may be tried, for each that may be listed
_ROUGH = 1.1  # of T: what a search without a certificate lets pass
_STRAGGLERS = 0.1  # violators a selected node that it leaves to the next penalty
_RUNNER_UP = 0.5  # of T: such a node is listed from the start at the next, smaller, penalty


@dataclass(frozen=True)
class ActiveSetLimits:
    """Without `certify`, only the most promising sources are opened."""

    tol: float
    max_iter: int
    max_kernels: int
    certify: bool = True


@dataclass(frozen=True)
class GridWarmStart:
    """What one penalty's solution hands to the next."""

    shares: dict[Node, float]
    runners_up: tuple[Node, ...] = ()
    values: Floats | None = None

    def restricted_to(self, inputs: set[int]) -> "GridWarmStart":
        """For the same penalty, on the grid of these inputs."""
        return GridWarmStart(
            {node: share for node, share in self.shares.items() if inputs.issuperset(node)}, (), self.values
        )


COLD_START = GridWarmStart({ROOT: 1.0})


@dataclass(frozen=True)
class GridSolution:
    """`gap` is for the whole grid, and `local_gap` for the nodes that were tried.

    `is_settled` says that the reduced problem is solved, and that no node waits to join it.
    """

    function: GridFunction
    objective: float
    gap: float
    local_gap: float
    steps: int
    is_settled: bool
    is_capped: bool
    start: GridWarmStart


@dataclass(frozen=True)
class _Findings:
    """The nodes that fail the necessary condition or nearly do, worst first; and bounds on the squared dual norm,
    for the nodes that were tried and for the whole grid.
    """

    violators: list[Node]
    runners_up: list[Node]
    local_bound: float
    bound: float = inf
    is_capped: bool = False


def active_set_search(
    kernels: GridKernels,
    loss: Loss,
    lam: float,
    beta: float,
    start: GridWarmStart,
    limits: ActiveSetLimits,
    watch: Callable[[float], None] = lambda gap: None,
) -> GridSolution:
    guess = np.zeros(kernels.n) if start.values is None else start.values
    problem = ReducedProblem(kernels, loss, lam, beta, start.shares, guess)
    problem.relist(_with_room(set(problem.nodes), list(start.runners_up), limits.max_kernels))
    tidied_at = inf
    while True:
        iterate = problem.solve(limits.tol / 2, limits.max_iter)
        findings = _explore(problem, iterate, limits)
        listed = set(problem.nodes)
        waiting = [node for node in findings.violators if node not in listed]
        stragglers = 0 if limits.certify or len(iterate.selected) < 50 else _STRAGGLERS * len(iterate.selected)
        is_settled = len(waiting) <= stragglers
        if is_settled or problem.steps >= limits.max_iter:
            break
        watch(problem.gap(iterate, findings.local_bound))
        grown = _with_room(listed, waiting, limits.max_kernels)
        if grown == listed and iterate.objective < (1 - limits.tol) * tidied_at:
            listed, tidied_at = set(iterate.selected), iterate.objective  # drop the nodes that turned out zero
            grown = _with_room(listed, findings.violators, limits.max_kernels)
        if grown == listed:
            findings = replace(findings, is_capped=True)
            break
        problem.relist(_with_room(grown, findings.runners_up[: 2 * len(findings.violators)], limits.max_kernels))
    points = kernels.left
    function = GridFunction(
        points.splits, points.positions, list(iterate.selected), iterate.weights, iterate.alpha, iterate.intercept
    )
    gap, local_gap = (problem.least_gap(iterate, bound) for bound in (findings.bound, findings.local_bound))
    following = GridWarmStart(iterate.selected, tuple(findings.runners_up), iterate.values)
    is_settled = is_settled and problem.gap(iterate, iterate.bound) <= limits.tol
    return GridSolution(
        function, iterate.objective, gap, local_gap, problem.steps, is_settled, findings.is_capped, following
    )


def _with_room(listed: set[Node], wanted: list[Node], cap: int) -> set[Node]:
    """`listed` and the first few of `wanted`, each with its ancestors."""
    grown = set(listed)
    for node in [node for node in wanted if node not in listed][: max(_FIRST_BATCH, len(listed))]:
        new = hull([node]) - grown
        if len(grown) + len(new) <= cap:
            grown |= new
    return grown


def _explore(problem: ReducedProblem, iterate: Iterate, limits: ActiveSetLimits) -> _Findings:
    """With many inputs, remote descendants drown the near ones in a source's sum. So a screening pass goes first, with
    sums that discount every further input more steeply. They prove nothing, but point to the sources worth opening.
    """
    points, allowed = problem.kernels.left, problem.allowed_bound(iterate, 0.99 * limits.tol)
    budget = _TRIES_A_KERNEL * limits.max_kernels
    exact = discounts(problem.beta, max(1, *points.levels))
    norm = exact[0, 1] * sqrt(sum(split.variance**2 for split in points.splits.values()))
    if norm > _SCREENING_NORM or not limits.certify:
        steep = exact.copy()
        steep[0, 1:] *= _SCREENING_NORM / max(norm, _SCREENING_NORM)
        rough = allowed if limits.certify else max(allowed, _ROUGH * iterate.bound)
        findings = _open_sources(problem, iterate, rough, steep, budget, _LOOKAHEAD)
        if findings.violators or not limits.certify:
            return replace(findings, bound=inf, is_capped=False)
    return _open_sources(problem, iterate, allowed, exact, budget, inf)


def _open_sources(
    problem: ReducedProblem, iterate: Iterate, allowed: float, table: Floats, budget: int, most_batches: float
) -> _Findings:
    """Open sources, best first, until a node fails the necessary condition or all pass the sufficient one."""
    frontier, listed = Frontier(problem.kernels.left.levels), set(problem.nodes)
    fresh = [source for node in problem.nodes for source in frontier.add(node) if source not in listed]
    tried: dict[Node, float] = {}
    doubtful: list[tuple[float, float, Node]] = []  # each source's promise, and its sum over descendants
    findings, proven, batches = _Findings([], [], iterate.bound), 0.0, 0
    while True:
        if fresh:
            energies = problem.kernels.energies(fresh, iterate.alpha, table if batches < most_batches else None)
            tried.update(zip(fresh, energies.at_node.tolist(), strict=True))
            findings = _necessary_condition(tried | iterate.idle, problem.beta, allowed, iterate.bound)
            if findings.violators and listed.issuperset(findings.violators):
                findings = _necessary_condition(tried, problem.beta, allowed, iterate.bound)
            cleared = energies.descendants <= allowed
            proven = max(proven, energies.descendants.max(initial=0, where=cleared))
            # The diagonal's part is much the same for every source, and would only blur their ranking.
            promise = np.where(np.isfinite(energies.off_diagonal), energies.off_diagonal, 0)
            doubtful += [(promise[i], energies.descendants[i], fresh[i]) for i in np.flatnonzero(~cleared)]
        if findings.violators or not doubtful or len(tried) >= budget or batches >= most_batches:
            bound = max([findings.local_bound, proven, *(total for _, total, _ in doubtful)])
            return replace(findings, bound=bound, is_capped=bool(doubtful) and len(tried) >= budget)
        doubtful.sort()
        fresh = []
        for _ in range(min(_FIRST_BATCH * _GROWTH**batches, len(doubtful))):
            fresh += frontier.add(doubtful.pop()[2])
            if len(tried) + len(fresh) >= budget:
                break
        batches += 1


def _necessary_condition(energies: dict[Node, float], beta: float, allowed: float, listed_bound: float) -> _Findings:
    """A node whose ancestors are out too must pay for them as well, so they share its burden."""
    burdens = {node: energy / beta ** (2 * len(node)) for node, energy in energies.items()}
    suspects = by_depth(hull(node for node, burden in burdens.items() if burden > allowed) & energies.keys())
    if suspects and allowed > 0:
        shared = Hierarchy(suspects, beta).spread(np.array([energies[node] for node in suspects]).clip(0), allowed)
        burdens.update(zip(suspects, shared.tolist(), strict=True))
    ranked = sorted((node for node in burdens if burdens[node] > _RUNNER_UP * allowed), key=lambda node: -burdens[node])
    violators = [node for node in ranked if burdens[node] > allowed]
    runners_up = [node for node in ranked if energies.keys().isdisjoint(parents(node))]
    return _Findings(violators, runners_up, max(listed_bound, *burdens.values()))
