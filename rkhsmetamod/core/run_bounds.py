"""The box that holds the runs, and how much less sure a model should be outside it.

Error bars are scaled to the errors at held-out runs, which lie among the other runs. Beyond the last run a model
relies on its own form alone, and its errors grow faster than its posterior says.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._state import Saved

# With this, the factor is 2 at one standard deviation beyond the runs, and 3.4 at four. That is what the 99% bands
# needed on the development simulators with tails.
_GROWTH = 1.5


@dataclass(frozen=True)
class RunBounds(Saved, tag="run-bounds"):
    """Each field has an entry for each input: the runs' least and largest position, and their standard deviation."""

    lows: Floats
    highs: Floats
    stds: Floats

    @classmethod
    def of(cls, positions: Floats) -> "RunBounds":
        """Return the box around the runs at `positions`. Every column must vary, since `widening` divides by `stds`."""
        return cls(positions.min(axis=0), positions.max(axis=0), positions.std(axis=0))

    def widening(self, positions: Floats) -> Floats:
        """Return the factor on the error's standard deviation at each position. It is 1 within the box."""
        excess = (positions - np.clip(positions, self.lows, self.highs)) / self.stds
        return np.asarray(1 + _GROWTH * np.log1p(np.hypot.reduce(excess, axis=1, initial=0)))
