"""A Gaussian copula: each input keeps its own law, and their normal scores are jointly normal.

The *normal score* of a value is the standard normal quantile of its rank under the input's law. So a draw takes
correlated normal scores, and passes each through its input's quantile function.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats
from rkhsmetamod.inputs.measure import Measure

from .law import DependentBlock, coalitions_of

# The eigenvalues of the correlation matrix are raised to this, so that a correlation of 1 can be conditioned on.
_MIN_EIGENVALUE = 1e-8
# An input counts as discrete if one of its values has more mass than this. A lighter value nearly fixes its score.
_DISCRETE_MASS = 0.05
# Quantiles are read from a table by score, which is ten times faster than a search. It spans this many standard
# deviations on each side, in cells of this width.
_TABLE_REACH = 6
_TABLE_STEP = 1e-3
# The sweeps of the Gibbs sampler. More would forget the starting scores better, and take longer.
_GIBBS_SWEEPS = 8


class GaussianCopula(DependentBlock):
    """The law in which the `inputs` follow their `measures`, and their normal scores have this `correlation` matrix."""

    description = "a Gaussian copula"

    def __init__(self, inputs: list[int], measures: Sequence[Measure], correlation: Floats) -> None:
        """Make the correlation matrix positive definite, and tabulate each input's quantiles by normal score."""
        self.inputs = inputs
        self.measures = measures
        eigenvalues, vectors = np.linalg.eigh(correlation)
        self._root = vectors * np.sqrt(np.maximum(eigenvalues, _MIN_EIGENVALUE)) @ vectors.T  # symmetric
        self.correlation = self._root @ self._root
        cell_middles = np.arange(_TABLE_STEP / 2 - _TABLE_REACH, _TABLE_REACH, _TABLE_STEP)
        probabilities = special.ndtr(cell_middles)
        self._quantile_table = np.array([measure.quantiles(probabilities) for measure in measures])
        self._is_discrete = np.array([measure.weights.max() > _DISCRETE_MASS for measure in measures])

    def points(self, noise: Floats) -> Floats:
        """Correlate the noise into normal scores, and convert those to positions."""
        return self._positions(noise @ self._root)

    def redrawn(self, noise: Floats, known: np.ndarray, fresh: Floats) -> Floats:
        """Draw partners given the known inputs, by Matheron's rule for conditioning a normal law.

        Take an unconditional draw z of the scores, and add (known scores - z[known]) C[known, known]^-1 C[known, :].
        """
        scores = noise @ self._root
        draws = fresh @ self._root
        for coalition, rows in coalitions_of(known):
            known_scores = scores[rows][:, coalition]
            precision = np.linalg.inv(self.correlation[coalition][:, coalition])
            if (self._is_discrete & coalition).any():
                known_scores = self._redraw_discrete_scores(known_scores, coalition, precision, len(fresh))
            differences = known_scores - draws[:, rows][..., coalition]
            draws[:, rows] += differences @ precision @ self.correlation[coalition]
        return self._positions(draws)

    def _positions(self, scores: Floats) -> Floats:
        """Convert normal scores, of shape (..., inputs), to positions."""
        cells = ((scores + _TABLE_REACH) / _TABLE_STEP).astype(np.intp).clip(0, self._quantile_table.shape[1] - 1)
        return self._quantile_table[np.arange(len(self.inputs)), cells]

    def _redraw_discrete_scores(self, scores: Floats, known: np.ndarray, precision: Floats, n_copies: int) -> Floats:
        """Return copies of the known `scores`, with each discrete input's score drawn again given the known values.

        Knowing a discrete value only bounds its score, so conditioning on the exact score would tell too much. A Gibbs
        sampler draws it from a truncated normal law. `precision` is the inverse correlation of the known scores. The
        result has the shape (n_copies, points, known inputs).
        """
        bounds = {}
        for i, a in enumerate(np.flatnonzero(known).tolist()):
            if self._is_discrete[a]:
                bounds[i] = _score_bounds(self.measures[a], scores[:, i])
        rng = np.random.default_rng(0)
        scores = np.tile(scores, (n_copies, 1, 1))
        n_sweeps = _GIBBS_SWEEPS if len(bounds) > 1 else 1  # a single score is drawn exactly at once
        for _ in range(n_sweeps):
            for i, (lower, upper) in bounds.items():
                mean = scores[..., i] - scores @ precision[i] / precision[i, i]
                deviation = precision[i, i] ** -0.5
                low = special.ndtr((lower - mean) / deviation)
                high = special.ndtr((upper - mean) / deviation)
                drawn = special.ndtri((low + (high - low) * rng.random(mean.shape)).clip(1e-15, 1 - 1e-15))
                scores[..., i] = np.clip(mean + deviation * drawn, lower + _TABLE_STEP, upper - _TABLE_STEP)
        return scores


def _score_bounds(measure: Measure, scores: Floats) -> tuple[Floats, Floats]:
    """Return, for each score, the lower and upper ends of the interval of scores that give the same discrete value."""
    cuts = np.r_[-np.inf, special.ndtri(np.cumsum(measure.weights)[:-1].clip(0, 1)), np.inf]
    above = np.searchsorted(cuts, scores)
    return cuts[above - 1], cuts[above]
