"""The correlation of an error between the points of a curve, as a factor model.

A few *patterns*, which are learnt from examples by principal component analysis, carry most of it. Few examples cannot
show every pattern, so each point also keeps a *remainder*, whose correlation falls exponentially with the distance
along the curve (an Ornstein-Uhlenbeck process):

    correlation(s, t) = sum over k of pattern_k(s) pattern_k(t) + remainder(s) remainder(t) exp(-|s - t| / length).

The remainder is whatever makes each point's variance 1. It gives the matrix full rank, so no combination of points is
ever taken to be known exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved
from rkhsmetamod.data.curve_grid import Grid

from .components import principal_scores
from .random_fields import RandomFields

# These two were set on the development simulators. A smaller or smoother remainder describes most new errors better,
# but makes a few of them far too unlikely.
_LEAST_REMAINDER = 0.1  # of each point's variance
_LONGEST_LENGTH = 0.1  # of the curve's span
# Patterns are scaled up to the part of the variance that is not noise, but as if it were at least this share. In mostly
# noise they are partly chance, and the remainder should take more.
_LEAST_SIGNAL = 0.5
_LEAST_NEIGHBOUR_CORRELATION = 0.01  # as good as none, and it still has a logarithm


@dataclass(frozen=True)
class PointCorrelation(Saved, tag="curve-point-correlation"):
    """The correlation that opens this module."""

    patterns: Floats  # a row for each pattern, and a column for each point
    unit_times: Floats  # of the points
    length: float  # of the remainder's correlation, in those times

    @classmethod
    def without_examples(cls, grid: Grid) -> "PointCorrelation":
        """Return the correlation of a remainder alone, for an error of which no example was kept."""
        return cls(np.zeros((0, len(grid))), grid.unit_times, _LONGEST_LENGTH)

    @classmethod
    def learn(cls, examples: Floats, noises: Floats, grid: Grid) -> "PointCorrelation":
        """Return the correlation of `examples`, which has a row for each, and a column for each point.

        They include independent noise, of the variance `noises` at each point, which must not pass for a pattern.
        """
        variances = examples.var(axis=0)
        varying = (np.ptp(examples, axis=0) > 0) & (variances > 0)
        if varying.sum() < 2:
            return cls.without_examples(grid)
        variances[~varying] = np.inf
        standardised = (examples - examples.mean(axis=0)) / np.sqrt(variances)
        noise_shares = np.minimum(noises, variances) / variances
        patterns = _patterns(standardised, noise_shares, grid.quadrature(varying)[0])
        in_order = grid.thinned(len(grid), varying)
        return cls(patterns, grid.unit_times, _length(standardised[:, in_order], grid.unit_times[in_order]))

    @property
    def n_fields(self) -> int:
        """The number of independent values that make one random curve: one for each pattern and each point."""
        return len(self.patterns) + len(self.unit_times)

    def matrix(self, rows: Indices, columns: Indices) -> Floats:
        """Return the correlations between two sets of points, which are given by their column numbers."""
        distances = np.abs(np.subtract.outer(self.unit_times[rows], self.unit_times[columns]))
        remainders = np.outer(self._remainder[rows], self._remainder[columns]) * np.exp(-distances / self.length)
        return np.asarray(self.patterns[:, rows].T @ self.patterns[:, columns] + remainders)

    def curves(self, fields: RandomFields, settings: Floats, columns: Indices) -> Floats:
        """Return random curves with this correlation, of the shape (settings, columns, paths). No column may repeat.

        They are made from `n_fields` fields of variance 1, and so have those fields' correlation between settings.
        """
        pool_values = fields.pool(settings)
        n_patterns = len(self.patterns)
        curves = self.patterns[:, columns].T @ fields.values(pool_values, slice(n_patterns))

        # The remainder is a Markov process. It passes through every point, so that it is the same for any `columns`.
        wanted = {column: i for i, column in enumerate(columns)}
        order = np.argsort(self.unit_times)
        steps = np.diff(self.unit_times[order], prepend=-np.inf)  # the first point has nothing to remember
        process = np.zeros_like(curves[:, 0])
        for column, memory in zip(order, np.exp(-steps / self.length), strict=True):
            process *= memory
            process += np.sqrt(1 - memory**2) * fields.values(pool_values, n_patterns + column)
            if column in wanted:
                curves[:, wanted[column]] += self._remainder[column] * process
        return np.asarray(curves)

    @cached_property
    def _remainder(self) -> Floats:
        """The remainder's standard deviation at each point."""
        return np.asarray(np.sqrt(1 - np.sum(self.patterns**2, axis=0)))


def _patterns(standardised: Floats, noise_shares: Floats, columns: Indices) -> Floats:
    """Return the patterns of examples whose points have a mean of 0 and a variance of 1, with a row for each pattern.

    Noise has the share `noise_shares` of each variance. For speed, the scores are found from `columns` alone.
    """
    n_examples = len(standardised)
    scores, shares = principal_scores(standardised[:, columns], np.ones(len(columns)))
    eigenvalues = shares * len(columns)
    # Noise alone gives eigenvalues up to the Marchenko-Pastur edge, so only the excess over that edge is kept.
    edge = noise_shares[columns].mean() * (1 + np.sqrt(len(columns) / n_examples)) ** 2
    kept = eigenvalues > edge
    loadings = scores[:, kept].T @ standardised / n_examples
    signal_shares = np.maximum(1 - noise_shares, _LEAST_SIGNAL)
    patterns = loadings * np.sqrt(1 - edge / eigenvalues[kept])[:, None] / np.sqrt(signal_shares)
    explained = np.maximum(np.sum(patterns**2, axis=0), 1)  # taking out the noise can overshoot a variance of 1
    return np.asarray(patterns * np.sqrt((1 - _LEAST_REMAINDER) / explained))


def _length(standardised: Floats, times: Floats) -> float:
    """Return the length at which an exponential correlation matches the examples' own between neighbouring points.

    The points ascend. The noise is left in: a metamodel of noisy runs has taken some of it in, and is itself rough.
    """
    correlation = float(np.mean(standardised[:, 1:] * standardised[:, :-1]))
    rate = -np.log(max(correlation, _LEAST_NEIGHBOUR_CORRELATION)) / np.diff(times).mean()
    return float(1 / max(rate, 1 / _LONGEST_LENGTH))
