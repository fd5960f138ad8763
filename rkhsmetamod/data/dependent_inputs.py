"""Find the inputs that depend on each other in the runs. Sobol indices assume that none do.

Each of five tests marks pairs of inputs as *tied*, and the result is the connected components of those pairs:

- a correlation between ranks (Spearman's), their squares, or the indicators of labels;
- a curve of any shape, shown by the serial correlation of one input when the rows are sorted by another;
- a linear identity, shown by a multiple correlation near 1;
- many weak correlations that add up, shown by an eigenvalue beyond the Marchenko-Pastur edge;
- two levels that never meet.

The thresholds allow for the number of pairs, by Bonferroni's correction. A tie must also be strong enough to matter.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows, row_ranks
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.joint.observed import has_levels
from rkhsmetamod.inputs.laws import InputLaw, Laws

from .linked_runs import linked_runs

# With fewer rows than this, no test has any power. With more than that, a sample shows any tie that matters.
_LEAST_ROWS = 5
_MOST_ROWS = 20_000
# The tests that take a pass over the rows for each pair of inputs are limited to this many inputs.
_MOST_PAIRED = 100
# Of a categorical input's levels, only this many of the commonest get an indicator. Each adds to the tests.
_MOST_INDICATORS = 6
# Repeats count as chance if the settings have this many different numbers of them. A repeated centre gives two.
_UNEVEN_COUNTS = 4
# Linked groups of at most this mean size are near copies. Larger ones are blocks of a design if, after a group's first
# row, this share of its values occur in it again.
_MOST_COPIES = 3
_SHARED_VALUES = 0.3

# An input is part of an identity if the others explain this share of its variance. Its partners there are those with
# which it has at least this partial correlation. Lower limits would catch looser ties, and name more bystanders.
_IDENTITY_SHARE = 0.8
_PARTNER_CORRELATION = 0.5
# A direction must change the variance along it by this many times the least correlation that counts for a pair.
_DIRECTION_STRENGTH = 1.5

# A column is stratified if each sorted value lies within this many strata of its own, as in a Latin hypercube.
_STRATA_SLACK = 2.5
# Two Sobol columns share a binary digit if its signs agree, or disagree, with at least this correlation.
_DIGIT_AGREEMENT = 0.95
# A shared first digit gives the columns a correlation of 0.75. One above this must be a true dependence.
_DIGIT_CORRELATION = 0.9


class _Thresholds(NamedTuple):
    """How sure and how strong a tie must be."""

    false_alarms: float  # the chance that a test finds any tie among independent inputs
    correlation: float  # the least correlation that counts
    edge: float  # how far a singular value must pass the edge of a random table's, times sqrt(n); set by simulation
    loading: float  # the least weight of an input in such a direction, as a share of the largest


# For a warning. Weaker dependence hardly moves the indices, however sure it is.
_STRICT = _Thresholds(false_alarms=1e-3, correlation=0.25, edge=0.8, loading=0.45)
# For a joint law, where a missed tie costs more than a false one.
_LENIENT = _Thresholds(false_alarms=0.1, correlation=0.0, edge=0.1, loading=0.25)


def dependent_inputs(positions: Floats, laws: Laws, lenient: bool = False) -> list[set[int]]:
    """Return the sets of inputs, by column number, that depend on each other in the runs at `positions`.

    `lenient` also takes ties that are weak or only likely, and levels that never meet, as a joint law should.
    """
    rows = positions[_independent_rows(positions, laws)].round(9)
    rows = rows[np.random.RandomState(0).permutation(len(rows))[:_MOST_ROWS]]
    varied = np.flatnonzero(np.ptp(rows, axis=0))
    is_tied = np.eye(len(laws), dtype=bool)
    if len(varied) > 1 and len(rows) >= _LEAST_ROWS:
        varied_laws = [laws[a] for a in varied.tolist()]
        is_tied[np.ix_(varied, varied)] = _tied_pairs(rows[:, varied], varied_laws, _LENIENT if lenient else _STRICT)
    if lenient:
        is_tied |= _levels_never_meet(positions, laws)
    n_sets, set_of_input = connected_components(is_tied, directed=False)
    sets = [set(np.flatnonzero(set_of_input == number).tolist()) for number in range(n_sets)]
    return [inputs for inputs in sets if len(inputs) > 1]


def merged_sets(sets: list[set[int]]) -> list[set[int]]:
    """Return the sets of inputs, with any that overlap merged into one, in the order of their first inputs."""
    merged: list[set[int]] = []
    for inputs in sets:
        overlapping = [other for other in merged if other & inputs]
        merged = [other for other in merged if not other & inputs] + [inputs.union(*overlapping)]
    return sorted(merged, key=min)


def _independent_rows(positions: Floats, laws: Laws) -> Indices:
    """Return the numbers of the rows that count as independent draws, in an order that is not the table's.

    A repeat is no new evidence, nor is a run that a design made from another, so each linked group gives one row. But
    if all the inputs have few levels, both come about by chance, and the frequencies are all the evidence there is.
    """
    settings = distinct_rows(positions)
    _, first_rows, counts = np.unique(settings, return_index=True, return_counts=True)
    # If every setting was run often, a design would have run them all equally often.
    least_variety = 2 if counts.min() > 2 else _UNEVEN_COUNTS
    repeats_are_chance = len(np.unique(counts)) >= least_variety
    if repeats_are_chance and all(has_levels(law, column) for law, column in zip(laws, positions.T, strict=True)):
        return first_rows.repeat(counts)
    groups = linked_runs(positions, Axes.of(laws), settings)[first_rows]
    if not _are_made_from_each_other(positions[first_rows], groups):
        return first_rows
    return first_rows[np.unique(groups, return_index=True)[1]]


def _are_made_from_each_other(rows: Floats, groups: Indices) -> bool:
    """Return whether the `groups` of distinct `rows` are near copies, or are blocks whose rows share many values.

    Other groups are stretches of a curve or parts of a crowd, whose form may be the very dependence that is sought.
    """
    n_groups = groups.max() + 1
    if len(rows) <= _MOST_COPIES * n_groups:
        return True
    n_values = np.mean([row_ranks(np.column_stack([groups, column.round(9)])).max() + 1 for column in rows.T])
    return bool(len(rows) - n_values >= _SHARED_VALUES * (len(rows) - n_groups))


def _tied_pairs(rows: Floats, laws: Laws, thresholds: _Thresholds) -> np.ndarray:
    """Return a boolean matrix, not always symmetric, that marks the pairs of columns which some test finds tied."""
    n, d = rows.shape
    rank_correlations, largest_correlations, n_scores = _score_correlations(rows, laws)
    # The least correlation that is significant, by Fisher's z transformation.
    significant = np.tanh(stats.norm.isf(thresholds.false_alarms / n_scores**2) / np.sqrt(n - 3))

    # Sobol points form chequered patterns in some pairs of inputs. Those are no dependence, so between stratified
    # columns only a plain rank correlation counts, and not one that a shared digit explains.
    is_stratified = np.array([_is_stratified(law, column) for law, column in zip(laws, rows.T, strict=True)])
    both_stratified = np.outer(is_stratified, is_stratified)
    is_aliased = both_stratified & _share_a_digit(rows, laws) & (np.abs(rank_correlations) < _DIGIT_CORRELATION)
    rank_correlations[is_aliased] = 0
    strengths = np.where(both_stratified, np.abs(rank_correlations), largest_correlations)

    is_tied = strengths > max(significant, thresholds.correlation)
    if d <= _MOST_PAIRED:
        is_tied |= _lie_on_a_curve(rows, laws, thresholds) & ~both_stratified
    if n > d + 2:
        is_tied |= _in_an_identity(rows, significant, thresholds)
        is_tied |= _share_a_direction(rank_correlations, is_tied, n, thresholds)
    return np.asarray(is_tied)


def _score_correlations(rows: Floats, laws: Laws) -> tuple[Floats, Floats, int]:
    """Correlate the `_scores` of every two inputs. Return two matrices by input, and the number of scores in all.

    The first matrix has the correlation of the inputs' first scores, and the second the largest magnitude over all.
    """
    scores = [_scores(column, law.kind == "categorical") for law, column in zip(laws, rows.T, strict=True)]
    *starts, n_scores = np.cumsum([0, *map(len, scores)]).tolist()
    correlations = np.asarray(np.corrcoef(np.vstack(scores)))
    largest = np.maximum.reduceat(np.maximum.reduceat(np.abs(correlations), starts, axis=0), starts, axis=1)
    return correlations[np.ix_(starts, starts)], largest, n_scores


def _scores(column: Floats, is_categorical: bool) -> Floats:
    """Return the functions of a column that are tested for correlation, of shape (scores, rows).

    For numbers they are the centred ranks and their squares. For labels they are indicators of the commonest levels.
    """
    if is_categorical:
        levels, counts = np.unique(column, return_counts=True)
        commonest = levels[np.argsort(-counts, kind="stable")[:_MOST_INDICATORS]]
        return np.array([column == level for level in commonest], dtype=float)
    ranks = stats.rankdata(column) / (len(column) + 1) - 0.5
    return np.array([score for score in (ranks, ranks**2) if score.std() > 1e-9])  # two even levels square to one value


def _is_stratified(law: InputLaw, column: Floats) -> bool:
    """Return whether a column covers its continuous law evenly, with about one value in each of n equal strata."""
    offsets = np.sort(law.measure.ranks(column)) * len(column) - np.arange(len(column)) - 0.5
    return law.kind == "continuous" and bool(np.abs(offsets).max() < _STRATA_SLACK)


def _share_a_digit(rows: Floats, laws: Laws) -> np.ndarray:
    """Return a mask of the pairs in which one input's first binary digit matches the other's first or second.

    That happens when Sobol points are too few for their inputs, and gives the pair a correlation that is not meant.
    """
    quantiles = np.array([law.measure.ranks(column) for law, column in zip(laws, rows.T, strict=True)])
    first_digits = np.floor(2 * quantiles) % 2 * 2 - 1  # as -1 and 1
    second_digits = np.floor(4 * quantiles) % 2 * 2 - 1
    agreement = np.maximum(np.abs(first_digits @ first_digits.T), np.abs(first_digits @ second_digits.T))
    is_shared = agreement > _DIGIT_AGREEMENT * len(rows)
    return np.asarray(is_shared | is_shared.T)


def _lie_on_a_curve(rows: Floats, laws: Laws, thresholds: _Thresholds) -> np.ndarray:
    """Return a mask whose entry (a, b) is true if rows that are neighbours in input a are alike in input b.

    Input b is then nearly a function of a, of whatever shape. An input with few levels is not tested as b.
    """
    n, d = rows.shape
    ranks = stats.zscore(stats.rankdata(rows, axis=0))
    serial_correlations = np.empty((d, d))
    for a, column in enumerate(rows.T):
        in_order = ranks[np.argsort(column, kind="stable")]
        serial_correlations[a] = np.mean(in_order[1:] * in_order[:-1], axis=0)
    is_continuous = np.array([not has_levels(law, column) for law, column in zip(laws, rows.T, strict=True)])
    significant = stats.norm.isf(thresholds.false_alarms / d**2) / np.sqrt(n)
    return np.asarray(is_continuous & (serial_correlations > max(significant, thresholds.correlation)))


def _in_an_identity(rows: Floats, significant_correlation: float, thresholds: _Thresholds) -> np.ndarray:
    """Return a mask whose entry (a, b) is true if input a is nearly a linear function of others, of which b is one.

    The inverse of the correlation matrix gives both each input's R2 on the others, and the partial correlations.
    """
    n, d = rows.shape
    precision = np.linalg.inv(np.corrcoef(rows.T) + 1e-9 * np.eye(d))  # the ridge keeps an exact identity invertible
    inflations = np.diag(precision)  # the variance inflation factors, 1 / (1 - R2)
    significant_r2 = stats.beta.isf(thresholds.false_alarms / d, (d - 1) / 2, (n - d) / 2)
    is_explained = 1 - 1 / inflations > max(significant_r2, _IDENTITY_SHARE)
    least_partial = max(_PARTNER_CORRELATION, significant_correlation)
    is_partner = np.abs(precision) > least_partial * np.sqrt(np.outer(inflations, inflations))
    return np.asarray(is_explained[:, None] & is_partner)


def _share_a_direction(correlations: Floats, is_tied: np.ndarray, n: int, thresholds: _Thresholds) -> np.ndarray:
    """Return a mask of the pairs that both take part in a direction along which the `n` rows vary too much or little.

    Many weak correlations may add up to that, as under a budget that all inputs share. The correlations within the
    sets that `is_tied` joins are whitened away first.
    """
    set_of_input = connected_components(is_tied, directed=False)[1]
    in_same_set = set_of_input[:, None] == set_of_input
    variances, axes = np.linalg.eigh(correlations * in_same_set)
    whitening = axes / np.sqrt(variances.clip(1 - _IDENTITY_SHARE)) @ axes.T
    excess_variances, directions = np.linalg.eigh(whitening @ (correlations * ~in_same_set) @ whitening)

    # The singular values of a random table of d columns, over sqrt(n), lie within about sqrt(d / n) of 1.
    singular_values = np.sqrt(np.maximum(1 + excess_variances, 0))
    is_significant = np.abs(singular_values - 1) > (np.sqrt(len(is_tied)) + thresholds.edge) / np.sqrt(n)
    is_strong = np.abs(excess_variances) > _DIRECTION_STRENGTH * thresholds.correlation
    loadings = np.abs(directions[:, is_significant & is_strong])
    takes_part = loadings > thresholds.loading * loadings.max(axis=0)
    return np.asarray(takes_part @ takes_part.T)


def _levels_never_meet(positions: Floats, laws: Laws) -> np.ndarray:
    """Return a mask of the pairs of inputs in which two levels never occur together, though by chance they would."""
    discrete = [a for a, law in enumerate(laws) if has_levels(law, positions[:, a])][:_MOST_PAIRED]
    codes = {a: np.unique(positions[:, a].round(9), return_inverse=True)[1] for a in discrete}
    is_tied = np.zeros((len(laws), len(laws)), dtype=bool)
    for a, b in combinations(discrete, 2):
        expected = np.outer(np.bincount(codes[a]), np.bincount(codes[b])) / len(positions)
        expected[codes[a], codes[b]] = 0  # leaves the expected counts of the cells that are empty
        # A cell that expects m runs is empty with the chance exp(-m).
        n_tests = expected.size * len(discrete) ** 2
        is_tied[a, b] = expected.max() > np.log(n_tests / _LENIENT.false_alarms)
    return is_tied
