"""The law of a table's own rows, whatever its shape.

Given some inputs of a row, the others come from a *donor*: another row that nearly agrees in those. They are moved by
what a regression says of the small disagreement, and then held within the rows' support. So the known inputs are kept
exactly, which plain nearest neighbours cannot do, and an input without effect is never given one.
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

_LEAST_DONORS, _MOST_DONORS = 6, 32  # fewer add noise; more reach further, above all where many inputs are known
_MOST_KIN = 32  # rows of one family that the search for donors looks past
_FEW_ASKED, _TREE_INPUTS = 32, 7  # for fewer points, or among more inputs, a search tree does not pay
_APART = 1e2  # the distance between two levels, where a continuous input spans 1


def has_levels(law: InputLaw, column: Floats) -> bool:
    """Whether the column's values are all that the input can take, so that none may lie between them."""
    count = len(np.unique(column.round(9)))
    is_repeated = len(column) >= count * (2 if count <= FEW_VALUES else count)
    return law.kind == "categorical" or (count <= 3 * FEW_VALUES and is_repeated)


class ObservedRows(DependentBlock):
    """Rows of one *family* agree in all the continuous inputs. They are one draw of those, and never each other's
    donors: else any input that tells the families apart would seem to explain everything.
    """

    def __init__(self, inputs: list[int], laws: Sequence[InputLaw], rows: Floats) -> None:
        self.inputs, self.laws = inputs, laws
        self.levelled = np.array([has_levels(law, column) for law, column in zip(laws, rows.T, strict=True)])
        self.setting = distinct_rows(rows)  # of each row
        _, first, self.counts = np.unique(self.setting, return_index=True, return_counts=True)
        settings = self.settings = rows[first]
        self.ranks = np.arange(len(settings))
        self.families = distinct_rows(settings[:, ~self.levelled])
        self.n_donors = min(_MOST_DONORS, int(np.sqrt(self.families.max() + 1)))
        ranks = stats.rankdata(settings.round(9), "dense", axis=0)
        self.places = np.where(self.levelled, _APART * ranks, stats.rankdata(settings.round(9), axis=0) / len(settings))
        hashes = np.random.RandomState(0).randint(2**63, size=(len(ranks) + 1, len(laws)), dtype=np.uint64)
        self.hashes = np.take_along_axis(hashes, ranks.astype(np.intp), axis=0)  # their sums name the cells
        self.axes, values = straightest_axes(laws, settings)
        self.centres, self.scales, self.values = values.mean(axis=0), values.std(axis=0), stats.zscore(values)
        self.regressions, self.support = Regressions(self.values, self.levelled), Support(self.values, self.levelled)
        self.description = "as in the rows that were observed"
        if self.levelled.all():
            self.description = f"the {len(settings):,} combinations that occur, at their frequencies"

    @property
    def size(self) -> float:
        """The independent draws that the rows are worth, by Kish's formula."""
        weights = np.bincount(self.families, self.counts)
        return len(self.setting) if self.levelled.all() else float(weights.sum() ** 2 / (weights @ weights))

    def aligned(self, output: Callable[[Floats], Floats]) -> DependentBlock:
        """Rows and donors are chosen by their rank in the output."""
        block, outputs = copy(self), output(self.settings)
        block.ranks = ((outputs - outputs.min()) / (np.ptp(outputs) or 1)).round(6).argsort(kind="stable").argsort()
        block.setting = self.setting[np.argsort(block.ranks[self.setting], kind="stable")]
        return block

    def points(self, noise: Floats) -> Floats:
        return self.settings[self.setting[_choice(special.ndtr(noise[..., 0]), len(self.setting))]]

    def redrawn(self, noise: Floats, known: np.ndarray, fresh: Floats) -> Floats:
        rows, shares = _choice(special.ndtr(noise[:, 0]), len(self.setting)), special.ndtr(fresh[..., 0])
        own, donors, steps = self.setting[rows], np.empty(shares.shape, np.intp), np.zeros(fresh.shape)
        is_moved = np.zeros(len(rows), dtype=bool)
        for held, at in coalitions_of(known):
            cells = pd.factorize(self.hashes[:, held].sum(axis=1))[0]
            is_near = self._lacks_equals(cells, held)[cells[own[at]]]
            if len(equal := at[~is_near]):
                donors[:, equal] = self.setting[_of_same_cell(rows[equal], cells[self.setting], shares[:, equal])]
            if len(near := at[is_near]):
                donors[:, near], is_moved[near] = self._neighbours(own[near], held, shares[:, near]), True
                steps[:, near] = self.regressions.residual_steps(held, own[near], donors[:, near])
        partners = self.settings[donors]
        for twin in range(len(fresh) if is_moved.any() else 0):
            at = np.flatnonzero(is_moved)
            partners[twin, at] = self._moved(own[at], known[at], donors[twin, at], steps[twin, at])
        return partners

    def _lacks_equals(self, cells: Indices, known: np.ndarray) -> np.ndarray:
        """For each cell of settings that agree in the known inputs, whether it is too small to give its own donors."""
        if self.levelled[known].all():
            return np.asarray(np.bincount(cells, self.counts) == 1)
        return np.bincount(pd.unique(cells * len(cells) + self.families) // len(cells)) <= self.n_donors

    def _neighbours(self, own: Indices, known: np.ndarray, shares: Floats) -> Indices:
        """Settings near these ones in the known inputs. They have the same known levels, if any have."""
        places, (asked, back) = self.places[:, known], np.unique(own, return_inverse=True)
        wanted = max(self.n_donors // max(1, np.sum(known & ~self.levelled)), _LEAST_DONORS)
        count = min(len(places), wanted + min(np.bincount(self.families).max(), _MOST_KIN))
        if len(asked) > _FEW_ASKED and known.sum() <= _TREE_INPUTS:
            distances, near = spatial.KDTree(places, balanced_tree=False).query(places[asked], range(1, count + 1))
        else:
            distances, near = _nearest(places, places[asked], count)
        is_other = near != asked[:, None] if self.levelled.all() else self.families[near] != self.families[asked, None]
        nearest = np.where(is_other, distances, np.inf).min(axis=1, keepdims=True)
        is_fit = is_other & (distances**2 < nearest**2 + _APART**2 / 2)
        masses, order = self.counts[near] * (is_fit & (is_fit.cumsum(axis=1) <= wanted)), self.ranks[near].argsort()
        near, masses = np.take_along_axis(near, order, 1), np.take_along_axis(masses, order, 1).cumsum(axis=1)[back]
        chosen = np.argmax(masses > _choice(shares, np.maximum(masses[:, -1], 1))[..., None], axis=-1)
        return np.where(masses[:, -1] > 0, near[back, chosen], own)

    def _moved(self, own: Indices, known: np.ndarray, donors: Indices, steps: Floats) -> Floats:
        """A donor that cannot be brought within the support leaves the point as it is."""
        free, start = ~known & ~self.levelled, self.values[own]
        values = np.where(known | free, start + free * steps, self.values[donors])
        values, is_possible = self.support.held(values, start, free)
        moved = self.centres + self.scales * values.clip(self.support.low, self.support.high)
        for i, (law, axis) in enumerate(zip(self.laws, self.axes, strict=True)):
            moved[:, i] = moved[:, i] if axis is law.axis else law.axis.positions(axis.values(moved[:, i]))
        return np.where(is_possible[:, None], np.where(free, moved, self.settings[donors]), self.settings[own])


def _of_same_cell(rows: Indices, cells: Indices, shares: Floats) -> Indices:
    """For each row another of its cell, if there is one."""
    order, sizes, places = np.argsort(cells, kind="stable"), np.bincount(cells), np.empty_like(cells)
    places[order] = np.arange(len(cells))
    chosen = (np.cumsum(sizes) - sizes)[cells[rows]] + _choice(shares, np.maximum(sizes[cells[rows]] - 1, 1))
    return order[chosen + ((chosen >= places[rows]) & (sizes[cells[rows]] > 1))]


def _nearest(places: Floats, asked: Floats, count: int) -> tuple[Floats, Indices]:
    """Distances and rows, as from a tree."""
    squares = np.sum(places**2, axis=1) - 2 * asked @ places.T
    near = np.argpartition(squares, count - 1, axis=1)[:, :count]
    near = np.take_along_axis(near, np.take_along_axis(squares, near, axis=1).argsort(axis=1), axis=1)
    return np.linalg.norm(places[near] - asked[:, None], axis=-1), near


def _choice(shares: Floats, count: int | Indices) -> Indices:
    return np.minimum(shares * count, count - 1).astype(np.intp)
