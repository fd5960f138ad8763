"""The inputs as plain numbers of mean 0 and variance about 1, for models that mix them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._state import Saved

from .axes import Axes


@dataclass(frozen=True)
class Coordinates(Saved, tag="coordinates"):
    """Coordinate c reads input `owners[c]`: its position or, if `levels[c]` is not -1, whether it has that level."""

    owners: Indices
    levels: Indices
    centres: Floats
    scales: Floats

    @classmethod
    def of(cls, axes: Axes) -> "Coordinates":
        rows: list[tuple[Any, ...]] = []
        for a, (measure, categorical) in enumerate(zip(axes.measures, axes.categorical, strict=True)):
            if categorical:  # two levels are then 2 apart, like the ends of an input that has only those
                rows += [(a, level, share, 2**-0.5) for level, share in enumerate(measure.weights)]
            else:
                mean = measure.weights @ measure.nodes
                rows.append((a, -1, mean, np.sqrt(measure.weights @ (measure.nodes - mean) ** 2)))
        owners, levels, centres, scales = np.array(rows).T
        return cls(owners.astype(np.intp), levels.astype(np.intp), centres.copy(), scales.copy())

    def values(self, positions: Floats) -> Floats:
        """A row for each coordinate."""
        values, labelled = np.ascontiguousarray(positions.T[self.owners]), self.levels >= 0
        values[labelled] = values[labelled] == self.levels[labelled, None]
        return (values - self.centres[:, None]) / self.scales[:, None]
