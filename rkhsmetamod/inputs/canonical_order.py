"""A canonical order for the inputs and their levels, which depends on the runs but not on how the table is laid out.

Random starts, Sobol columns and broken ties all depend on which input comes first. So a model is fitted on *inner*
columns: the inputs that vary, sorted by a fingerprint of their values, with the levels of each categorical input
numbered in the same way. The user's columns are the *outer* ones. Reordering them, or renaming their levels, then
cannot change a fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod._state import Saved

from .axes import Axes
from .laws import InputLaw, Laws, varying

# Fingerprints are sums over the runs. Rounding them to this many decimals hides the order in which they were added up.
_DECIMALS = 6


@dataclass(frozen=True)
class CanonicalOrder(Saved, tag="input-frame"):
    """The map between outer columns (the user's) and inner columns (a model's)."""

    inputs: list[int]  # inner column i is outer column inputs[i]
    n_inputs: int  # the number of outer columns, with the constant ones
    codes: dict[int, Indices] = field(default_factory=dict)  # level k of outer column a is inner level codes[a][k]

    @classmethod
    def of(cls, laws: Laws, positions: Floats, y: Floats) -> "CanonicalOrder":
        """Sort the inputs that vary: numeric before categorical, then by fingerprints that only a symmetry can tie."""
        run_hashes = _run_hashes(laws, positions, y)
        codes = {}
        sort_keys = {}
        for a in varying(laws):
            column = positions[:, a]
            is_categorical = laws[a].kind == "categorical"
            if is_categorical:
                levels = column.astype(np.intp)
                codes[a] = _level_codes(laws[a], levels, run_hashes)
                column = codes[a][levels].astype(float)
            fingerprints = (run_hashes @ np.sin(2 * column + 1)).round(_DECIMALS)
            sort_keys[a] = (is_categorical, *fingerprints)
        return cls(sorted(sort_keys, key=sort_keys.__getitem__), len(laws), codes)

    def axes(self, laws: Laws) -> Axes:
        """Return the axes of the inner columns, given the laws of the outer ones."""
        measures = []
        for a in self.inputs:
            measure = laws[a].measure
            if a in self.codes:
                measure = replace(measure, weights=measure.weights[np.argsort(self.codes[a])])
            measures.append(measure)
        return Axes(measures, [a in self.codes for a in self.inputs])

    def column(self, a: int, positions: Floats) -> Floats:
        """Convert positions of outer column `a` to inner ones: levels are renumbered, and numbers stay as they are."""
        if a in self.codes:
            return self.codes[a][positions.astype(np.intp)].astype(float)
        return positions

    def inner(self, positions: Floats) -> Floats:
        """Convert rows of outer positions to rows of inner ones."""
        inner = positions[:, self.inputs]
        for i, a in enumerate(self.inputs):
            inner[:, i] = self.column(a, inner[:, i])
        return inner

    def outer(self, inner: Floats) -> Floats:
        """Convert rows of inner positions to rows of outer ones. An input that has no inner column gets position 0."""
        positions = np.zeros((len(inner), self.n_inputs))
        positions[:, self.inputs] = inner
        for a in self.codes.keys() & self.inputs:
            positions[:, a] = np.argsort(self.codes[a])[positions[:, a].astype(np.intp)]
        return positions

    def outer_groups(self, groups: Sequence[Group]) -> list[Group]:
        """Convert each group of inner columns to a sorted group of outer columns."""
        return [tuple(sorted(self.inputs[i] for i in group)) for group in groups]

    def inner_group(self, group: Sequence[int]) -> Group:
        """Convert a group of outer columns to a sorted group of inner ones, dropping those that have none."""
        return tuple(i for i, a in enumerate(self.inputs) if a in group)


def _run_hashes(laws: Laws, positions: Floats, y: Floats) -> Floats:
    """Return two pseudo-random numbers for each run, of shape (2, runs), that ignore the order of the columns.

    The first row comes from the run's numeric inputs. The second comes from the rank of its output, and only breaks
    ties. The sines and their arbitrary factors serve to scramble, so that the order says nothing about the effects.
    """
    numeric = [a for a, law in enumerate(laws) if law.kind != "categorical"]
    from_inputs = 7 * np.sin(5 * positions[:, numeric] + 1).sum(axis=1)
    from_output = 1e3 * stats.rankdata(y)
    return np.sin([from_inputs, from_output])


def _level_codes(law: InputLaw, levels: Indices, run_hashes: Floats) -> Indices:
    """Return the inner number of each level of a categorical input, given the level of each run.

    Levels are sorted by their probability, and then by the sums of the hashes of their runs.
    """
    by_inputs, by_output = (np.bincount(levels, hashes, len(law.levels)) for hashes in run_hashes)
    order = np.lexsort(np.round([by_output, by_inputs, law.measure.weights], _DECIMALS))  # the last key comes first
    return np.argsort(order)
