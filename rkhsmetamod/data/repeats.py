"""Repeated runs (replicates): the rows of a table that have the same setting of the inputs.

Their scatter about their own mean is the *pure error*, the one estimate of the noise that needs no model.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows

# A variance from fewer degrees of freedom than this is too erratic to weigh a run by. So each setting's own variance
# is averaged with the pooled one, which counts for this many.
_POOLED_WEIGHT = 8
_LEAST_VARIANCE = 1e-100  # an exact run then outweighs every noisy one, with no division by zero


@dataclass(frozen=True)
class Repeats:
    """Run i has the output `y[i]` at the setting numbered `settings[i]`. The numbers are 0, 1, ... with no gap.

    Unless it says otherwise, each property has an entry for each setting. For `means` and `residuals`, an output may
    be a whole row, as a curve is.
    """

    settings: Indices
    y: Floats

    @classmethod
    def of(cls, positions: Floats, y: Floats) -> "Repeats":
        """Number the settings in sorted order, so that the order of the rows does not matter."""
        return cls(distinct_rows(positions), y)

    def __len__(self) -> int:
        """The number of distinct settings."""
        return len(self.counts)

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.settings)

    @cached_property
    def first_runs(self) -> Indices:
        """The row of each setting's first run."""
        return np.unique(self.settings, return_index=True)[1]

    @cached_property
    def means(self) -> Floats:
        """The mean output at each setting. If `y` has several columns, there is a row for each setting."""
        # Averaging the differences from the first run gives equal outputs exactly their own value as a mean.
        firsts = self.y[self.first_runs]
        differences = self.y - firsts[self.settings]
        if self.y.ndim == 1:
            return firsts + np.bincount(self.settings, differences) / self.counts
        sums = np.zeros_like(firsts)
        np.add.at(sums, self.settings, differences)
        return firsts + sums / self.counts[:, None]

    @cached_property
    def residuals(self) -> Floats:
        """For each run, its output less the mean of its setting."""
        return self.y - self.means[self.settings]

    @cached_property
    def sums_of_squares(self) -> Floats:
        return np.bincount(self.settings, self.residuals**2).astype(float)

    @property
    def degrees_of_freedom(self) -> int:
        """The number of runs that repeat an earlier one."""
        return len(self.y) - len(self)

    @property
    def pooled_variance(self) -> float:
        """The pure error's variance over all settings, or 0 if no run was repeated."""
        return float(self.sums_of_squares.sum()) / max(1, self.degrees_of_freedom)

    def shrunken_variances(self) -> Floats:
        """The variance of one run at each setting: that of its own repeats, drawn towards the pooled variance."""
        return (self.sums_of_squares + _POOLED_WEIGHT * self.pooled_variance) / (self.counts - 1 + _POOLED_WEIGHT)

    def weighted_means(self, noises: Floats) -> tuple[Floats, Floats]:
        """Return each setting's precision-weighted mean and that mean's variance, given each run's variance."""
        precisions = 1 / (noises + _LEAST_VARIANCE)
        totals = np.bincount(self.settings, precisions)
        return np.bincount(self.settings, precisions * self.y) / totals, 1 / totals
