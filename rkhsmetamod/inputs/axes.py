"""All that numerical code needs to know of the input laws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved

from .laws import InputLaw
from .measure import Measure

_FEW_INPUTS, _BLOCKS = 10, 4  # the leading digits of ten columns are independent in any thousand points


@dataclass(frozen=True)
class Axes(Saved, tag="axes"):
    measures: Sequence[Measure]
    categorical: Sequence[bool]

    @classmethod
    def of(cls, laws: Sequence[InputLaw]) -> "Axes":
        return cls([law.measure for law in laws], [law.kind == "categorical" for law in laws])

    def families(self, family: str) -> list[str]:
        """Each input's kernel."""
        return ["delta" if categorical else family for categorical in self.categorical]

    def ranks(self, positions: Floats) -> Floats:
        return np.column_stack([measure.ranks(x) for measure, x in zip(self.measures, positions.T, strict=True)])

    def sample(self, size: int, sets: int = 1) -> Floats:
        """Independent sets of Sobol points under the laws. `size` is a power of 2.

        Among many inputs, one column of Sobol points can equal a product of others. So the points then come in
        blocks, each with the columns in another order.
        """
        width, rng = sets * len(self.measures), np.random.RandomState(0)
        if len(self.measures) <= _FEW_INPUTS:
            blocks = [qmc.Sobol(width, seed=0).random(size)]
        else:
            blocks = [
                qmc.Sobol(width, seed=k).random(size // _BLOCKS)[:, rng.permutation(width)] for k in range(_BLOCKS)
            ]
        shares = np.vstack(blocks).T.reshape(sets, -1, size)
        for a, measure in enumerate(self.measures):
            shares[:, a] = measure.quantiles(shares[:, a])
        return np.asarray(shares.transpose(0, 2, 1))
