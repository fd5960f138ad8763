"""Q2, and the highest Q2 that the noise allows, for an output that is a number or a curve.

Q2 is 1 - (mean squared error in cross-validation) / (variance of the output). Not even the true mean could predict a
run's noise, so Q2 cannot be expected to pass the *noise ceiling*, which is 1 less the noise's share of that variance.
"""

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import distinct_rows, row_ranks
from rkhsmetamod.data.dataset import CurveDataset, Dataset
from rkhsmetamod.data.repeats import Repeats
from rkhsmetamod.inputs.repeated_values import without_copies

# Below this ceiling the output is nearly all noise, and a Q2 that reaches the ceiling shows nothing.
LEAST_CEILING = 0.1
# From fewer repeats than this, the noise's variance could easily be wrong by a factor of three.
_LEAST_REPEATS = 4


class Scores:
    """The scores of one output, which must not be constant. Each point of a curve counts by its spacing."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        outputs = data.curves if isinstance(data, CurveDataset) else data.y[:, None]
        self._point_weights = data.grid.weights if isinstance(data, CurveDataset) else np.ones(1)
        self._span = np.ptp(outputs, axis=0).max()  # dividing by it keeps the squares from overflowing or underflowing
        self._outputs = outputs / self._span
        self._variance = self._mean_square(self._outputs - np.average(self._outputs, 0, data.run_weights))

    def q2(self, predicted: Floats) -> float:
        """Return the Q2 of cross-validated predictions, which have the shape of the output."""
        return (
            1 - self._mean_square(self._outputs - predicted.reshape(self._outputs.shape) / self._span) / self._variance
        )

    def noise_ceiling(self) -> float | None:
        """Return the Q2 that the noise allows, or None if the noise was not declared and no repeats show it."""
        noises = self._data.noises
        if noises is None:
            noise = self._pure_error()
        else:
            noise = float(np.average(noises, weights=self._data.run_weights) / self._span / self._span)
        return max(0.0, 1 - noise / self._variance) if noise else None

    def _mean_square(self, differences: Floats) -> float:
        return float(np.average(differences**2, 0, self._data.run_weights) @ self._point_weights)

    def _pure_error(self) -> float:
        """Return the variance among repeated runs, or 0 if they are too few. A table pasted twice counts once."""
        settings = distinct_rows(self._data.positions)
        if len(settings) - settings.max() <= _LEAST_REPEATS:
            return 0.0
        repeats = Repeats(settings, self._outputs)
        counts = np.bincount(row_ranks(np.column_stack([settings, self._outputs])))
        n_copies = len(settings) // without_copies(counts).sum()
        degrees_of_freedom = len(settings) // n_copies - len(repeats)
        if degrees_of_freedom < _LEAST_REPEATS:
            return 0.0
        return float(np.sum(repeats.residuals**2 @ self._point_weights) / n_copies / degrees_of_freedom)
