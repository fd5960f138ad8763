"""Finds inputs that depend on each other. Sobol indices assume that none do."""

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from rkhsmetamod._arrays import Floats
from rkhsmetamod.models.linked import linked_runs
from rkhsmetamod.space.inputs.laws import InputLaw
from rkhsmetamod.space.inputs.resolve import Laws
from rkhsmetamod.space.rounding import distinct_rows

_FALSE_ALARMS = 1e-3
_CORRELATION = 0.25  # weaker dependence hardly moves the indices, however sure it is
_EXPLAINED = 0.8
_LENIENT = 0.1  # false alarms, where a missed tie costs more than a false one
_MOST_ROWS = 20_000


def dependent_inputs(positions: Floats, laws: Laws, lenient: bool = False) -> list[set[int]]:
    """Sets of inputs that are tied by a correlation of their ranks, by a curved relation, or by a linear identity.

    `lenient` also takes ties that are weak or only likely, as a joint law should.
    """
    false_alarms, least = (_LENIENT, 0) if lenient else (_FALSE_ALARMS, _CORRELATION)
    # A repeat is no new evidence, nor is a run that differs from another in one input.
    ranks = distinct_rows(positions)
    order = np.argsort(ranks, kind="stable")
    positions = positions[order[np.unique(linked_runs(positions, ranks)[order], return_index=True)[1]]].round(9)
    positions = positions[np.random.RandomState(0).permutation(len(positions))[:_MOST_ROWS]]
    inputs = [a for a in range(len(laws)) if np.ptp(positions[:, a]) > 0]
    n, d = len(positions), len(inputs)
    if d < 2 or n < 5:
        return []
    scores = [_scores(positions[:, a], laws[a].kind == "categorical") for a in inputs]
    starts = np.cumsum([0, *map(len, scores)])
    correlations = np.abs(np.corrcoef(np.vstack(scores)))
    largest = np.maximum.reduceat(np.maximum.reduceat(correlations, starts[:-1], 0), starts[:-1], 1)
    surely = np.tanh(stats.norm.isf(false_alarms / starts[-1] ** 2) / np.sqrt(n - 3))
    # Sobol points form chequered patterns in some pairs of inputs. Those are no dependence, so only a slope counts.
    is_even = np.array([_is_stratified(laws[a], positions[:, a]) for a in inputs])
    largest = np.where(np.outer(is_even, is_even), correlations[np.ix_(starts[:-1], starts[:-1])], largest)
    ties = largest > max(surely, least)
    if n > d + 2:
        precision = np.linalg.inv(np.corrcoef(positions[:, inputs].T) + 1e-9 * np.eye(d))
        own = np.diag(precision)
        chance = stats.beta.isf(_FALSE_ALARMS / d, (d - 1) / 2, (n - d) / 2)
        explained = 1 - 1 / own > max(chance, _EXPLAINED)
        ties |= explained[:, None] & (np.abs(precision) > max(0.5, surely) * np.sqrt(np.outer(own, own)))
    count, labels = connected_components(ties, directed=False)
    sets = [{inputs[i] for i in np.flatnonzero(labels == label).tolist()} for label in range(count)]
    return [tie for tie in sets if len(tie) > 1]


def _is_stratified(law: InputLaw, column: Floats) -> bool:
    strays = np.sort(law.measure.ranks(column)) * len(column) - np.arange(len(column)) - 0.5
    return law.kind == "continuous" and bool(np.abs(strays).max() < 2.5)


def _scores(column: Floats, categorical: bool) -> Floats:
    if categorical:
        levels, counts = np.unique(column, return_counts=True)
        return np.array([column == level for level in levels[np.argsort(-counts, kind="stable")[:6]]], dtype=float)
    ranks = stats.rankdata(column) / (len(column) + 1) - 0.5
    return np.array([score for score in (ranks, ranks**2) if score.std() > 1e-9])
