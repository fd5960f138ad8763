"""The inputs in an order of their own, so that neither the columns' order nor the levels' names can change a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod._state import Saved

from .axes import Axes
from .laws import Laws, varying


@dataclass(frozen=True)
class CanonicalOrder(Saved, tag="input-frame"):
    """Inner column i is column `inputs[i]` of `n_inputs`. Level k of a categorical column a becomes `codes[a][k]`."""

    inputs: list[int]
    n_inputs: int
    codes: dict[int, Indices] = field(default_factory=dict)

    @classmethod
    def of(cls, laws: Laws, positions: Floats, y: Floats) -> "CanonicalOrder":
        """The inputs whose laws vary. They are sorted by sums over the runs, which only exact symmetry can tie."""
        numeric = [a for a, law in enumerate(laws) if law.kind != "categorical"]
        # Sines scramble, so that the order says nothing of the effects. The output only breaks ties.
        marks = np.sin([7 * np.sin(5 * positions[:, numeric] + 1).sum(axis=1), 1e3 * stats.rankdata(y)])
        codes, keys = {}, {}
        for a in varying(laws):
            column = positions[:, a]
            if a not in numeric:
                sums = [np.bincount(column.astype(np.intp), mark, len(laws[a].levels)) for mark in marks[::-1]]
                codes[a] = np.argsort(np.lexsort(np.round([*sums, laws[a].measure.weights], 6)))
                column = codes[a][column.astype(np.intp)].astype(float)
            keys[a] = (a in codes, *(marks @ np.sin(2 * column + 1)).round(6))
        return cls(sorted(keys, key=keys.__getitem__), len(laws), codes)

    def axes(self, laws: Laws) -> Axes:
        measures = [
            replace(laws[a].measure, weights=laws[a].measure.weights[np.argsort(self.codes[a])])
            if a in self.codes
            else laws[a].measure
            for a in self.inputs
        ]
        return Axes(measures, [a in self.codes for a in self.inputs])

    def column(self, a: int, positions: Floats) -> Floats:
        """Outer input a's positions, as the inner function sees them."""
        return self.codes[a][positions.astype(np.intp)].astype(float) if a in self.codes else positions

    def inner(self, positions: Floats) -> Floats:
        inner = positions[:, self.inputs]
        for i, a in enumerate(self.inputs):
            inner[:, i] = self.column(a, inner[:, i])
        return inner

    def outer(self, inner: Floats) -> Floats:
        positions = np.zeros((len(inner), self.n_inputs))
        positions[:, self.inputs] = inner
        for a in self.codes.keys() & self.inputs:
            positions[:, a] = np.argsort(self.codes[a])[positions[:, a].astype(np.intp)]
        return positions

    def outer_groups(self, groups: Sequence[Group]) -> list[Group]:
        return [tuple(sorted(self.inputs[i] for i in group)) for group in groups]

    def inner_group(self, group: Sequence[int]) -> Group:
        """Without the inputs that are not inside."""
        return tuple(i for i, a in enumerate(self.inputs) if a in group)
