"""What stays fixed in a linear belief: the features, the prior and the lasso's weights.

A result is X b plus noise. The coefficients b come in groups with a spike-and-slab prior: a group either matters, and
then has a normal law, or is zero. The probability that it matters has a Beta law.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved

from .features import FeatureMatrix


@dataclass(frozen=True)
class SparseLinearModel(Saved, tag="campaign-settings"):
    design: FeatureMatrix
    n_candidates: int  # the design's first rows; any others are past runs
    prior_probabilities: Floats  # that each group matters
    prior_runs: float  # how many runs those probabilities weigh
    prior_mean: Floats  # of the design's coefficients, should they matter
    prior_covariance: Floats | None  # likewise. It is a vector if it is diagonal, and None leaves it to the data
    noise: float | None  # the variance of a run's error, or None to estimate it
    penalties: Floats  # a factor on the lasso's penalty for each run, of which the last is kept

    @cached_property
    def feature_rms(self) -> Floats:
        """Each feature's root mean square over the settings."""
        return np.sqrt(np.mean(self.design.matrix**2, axis=0))

    @cached_property
    def group_mean_squares(self) -> Floats:
        """The mean square of each group's effect, if its coefficients are independent and have the variance 1."""
        return np.add.reduceat(self.feature_rms**2, self.design.starts[:-1])

    @cached_property
    def is_uncertain(self) -> NDArray[np.bool_]:
        """Which groups may or may not matter. The prior keeps each of the others surely in, or surely out."""
        return (self.prior_probabilities > 0) & (self.prior_probabilities < 1)

    def lasso_weights(self) -> Floats:
        """Return each group's weight in the lasso's penalty: 0 if it is surely in, and infinite if it cannot enter.

        A group enters the lasso when the l1 norm of its gradient X'r passes its penalty. Under pure noise, and divided
        by sqrt(n noise), that norm is a sum of half-normal values. The weight is that sum's mean, plus sqrt(2 log p) of
        its standard deviations, which is about the most that any of p groups reaches.
        """
        means = np.sqrt(2 / np.pi) * np.add.reduceat(self.feature_rms, self.design.starts[:-1])
        stds = np.sqrt((1 - 2 / np.pi) * self.group_mean_squares)
        weights = means + np.sqrt(2 * np.log(max(2, self.is_uncertain.sum()))) * stds
        weights[(self.prior_probabilities == 0) | (self.group_mean_squares == 0)] = np.inf
        weights[self.prior_probabilities == 1] = 0
        return weights
