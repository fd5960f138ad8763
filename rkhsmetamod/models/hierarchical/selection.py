"""Select the inputs that cross-validation can tell from noise, by backward elimination within the folds.

The penalty that predicts best lets in many inputs that do not matter, each with a tiny effect. So every fold drops its
weakest inputs, and fits again. It ranks them on its training rows alone, so its test rows show fairly how many inputs
are needed. Without the dropped inputs, a smaller penalty may predict better. If the error does fall, weaker inputs may
now stand out, so another round looks at all the inputs again.

A grid with several levels to an input may hide one from that search. The effect x1 cos(x2) needs the node x1 x2^2, and
noise fills the model before the penalty is low enough for so deep a node. In the "anova" grid the same effect is a
plain pair. So that grid gives a second opinion, which `reconcile` weighs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.folds import run_jobs

from .kernels import GridFunction, GridKernels
from .nodes import inputs_of
from .solver.search import ActiveSetLimits, GridWarmStart
from .tuning import NEGLIGIBLE_ERROR, Fold

# The first path, on all the inputs, ends at this many kernels. By then, what enters is mostly noise or detail.
_FIRST_PATH_KERNELS = 64
# That path only has to find a rough penalty at which to rank the inputs, so it tries every second lambda.
_FIRST_PATH_STRIDE = 2
# How many kernels a refit may add to its warm start. Without a cap, noise would fill the model and take most time.
_NEW_KERNELS = 24
# A round looks at all the inputs only if the error is below this fraction of the error at the last such look.
# Without a clear fall, it could see no more than before.
_REVISIT_RATIO = 0.7
# The rounds end when a selection repeats. This cap bounds their time if none does.
_MAX_ROUNDS = 5
# Added to an error before its logarithm is taken, in case it is exactly zero.
_TINY_ERROR = 1e-300

# Given the inputs to use, the solver's limits and a stride through the lambdas, it returns `walk_path`'s table.
PathOnInputs = Callable[[set[int], ActiveSetLimits, int], pd.DataFrame]


class Selection(NamedTuple):
    """Some inputs, and the table of the cross-validated path on those alone."""

    inputs: set[int]
    path: pd.DataFrame
    is_cut_short: bool = False  # whether `max_kernels` ended the search for inputs while the error was still falling

    @property
    def error(self) -> float:
        return float(self.path["error"].min())


@dataclass(frozen=True)
class _RankedFit:
    """One fold's fit: its test error, the inputs that it uses with the strongest first, and itself as a warm start."""

    error: float
    inputs: list[int]
    start: GridWarmStart


@dataclass(frozen=True)
class _InputRanker:
    """Fits folds on subsets of the inputs, always at the same penalty, and ranks the inputs of each fit.

    `relative_lambda` is lambda over the root kernel's variance, which for "gauss-hermite" depends on the subset.
    The methods take a fold and its state as one tuple, since that is how `run_jobs` calls them.
    """

    relative_lambda: float
    beta: float
    limits: ActiveSetLimits

    def rank(self, inputs: set[int], fold_and_start: tuple[Fold, GridWarmStart]) -> _RankedFit:
        """Fit a fold on only these inputs, from a warm start, and rank the inputs that the fit uses."""
        fold, start = fold_and_start
        fold = fold.restricted_to(inputs)
        start = start.restricted_to(inputs)
        max_kernels = min(self.limits.max_kernels, len(start.shares) + _NEW_KERNELS)
        lam = self.relative_lambda * fold.kernels.left.root_variance
        solution = fold.solve(lam, self.beta, start, replace(self.limits, max_kernels=max_kernels))
        strongest_first = _inputs_by_strength(solution.function, fold.kernels)
        return _RankedFit(fold.error(solution), strongest_first, solution.start)

    def shorten(self, size: int, fold_and_fit: tuple[Fold, _RankedFit]) -> _RankedFit:
        """Return a fold's fit on only the `size` strongest inputs of its earlier fit."""
        fold, fit = fold_and_fit
        if len(fit.inputs) <= size:
            return fit
        return self.rank(set(fit.inputs[:size]), (fold, fit.start))


def _inputs_by_strength(function: GridFunction, kernels: GridKernels) -> list[int]:
    """Return the inputs that the function uses, with the strongest first.

    An input's strength is the variance, over the training rows, of the sum of all the terms that contain the input.
    """
    terms = function.weights[:, None] * kernels.apply(function.nodes, function.coefficients)
    strengths = {}
    for a in sorted(inputs_of(function.nodes)):
        contains_input = [a in node for node in function.nodes]
        strengths[a] = terms[contains_input].sum(axis=0).var()
    return sorted(strengths, key=lambda a: -strengths[a])


def select_inputs(
    all_rows: Fold, folds: Sequence[Fold], path_on: PathOnInputs, limits: ActiveSetLimits, n_jobs: int | None
) -> Selection:
    """Return the inputs that matter, and the table of the cross-validated path on those inputs alone.

    `all_rows` is a fold that trains on all the rows. It settles the choice where the `folds` disagree.
    """
    points = all_rows.kernels.left
    all_inputs = set(points.splits)
    inputs = all_inputs
    first_limits = replace(limits, max_kernels=min(limits.max_kernels, _FIRST_PATH_KERNELS))
    path = path_on(inputs, first_limits, _FIRST_PATH_STRIDE)
    is_cut_short = limits.max_kernels < _FIRST_PATH_KERNELS and _is_best_capped(path)
    paths: dict[frozenset[int], pd.DataFrame] = {}  # of each selection so far
    error_at_last_look = np.inf
    n_selected = 0
    for _ in range(_MAX_ROUNDS):
        best = path.iloc[path["error"].argmin()]
        ranker = _InputRanker(best["lam"] / points.restricted_to(inputs).root_variance, best["beta"], limits)
        candidates = inputs
        if best["error"] < _REVISIT_RATIO * error_at_last_look:
            candidates = all_inputs
            error_at_last_look = best["error"]
        fits = list(run_jobs(partial(ranker.rank, candidates), list(zip(folds, best["starts"], strict=True)), n_jobs))

        error_floor = NEGLIGIBLE_ERROR * path["error"].iloc[0]
        fits = _eliminate_inputs(ranker, folds, fits, n_selected, error_floor, n_jobs)
        inputs = _consensus_inputs(ranker, all_rows, fits)
        n_selected = len(inputs)
        if frozenset(inputs) in paths:
            break
        path = path_on(inputs, limits, 1)
        paths[frozenset(inputs)] = path
    path = paths[frozenset(inputs)]
    return Selection(inputs, path, is_cut_short or (inputs != all_inputs and _is_best_capped(path)))


def _is_best_capped(path: pd.DataFrame) -> bool:
    """Return whether a fold reached its limit of kernels at the lambda with the least error."""
    return bool(path["capped"].iloc[path["error"].argmin()])


def reconcile(
    own: Selection, proposed: set[int], folds: Sequence[Fold], path_on: PathOnInputs, limits: ActiveSetLimits
) -> Selection:
    """Return the smallest set of inputs that predicts about as well as any of `own`, the `proposed` ones, and both.

    The `proposed` inputs were selected on another grid, and `path_on` cross-validates them on the grid of `own`.
    """
    if proposed <= own.inputs:
        return own
    rivals = [proposed] if own.inputs <= proposed else [proposed, proposed | own.inputs]
    selections = [own, *(Selection(inputs, path_on(inputs, limits, 1), own.is_cut_short) for inputs in rivals)]
    selections.sort(key=lambda selection: (len(selection.inputs), selection.error))
    sizes = np.array([len(selection.inputs) for selection in selections])
    errors = np.array([selection.error for selection in selections])
    error_floor = NEGLIGIBLE_ERROR * own.path["error"].iloc[0]
    return selections[_first_sufficient(sizes, errors, folds, error_floor)]


def _eliminate_inputs(
    ranker: _InputRanker,
    folds: Sequence[Fold],
    fits: list[_RankedFit],
    previous_size: int,
    error_floor: float,
    n_jobs: int | None,
) -> list[_RankedFit]:
    """Return each fold's fit with the fewest inputs that predict about as well as any number of inputs does.

    A *size* is a number of inputs. `previous_size` is the size that the last round selected, or 0 in the first round.
    """
    size = _most_inputs(fits)
    fits_by_size = {size: fits}

    def try_size(new_size: int, from_size: int) -> None:
        """Refit every fold on the `new_size` strongest inputs of its fit of size `from_size`."""
        jobs = list(zip(folds, fits_by_size[from_size], strict=True))
        fits_by_size[new_size] = list(run_jobs(partial(ranker.shorten, new_size), jobs, n_jobs))

    # The error may rise before it falls, so sizes are tried all the way down. Each step leaves a half of the way to 0,
    # or a third of the way to an earlier selection, which is likely to be near the answer.
    divisor = 3 if previous_size else 2
    while size > previous_size:
        smaller = previous_size + (size - previous_size) // divisor
        try_size(smaller, from_size=size)
        size = smaller

    # Bisect between the least size that is good enough and the next smaller one that was tried.
    while True:
        size = _least_sufficient_size(fits_by_size, folds, error_floor)
        if size == 0 or size - 1 in fits_by_size:
            return fits_by_size[size]
        too_few = [tried for tried in fits_by_size if tried < size]
        smaller = (size + max(too_few) + 1) // 2 if too_few else size - 1
        try_size(smaller, from_size=size)


def _most_inputs(fits: list[_RankedFit]) -> int:
    """Return the largest number of inputs that any fold's fit uses."""
    return max(len(fit.inputs) for fit in fits)


def _least_sufficient_size(fits_by_size: dict[int, list[_RankedFit]], folds: Sequence[Fold], error_floor: float) -> int:
    """Return the least number of inputs, of those tried, that predicts about as well as any."""
    sizes = np.array(sorted(fits_by_size))
    errors = np.array([np.mean([fit.error for fit in fits_by_size[size]]) for size in sizes])
    return int(sizes[_first_sufficient(sizes, errors, folds, error_floor)])


def _first_sufficient(sizes: np.ndarray, errors: Floats, folds: Sequence[Fold], error_floor: float) -> int:
    """Return the index of the first model whose test deviance (-2 log-likelihood) is near the best.

    Each model has a number of inputs, in the ascending `sizes`, and a cross-validated error.

    The Bayesian information criterion asks one more parameter to lower the deviance by log(rows). Here one more input
    must gain half of that, since test rows already charge for fitting noise. Chance gains add up as a square root, so
    k more inputs must gain sqrt(k) times as much. Squared errors well below `error_floor` all count as equal.
    """
    n_tested = sum(len(fold.test_loss.y) for fold in folds)
    n_rows = min(n_tested, len(folds[0].loss.y) + len(folds[0].test_loss.y))  # a splitter may test a row many times
    if not folds[0].loss.is_binary:
        deviances = n_rows * np.log(errors + error_floor + _TINY_ERROR)
    else:
        deviances = n_rows * (2 * errors)
    best_size = sizes[deviances.argmin()]
    allowances = np.log(n_rows) / 2 * np.sqrt(np.abs(sizes - best_size))
    is_sufficient = deviances <= deviances.min() + allowances
    return int(np.argmax(is_sufficient))


def _consensus_inputs(ranker: _InputRanker, all_rows: Fold, fits: list[_RankedFit]) -> set[int]:
    """Return one set of inputs, no larger than the largest that a fold kept.

    It starts as the union of the folds' inputs. While that has too many, a fit to all the rows ranks them, and half of
    the surplus is dropped.
    """
    inputs = {a for fit in fits for a in fit.inputs}
    size = _most_inputs(fits)
    start = GridWarmStart(fits[0].start.shares)
    while len(inputs) > size:
        fit = ranker.rank(inputs, (all_rows, start))
        inputs = set(fit.inputs[: (size + len(inputs)) // 2])
        start = fit.start
    return inputs
