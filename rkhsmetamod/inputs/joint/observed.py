"""The empirical joint law of a table's rows, with conditional sampling by nearest neighbours (hot-deck imputation).

A point of this law is one of the rows. Given some of its inputs, the others come from a *donor*: another row that
agrees in the known inputs, or nearly so. A near donor's values are corrected by what a regression says of the small
disagreement, and are then brought within the rows' support. So the known inputs are kept exactly, which plain nearest
neighbours cannot do, and an input without effect is never given one.

- A *setting* is a distinct row.
- A *cell* is a set of settings that agree exactly in the known inputs.
- A *family* is a set of settings that agree in all the continuous inputs. It is a single draw of those inputs, so its
  members are not each other's neighbours. Otherwise any input that tells the families apart would seem to explain
  everything.
"""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np
import pandas as pd
from scipy import spatial, special, stats

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.inputs.laws import FEW_VALUES, InputLaw

from .law import DependentBlock, coalitions_of
from .regression import Regressions
from .support import Support, straightest_axes

# A numeric column with more distinct values than this is continuous, however often they repeat.
_MAX_NUMERIC_LEVELS = 3 * FEW_VALUES
# The bounds on the neighbours among which a donor is chosen. Fewer add noise. More reach further, above all where many
# inputs are known.
_MIN_DONORS = 6
_MAX_DONORS = 32
# The search for neighbours looks past at most this many members of a point's own family, which bounds its cost.
_MAX_SKIPPED = 32
# A k-d tree pays only for more queries than this, and among at most this many inputs.
_FEW_QUERIES = 32
_MAX_TREE_INPUTS = 7
# The distance between two levels, where a continuous input spans 1. So agreeing in the levels always comes first.
_LEVEL_DISTANCE = 1e2


def has_levels(law: InputLaw, column: Floats) -> bool:
    """Return whether the input is discrete: the column's values are all that it can take, with none between them.

    A numeric column is so if its values are few and repeat. The more values it has, the more they must repeat.
    """
    if law.kind == "categorical":
        return True
    n_values = len(np.unique(column.round(9)))
    least_repeats = 2 if n_values <= FEW_VALUES else n_values
    return n_values <= _MAX_NUMERIC_LEVELS and len(column) >= least_repeats * n_values


class ObservedRows(DependentBlock):
    """The law of the `rows`, which hold positions of the `inputs`. `laws` has an entry for each of those inputs."""

    def __init__(self, inputs: list[int], laws: Sequence[InputLaw], rows: Floats) -> None:
        """Merge the repeated rows into settings, and prepare to find each point's donors and to correct them."""
        self.inputs = inputs
        self._laws = laws
        self._is_discrete = np.array([has_levels(law, column) for law, column in zip(laws, rows.T, strict=True)])
        self._setting_of_row = distinct_rows(rows)
        # From here on, each array has an entry or a row for each setting.
        _, first_rows, self._counts = np.unique(self._setting_of_row, return_index=True, return_counts=True)
        self._settings = rows[first_rows]
        n_settings = len(self._settings)
        self._output_ranks = np.arange(n_settings)  # until `aligned` sets them
        self._families = distinct_rows(self._settings[:, ~self._is_discrete])
        self._n_donors = min(_MAX_DONORS, int(np.sqrt(self._families.max() + 1)))

        # Neighbours are sought by the ranks of the values, so that no input's units or skewness matter.
        rounded = self._settings.round(9)
        value_numbers = stats.rankdata(rounded, "dense", axis=0)
        ranks = stats.rankdata(rounded, axis=0) / n_settings
        self._search_points = np.where(self._is_discrete, _LEVEL_DISTANCE * value_numbers, ranks)
        # Each value of each input gets a random 64-bit code, so a sum of codes over the known inputs identifies a cell.
        codes = np.random.RandomState(0).randint(2**63, size=(n_settings + 1, len(laws)), dtype=np.uint64)
        self._value_codes = np.take_along_axis(codes, value_numbers.astype(np.intp), axis=0)

        # Donors are corrected in standardised values, on axes that make the inputs' identities linear.
        self._axes, straightened = straightest_axes(laws, self._settings)
        self._means = straightened.mean(axis=0)
        self._deviations = straightened.std(axis=0)
        self._standardised = stats.zscore(straightened)
        self._regressions = Regressions(self._standardised, self._is_discrete)
        self._support = Support(self._standardised, self._is_discrete)

        self.description = "as in the rows that were observed"
        if self._is_discrete.all():
            self.description = f"the {n_settings:,} combinations that occur, at their frequencies"

    @property
    def size(self) -> float:
        """The number of independent draws that the rows are worth: Kish's effective sample size of the families."""
        if self._is_discrete.all():  # discrete rows repeat by chance, so every one counts
            return len(self._setting_of_row)
        weights = np.bincount(self._families, self._counts)
        return float(weights.sum() ** 2 / (weights @ weights))

    def aligned(self, output: Callable[[Floats], Floats]) -> DependentBlock:
        """Return a copy that lists rows and donors by their `output`, so that larger noise picks a larger output."""
        outputs = output(self._settings)
        scaled = ((outputs - outputs.min()) / (np.ptp(outputs) or 1)).round(6)  # rounding error must not break ties
        block = copy(self)
        block._output_ranks = scaled.argsort(kind="stable").argsort()
        row_order = np.argsort(block._output_ranks[self._setting_of_row], kind="stable")
        block._setting_of_row = self._setting_of_row[row_order]
        return block

    def points(self, noise: Floats) -> Floats:
        """Return observed rows, each equally likely."""
        return self._settings[self._setting_of_row[self._rows_of(noise)]]

    def redrawn(self, noise: Floats, known: np.ndarray, fresh: Floats) -> Floats:
        """Draw partners given the known inputs: another row of the point's cell, or else a corrected neighbour."""
        rows = self._rows_of(noise)
        own = self._setting_of_row[rows]
        uniforms = special.ndtr(fresh[..., 0])  # (copies, points): each picks one donor
        donors = np.empty(uniforms.shape, np.intp)
        steps = np.zeros(fresh.shape)
        uses_neighbour = np.zeros(len(rows), dtype=bool)
        for coalition, members in coalitions_of(known):
            cells = pd.factorize(self._value_codes[:, coalition].sum(axis=1))[0]
            is_in_small_cell = self._is_too_small(cells, coalition)[cells[own[members]]]
            exact, near = members[~is_in_small_cell], members[is_in_small_cell]
            if len(exact):
                donor_rows = _other_row_of_cell(rows[exact], cells[self._setting_of_row], uniforms[:, exact])
                donors[:, exact] = self._setting_of_row[donor_rows]
            if len(near):
                uses_neighbour[near] = True
                donors[:, near] = self._draw_neighbours(own[near], coalition, uniforms[:, near])
                steps[:, near] = self._regressions.residual_steps(coalition, own[near], donors[:, near])

        partners = self._settings[donors]
        near = np.flatnonzero(uses_neighbour)
        if len(near):
            for k in range(len(fresh)):
                partners[k, near] = self._corrected_donors(own[near], known[near], donors[k, near], steps[k, near])
        return partners

    def _rows_of(self, noise: Floats) -> Indices:
        """Return the number of the row that each point of `noise` picks. Only its first column is used."""
        return _uniform_index(special.ndtr(noise[..., 0]), len(self._setting_of_row))

    def _is_too_small(self, cells: Indices, known: np.ndarray) -> np.ndarray:
        """Return for each cell whether it has too few members to supply donors, given the cell of each setting.

        If all the known inputs are discrete, any second row will do. Otherwise a cell needs more families than a search
        would find neighbours.
        """
        if self._is_discrete[known].all():
            return np.asarray(np.bincount(cells, self._counts) == 1)
        cell_family_pairs = pd.unique(cells * len(cells) + self._families)
        n_families = np.bincount(cell_family_pairs // len(cells))
        return n_families <= self._n_donors

    def _draw_neighbours(self, own: Indices, known: np.ndarray, uniforms: Floats) -> Indices:
        """Draw a setting near each of the settings `own` in the known inputs, once for each row of `uniforms`.

        A neighbour's chance is in proportion to its number of rows. A setting that has no neighbour gets itself.
        """
        queries, query_of_point = np.unique(own, return_inverse=True)
        neighbours, is_eligible = self._find_neighbours(queries, known)
        weights = self._counts[neighbours] * is_eligible
        by_output = self._output_ranks[neighbours].argsort()
        neighbours = np.take_along_axis(neighbours, by_output, axis=1)
        cumulative = np.take_along_axis(weights, by_output, axis=1).cumsum(axis=1)[query_of_point]
        totals = cumulative[:, -1]
        picked_rows = _uniform_index(uniforms, np.maximum(totals, 1))
        chosen = np.argmax(cumulative > picked_rows[..., None], axis=-1)
        return np.where(totals > 0, neighbours[query_of_point, chosen], own)

    def _find_neighbours(self, queries: Indices, known: np.ndarray) -> tuple[Indices, np.ndarray]:
        """Return the settings nearest to each of the settings `queries` in the known inputs, and which may be donors.

        Both results have a row for each query, nearest first. A donor is from another family, and agrees in the known
        levels as well as any such setting does.
        """
        points = self._search_points[:, known]
        n_continuous = np.sum(known & ~self._is_discrete)
        n_wanted = max(self._n_donors // max(1, n_continuous), _MIN_DONORS)
        largest_family = np.bincount(self._families).max()
        count = min(len(points), n_wanted + min(largest_family, _MAX_SKIPPED))
        if len(queries) > _FEW_QUERIES and known.sum() <= _MAX_TREE_INPUTS:
            tree = spatial.KDTree(points, balanced_tree=False)
            distances, neighbours = tree.query(points[queries], range(1, count + 1))
        else:
            distances, neighbours = _nearest_by_brute_force(points, points[queries], count)

        if self._is_discrete.all():  # all the settings are then one family
            is_other = neighbours != queries[:, None]
        else:
            is_other = self._families[neighbours] != self._families[queries, None]
        nearest = np.where(is_other, distances, np.inf).min(axis=1, keepdims=True)
        is_eligible = is_other & (distances**2 < nearest**2 + _LEVEL_DISTANCE**2 / 2)
        return neighbours, is_eligible & (is_eligible.cumsum(axis=1) <= n_wanted)

    def _corrected_donors(self, own: Indices, known: np.ndarray, donors: Indices, steps: Floats) -> Floats:
        """Return the positions of partners of the settings `own`, whose `donors` are only neighbours.

        An unknown discrete input takes the donor's level. An unknown continuous input moves from its own value by the
        standardised `steps`. If the result cannot be brought within the support, the partner is the point itself.
        """
        is_free = ~known & ~self._is_discrete
        start = self._standardised[own]
        values = np.where(known | is_free, start + is_free * steps, self._standardised[donors])
        values, is_inside = self._support.project(values, start, is_free)
        positions = self._means + self._deviations * values.clip(self._support.low, self._support.high)
        for i, (law, axis) in enumerate(zip(self._laws, self._axes, strict=True)):
            if axis is not law.axis:
                positions[:, i] = law.axis.positions(axis.values(positions[:, i]))
        partners = np.where(is_free, positions, self._settings[donors])
        return np.where(is_inside[:, None], partners, self._settings[own])


def _other_row_of_cell(rows: Indices, cells: Indices, uniforms: Floats) -> Indices:
    """Draw another row of the same cell for each of the `rows`, once for each row of `uniforms`.

    `cells` has the cell of every row of the table. A row that is alone in its cell gets itself.
    """
    by_cell = np.argsort(cells, kind="stable")
    index_of_row = np.empty_like(cells)
    index_of_row[by_cell] = np.arange(len(cells))
    sizes = np.bincount(cells)
    own_sizes = sizes[cells[rows]]
    own_starts = (np.cumsum(sizes) - sizes)[cells[rows]]
    # Choose among one fewer than the cell has, and step over the row itself.
    chosen = own_starts + _uniform_index(uniforms, np.maximum(own_sizes - 1, 1))
    steps_over = (chosen >= index_of_row[rows]) & (own_sizes > 1)
    return by_cell[np.where(steps_over, chosen + 1, chosen)]


def _nearest_by_brute_force(points: Floats, queries: Floats, count: int) -> tuple[Floats, Indices]:
    """Return the distances and the indices of the `count` points nearest to each query, nearest first."""
    squares = np.sum(points**2, axis=1) - 2 * queries @ points.T  # squared distances, less a constant for each query
    nearest = np.argpartition(squares, count - 1, axis=1)[:, :count]
    order = np.take_along_axis(squares, nearest, axis=1).argsort(axis=1)
    nearest = np.take_along_axis(nearest, order, axis=1)
    return np.linalg.norm(points[nearest] - queries[:, None], axis=-1), nearest


def _uniform_index(uniforms: Floats, count: int | Indices) -> Indices:
    """Turn uniform numbers in [0, 1] into equally likely whole numbers from 0 to `count` - 1."""
    return np.minimum(uniforms * count, count - 1).astype(np.intp)
