"""The short list of inputs: those that cross-validation can tell from noise.

The penalty that predicts best lets in many inputs that do not matter, each with a tiny share. So every fold drops its
weakest inputs, and fits again. It ranks them on its training rows alone, so the test rows show fairly how many are
needed. Without the others the penalty can fall further. If the error then falls too, weaker inputs may show, so the
folds look at all the inputs again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from rkhsmetamod.core.folds import run_jobs

from .nodes import inputs_of
from .solver.search import ActiveSetLimits, GridWarmStart
from .tuning import NO_ERROR, Fold

_FIRST_KERNELS = 64  # the first path ends here: by then, what enters is mostly noise or detail
_NEW_KERNELS = 24  # that a trial may add; without a cap, noise would fill the model and take most of the time
_FALL = 0.7  # of the error, after which another look at all the inputs can see more than the last
_MOST_ROUNDS = 5

# From the inputs that may be used, the solver's limits and a stride through the penalties, to `walk_path`'s table.
PathOnInputs = Callable[[set[int], ActiveSetLimits, int], pd.DataFrame]


@dataclass(frozen=True)
class _Ranking:
    """A fold's fit: its test error, and the inputs that it uses, the strongest first."""

    error: float
    inputs: list[int]
    start: GridWarmStart


@dataclass(frozen=True)
class _Trial:
    """Fits at one penalty. `lam` is for a root kernel of size 1."""

    lam: float
    beta: float
    limits: ActiveSetLimits

    def rank(self, inputs: set[int], item: tuple[Fold, GridWarmStart]) -> _Ranking:
        """An input's strength is the variance of the sum of the terms that hold it."""
        fold, start = item[0].restricted_to(inputs), item[1].restricted_to(inputs)
        limits = replace(self.limits, max_kernels=min(self.limits.max_kernels, len(start.shares) + _NEW_KERNELS))
        solution = fold.solve(self.lam * fold.kernels.left.root_variance, self.beta, start, limits)
        nodes, weights = solution.function.nodes, solution.function.weights
        terms = weights[:, None] * fold.kernels.apply(nodes, solution.function.coefficients)
        strengths = {a: terms[[a in node for node in nodes]].sum(axis=0).var() for a in sorted(inputs_of(nodes))}
        return _Ranking(fold.error(solution), sorted(strengths, key=lambda a: -strengths[a]), solution.start)

    def shorten(self, size: int, item: tuple[Fold, _Ranking]) -> _Ranking:
        fold, last = item
        return last if len(last.inputs) <= size else self.rank(set(last.inputs[:size]), (fold, last.start))


def select_inputs(
    whole: Fold, folds: Sequence[Fold], path_on: PathOnInputs, limits: ActiveSetLimits, n_jobs: int | None
) -> tuple[set[int], pd.DataFrame]:
    """The inputs that matter, and the path on them. `whole` trains on all the rows."""
    inputs = everything = set(whole.kernels.left.splits)
    path = path_on(inputs, replace(limits, max_kernels=min(limits.max_kernels, _FIRST_KERNELS)), 2)
    paths: dict[frozenset[int], pd.DataFrame] = {}
    looked_at = np.inf
    for _ in range(_MOST_ROUNDS):
        best = path.iloc[path["error"].argmin()]
        trial = _Trial(best["lam"] / whole.kernels.left.restricted_to(inputs).root_variance, best["beta"], limits)
        candidates = inputs
        if best["error"] < _FALL * looked_at:
            candidates, looked_at = everything, best["error"]
        rankings = list(
            run_jobs(partial(trial.rank, candidates), list(zip(folds, best["starts"], strict=True)), n_jobs)
        )
        floor = NO_ERROR * path["error"].iloc[0]
        inputs = _agreed(trial, whole, _shortest(trial, folds, rankings, len(inputs) if paths else 0, floor, n_jobs))
        if frozenset(inputs) in paths:
            break
        path = paths[frozenset(inputs)] = path_on(inputs, limits, 1)
    return inputs, paths[frozenset(inputs)]


def _shortest(
    trial: _Trial, folds: Sequence[Fold], rankings: list[_Ranking], last_size: int, floor: float, n_jobs: int | None
) -> list[_Ranking]:
    """The folds' fits with the fewest inputs that predict about as well as any number does.

    The error may rise before it falls, so sizes are tried all the way down to the last round's, and then bisected.
    """
    size = _size(rankings)
    tried = {size: rankings}

    def shorten(longer: int, size: int) -> int:
        tried[size] = list(run_jobs(partial(trial.shorten, size), list(zip(folds, tried[longer], strict=True)), n_jobs))
        return size

    while size > last_size:
        size = shorten(size, last_size + (size - last_size) // (3 if last_size else 2))
    while (size := _enough(tried, folds, floor)) and size - 1 not in tried:
        too_few = max((k for k in tried if k < size), default=size - 2)
        shorten(size, (size + too_few + 1) // 2)
    return tried[size]


def _size(rankings: list[_Ranking]) -> int:
    return max(len(ranking.inputs) for ranking in rankings)


def _enough(tried: dict[int, list[_Ranking]], folds: Sequence[Fold], floor: float) -> int:
    """The least size whose deviance is near the best.

    One more input must gain half the price that the Bayesian information criterion asks, since test rows already
    charge for fitting noise. Chance gains add up as a square root, so many weak inputs together need less each.
    """
    sizes, first = np.array(sorted(tried)), folds[0]
    rows = min(sum(len(fold.test_loss.y) for fold in folds), len(first.loss.y) + len(first.test_loss.y))
    errors = np.array([np.mean([ranking.error for ranking in tried[size]]) for size in sizes])
    deviances = rows * (np.log(errors + floor + 1e-300) if first.loss.is_quadratic else 2 * errors)
    allowed = np.log(rows) / 2 * np.sqrt(np.abs(sizes - sizes[deviances.argmin()]))
    return int(sizes[np.argmax(deviances <= deviances.min() + allowed)])


def _agreed(trial: _Trial, whole: Fold, rankings: list[_Ranking]) -> set[int]:
    """As many inputs as the folds kept. Where they differ, a fit to all the rows decides."""
    inputs, size = {a for ranking in rankings for a in ranking.inputs}, _size(rankings)
    start = GridWarmStart(rankings[0].start.shares)
    while len(inputs) > size:
        ranking = trial.rank(inputs, (whole, start))
        inputs, start = set(ranking.inputs[: (size + len(inputs)) // 2]), ranking.start
    return inputs
