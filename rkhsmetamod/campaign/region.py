"""The settings that may be run: their laws, and the way between users' points and positions in the unit cube."""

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

from .arguments import read_table
from .beliefs.linear.features import plain_law


@dataclass(frozen=True)
class Region(Saved, tag="region"):
    """A number's positions run from 0 to 1, and a label's are the numbers of its levels."""

    laws: list[InputLaw]

    @classmethod
    def declared(cls, inputs: Any) -> "Region":
        """From `inputs` alone, with no table to give the names or to fill in a law."""
        if isinstance(inputs, Mapping):
            names = list(inputs["names"] if is_salib_problem(inputs) else inputs)
        elif isinstance(inputs, list | tuple | np.ndarray) and not all(np.isscalar(item) for item in inputs):
            names = [
                getattr(law, "name", "") if isinstance(law, InputLaw) else f"x{a + 1}" for a, law in enumerate(inputs)
            ]
        else:
            names = []
        if not names or not all(isinstance(name, str) for name in names):
            raise ValueError(
                "inputs must name each input and give its range, law or levels, as in "
                f'{{"heat": (20, 80), "metal": ["Ni", "Pd"]}}; got {inputs!r:.100}'
            )
        laws = read_inputs(inputs, names)
        if unknown := [name for name, law in zip(names, laws, strict=True) if not isinstance(law, InputLaw)]:
            raise ValueError(
                f"with no runs to learn from, {some(unknown)} must have a range, a law or a list of levels"
            )
        return cls([law for law in laws if isinstance(law, InputLaw)])

    @classmethod
    def around(cls, columns: Sequence[np.ndarray], names: list[str], declared: Sequence[Declaration]) -> "Region":
        """The ranges and levels of a table."""
        return cls([_spanning(*column) for column in zip(names, columns, declared, strict=True)])

    @cached_property
    def names(self) -> list[str]:
        return [law.name for law in self.laws]

    @cached_property
    def varying(self) -> list[int]:
        return varying(self.laws)

    def of_kind(self, kind: str) -> list[int]:
        return [a for a in self.varying if self.laws[a].kind == kind]

    def is_point(self, value: Any) -> bool:
        """Whether it is one setting, by name."""
        if not isinstance(value, Mapping | pd.Series):
            return False
        return any(str(key) in self.names and not np.ndim(item) for key, item in value.items())

    def read(self, points: Any, argument: str) -> tuple[pd.DataFrame, Floats]:
        """One point, a list of them or a table: as a table in the inputs' order, and as positions."""
        if self.is_point(points):
            points = [points]
        if isinstance(points, list | tuple) and all(isinstance(point, Mapping | pd.Series) for point in points):
            points = pd.DataFrame([dict(point) for point in points], columns=None if points else self.names)
        table = read_table(points, argument)
        if isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex):
            table = table.rename(columns=str)
            if absent := [name for name in self.names if name not in table.columns]:
                raise ValueError(f"{argument} lacks the input(s) {some(absent)}")
            table = table[self.names]
        if table.shape[1] != len(self.laws):
            raise ValueError(f"{argument} has {table.shape[1]} columns, but the inputs are {some(self.names, 12)}")
        try:
            positions = np.ascontiguousarray(encode(table, self.laws))
        except ValueError as error:
            raise ValueError(f"In {argument}, {error}") from None
        return pd.DataFrame(table).set_axis(self.names, axis=1).reset_index(drop=True).infer_objects(), positions

    def table(self, positions: Floats) -> pd.DataFrame:
        return pd.DataFrame({law.name: _values(law, x) for law, x in zip(self.laws, positions.T, strict=True)})

    def under_laws(self, shares: Floats) -> Floats:
        """The positions at these quantiles of the laws."""
        return np.column_stack([law.measure.quantiles(u) for law, u in zip(self.laws, shares.T, strict=True)])

    def spread(self, count: int, rng: np.random.Generator) -> Floats:
        """Random positions. In a search, a law gives an input's range and axis, and its weights do not count."""
        positions = rng.random((count, len(self.laws)))
        for a, law in enumerate(self.laws):
            if law.kind != "continuous":
                positions[:, a] = rng.choice(law.measure.nodes, count)
        return positions

    def snapped(self, positions: Floats) -> Floats:
        """Numbers go to the nearest value that they may take."""
        positions = positions.copy()
        numbers = self.of_kind("continuous")
        positions[:, numbers] = positions[:, numbers].clip(0, 1)
        for a in self.of_kind("discrete") + [a for a, law in enumerate(self.laws) if law.kind == "constant"]:
            nodes = self.laws[a].measure.nodes
            positions[:, a] = nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, positions[:, a])]
        return positions

    def check_reach(self, positions: Floats) -> None:
        """Some past runs may lie outside the ranges. If all do in one input, its units are likely to differ."""
        numbers = [a for a in self.varying if self.laws[a].kind != "categorical" and len(positions) > 1]
        if names := [self.names[a] for a in numbers if (np.abs(positions[:, a] - 0.5) > 0.5 + 1e-6).all()]:
            warn(f"Every past run is outside the range of {some(names)}. They are used all the same; check the units.")

    def holds(self, positions: Floats) -> np.ndarray:
        """Which rows lie within the ranges, and on the levels."""
        return np.asarray(np.abs(self.snapped(positions) - positions).max(axis=1) < 1e-6)


def _spanning(name: str, column: np.ndarray, declared: Declaration) -> InputLaw:
    """Values such as 0.001, 0.01, 0.1 and 1 get a log axis, declared or not."""
    law = plain_law(name, column)
    if law.kind != "continuous" or law.support[0] <= 0:
        return law
    if isinstance(declared, InputLaw):
        return uniform_law(name, *law.support, log=declared.axis.warp == "log")
    values = np.unique(column)
    is_squeezed = discrete_law(name, "", values, np.ones(len(values))).axis.warp != "linear"
    return replace(uniform_law(name, *law.support, log=is_squeezed or _is_geometric(values)), inferred=True)


def _is_geometric(values: Floats) -> bool:
    """Too few for quartiles to tell, but a hundredfold apart, and spaced more evenly as logarithms."""
    if not 2 < len(values) < 5 or values[-1] < 100 * values[0]:
        return False
    gaps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.max() / ratios.min() < gaps.max() / gaps.min())


def _values(law: InputLaw, positions: Floats) -> np.ndarray:
    """Rounding must take no value out of its range, or off its level. Whole levels stay whole."""
    values = law.values(positions)
    if law.kind == "categorical":
        return values
    if law.kind == "continuous":
        return np.asarray(values.clip(*law.support))
    levels, values = (np.array([float(f"{x:.12g}") for x in v]) for v in (law.axis.values(law.measure.nodes), values))
    values[np.abs(values) < 1e-12 * np.ptp(levels)] = 0
    is_whole = np.all(np.abs(levels - levels.round()) <= 1e-12 * np.ptp(levels)) and np.abs(levels).max() < 2**53
    return values.round().astype(np.int64) if is_whole else values
