"""The part of the input laws that numerical code needs, and quasi-Monte Carlo (Sobol) samples under those laws.

Names, units and labels are left behind. What remains of each input is the law of its positions, and whether it is
categorical.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved

from .laws import InputLaw
from .measure import Measure

# Up to this many inputs, one Sobol sequence will do: the leading binary digits of ten columns are independent in any
# 2^10 points.
_FEW_INPUTS = 10
# With more inputs, a sample is made of this many sequences. More would dilute a chance relation between columns
# further, but shorter sequences are less even.
_BLOCKS = 4
# A Sobol point can be exactly 0, whose normal score is infinite.
_LEAST_PROBABILITY = 2.0**-31


@dataclass(frozen=True)
class Axes(Saved, tag="axes"):
    """The laws of independent inputs, on their kernels' axes. Both fields have an entry for each input."""

    measures: Sequence[Measure]
    categorical: Sequence[bool]

    @classmethod
    def of(cls, laws: Sequence[InputLaw]) -> "Axes":
        return cls([law.measure for law in laws], [law.kind == "categorical" for law in laws])

    @property
    def has_tails(self) -> np.ndarray:
        """For each input, whether its law is continuous and not uniform, so that runs thin out towards its ends."""
        return np.array([measure.is_continuous and not measure.is_unit_uniform for measure in self.measures], bool)

    def families(self, family: str) -> list[str]:
        """Name each input's kernel: `family`, or for a categorical input "delta", which only tests for equality."""
        return ["delta" if categorical else family for categorical in self.categorical]

    def ranks(self, positions: Floats) -> Floats:
        """Replace each entry of `positions` (points, inputs) by its rank in [0, 1] under that input's law."""
        return np.column_stack([measure.ranks(x) for measure, x in zip(self.measures, positions.T, strict=True)])

    def sample(self, size: int, sets: int = 1) -> Floats:
        """Return independent sets of scrambled Sobol points under the laws, as positions of shape (sets, size, inputs).

        `size` must be a power of 2. The same arguments always give the same points.
        """
        points = self._probabilities(size, sets)
        for a, measure in enumerate(self.measures):
            points[:, a] = measure.quantiles(points[:, a])
        return np.asarray(points.transpose(0, 2, 1))

    def importance_sample(self, size: int, widenings: Floats) -> tuple[Floats, Floats]:
        """Return Sobol points that reach further into the tails, and the weights, of mean 1, that make up for it.

        Input a's normal scores are multiplied by `widenings[a]`, which is 1 to leave that input alone.
        """
        probabilities = self._probabilities(size, 1)[0]
        log_weights = np.zeros(size)
        for a in np.flatnonzero(widenings != 1):
            scores = special.ndtri(probabilities[a].clip(_LEAST_PROBABILITY))
            probabilities[a] = special.ndtr(widenings[a] * scores)
            log_weights -= (widenings[a] ** 2 - 1) * scores**2 / 2
        positions = np.array(
            [measure.quantiles(row) for measure, row in zip(self.measures, probabilities, strict=True)]
        )
        weights = np.exp(log_weights)
        return positions.T, weights / weights.mean()

    def _probabilities(self, size: int, sets: int) -> Floats:
        """Return Sobol points in the unit cube, with the shape (sets, inputs, size).

        Among many inputs, one column of a Sobol sequence can mimic a product of other columns, which would confuse a
        main effect with an interaction. So the points then come in blocks, each with its columns in another order.
        """
        n_columns = sets * len(self.measures)
        if len(self.measures) <= _FEW_INPUTS:
            blocks = [qmc.Sobol(n_columns, seed=0).random(size)]
        else:
            rng = np.random.RandomState(0)
            blocks = []
            for seed in range(_BLOCKS):
                block = qmc.Sobol(n_columns, seed=seed).random(size // _BLOCKS)
                blocks.append(block[:, rng.permutation(n_columns)])
        return np.vstack(blocks).T.reshape(sets, -1, size)
