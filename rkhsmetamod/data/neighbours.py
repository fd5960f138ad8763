"""The distance between runs by which folds are formed, and the search for each point's nearest runs.

Nobody knows beforehand which inputs matter. A run that is close to another in a few inputs gives it away if those are
the ones, however far apart the two are in the rest. So the distance is a sum of logarithms,

    distance(x, z) = sum over the inputs of log(|x - z| + softening),

as in maximum projection designs (Joseph, Gul and Ba, 2015, Biometrika 102). An input in which two runs have the very
same value counts for more, by how rare such a tie would be by chance. Only differences between distances have meaning.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.measure import Measure

# Up to this many runs, a point is compared with them all. Beyond, it is compared with a short list of candidates.
ALL_PAIRS_ROWS = 1000
# The softening, as a share of the usual spacing of the runs. With none, chance closeness in one input would decide.
_SOFTENING = 0.2
# A tie in a continuous input shortens the distance by this much, which is as if the gap were a thousand times smaller.
_TIE_BONUS = 7.0
# Values this close are equal. It covers the error of a change of units.
_TIE_TOLERANCE = 1e-7
# The gap between two different labels, where a uniform input spans 1.
_LABEL_GAP = 0.5
# A design that reuses its values, as Saltelli's does, has at most this many different counts of them.
_REGULAR_COUNTS = 2
# A value that this share of the runs have is a baseline.
_BASELINE_SHARE = 0.45
# Values lie on a grid if every gap is within this much of a whole number of steps, which allows for 1/3 written 0.333.
_GRID_TOLERANCE = 0.02
# The candidates are the neighbours in a k-d tree of at most this many inputs, beyond which a tree is slow,
_TREE_INPUTS = 8
# and the runs at these offsets from the point, when they are sorted by an input in which this share of them tie.
_SORTED_OFFSETS = np.arange(-2, 3)
_OFTEN_TIED = 0.4
# Distances are computed for this many pairs at a time, so that they stay in the processor's cache.
_CHUNK_PAIRS = 1 << 16


class _Input:
    """One input's values among the runs, under its law `measure`, and what a gap between two positions counts as."""

    def __init__(self, column: Floats, measure: Measure, is_categorical: bool, softening: float) -> None:
        self.is_categorical = is_categorical
        self.softening = softening
        self.values, self.counts = np.unique(column.round(9), return_counts=True)
        self.tied_share = 1 - float(np.sum(self.counts == 1)) / len(column)  # of the runs, that tie with another
        # Whether the law is a list that holds the runs' values, as levels and an empirical law are.
        self.is_listed = len(self.values) <= len(measure.nodes) and bool(
            np.abs(_nearest_of(measure.nodes, self.values) - self.values).max() < _TIE_TOLERANCE
        )
        variance = measure.weights @ (measure.nodes - measure.weights @ measure.nodes) ** 2
        self.width = float(np.sqrt(12 * variance)) or 1.0  # of the uniform law that has this variance

        # Levels and rounding make ties by chance. A continuous law makes none, so regular ones are a design's doing.
        is_regular = len(np.unique(self.counts)) <= _REGULAR_COUNTS and self.counts.min() > 1
        self.ties_by_chance = self.is_listed or not is_regular or _is_on_grid(self.values)

    @property
    def tie_gap(self) -> float:
        """The gap that a tie counts as. For ties by chance, it is about the gap that rounding hides."""
        hidden_gap = self.tied_share / (4 * len(self.values)) if self.ties_by_chance else 0.0
        return max(hidden_gap, self.softening * float(np.exp(-_TIE_BONUS)))

    def as_runs(self, draws: Floats, uniforms: Floats) -> Floats:
        """Return new draws of this input, changed to tie with the runs as often as the runs do by chance.

        So draws are rounded to the levels of a grid, since no fold could test what lies between them. And they are
        moved off the values of an empirical law, which stands for a continuous input.
        """
        if self.is_categorical:
            return draws
        nearest = _nearest_of(self.values, draws)
        is_tied = self.ties_by_chance & (uniforms < self.tied_share)
        is_tied &= np.abs(nearest - draws) <= np.diff(self.values).max(initial=0)  # not far beyond the runs
        return np.where(is_tied, nearest, draws + 10 * _TIE_TOLERANCE)

    def log_gaps(self, differences: Floats) -> Floats:
        """Return this input's term of the distance, given differences between its positions."""
        gaps = np.abs(differences, dtype=np.float32)
        is_tie = gaps < _TIE_TOLERANCE
        if self.is_categorical:
            gaps[:] = _LABEL_GAP
        else:
            gaps *= np.float32(1 / self.width)
        gaps += np.float32(self.softening)
        gaps[is_tie] = self.tie_gap
        return np.log(gaps)


class RunSpace:
    """Distinct runs of shape (runs, inputs), under the laws `axes`. Every input must vary among the runs.

    If the inputs `are_independent`, as far as is known, it cannot be chance that two of them always tie together.
    """

    def __init__(self, runs: Floats, axes: Axes, *, are_independent: bool = True) -> None:
        self.runs = runs
        self.axes = axes
        softening = _SOFTENING * len(runs) ** (-1 / runs.shape[1])
        self._inputs = [
            _Input(column, measure, is_categorical, softening)
            for column, measure, is_categorical in zip(runs.T, axes.measures, axes.categorical, strict=True)
        ]
        self.widths = np.array([one.width for one in self._inputs])
        if are_independent:
            for a in self._inputs_that_tie_together():
                self._inputs[a].ties_by_chance = False

    @property
    def has_baseline(self) -> bool:
        """Whether most inputs have one value in so many runs that every fold must share it with the others."""
        return bool(np.median([one.counts.max() for one in self._inputs]) > _BASELINE_SHARE * len(self.runs))

    @property
    def has_listed_numbers(self) -> bool:
        """Whether most of the numeric inputs have no law but the list of their values, as in observed data."""
        listed = [one.is_listed for one in self._inputs if not one.is_categorical]
        return 2 * sum(listed) >= len(listed)

    def as_runs(self, draws: Floats) -> Floats:
        """Return new draws, changed so that they tie with the runs just where ties come about by chance."""
        uniforms = np.random.RandomState(1).random_sample(draws.T.shape)
        return np.column_stack(
            [one.as_runs(*drawn) for one, *drawn in zip(self._inputs, draws.T, uniforms, strict=True)]
        )

    def distances(self, points: Floats, rows: Indices) -> Floats:
        """Return the distance from each point to some runs. `rows` numbers them, for all points or for each."""
        rows = np.broadcast_to(rows, (len(points), rows.shape[-1]))
        chunk_size = max(1, _CHUNK_PAIRS // rows.shape[1])
        distances = np.zeros(rows.shape)
        for start in range(0, len(points), chunk_size):
            chunk = slice(start, start + chunk_size)
            others = rows[0] if rows.strides[0] == 0 else rows[chunk]
            for a, column in enumerate(self.runs.T):
                distances[chunk] += self._inputs[a].log_gaps(points[chunk, a, None] - column[others])
        return distances

    def candidates(self, points: Floats, count: int) -> Indices:
        """Return the numbers of the runs among which to seek each point's nearest, of shape (points, candidates).

        In a long table, each point gets `count` candidates or a few more.
        """
        n_runs = len(self.runs)
        if n_runs <= ALL_PAIRS_ROWS:
            return np.broadcast_to(np.arange(n_runs), (len(points), n_runs))
        inputs = self._searched_inputs
        found = [self._tree.query(points[:, inputs] / self.widths[inputs], count, eps=1)[1]]
        for keys, order, a in self._sorted_inputs:
            # A run's own place in the order is found too, so that all the runs which share a value form a chain.
            places = np.searchsorted(keys, self._sort_keys(points, a))
            found.append(order[np.clip(places[:, None] + _SORTED_OFFSETS, 0, n_runs - 1)])
        return np.hstack(found)

    def _inputs_that_tie_together(self) -> set[int]:
        """Return the numeric inputs that have ties in just the same runs as another one has."""
        by_pattern: dict[bytes, list[int]] = {}
        for a, one in enumerate(self._inputs):
            if one.counts.min() > 1 and len(one.values) > 2 and not one.is_categorical:
                by_pattern.setdefault(pd.factorize(self.runs[:, a].round(9))[0].tobytes(), []).append(a)
        return {a for inputs in by_pattern.values() if len(inputs) > 1 for a in inputs}

    @cached_property
    def _searched_inputs(self) -> Indices:
        """The inputs by which candidates are sought: those with the most distinct values."""
        return np.argsort([-len(one.values) for one in self._inputs], kind="stable")[:_TREE_INPUTS]

    @cached_property
    def _tree(self) -> KDTree:
        inputs = self._searched_inputs
        return KDTree(self.runs[:, inputs] / self.widths[inputs], leafsize=32, compact_nodes=False, balanced_tree=False)

    @cached_property
    def _sorted_inputs(self) -> list[tuple[np.ndarray, Indices, int]]:
        """For each searched input in which many runs tie: the sorted keys, the runs in that order, and the input."""
        sorted_inputs = []
        for a in self._searched_inputs.tolist():
            if self._inputs[a].tied_share > _OFTEN_TIED:
                keys = self._sort_keys(self.runs, a)
                order = np.argsort(keys, kind="stable")
                sorted_inputs.append((keys[order], order, a))
        return sorted_inputs

    def _sort_keys(self, points: Floats, a: int) -> np.ndarray:
        """Return complex numbers, which NumPy sorts by input a first and then by the sum of all the inputs."""
        return np.asarray(points[:, a].round(9) + 1j * points.sum(axis=1).round(9))


def _nearest_of(values: Floats, points: Floats) -> Floats:
    """Return the nearest of the ascending `values` to each point."""
    return values[np.searchsorted((values[1:] + values[:-1]) / 2, points)]


def _is_on_grid(values: Floats) -> bool:
    """Return whether the ascending distinct `values` lie on an even grid."""
    gaps = np.diff(values)
    steps = gaps / gaps[gaps < 1.5 * gaps.min()].mean()
    return bool(np.abs(steps - steps.round()).max() < _GRID_TOLERANCE)
