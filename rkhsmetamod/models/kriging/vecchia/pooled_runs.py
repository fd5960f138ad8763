"""The runs of a large table, with repeats averaged and the settings shuffled.

Repeats are averaged because, as a point's nearest neighbours, they would crowd out all other runs. The order is random
so that the first few settings are a fair sample, and so that it can serve as the order of Vecchia's likelihood.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.data.repeats import Repeats


@dataclass(frozen=True)
class PooledRuns:
    """A table with a row for each distinct setting of the inputs. The runs' noise is either known or to be learnt."""

    positions: Floats
    y: Floats  # the mean output at each setting, weighted by precision if the noise is known
    settings: Indices  # for each of the original runs, its row in this table
    known_noises: Floats  # the variance of each mean's error if the noise is known, and otherwise 0
    noise_shares: Floats  # 1 over each setting's number of runs if the noise is to be learnt, and otherwise 0
    mean_known_noise: float | None = None  # the original runs' mean variance, if the noise is known
    # If the noise is to be learnt: the variance of the repeats about their means, and its degrees of freedom.
    pure_error: float = 0.0
    degrees_of_freedom: int = 0

    @classmethod
    def of(cls, positions: Floats, y: Floats, noises: Floats | None) -> "PooledRuns":
        """Pool a table of runs. `noises` are their variances, if they are known."""
        ranks = distinct_rows(positions)
        n_settings = int(ranks.max()) + 1
        repeats = Repeats(np.random.RandomState(0).permutation(n_settings)[ranks], y)
        distinct = positions[repeats.first_runs]
        zeros = np.zeros(n_settings)
        if noises is not None:
            means, variances = repeats.weighted_means(noises)
            return cls(distinct, means, repeats.settings, variances, zeros, mean_known_noise=float(noises.mean()))
        return cls(
            distinct,
            repeats.means,
            repeats.settings,
            known_noises=zeros,
            noise_shares=1 / repeats.counts,
            pure_error=repeats.pooled_variance,
            degrees_of_freedom=repeats.degrees_of_freedom,
        )

    def __len__(self) -> int:
        return len(self.y)

    def noises(self, noise: float) -> Floats:
        """Return the variance of each mean's error, given one run's variance `noise`. Known variances override it."""
        return self.known_noises + noise * self.noise_shares
