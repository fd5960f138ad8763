"""Standardised, one-hot coordinates, for models that take distances or linear combinations across the inputs.

A numeric input gives one coordinate: its position, with mean 0 and variance 1 under its law. A categorical input gives
a centred indicator for each of its levels.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved

from .axes import Axes

# Dividing the indicators by this puts any two levels 2 apart, like the two values of a standardised two-level number.
_INDICATOR_SCALE = 2**-0.5


@dataclass(frozen=True)
class Coordinates(Saved, tag="coordinates"):
    """The map from positions to coordinates. Each field has an entry for each coordinate."""

    owners: Indices  # the input that the coordinate reads
    levels: Indices  # the level that it indicates, or -1 if the input is numeric
    centres: Floats  # what is subtracted: the mean under the input's law
    scales: Floats  # what the difference is then divided by

    @classmethod
    def of(cls, axes: Axes) -> "Coordinates":
        """Return the coordinates for inputs with these laws, each centred on its mean under the law.

        A numeric input gets one, scaled to variance 1. A categorical input gets an indicator for each level.
        """
        rows: list[tuple[float, ...]] = []  # for each coordinate: its owner, level, centre and scale
        for a, (measure, categorical) in enumerate(zip(axes.measures, axes.categorical, strict=True)):
            if categorical:
                rows += [(a, level, mass, _INDICATOR_SCALE) for level, mass in enumerate(measure.weights)]
            else:
                mean = measure.weights @ measure.nodes
                deviation = np.sqrt(measure.weights @ (measure.nodes - mean) ** 2)
                rows.append((a, -1, float(mean), float(deviation)))
        owners, levels, centres, scales = np.array(rows).T
        return cls(owners.astype(np.intp), levels.astype(np.intp), centres.copy(), scales.copy())

    def values(self, positions: Floats) -> Floats:
        """Return the coordinates of `positions` (points, inputs). The result's shape is (coordinates, points)."""
        values = np.ascontiguousarray(positions.T[self.owners])
        is_indicator = self.levels >= 0
        values[is_indicator] = values[is_indicator] == self.levels[is_indicator, None]
        return (values - self.centres[:, None]) / self.scales[:, None]
