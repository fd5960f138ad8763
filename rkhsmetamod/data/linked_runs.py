"""Find the rows that a design made from each other, so that cross-validation can keep them in one fold.

In a Saltelli block, a Morris trajectory or a radial star, rows differ from each other in one input. So do the time
steps of one run. Were such rows in different folds, each would give the others away, and Q2 would flatter the model.

Two rows that differ in just one input are said to be a *step* apart. If there are far more steps than chance would
give, they are taken as the edges of a graph, whose connected components are the groups. Throughout, the rows are the
table's distinct ones, and a column holds *codes*: a number from 0 for each of its distinct values.
"""

from heapq import heapify, heappop, heappush

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows

# One group for each fold of cross-validation.
_LEAST_GROUPS = 5
# A design has more than this many times the steps that chance gives. Full factorials and sweeps stay below it.
_EXCESS_FACTOR = 2.0
# Its excess is also over this many standard deviations, so that random levels pass in about one table of a thousand.
_EXCESS_DEVIATIONS = 4.0
# A group with more steps than this for each row is a grid. Trajectories have under one, chance adds fewer, and a cube
# of four factors has two.
_GRID_STEPS_PER_ROW = 1.9
# If the rows that differ only in one input are on average more than this many, they are time steps and not chance.
_TIME_STEPS = 3
# The most levels that the inputs of a Morris design are taken to have.
_MOST_LEVELS = 20
# A value is rare if at most this many groups hold it: two halves of a Saltelli block, or twice that with unscrambled
# points.
_RARE_GROUPS = 4
# One column only counts as fixed by another if the chance of their agreeing by accident is below exp(-this),
_LEAST_EVIDENCE = 20
# and if two of its rows tie with a chance below exp(-this), about 0.6. A nearly constant column agrees with anything.
_LEAST_SURPRISE = 0.5


def linked_runs(positions: Floats, settings: Indices | None = None) -> Indices:
    """Return a group number for each row, whatever the rows' order. `settings` are their `distinct_rows`, if known.

    A group is a Saltelli block, a Morris trajectory, a radial star, or the time steps of one run. In any other
    design, or where fewer than five groups would be left, it is a distinct row with its repeats.
    """
    if settings is None:
        settings = distinct_rows(positions)
    n_rows = int(settings.max()) + 1
    examples = _example_rows(settings)
    # Adding zero turns -0.0 into 0.0, which would otherwise get a code of its own.
    columns = [pd.factorize(column[examples].round(9) + 0.0)[0] for column in positions.T]
    varying = [a for a, codes in enumerate(columns) if codes.any()]
    columns = [columns[a] for a in varying]
    with_ties = [codes for codes in columns if codes.max() + 1 < n_rows]
    if len(with_ties) < 2:
        return settings

    if len(columns) == 2:
        groups = _groups_of_two_inputs(columns)
    else:
        groups = _groups_by_steps(columns, [np.zeros_like(codes) for codes in columns])
        if groups is None and all(codes.max() < _MOST_LEVELS for codes in columns):
            groups = _groups_by_steps(columns, [_morris_classes(positions[examples, a]) for a in varying])
    if groups is None:
        groups = _groups_by_run_column(with_ties)
    if groups is None or groups.max() + 1 < _LEAST_GROUPS:
        return settings
    return pd.factorize(_join_by_rare_values(groups, with_ties))[0][settings]


def _groups_by_steps(columns: list[Indices], classes: list[Indices]) -> Indices | None:
    """Return the groups that steps connect, or None if there are no more steps than chance or a grid would give.

    `classes` has a class for each value in `columns`. Only a step between two values of one class counts.
    """
    n_rows = len(columns[0])
    if sum(codes.max() + 1 == n_rows for codes in columns) > 1:  # any two rows differ in two inputs
        return None
    lines = _lines(columns, classes)
    stepped_lines = [lines[a] for a in np.flatnonzero(_has_excess_steps(columns, classes, lines))]
    if not stepped_lines:
        return None
    links = np.hstack([_links_within(line) for line in stepped_lines])
    groups = _components(links, n_rows)
    if len(stepped_lines) == 1 or _fits_folds(groups):
        return groups

    # Some group is too large for a fold, as when trajectories cross by chance. It is cut where the links are fewest.
    largest_allowed = n_rows // _LEAST_GROUPS
    longest_lines = min(stepped_lines, key=np.max)  # the fewest lines are the longest
    if n_rows > _TIME_STEPS * (longest_lines.max() + 1):  # the time steps of one run are never cut
        return _merge_up_to(longest_lines, links, largest_allowed)
    in_largest = groups == np.bincount(groups).argmax()
    if in_largest[links[0]].sum() > _GRID_STEPS_PER_ROW * in_largest.sum():  # the factorial part of a composite design
        return None
    return _merge_up_to(np.arange(n_rows), links, largest_allowed)


def _lines(columns: list[Indices], classes: list[Indices]) -> list[Indices]:
    """Return, for each input, the number of each row's *line*: the rows that differ only in that input, within a class.

    Each value gets a random hash. Rows on one line then have the same sum of hashes over the other inputs.
    """
    random = np.random.RandomState(0)
    hashes = [random.randint(2**63, size=codes.max() + 1, dtype=np.uint64)[codes] for codes in columns]
    row_hashes = sum(hashes)
    return [
        pd.factorize(row_hashes - own_hashes + own_classes.astype(np.uint64))[0]
        for own_hashes, own_classes in zip(hashes, classes, strict=True)
    ]


def _has_excess_steps(columns: list[Indices], classes: list[Indices], lines: list[Indices]) -> np.ndarray:
    """Return a mask of the inputs along which far more pairs of rows are a step apart than independent columns give."""
    n_rows = len(columns[0])
    steps = np.array([(np.bincount(line) ** 2).sum() - n_rows for line in lines]) / 2
    # By chance, a step needs a tie in every other input, and two different values of one class in this one.
    ties = np.array([_tie_chance(codes) for codes in columns])
    chances = [np.delete(ties, a).prod() * (_tie_chance(classes[a]) - ties[a]) for a in range(len(columns))]
    expected = n_rows * (n_rows - 1) / 2 * np.array(chances)

    has_excess = _is_excess(steps, expected)
    # Trajectories spread their few steps over all the inputs, so the excess may only show in the total.
    if _is_excess(steps.sum(), expected.sum()) and steps[has_excess].sum() < steps.sum() / 2:
        has_excess[:] = True
    if _is_excess(steps[~has_excess].sum(), expected[~has_excess].sum()):
        has_excess[:] = True
    return has_excess


def _is_excess(count: Floats, expected: Floats) -> np.ndarray:
    """Return whether a count is both much and surely larger than the mean `expected` of a Poisson law."""
    return (count > _EXCESS_FACTOR * expected) & (count > expected + _EXCESS_DEVIATIONS * np.sqrt(expected + 1))


def _morris_classes(column: Floats) -> Indices:
    """Return a class for each value, such that two values share one if they are half of the levels apart.

    That is the length of a Morris step, and counting only such steps finds trajectories on a crowded grid. With an odd
    number of levels, all values are of one class.
    """
    levels, codes = np.unique(column.round(9), return_inverse=True)
    return codes % (len(levels) // 2) if len(levels) % 2 == 0 else np.zeros_like(codes)


def _groups_of_two_inputs(columns: list[Indices]) -> Indices | None:
    """Return the groups of a table with two inputs, or None if it shows no design.

    Any tie is then a step, so counting steps tells nothing. A design shows in that the ties leave no row or pair of
    rows alone, and yet do not chain the rows into groups that are too large for a fold.
    """
    groups = _components(np.hstack([_links_within(codes) for codes in columns]), len(columns[0]))
    return groups if np.bincount(groups).min() > 2 and _fits_folds(groups) else None


def _groups_by_run_column(columns: list[Indices]) -> Indices | None:
    """Return the codes of the column whose value fixes those of the most other columns, or None if none fixes any.

    This finds the time steps of a run where several inputs change at each step, while the run's settings stay.
    """
    n_rows = len(columns[0])
    surprises = [-np.log(_tie_chance(codes)) for codes in columns]
    best = None
    most_fixed = 1  # a column always fixes itself
    for codes in sorted(columns, key=lambda codes: -codes.max()):
        n_values = codes.max() + 1
        if not _LEAST_GROUPS <= n_values <= n_rows / 2:
            continue
        example_of_row = _example_rows(codes)[codes]
        n_repeats = n_rows - n_values
        n_fixed = 0
        for other, surprise in zip(columns, surprises, strict=True):
            is_telling = n_repeats * surprise > _LEAST_EVIDENCE and surprise > _LEAST_SURPRISE
            if is_telling and np.array_equal(other[example_of_row], other):
                n_fixed += 1
        if n_fixed > most_fixed:
            best = codes
            most_fixed = n_fixed
    return best


def _join_by_rare_values(groups: Indices, columns: list[Indices]) -> Indices:
    """Return `groups`, with those merged that share values which hardly any other group holds.

    The second half of a Saltelli block is several steps from the first, but is made of the same values.
    """
    n_groups = groups.max() + 1
    ones = np.ones(len(groups), bool)
    holds = sparse.hstack([sparse.csc_matrix((ones, (groups, codes))) for codes in columns], "csc")  # groups by values
    holds_rare = holds[:, np.diff(holds.indptr) <= _RARE_GROUPS].astype(np.int32)
    shared = sparse.triu(holds_rare @ holds_rare.T, 1, "coo")  # how many rare values each pair of groups shares
    # Rounded values also recur by chance, but fewer at once. So ever more are asked for, until the merging is modest.
    for least_shared in np.unique(shared.data):
        joined = _components(np.array([shared.row, shared.col])[:, shared.data >= least_shared], n_groups)
        if np.bincount(joined).max() <= _RARE_GROUPS and _fits_folds(joined[groups]):
            return joined[groups]
    return groups


def _merge_up_to(groups: Indices, links: Indices, largest_allowed: int) -> Indices:
    """Return each row's group after merging linked `groups`, without making one of over `largest_allowed` rows.

    This is agglomerative clustering with average linkage. The most densely linked pair merges first, so that few links
    are left between groups.
    """
    sizes = np.bincount(groups).tolist()
    link_counts: list[dict[int, int]] = [{} for _ in sizes]  # for each group, its links to each other group
    for a, b in groups[links].T.tolist():
        if a != b:
            link_counts[a][b] = link_counts[b][a] = link_counts[a].get(b, 0) + 1

    def heap_entry(a: int, b: int) -> tuple[float, int, int]:
        """Return the key that puts the densest pair of groups first, followed by the pair."""
        return -link_counts[a][b] / (sizes[a] * sizes[b]), a, b

    heap = [heap_entry(a, b) for a in range(len(sizes)) for b in link_counts[a] if a < b]
    heapify(heap)
    merged_pairs = []
    while heap:
        entry = heappop(heap)
        _, a, b = entry
        is_stale = b not in link_counts[a] or entry != heap_entry(a, b)  # either group has merged since it was pushed
        if is_stale or sizes[a] + sizes[b] > largest_allowed:
            continue
        # Group a takes over the rows and the links of group b.
        merged_pairs.append((a, b))
        sizes[a] += sizes[b]
        for other, count in link_counts[b].items():
            del link_counts[other][b]
            if other != a:
                link_counts[a][other] = link_counts[other][a] = link_counts[a].get(other, 0) + count
        link_counts[b] = {}
        for other in link_counts[a]:
            heappush(heap, heap_entry(a, other))
    return _components(np.array(merged_pairs, np.intp).reshape(-1, 2).T, len(sizes))[groups]


def _example_rows(codes: Indices) -> Indices:
    """Return, for each code, the number of one row that has it."""
    rows = np.empty(codes.max() + 1, np.intp)
    rows[codes] = np.arange(len(codes))
    return rows


def _tie_chance(codes: Indices) -> float:
    """Return the chance that two different rows, picked at random, have the same code."""
    counts = np.bincount(codes)
    return float(counts @ (counts - 1) / (len(codes) * (len(codes) - 1)))


def _links_within(codes: Indices) -> Indices:
    """Return links that chain together all the rows with the same code, as row numbers of shape (2, links)."""
    order = np.argsort(codes, kind="stable")
    return np.array([order[:-1], order[1:]])[:, np.diff(codes[order]) == 0]


def _components(links: Indices, n_nodes: int) -> Indices:
    """Return the number of each node's connected component, in the graph whose edges are `links`, shaped (2, links)."""
    graph = sparse.coo_matrix((np.ones(links.shape[1], bool), tuple(links)), (n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def _fits_folds(groups: Indices) -> bool:
    """Return whether the largest group has no more rows than one fold should."""
    return bool(_LEAST_GROUPS * np.bincount(groups).max() <= len(groups))
