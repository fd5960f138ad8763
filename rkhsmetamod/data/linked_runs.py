"""Finds the rows that a design made from each other. Were they in different folds, each would give the others away."""

from heapq import heapify, heappop, heappush

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows

_LEAST_GROUPS = 5  # one for each fold
_EXCESS = 2.0  # times the pairs that chance gives; full factorials and sweeps stay below it
_SURE = 4.0  # standard deviations of that count, so that random levels pass in about one table of a thousand
_GRID = 1.9  # links for each row; trajectories have under one, chance adds fewer, and a cube of four factors has two
_MOST_LEVELS = 20  # of a Morris design
_RARE = 4  # groups that hold a value: two halves of a Saltelli block, and twice that with unscrambled points


def linked_runs(positions: Floats, ranks: Indices | None = None) -> Indices:
    """A group number for each row, whatever the rows' order. `ranks` are their `distinct_rows`, if already known.

    A group is a Saltelli block, a Morris trajectory, a radial star, or the time steps of one run. In any other
    design, or where fewer than five groups would be left, it is a distinct row.
    """
    ranks = distinct_rows(positions) if ranks is None else ranks
    size = int(ranks.max()) + 1
    rows = np.empty(size, np.intp)
    rows[ranks] = np.arange(len(ranks))
    columns = [pd.factorize(column[rows].round(9) + 0.0)[0] for column in positions.T]
    columns = [codes for codes in columns if codes.any()]
    tied = [codes for codes in columns if codes.max() + 1 < size]
    if len(tied) < 2:
        return ranks
    groups = _by_steps(columns, [0 * codes for codes in columns]) if len(columns) > 2 else _by_squares(columns)
    if groups is None and len(columns) > 2 and all(codes.max() < _MOST_LEVELS for codes in columns):
        groups = _by_steps(columns, [_strides(column[rows]) for column in positions.T if np.ptp(column.round(9))])
    groups = _by_settings(tied) if groups is None else groups
    if groups is None or groups.max() + 1 < _LEAST_GROUPS:
        return ranks
    return pd.factorize(_joined_by_rare_values(groups, tied))[0][ranks]


def _by_steps(columns: list[Indices], classes: list[Indices]) -> Indices | None:
    """Links rows that differ in one input, within a class of its values, if far more do than chance would give."""
    size, random = len(columns[0]), np.random.RandomState(0)
    if sum(codes.max() + 1 == size for codes in columns) > 1:
        return None
    hashes = [random.randint(2**63, size=codes.max() + 1, dtype=np.uint64)[codes] for codes in columns]
    whole = sum(hashes)
    # The rows on one line differ in that input alone.
    lines = [pd.factorize(whole - own + kind.astype(np.uint64))[0] for own, kind in zip(hashes, classes, strict=True)]
    pairs = np.array([(np.bincount(line) ** 2).sum() - size for line in lines]) / 2
    ties = np.array([_tie_chance(codes) for codes in columns])
    chances = [np.delete(ties, a).prod() * (_tie_chance(kind) - ties[a]) for a, kind in enumerate(classes)]
    expected = size * (size - 1) / 2 * np.array(chances)

    def is_excess(pairs: Floats, expected: Floats) -> np.ndarray:
        return (pairs > _EXCESS * expected) & (pairs > expected + _SURE * np.sqrt(expected + 1))

    stepped = is_excess(pairs, expected)
    # Trajectories spread their few steps over all the inputs.
    if is_excess(pairs.sum(), expected.sum()) and pairs[stepped].sum() < pairs.sum() / 2:
        stepped[:] = True
    stepped |= is_excess(pairs[~stepped].sum(), expected[~stepped].sum())
    if not stepped.any():
        return None
    links = np.hstack([_chain(lines[a]) for a in np.flatnonzero(stepped)])
    groups = _components(links, size)
    if stepped.sum() == 1 or _fits_folds(groups):
        return groups
    longest = max((lines[a] for a in np.flatnonzero(stepped)), key=lambda line: -line.max())
    if size > 3 * (longest.max() + 1):  # lines longer than chance makes them are time steps, and are never cut
        return _capped(longest, links, size // _LEAST_GROUPS)
    in_largest = groups == np.bincount(groups).argmax()
    if in_largest[links[0]].sum() > _GRID * in_largest.sum():  # the factorial part of a composite design
        return None
    return _capped(np.arange(size), links, size // _LEAST_GROUPS)


def _strides(column: Floats) -> Indices:
    """Morris steps over half of the levels. Counting only such steps finds trajectories on a crowded grid."""
    levels, codes = np.unique(column.round(9), return_inverse=True)
    return codes % (len(levels) // 2) if len(levels) % 2 == 0 else 0 * codes


def _by_squares(columns: list[Indices]) -> Indices | None:
    """With two inputs any tie is a step. A design shows in that ties leave no row or pair alone, yet do not chain."""
    groups = _components(np.hstack([_chain(codes) for codes in columns]), len(columns[0]))
    return groups if np.bincount(groups).min() > 2 and _fits_folds(groups) else None


def _by_settings(tied: list[Indices]) -> Indices | None:
    """Where several inputs change from step to step, a run shows as a column whose value fixes those of others."""
    size, best, most = len(tied[0]), None, 1
    surprises = [-np.log(_tie_chance(codes)) for codes in tied]
    for codes in sorted(tied, key=lambda codes: -codes.max()):
        count = codes.max() + 1
        if not _LEAST_GROUPS <= count <= size / 2:
            continue
        example = np.empty(count, np.intp)
        example[codes] = np.arange(size)
        # A column that is nearly constant, or few repeats, could agree by chance: e^-20 rules that out.
        fixed = sum(
            (size - count) * surprise > 20 and surprise > 0.5 and np.array_equal(other[example[codes]], other)
            for other, surprise in zip(tied, surprises, strict=True)
        )
        if fixed > most:
            best, most = codes, fixed
    return best


def _joined_by_rare_values(groups: Indices, tied: list[Indices]) -> Indices:
    """The second half of a Saltelli block is several steps from the first, but made of the same values."""
    count = groups.max() + 1
    holds = sparse.hstack([sparse.csc_matrix((np.ones(len(groups), bool), (groups, codes))) for codes in tied], "csc")
    rare = holds[:, np.diff(holds.indptr) <= _RARE].astype(np.int32)
    shared = sparse.triu(rare @ rare.T, 1, "coo")
    for least in np.unique(shared.data):  # rounded values also recur by chance, but in fewer columns at once
        joined = _components(np.array([shared.row, shared.col])[:, shared.data >= least], count)
        if np.bincount(joined).max() <= _RARE and _fits_folds(joined[groups]):
            return joined[groups]
    return groups


def _capped(groups: Indices, links: Indices, cap: int) -> Indices:
    """Merges the most densely linked groups first, up to `cap` rows, so that the links left out are few."""
    sizes = np.bincount(groups).tolist()
    near: list[dict[int, int]] = [{} for _ in sizes]
    for a, b in groups[links].T.tolist():
        if a != b:
            near[a][b] = near[b][a] = near[a].get(b, 0) + 1

    def entry(a: int, b: int) -> tuple[float, int, int]:
        return -near[a][b] / (sizes[a] * sizes[b]), a, b

    heap, merged = [entry(a, b) for a in range(len(sizes)) for b in near[a] if a < b], []
    heapify(heap)
    while heap:
        _, a, b = top = heappop(heap)
        if b not in near[a] or top != entry(a, b) or sizes[a] + sizes[b] > cap:
            continue
        merged.append((a, b))
        sizes[a] += sizes[b]
        for other, weight in near[b].items():
            del near[other][b]
            if other != a:
                near[a][other] = near[other][a] = near[a].get(other, 0) + weight
        near[b] = {}
        for other in near[a]:
            heappush(heap, entry(a, other))
    return _components(np.array(merged, np.intp).reshape(-1, 2).T, len(sizes))[groups]


def _tie_chance(codes: Indices) -> float:
    counts = np.bincount(codes)
    return float(counts @ (counts - 1) / (len(codes) * (len(codes) - 1)))


def _chain(codes: Indices) -> Indices:
    """Links, as two rows of ends, that connect all the rows with the same code."""
    order = np.argsort(codes, kind="stable")
    return np.array([order[:-1], order[1:]])[:, np.diff(codes[order]) == 0]


def _components(links: Indices, size: int) -> Indices:
    graph = sparse.coo_matrix((np.ones(links.shape[1], bool), tuple(links)), (size, size))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def _fits_folds(groups: Indices) -> bool:
    return bool(_LEAST_GROUPS * np.bincount(groups).max() <= len(groups))
