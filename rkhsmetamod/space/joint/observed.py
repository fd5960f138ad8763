"""The law of a table's own rows, whatever its shape.

Given some inputs of a row, the others come from a *donor*: another row that nearly agrees in those. They are moved by
what a regression says of the small disagreement, and then held within the rows' support. So the known inputs are kept
exactly, which plain nearest neighbours cannot do, and an input without effect is never given one.
"""

from collections.abc import Sequence

import numpy as np
from scipy import spatial, special, stats

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.space.inputs.laws import FEW_VALUES, InputLaw
from rkhsmetamod.space.rounding import distinct_rows

from .law import Block
from .regression import Regressions
from .support import Support, identities

_DONORS = 8  # fewer add noise, and more reach further
_MOST_KIN = 32  # rows of one family that the search for donors looks past
_APART = 1e3  # the distance between two levels, where a continuous input spans 1


def has_levels(law: InputLaw, column: Floats) -> bool:
    """Whether the column's values are all that the input can take, so that none may lie between them."""
    count = len(np.unique(column.round(9)))
    is_repeated = len(column) >= count * (2 if count <= FEW_VALUES else count)
    return law.kind == "categorical" or (count <= 3 * FEW_VALUES and is_repeated)


class ObservedRows(Block):
    """Rows of one *family* agree in all the continuous inputs. They are one draw of those, and never each other's
    donors: else any input that tells the families apart would seem to explain everything.
    """

    def __init__(self, inputs: list[int], laws: Sequence[InputLaw], rows: Floats) -> None:
        self.inputs, self.laws, self.rows = inputs, laws, rows
        self.levelled = np.array([has_levels(law, column) for law, column in zip(laws, rows.T, strict=True)])
        _, self.first, self.setting, self.counts = np.unique(distinct_rows(rows), True, True, True)
        settings = rows[self.first]
        self.families = distinct_rows(settings[:, ~self.levelled])
        ranks = stats.rankdata(settings.round(9), "dense", axis=0)
        self.places = np.where(self.levelled, _APART * ranks, stats.rankdata(settings.round(9), axis=0) / len(settings))
        # A linear identity holds in the user's units, and not on a logarithmic axis.
        values = np.column_stack([law.axis.values(column) for law, column in zip(laws, settings.T, strict=True)])
        self.in_units = len(identities(_standard(values))) > len(identities(_standard(settings)))
        values = values if self.in_units else settings
        self.centres, self.scales, self.values = values.mean(axis=0), values.std(axis=0), _standard(values)
        self.regressions, self.support = Regressions(self.values, self.levelled), Support(self.values, self.levelled)
        self.description = "as in the rows themselves"
        if self.levelled.all():
            self.description = f"only the {len(settings):,} combinations that occur, at their frequencies"

    @property
    def size(self) -> float:
        """The independent draws that the rows are worth, by Kish's formula."""
        weights = np.bincount(self.families, self.counts)
        return len(self.rows) if self.levelled.all() else float(weights.sum() ** 2 / (weights @ weights))

    def points(self, noise: Floats) -> Floats:
        return self.rows[_choice(noise[..., 0], len(self.rows))]

    def redrawn(self, noise: Floats, known: np.ndarray, fresh: Floats) -> Floats:
        rows = _choice(noise[:, 0], len(self.rows))
        cells = distinct_rows(self.places[:, known])
        partners = self.rows[self._from_cell(rows, cells[self.setting], fresh[..., 0])]
        if self.levelled[known].all():
            return partners
        families = np.bincount(np.unique(cells * len(cells) + self.families) // len(cells))
        if len(alone := np.flatnonzero(families[cells[self.setting[rows]]] <= _DONORS)):
            own = self.setting[rows[alone]]
            partners[:, alone] = self._moved(own, self._donors(own, known, fresh[:, alone, 0]), known)
        return partners

    def _from_cell(self, rows: Indices, cells: Indices, fresh: Floats) -> Indices:
        """For each row another of the same cell, if there is one."""
        order, sizes = np.argsort(cells, kind="stable"), np.bincount(cells)
        places = (np.cumsum(sizes) - sizes)[cells[rows]] + _choice(fresh, np.maximum(sizes[cells[rows]] - 1, 1))
        places += (places >= np.argsort(order)[rows]) & (sizes[cells[rows]] > 1)
        return order[places]

    def _donors(self, own: Indices, known: np.ndarray, fresh: Floats) -> Indices:
        """Settings near these ones in the known inputs. One that has no other at its levels is its own donor."""
        places, (asked, back) = self.places[:, known], np.unique(own, return_inverse=True)
        count = min(len(places), _DONORS + min(np.bincount(self.families).max(), _MOST_KIN))
        tree = spatial.KDTree(places, balanced_tree=False)
        distances, near = tree.query(places[asked], range(1, count + 1), eps=0.1 * known.sum())
        is_fit = (distances < _APART) & (self.families[near] != self.families[asked, None])
        masses = np.cumsum(self.counts[near] * (is_fit & (is_fit.cumsum(axis=1) <= _DONORS)), axis=1)[back]
        chosen = np.argmax(masses > _choice(fresh, np.maximum(masses[:, -1], 1))[..., None], axis=-1)
        return np.where(masses[:, -1] > 0, near[back, chosen], own)

    def _moved(self, own: Indices, donors: Indices, known: np.ndarray) -> Floats:
        own, shape, donors = np.tile(own, len(donors)), donors.shape, donors.ravel()
        free, start = ~known & ~self.levelled, self.values[own]
        values = np.where(known, start, self.values[donors])
        values[:, free] = start[:, free] + self.regressions.residual_steps(known, free, own, donors)
        values, is_possible = self.support.held(values, start, free)
        positions = self.rows[self.first[np.where(is_possible, donors, own)]]
        positions[:, known] = self.rows[self.first[own]][:, known]
        for i in np.flatnonzero(free).tolist():
            column = self.centres[i] + self.scales[i] * values[is_possible, i]
            positions[is_possible, i] = self.laws[i].axis.positions(column) if self.in_units else column
        return positions.reshape(*shape, -1)


def _choice(noise: Floats, count: int | Indices) -> Indices:
    return np.minimum(special.ndtr(noise) * count, count - 1).astype(np.intp)


def _standard(values: Floats) -> Floats:
    return np.asarray((values - values.mean(axis=0)) / values.std(axis=0))
