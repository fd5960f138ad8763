"""The predicted curves' principal scores, for whatever can only take functions with one value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.validated_fit import ValidatedFit
from rkhsmetamod.models.curves.function import CurveFunction

_MOST_SCORES, _LEFT_OUT = 24, 1e-4  # and the share of the variance that fewer may leave


class _Scores:
    """It keeps its last answer, since each score asks for the same positions in turn."""

    def __init__(self, function: CurveFunction, columns: Indices, directions: Floats) -> None:
        self.function, self.columns, self.directions = function, columns, directions
        self.positions = self.values = np.zeros(0)

    def __call__(self, positions: Floats) -> Floats:
        if not np.array_equal(positions, self.positions):
            chunks = self.function.chunks(positions, self.columns)
            self.values = np.vstack([self.function.predict(chunk, self.columns) @ self.directions for chunk in chunks])
            self.positions = positions.copy()
        return self.values


@dataclass(frozen=True)
class _Score(FittedFunction):
    scores: _Scores
    number: int

    def predict(self, positions: Floats) -> Floats:
        return self.scores(positions)[:, self.number].copy()


def leading_scores(
    function: CurveFunction, refits: Sequence[CurveFunction], sample: Floats, columns: Indices, weights: Floats
) -> tuple[list[ValidatedFit], float]:
    """Their variances add up to the curves' over the positions of `sample`, less the share that is also returned."""
    curves = function.predict(sample, columns)
    _, roots, vectors = np.linalg.svd((curves - curves.mean(axis=0)) * np.sqrt(weights), full_matrices=False)
    left = np.append(np.cumsum(roots[::-1] ** 2)[::-1][1:], 0) / (roots @ roots or 1)
    count = min(_MOST_SCORES, 1 + int(np.argmax(left < _LEFT_OUT)))
    whole, *others = (_Scores(part, columns, (vectors[:count] * np.sqrt(weights)).T) for part in (function, *refits))
    return [
        ValidatedFit(None, _Score(whole, k), whole(sample)[:, k], "", [_Score(other, k) for other in others])
        for k in range(count)
    ], float(left[count - 1])
