"""The region: the inputs' ranges and levels, and the way between the user's settings and *positions*.

A position is a row with a number for each input. A numeric input's range is scaled to [0, 1], on a linear or a
logarithmic axis (see `inputs/laws.py`). A categorical input has the number of its level.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some, warn
from rkhsmetamod._state import Saved
from rkhsmetamod.data.encoding import encode
from rkhsmetamod.inputs.declared import Declaration, is_salib_problem, read_inputs
from rkhsmetamod.inputs.laws import InputLaw, discrete_law, uniform_law, varying

from .arguments import has_column_names, read_table
from .beliefs.linear.features import plain_law

_TOLERANCE = 1e-6  # a position this close to the region is in it, since users round the values that they were given
_LEVEL_DIGITS = 12  # a level comes back from its position with a rounding error beyond so many significant digits
_LARGEST_WHOLE = 2**53  # beyond it, floats do not hold every whole number
_FEWEST_FOR_QUARTILES = 5  # fewer distinct values have no quartiles by which to choose an axis
_LOG_AXIS_RATIO = 100  # so few values suggest a log axis only if the largest is this many times the least


@dataclass(frozen=True)
class Region(Saved, tag="region"):
    laws: list[InputLaw]

    @classmethod
    def declared(cls, inputs: Any) -> "Region":
        """Return the region that `inputs` alone describes, with no table to give the names or to fill in a law."""
        names = _declared_names(inputs)
        if not names or not all(isinstance(name, str) for name in names):
            raise ValueError(
                "inputs must name each input and give its range, law or levels, as in "
                f'{{"heat": (20, 80), "metal": ["Ni", "Pd"]}}; got {inputs!r:.100}'
            )
        laws = read_inputs(inputs, names)
        unknown = [name for name, law in zip(names, laws, strict=True) if not isinstance(law, InputLaw)]
        if unknown:
            raise ValueError(
                f"with no runs to learn from, {some(unknown)} must have a range, a law or a list of levels"
            )
        return cls([law for law in laws if isinstance(law, InputLaw)])

    @classmethod
    def spanning(cls, columns: Sequence[np.ndarray], names: list[str], declared: Sequence[Declaration]) -> "Region":
        """Return the smallest region that holds a table. A declared law only chooses its input's axis."""
        return cls([_spanning_law(*column) for column in zip(names, columns, declared, strict=True)])

    @cached_property
    def names(self) -> list[str]:
        return [law.name for law in self.laws]

    @cached_property
    def varying(self) -> list[int]:
        """The inputs that take more than one value."""
        return varying(self.laws)

    def of_kind(self, kind: str) -> list[int]:
        """Return the inputs that vary and are "continuous", "discrete" or "categorical"."""
        return [a for a in self.varying if self.laws[a].kind == kind]

    def is_point(self, value: Any) -> bool:
        """Return whether `value` is one setting by name, such as {"heat": 50}, and not a dict of columns."""
        if not isinstance(value, Mapping | pd.Series):
            return False
        return any(str(key) in self.names and not np.ndim(item) for key, item in value.items())

    def read(self, points: Any, argument: str) -> tuple[pd.DataFrame, Floats]:
        """Return one point, a list of points or a table, both as a table in the inputs' order and as positions."""
        if self.is_point(points):
            points = [points]
        if isinstance(points, list | tuple) and all(isinstance(point, Mapping | pd.Series) for point in points):
            points = pd.DataFrame([dict(point) for point in points], columns=None if points else self.names)
        table = read_table(points, argument)
        if has_column_names(table):
            table = table.rename(columns=str)
            absent = [name for name in self.names if name not in table.columns]
            if absent:
                raise ValueError(f"{argument} lacks the input(s) {some(absent)}")
            table = table[self.names]
        if table.shape[1] != len(self.laws):
            raise ValueError(f"{argument} has {table.shape[1]} columns, but the inputs are {some(self.names, 12)}")
        try:
            positions = np.ascontiguousarray(encode(table, self.laws))
        except ValueError as error:
            raise ValueError(f"In {argument}, {error}") from None
        table = pd.DataFrame(table).set_axis(self.names, axis=1)
        return table.reset_index(drop=True).infer_objects(), positions

    def table(self, positions: Floats) -> pd.DataFrame:
        """Return the settings at these positions, in the user's units and under the inputs' names."""
        return pd.DataFrame({law.name: _user_values(law, x) for law, x in zip(self.laws, positions.T, strict=True)})

    def quantiles(self, probabilities: Floats) -> Floats:
        """Return the positions at these quantiles of the laws. Uniform `probabilities` give a sample of the laws."""
        return np.column_stack([law.measure.quantiles(u) for law, u in zip(self.laws, probabilities.T, strict=True)])

    def random_positions(self, count: int, rng: np.random.Generator) -> Floats:
        """Return uniformly random positions. A search takes only the range and the axis from a law, not its weights."""
        positions = rng.random((count, len(self.laws)))
        for a, law in enumerate(self.laws):
            if law.kind != "continuous":
                positions[:, a] = rng.choice(law.measure.nodes, count)
        return positions

    def snapped(self, positions: Floats) -> Floats:
        """Return the positions with each numeric input moved to the nearest value that it may take."""
        positions = positions.copy()
        continuous = self.of_kind("continuous")
        positions[:, continuous] = positions[:, continuous].clip(0, 1)
        constant = [a for a, law in enumerate(self.laws) if law.kind == "constant"]
        for a in self.of_kind("discrete") + constant:
            levels = self.laws[a].measure.nodes
            midpoints = (levels[1:] + levels[:-1]) / 2
            positions[:, a] = levels[np.searchsorted(midpoints, positions[:, a])]
        return positions

    def contains(self, positions: Floats) -> np.ndarray:
        """Return which rows lie within the ranges, and on the levels."""
        return np.asarray(np.abs(self.snapped(positions) - positions).max(axis=1) < _TOLERANCE)

    def warn_if_all_outside(self, positions: Floats) -> None:
        """Warn if several past runs all lie outside one input's range: their units are then likely to be others."""
        if len(positions) < 2:
            return
        all_outside = np.abs(positions - 0.5).min(axis=0) > 0.5 + _TOLERANCE
        names = [self.names[a] for a in self.varying if self.laws[a].kind != "categorical" and all_outside[a]]
        if names:
            warn(f"Every past run is outside the range of {some(names)}. They are used all the same; check the units.")


def _declared_names(inputs: Any) -> list[Any]:
    """Return the inputs' names, which are x1, x2, ... in a list of ranges. There are none if `inputs` is one law."""
    if isinstance(inputs, Mapping):
        return list(inputs["names"] if is_salib_problem(inputs) else inputs)
    if isinstance(inputs, list | tuple | np.ndarray) and not all(np.isscalar(item) for item in inputs):
        return [law.name if isinstance(law, InputLaw) else f"x{a + 1}" for a, law in enumerate(inputs)]
    return []


def _spanning_law(name: str, column: np.ndarray, declared: Declaration) -> InputLaw:
    """Return a law over the column's levels or range. Unless it is declared, the axis is chosen from the values.

    Values such as 0.001, 0.01, 0.1 and 1, which a linear axis would squeeze together, get a log axis.
    """
    law = plain_law(name, column)
    if law.kind != "continuous" or law.support[0] <= 0:
        return law
    if isinstance(declared, InputLaw):
        return uniform_law(name, *law.support, log=declared.axis.warp == "log")
    values = np.unique(column)
    is_squeezed = discrete_law(name, "", values, np.ones(len(values))).axis.warp != "linear"
    return replace(uniform_law(name, *law.support, log=is_squeezed or _is_short_geometric(values)), inferred=True)


def _is_short_geometric(values: Floats) -> bool:
    """Return whether three or four ascending values are far apart, and more evenly spaced as logarithms."""
    if not 2 < len(values) < _FEWEST_FOR_QUARTILES or values[-1] < _LOG_AXIS_RATIO * values[0]:
        return False
    gaps = np.diff(values)
    log_gaps = np.diff(np.log(values))
    return bool(log_gaps.max() / log_gaps.min() < gaps.max() / gaps.min())


def _user_values(law: InputLaw, positions: Floats) -> np.ndarray:
    """Convert one input's positions to the values that a suggested setting shows the user.

    The conversion leaves rounding errors, and the user must get a value that can be run. So a continuous value is
    clipped to its range, and a discrete value is rounded back to its level. If all the levels of a discrete input are
    whole numbers, its values are returned as integers.
    """
    values = law.values(positions)
    if law.kind == "categorical":
        return values
    if law.kind == "continuous":
        return np.asarray(values.clip(*law.support))
    levels = _without_rounding_error(law.axis.values(law.measure.nodes))
    tolerance = 10.0**-_LEVEL_DIGITS * np.ptp(levels)
    values = _without_rounding_error(values)
    values[np.abs(values) < tolerance] = 0
    is_whole = np.all(np.abs(levels - levels.round()) <= tolerance) and np.abs(levels).max() < _LARGEST_WHOLE
    return values.round().astype(np.int64) if is_whole else values


def _without_rounding_error(values: Floats) -> Floats:
    return np.array([float(f"{value:.{_LEVEL_DIGITS}g}") for value in values])
