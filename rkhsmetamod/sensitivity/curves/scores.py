"""The principal component scores of the predicted curves, each as a fitted function with a single value.

The analysis of dependent inputs, and that of the design's blind spots, take only such functions. The scores' variances
add up to that of the curve, so the whole curve's indices can be put together from those of the scores.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.function import AroundMean, FittedFunction
from rkhsmetamod.core.posterior import Paths, Posterior, root_covariance, root_paths
from rkhsmetamod.core.validated_fit import ValidatedFit
from rkhsmetamod.models.curves.function import CurveFunction

_MOST_SCORES = 24  # this bounds the cost, since each score is analysed as an output of its own
_NEGLIGIBLE_SHARE = 1e-4  # leaving out so little of the variance moves no index by more than that


class _Scores:
    """Projects a function's curves on some directions. It keeps its last answer, since each score asks in turn."""

    def __init__(self, function: CurveFunction, columns: Indices, directions: Floats) -> None:
        self.function = function
        self.columns = columns
        self.directions = directions  # a row for each point in `columns`, and a column for each score
        self.last_positions = self.last_scores = np.zeros(0)

    def __call__(self, positions: Floats) -> Floats:
        """Return the scores, with a row for each position."""
        if not np.array_equal(positions, self.last_positions):
            chunks = self.function.chunks(positions, self.columns)
            scores = [self.function.predict(chunk, self.columns) @ self.directions for chunk in chunks]
            self.last_scores = np.vstack(scores)
            self.last_positions = positions.copy()
        return self.last_scores


@dataclass(frozen=True)
class _Score(FittedFunction):
    """The one of `scores` that has this number."""

    scores: _Scores
    number: int

    def predict(self, positions: Floats) -> Floats:
        return self.scores(positions)[:, self.number].copy()


def error_stds(score: FittedFunction) -> Callable[[Floats], Floats]:
    """Return the function that gives, as one column, the standard deviation of the error of one of `leading_scores`.

    It is the largest that the curve's error bars allow: that of errors which add up along the whole curve.
    """
    assert isinstance(score, _Score)
    scores = score.scores
    sizes = np.abs(scores.directions[:, [score.number]])
    return lambda positions: scores.function.std(positions, scores.columns) @ sizes


@dataclass(frozen=True)
class ScoreWithErrors(AroundMean, Posterior):
    """A score that has ANOVA terms, with error bars by which its extrapolation into the laws' tails is judged."""

    mean: FittedFunction
    stds: Callable[[Floats], Floats]  # from `error_stds`

    def variance(self, positions: Floats) -> Floats:
        return self.stds(positions)[:, 0] ** 2

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        return root_covariance(self.stds, rows, columns)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        return root_paths(self.stds, 1, count, rng)


def leading_scores(
    function: CurveFunction, refits: Sequence[CurveFunction], sample: Floats, columns: Indices, weights: Floats
) -> tuple[list[ValidatedFit], float]:
    """Return a fit for each leading score, and the share of the curves' variance that those scores leave out.

    The components are those of the curves that `function` predicts at the settings in `sample`, on the quadrature rule
    of `columns` and `weights`. The `refits` are projected on the same components, so that they can be compared.
    """
    curves = function.predict(sample, columns)
    weighted = (curves - curves.mean(axis=0)) * np.sqrt(weights)
    _, singular_values, vectors = np.linalg.svd(weighted, full_matrices=False)
    # Entry k is the share of the variance that lies beyond component k.
    tail_sums = np.cumsum(singular_values[::-1] ** 2)[::-1]
    left_out = np.append(tail_sums[1:], 0) / (singular_values @ singular_values or 1)
    count = min(_MOST_SCORES, 1 + int(np.argmax(left_out < _NEGLIGIBLE_SHARE)))

    directions = (vectors[:count] * np.sqrt(weights)).T
    scores = _Scores(function, columns, directions)
    refits_scores = [_Scores(refit, columns, directions) for refit in refits]
    fits = [
        ValidatedFit(None, _Score(scores, k), scores(sample)[:, k], "", [_Score(other, k) for other in refits_scores])
        for k in range(count)
    ]
    return fits, float(left_out[count - 1])
