"""The part of the input laws that numerical code needs, and quasi-Monte Carlo (Sobol) samples under those laws.

Names, units and labels are left behind. What remains of each input is the law of its positions, and whether it is
categorical.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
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


@dataclass(frozen=True)
class Axes(Saved, tag="axes"):
    """The laws of independent inputs, on their kernels' axes. Both fields have an entry for each input."""

    measures: Sequence[Measure]
    categorical: Sequence[bool]

    @classmethod
    def of(cls, laws: Sequence[InputLaw]) -> "Axes":
        return cls([law.measure for law in laws], [law.kind == "categorical" for law in laws])

    def families(self, family: str) -> list[str]:
        """Name each input's kernel: `family`, or for a categorical input "delta", which only tests for equality."""
        return ["delta" if categorical else family for categorical in self.categorical]

    def ranks(self, positions: Floats) -> Floats:
        """Replace each entry of `positions` (points, inputs) by its rank in [0, 1] under that input's law."""
        return np.column_stack([measure.ranks(x) for measure, x in zip(self.measures, positions.T, strict=True)])

    def sample(self, size: int, sets: int = 1) -> Floats:
        """Return independent sets of scrambled Sobol points under the laws, as positions of shape (sets, size, inputs).

        `size` must be a power of 2. The same arguments always give the same points.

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
        points = np.vstack(blocks).T.reshape(sets, -1, size)
        for a, measure in enumerate(self.measures):
            points[:, a] = measure.quantiles(points[:, a])
        return np.asarray(points.transpose(0, 2, 1))
