"""Finds inputs that depend on each other. Sobol indices assume that none do."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.inputs.joint.observed import has_levels
from rkhsmetamod.inputs.laws import InputLaw, Laws

from .linked_runs import linked_runs

_EXPLAINED = 0.8
_DIGIT_SLOPE = 0.9  # the first digit gives a correlation of 0.75; a true one must be far higher to share it
_UNEVEN = 4  # different numbers of repeats: chance gives many, and a design with a repeated centre gives two
_MOST_ROWS, _MOST_PAIRED = 20_000, 100


class _Standard(NamedTuple):
    """How sure and how strong a tie must be."""

    false_alarms: float
    correlation: float
    edge: float  # how far a singular value must pass the edge of a random table's, times sqrt(n); set by simulation
    loading: float  # an input's weight in such a direction, over the largest


_TO_WARN = _Standard(1e-3, 0.25, 0.8, 0.45)  # weaker dependence hardly moves the indices, however sure it is
_TO_SAMPLE = _Standard(0.1, 0.0, 0.1, 0.25)  # in a joint law, a missed tie costs more than a false one


def dependent_inputs(positions: Floats, laws: Laws, lenient: bool = False) -> list[set[int]]:
    """Sets of inputs that are tied by a correlation of their ranks, a curved relation, an identity or a constraint.

    `lenient` also takes ties that are weak or only likely, and levels that never meet, as a joint law should.
    """
    standard, rows = _TO_SAMPLE if lenient else _TO_WARN, positions[_evidence(positions, laws)].round(9)
    rows = rows[np.random.RandomState(0).permutation(len(rows))[:_MOST_ROWS]]
    inputs, ties = np.flatnonzero(np.ptp(rows, axis=0)), np.eye(len(laws), dtype=bool)
    if len(inputs) > 1 and len(rows) >= 5:
        ties[np.ix_(inputs, inputs)] = _ties(rows[:, inputs], [laws[a] for a in inputs.tolist()], standard)
    if lenient:
        ties |= _never_met(positions, laws)
    count, labels = connected_components(ties, directed=False)
    sets = [set(np.flatnonzero(labels == label).tolist()) for label in range(count)]
    return [tie for tie in sets if len(tie) > 1]


def _evidence(positions: Floats, laws: Laws) -> Indices:
    """The rows that count as independent draws, in an order of their own.

    A repeat is no new evidence, nor is a run that differs from another in one input. But among few levels
    both come about by chance, and the frequencies are then all the evidence that there is.
    """
    ranks = distinct_rows(positions)
    _, first, counts = np.unique(ranks, return_index=True, return_counts=True)
    is_uneven = len(np.unique(counts)) >= (2 if counts.min() > 2 else _UNEVEN)
    if is_uneven and all(has_levels(law, column) for law, column in zip(laws, positions.T, strict=True)):
        return first.repeat(counts)
    return first[np.unique(linked_runs(positions, ranks)[first], return_index=True)[1]]


def _ties(rows: Floats, laws: Laws, standard: _Standard) -> np.ndarray:
    n, d = rows.shape
    scores = [_scores(column, law.kind == "categorical") for law, column in zip(laws, rows.T, strict=True)]
    starts = np.cumsum([0, *map(len, scores)])
    correlations = np.asarray(np.corrcoef(np.vstack(scores)))
    largest = np.maximum.reduceat(np.maximum.reduceat(np.abs(correlations), starts[:-1], 0), starts[:-1], 1)
    surely = np.tanh(stats.norm.isf(standard.false_alarms / starts[-1] ** 2) / np.sqrt(n - 3))
    # Sobol points form chequered patterns in some pairs of inputs. Those are no dependence, so only a slope counts.
    is_even = np.array([_is_stratified(law, column) for law, column in zip(laws, rows.T, strict=True)])
    slopes = correlations[np.ix_(starts[:-1], starts[:-1])]
    slopes[np.outer(is_even, is_even) & _share_a_digit(rows, laws) & (np.abs(slopes) < _DIGIT_SLOPE)] = 0
    ties = np.where(np.outer(is_even, is_even), np.abs(slopes), largest) > max(surely, standard.correlation)
    if d <= _MOST_PAIRED:
        ties |= _curves(rows, laws, standard) & ~np.outer(is_even, is_even)
    if n > d + 2:
        precision = np.linalg.inv(np.corrcoef(rows.T) + 1e-9 * np.eye(d))
        own = np.diag(precision)
        chance = stats.beta.isf(standard.false_alarms / d, (d - 1) / 2, (n - d) / 2)
        explained = 1 - 1 / own > max(chance, _EXPLAINED)
        ties |= explained[:, None] & (np.abs(precision) > max(0.5, surely) * np.sqrt(np.outer(own, own)))
        ties |= _shared_directions(slopes, ties, n, standard)
    return np.asarray(ties)


def _share_a_digit(rows: Floats, laws: Laws) -> np.ndarray:
    """Too few Sobol points for their inputs give some pairs a binary digit in common, and with it a slope."""
    ranks = np.array([law.measure.ranks(column) for law, column in zip(laws, rows.T, strict=True)])
    first, second = (np.floor(parts * ranks) % 2 * 2 - 1 for parts in (2, 4))
    agree = np.maximum(np.abs(first @ first.T), np.abs(first @ second.T)) > 0.95 * len(rows)
    return np.asarray(agree | agree.T)


def _curves(rows: Floats, laws: Laws, standard: _Standard) -> np.ndarray:
    """Whether rows that are neighbours in one input are alike in another, as on a curve of any shape."""
    (n, d), ranks = rows.shape, stats.zscore(stats.rankdata(rows, axis=0))
    paths = (ranks[np.argsort(column, kind="stable")] for column in rows.T)
    alike = np.array([np.mean(path[1:] * path[:-1], axis=0) for path in paths])
    is_smooth = np.array([not has_levels(law, column) for law, column in zip(laws, rows.T, strict=True)])
    chance = stats.norm.isf(standard.false_alarms / d**2) / np.sqrt(n)
    return np.asarray(is_smooth & (alike > max(chance, standard.correlation)))


def _shared_directions(correlations: Floats, ties: np.ndarray, n: int, standard: _Standard) -> np.ndarray:
    """Many weak correlations may add up, as under a budget that all share. What `ties` explain is taken out first."""
    labels = connected_components(ties, directed=False)[1]
    within = labels[:, None] == labels
    sizes, vectors = np.linalg.eigh(correlations * within)
    whitening = vectors / np.sqrt(sizes.clip(1 - _EXPLAINED)) @ vectors.T
    changes, vectors = np.linalg.eigh(whitening @ (correlations * ~within) @ whitening)
    is_sure = np.abs(np.sqrt(np.maximum(1 + changes, 0)) - 1) > (np.sqrt(len(ties)) + standard.edge) / np.sqrt(n)
    loadings = np.abs(vectors[:, is_sure & (np.abs(changes) > 1.5 * standard.correlation)])
    members = loadings > standard.loading * loadings.max(axis=0)
    return np.asarray(members @ members.T)


def _never_met(positions: Floats, laws: Laws) -> np.ndarray:
    """Whether some level of one input never meets some level of another, though by chance it often would."""
    levelled = [a for a, law in enumerate(laws) if has_levels(law, positions[:, a])][:_MOST_PAIRED]
    codes = {a: np.unique(positions[:, a].round(9), return_inverse=True)[1] for a in levelled}
    ties = np.zeros((len(laws), len(laws)), dtype=bool)
    for a, b in combinations(levelled, 2):
        expected = np.outer(np.bincount(codes[a]), np.bincount(codes[b])) / len(positions)
        expected[codes[a], codes[b]] = 0
        ties[a, b] = expected.max() > np.log(expected.size * len(levelled) ** 2 / _TO_SAMPLE.false_alarms)
    return ties


def _is_stratified(law: InputLaw, column: Floats) -> bool:
    strays = np.sort(law.measure.ranks(column)) * len(column) - np.arange(len(column)) - 0.5
    return law.kind == "continuous" and bool(np.abs(strays).max() < 2.5)


def _scores(column: Floats, categorical: bool) -> Floats:
    if categorical:
        levels, counts = np.unique(column, return_counts=True)
        return np.array([column == level for level in levels[np.argsort(-counts, kind="stable")[:6]]], dtype=float)
    ranks = stats.rankdata(column) / (len(column) + 1) - 0.5
    return np.array([score for score in (ranks, ranks**2) if score.std() > 1e-9])
