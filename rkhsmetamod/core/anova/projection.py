"""The ANOVA decomposition of any function, from its predictions alone.

The function's values at Sobol points are projected on products of each input's Mercer features (see backfitting.py).
These are orthogonal under the input laws, so the variance of each term is a sum of squared coefficients.

What the features miss is the *rest*. Pick-freeze sampling finds which inputs the rest involves: it compares the rest
at pairs of points that share some inputs and differ in the others. The sampling error is then a share of the rest
alone, and so is far smaller than if the whole function were sampled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.function import FittedFunction, Terms, UnlistedTerms
from rkhsmetamod.inputs.axes import Axes

from .backfitting import NEGLIGIBLE, Backfitting, with_ranks
from .expansion import Expansion
from .groups import likeliest_groups

# The default number of Sobol points. They give the indices of a kinked or stepped function to about 0.002.
POINTS = 1 << 14
# The smallest pick-freeze sample, which is enough to rank the inputs roughly.
_FEW_POINTS = 256
# The normal scores of an input that alone matters are widened by this share. On the development simulators with
# tails, 0.4 to 0.8 left about a third of the error of plain points, and more was worse.
_WIDENING = 0.6
# So many pairs of points tell roughly which inputs matter.
_PILOT_POINTS = 64
# One candidate term is tried for every so many points. By default, that tries every term of eight inputs.
_POINTS_PER_CANDIDATE = 64
# Each sweep shrinks the residuals, and with them the noise of the next sweep. So every step is swept this many times.
_SWEEPS = 2
# The projection errs in an index by about this number divided by the number of points.
_PROJECTION_ERROR = 4
# The error that is always allowed for, since negligible terms are dropped.
_LEAST_ERROR = 4 * NEGLIGIBLE
# The error of pick-freeze sampling is stated as this many of its standard errors.
_STANDARD_ERRORS = 3
# The pick-freeze sample for the total indices may cost this many times as many predictions as the projection.
_PICK_FREEZE_BUDGET = 8


@dataclass(frozen=True)
class Decomposed(FittedFunction, tag="decomposed"):
    """A function that has no terms of its own, together with the terms that were found for it."""

    function: FittedFunction  # this makes the predictions
    axes: Axes
    expansion: Expansion  # the terms. With d inputs, its column a is input a's position, and column d + a is its rank
    rest: UnlistedTerms | None = None  # the variance that the expansion misses, and the inputs that it involves
    error: float = 0.0  # how far sampling may have left a sensitivity index from the function's own
    has_terms = True

    def predict(self, positions: Floats) -> Floats:
        return self.function.predict(positions)

    @cached_property
    def terms(self) -> Terms:
        """The expansion's terms, named by their inputs, with the rest and the sampling error."""
        return replace(self.expansion.terms, groups=list(self._columns_by_group), rest=self.rest, error=self.error)

    @property
    def _columns_by_group(self) -> dict[Group, Group]:
        """For the group of inputs of each term, the columns of the expansion that the term reads."""
        d = len(self.axes.measures)
        return {tuple(column % d for column in term.group): term.group for term in self.expansion.parts}

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        """Return the terms of `groups` at `positions`, with shape (points, groups). A group with no term gives 0."""
        columns_by_group = self._columns_by_group
        wanted = [columns_by_group.get(group, ()) for group in groups]
        return self.expansion.term_values(with_ranks(self.axes, positions), wanted)

    def rest_within(self, inputs: Sequence[int]) -> float:
        """Estimate the variance of the rest that is due to `inputs` alone (its closed Sobol index, not normalised).

        That is the covariance of the rest at two points that share those inputs and no others.
        """
        first, second = self.axes.sample(POINTS // 4, sets=2)
        second[:, inputs] = first[:, inputs]
        return max(0.0, float(np.mean(self._rest_at(first) * self._rest_at(second))))

    def rest_totals(self, size: int) -> Floats:
        """Estimate, for each input, the variance of the rest that involves it, from `size` pairs of points.

        That is half the mean squared change when this input alone is drawn again (Jansen's estimator).
        """
        first, second = self.axes.sample(size, sets=2)
        start = self._rest_at(first)
        totals = []
        for is_redrawn in np.eye(first.shape[1], dtype=bool):
            moved = self._rest_at(np.where(is_redrawn, second, first))
            totals.append(np.mean((moved - start) ** 2) / 2)
        return np.array(totals)

    def rest_shapley_effects(self, size: int) -> Floats:
        """Estimate each input's Shapley share of the rest's variance, from `size` pairs of points (Goda's estimator).

        The first point of a pair moves to the second, one input at a time, in a random order of its own. Each input is
        credited with what its step adds to half the squared change since the start.
        """
        first, second = self.axes.sample(size, sets=2)
        turns = np.random.RandomState(0).rand(*first.shape).argsort(axis=1)  # input a of pair i moves at turns[i, a]
        path = np.array([self._rest_at(np.where(turns < step, second, first)) for step in range(first.shape[1] + 1)])
        gains_by_turn = np.diff((path - path[0]) ** 2, axis=0).T / 2
        return np.asarray(np.take_along_axis(gains_by_turn, turns, axis=1).mean(axis=0))

    def _rest_at(self, positions: Floats) -> Floats:
        """Return the function less its expansion."""
        return self.function.predict(positions) - self.expansion.predict(with_ranks(self.axes, positions))


def with_terms(function: FittedFunction, axes: Axes, size: int = POINTS) -> FittedFunction:
    """Return the function with its ANOVA terms: itself if it knows them, or else a `Decomposed` around it.

    `size` is the number of Sobol points, and must be a power of 2.
    """
    if function.has_terms:
        return function
    positions, weights = axes.importance_sample(size, importance_widenings(function.predict, axes))
    fit = Backfitting(axes, positions, weights, function.predict(positions))
    main_effects: list[Group] = [(a,) for a in range(len(axes.measures)) if fit.bases[a].rank]
    for _ in range(_SWEEPS):
        fit.sweep(main_effects)

    candidates = _candidate_interactions(Decomposed(function, axes, fit.expansion()), fit.scale, size)
    for _ in range(_SWEEPS):
        fit.sweep(main_effects + candidates)
    for _ in range(_SWEEPS):  # a candidate that has not shown up by now is not tried again
        fit.sweep(main_effects + [group for group in candidates if group in fit.terms])
    return _with_rest(Decomposed(function, axes, fit.expansion()), fit, main_effects, size)


def importance_widenings(predict: Callable[[Floats], Floats], axes: Axes) -> Floats:
    """Return the factor on each input's normal scores, for importance sampling.

    Much of a skewed output's variance lies in tails that plain points hardly reach. Widening every input would make
    the weights uneven, so an input is widened only as far as it moves the function. `predict` may give several
    values at each position, as for a curve.
    """
    has_tails = axes.has_tails
    if not has_tails.any():
        return np.ones(len(has_tails))
    first, second = axes.sample(_PILOT_POINTS, sets=2)
    moved = [np.where(is_redrawn, second, first) for is_redrawn in np.eye(len(has_tails), dtype=bool)]
    values = predict(np.vstack([first, *moved])).reshape(1 + len(moved), -1)
    sizes = np.nan_to_num(np.abs(values[1:] - values[0]).mean(axis=1), posinf=0)
    return np.asarray(1 + _WIDENING * has_tails * sizes / (np.hypot.reduce(sizes) or 1))


def _candidate_interactions(additive: Decomposed, scale: float, size: int) -> list[Group]:
    """Return the interactions to try, as groups of rank columns, given a decomposition into main effects alone.

    They are those of the inputs that the rest involves most. `scale` is the function's standard deviation.
    """
    strengths = additive.rest_totals(_FEW_POINTS) / (scale**2 or 1)
    strengths[strengths < NEGLIGIBLE] = 0
    groups = likeliest_groups(strengths / (strengths.max() or 1), size // _POINTS_PER_CANDIDATE)
    d = len(strengths)
    return [tuple(d + a for a in group) for group in groups if len(group) > 1]


def _with_rest(decomposed: Decomposed, fit: Backfitting, main_effects: list[Group], size: int) -> Decomposed:
    """Return `decomposed` with its `rest` and `error` filled in, by sampling what the finished `fit` has missed."""
    d = len(decomposed.axes.measures)
    rest_share = fit.rest_share
    if rest_share < NEGLIGIBLE:
        return replace(decomposed, rest=UnlistedTerms.none(d), error=_LEAST_ERROR)

    n_pairs = _pick_freeze_size(rest_share, size, d)
    variance = rest_share * fit.scale**2
    shapley = np.maximum(decomposed.rest_shapley_effects(n_pairs // 2), 0)
    totals = decomposed.rest_totals(n_pairs)
    if not shapley.any():  # the sample saw none of the rest, so it is split equally among the inputs that vary
        shapley = np.array([(a,) in main_effects for a in range(d)], float)
    shapley *= variance / shapley.sum()
    rest = UnlistedTerms(variance, np.clip(totals, shapley, variance), shapley)

    sampling_error = _STANDARD_ERRORS * rest_share / n_pairs**0.5
    tail_error = min(rest_share, _PROJECTION_ERROR / size)  # the rest may hold the far tails of main effects
    return replace(decomposed, rest=rest, error=_LEAST_ERROR + sampling_error + tail_error)


def _pick_freeze_size(rest_share: float, size: int, n_inputs: int) -> int:
    """Return the number of pairs of points with which to sample the rest, as a power of 2.

    Pick-freeze errs by about rest_share / sqrt(pairs), which should be no more than the error of a projection on `size`
    points. But each input costs a prediction for each pair, so a budget caps the number.
    """
    needed = 2 ** np.ceil(2 * np.log2(rest_share * size / _PROJECTION_ERROR))
    affordable = min(size, 1 << int(np.log2(_PICK_FREEZE_BUDGET * size / n_inputs)))
    return int(np.clip(needed, _FEW_POINTS, max(_FEW_POINTS, affordable)))
