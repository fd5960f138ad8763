"""The runs as kriging and the blend see them: the inputs that vary, and an output in standard units.

It also has the ways of making such a table shorter, by dropping copied rows, sampling, or averaging replicates.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows, row_ranks
from rkhsmetamod.core.folds import available_splits
from rkhsmetamod.core.polynomials import Basis, Trend, basis_of
from rkhsmetamod.data.repeats import Repeats
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.repeated_values import without_copies

from .anova.lasso_trend import lasso_trend

# The lasso chooses among this many polynomials for each run, up to a cap. More can find higher degrees and orders, but
# take longer and let more in by chance.
_CANDIDATES_PER_RUN = 6
_MOST_CANDIDATES = 800
# Replicates are only averaged in a table with more rows than this. A shorter one is quick to fit as it is.
_AVERAGED_ABOVE = 400
# Added to a known variance before replicates are averaged, so that the mean of exact runs still has a positive one.
_VARIANCE_FLOOR = 1e-12
# An output is coarse, as counts are, if it has fewer distinct values than this share of the distinct rows.
_COARSE_SHARE = 0.9


def sampled_rows(n: int, size: int) -> np.ndarray:
    """Return a mask that picks `size` of `n` rows at random, always the same. A smaller sample lies within a larger."""
    return np.random.RandomState(0).permutation(n) < size


@dataclass(frozen=True)
class Observations:
    """Some runs, ready for a fit. Indexing it by rows gives another."""

    axes: Axes  # the law of each column of `positions`
    positions: Floats  # of shape (runs, inputs that vary)
    y: Floats  # the output, in standard units
    groups: Indices | None = None  # rows that share a number share a fold
    noises: Floats | None = None  # the variance of each run's error, in standard units, if it is known

    def __getitem__(self, rows: Any) -> "Observations":
        groups = None if self.groups is None else self.groups[rows]
        noises = None if self.noises is None else self.noises[rows]
        return replace(self, positions=self.positions[rows], y=self.y[rows], groups=groups, noises=noises)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def known_noises(self) -> Floats:
        """The known variance of each run's error, which is zero if none was given."""
        return np.zeros(len(self)) if self.noises is None else self.noises

    def distinct(self) -> tuple["Observations", Indices]:
        """Return the runs sorted and without copies, and the row of that result to which each present row went.

        Sorting makes a fit independent of the table's order. A copy has the same setting, output and noise as another
        run, and would pass for proof that there is no noise. But a coarse output, such as a count, repeats by chance,
        and such ties are evidence. They are kept if some replicates differ and different settings often tie too.
        """
        settings = distinct_rows(self.positions)
        ranks = row_ranks(np.column_stack([settings, self.y, self.known_noises]))
        _, first_rows, counts = np.unique(ranks, return_index=True, return_counts=True)
        replicates_differ = len(first_rows) > settings.max() + 1
        ties_are_chance = replicates_differ and len(np.unique(self.y)) < _COARSE_SHARE * len(first_rows)
        if not ties_are_chance:
            return self[first_rows], ranks
        if self.groups is not None:  # equal rows may be in different groups, so all are kept
            order = np.lexsort([self.groups, ranks])
            return self[order], np.argsort(order)
        kept_counts = without_copies(counts)
        starts = np.cumsum(kept_counts) - kept_counts
        return self[np.repeat(first_rows, kept_counts)], starts[ranks]

    def sample(self, size: int) -> "Observations":
        """Return at most `size` of the runs, chosen at random but always the same."""
        return self if len(self) <= size else self[sampled_rows(len(self), size)]

    def averaged(self) -> "Observations":
        """Return one run for each setting: the mean of its replicates, with the variance of that mean as its noise.

        A table that is short, or that this would not about halve, is returned as it is.
        """
        if len(self) <= _AVERAGED_ABOVE:
            return self
        repeats = Repeats.of(self.positions, self.y)
        if 2 * (len(repeats) - 1) >= len(self):
            return self
        if self.noises is None:
            means = repeats.means
            noises = repeats.shrunken_variances() / repeats.counts
        else:
            means, noises = repeats.weighted_means(self.noises + _VARIANCE_FLOOR)
        return replace(self[repeats.first_runs], y=means, noises=noises)

    def bases(self) -> list[Basis]:
        """Return each input's polynomials, which are orthonormal under its law."""
        inputs = zip(self.axes.measures, self.axes.categorical, strict=True)
        return [basis_of(measure, is_categorical) for measure, is_categorical in inputs]

    def constant_trend(self) -> Trend:
        """Return the trend of ordinary kriging, which has only the constant."""
        return Trend.full(self.bases(), 0)

    def lasso_trend(self) -> Trend:
        """Return the polynomials that the lasso selects on these runs, by cross-validation."""
        n_linear = self.positions.shape[1] + 1  # the constant and each input's first polynomial are always candidates
        n_candidates = max(min(_MOST_CANDIDATES, _CANDIDATES_PER_RUN * len(self)), n_linear)
        has_several_groups = self.groups is not None and np.ptp(self.groups) > 0
        folds = available_splits(self.positions, self.groups if has_several_groups else None, axes=self.axes)
        return lasso_trend(Trend.candidates(self.bases(), n_candidates), self.positions, self.y, folds)
