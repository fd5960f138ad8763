"""Compare how near held-out runs lie to the rest with how near new draws lie, and find groups that make the two match.

This carries out the rule of `linked_runs`. A run's *held-out distance* is that to the nearest run outside its group.
The *shortfall* is how much smaller those are than the distances from new draws to their nearest runs. Three kinds of
groups are tried: *chains* of near runs, *clusters*, and the *sheets* on which the runs lie.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, product

import numpy as np
from scipy import sparse, stats
from scipy.cluster import hierarchy
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import squareform

from rkhsmetamod._arrays import Floats, Indices

from .kriging_distance import KrigingDistance
from .neighbours import ALL_PAIRS_ROWS, RunSpace

# The most runs whose distances are compared with the draws'. More would make a finer test, at a cost in proportion.
_MOST_PROBES = 512
# As many folds as cross-validation has. Fewer distinct runs than this are never grouped.
N_FOLDS = 5
# No group may hold more than this share of the runs, so that every fit sees over half of them.
_LARGEST_SHARE = 0.45

# The runs are crowded if, below one of these quantiles of the draws' distances, they are this many times as frequent
# as the draws, and if chance would do that less often than this.
_CROWDING_QUANTILES = (0.0, 0.02, 0.08, 0.2, 0.4, 0.6)
_CROWDING_FACTOR = 3.0
_FALSE_ALARMS = 1e-5
# Chains of runs are linked at each of these quantiles of the draws' distances in turn.
_LINK_QUANTILES = (0.0, 0.02, 0.1, 0.3, 0.6)
# For clustering, links are long enough to give this share of the runs a neighbour.
_LINKED_SHARE = 0.9
# Links below this quantile join copies and blocks.
_BLOCK_QUANTILES = (0.0,)
# Sampling error gives a shortfall in distance of at most this many standard errors.
_CHANCE_ERRORS = 4.0
# The levels at which the distributions of two sets of distances are compared.
_LEVELS = np.linspace(0.01, 0.99, 50)
# Held-out runs that lie too far make Q2 cautious, and count for only this share of those that lie too near.
_CAUTION_WEIGHT = 0.3
# A grouping must cut the mismatch of plain folds to this share.
_WORTH_GROUPING = 0.7
# Runs that cover little of the laws leave any grouping far from a match. It is still worth having if it adds this much
# to the distance for each input, unless the runs share a baseline.
_WORTHWHILE_GAIN = 0.25
# An improvement of less than this many standard deviations of the draws' distances is within their sampling error.
_NEGLIGIBLE = 0.2
# Distances are rounded to this many decimals, so that the order of a sum cannot break a tie between them.
_DECIMALS = 3
_ROUNDING = 2 * 10.0**-_DECIMALS
# In a long table, a probe or a draw is compared with this many runs, so that some lie outside a probe's own group.
# Links are sought for every run, and so among fewer.
_PROBE_CANDIDATES = 200
_LINK_CANDIDATES = 8
# A run with this many neighbours at its least distance is a node of a lattice. On a path it would have two.
_LATTICE_NEIGHBOURS = 3
# Sheets are held out if both they and new draws have this many times the kriging variance of the groups so far. A run's
# sheet is judged from this many neighbours, and none may hold more than this share of the runs.
_SHEET_FACTOR = 4.0
_DIRECTION_NEIGHBOURS = 5
_LARGEST_SHEET = 0.5
# The links of a long table are sought for this many runs at a time, which bounds the memory.
_CHUNK_ROWS = 20_000


class DistanceMatching:
    """Compares the distances among the runs of `space` with those from new `draws` to the runs.

    The *probes* are the runs whose distances are measured, and the *landmarks* are those that are clustered. In a
    short table, both are all the runs.
    """

    def __init__(self, space: RunSpace, draws: Floats) -> None:
        self.space = space
        self.n_runs = len(space.runs)
        self.landmarks = sampled_rows(self.n_runs, ALL_PAIRS_ROWS)
        self._probes = sampled_rows(self.n_runs, _MOST_PROBES)
        self._draws = space.as_runs(draws)
        candidates = space.candidates(self._draws, _PROBE_CANDIDATES)
        self._target = space.distances(self._draws, candidates).min(axis=1).round(_DECIMALS)
        self._neighbours, self._distances = self._neighbours_of(self._probes, _PROBE_CANDIDATES)

    def is_crowded(self, groups: Indices | None = None) -> bool:
        """Return whether far more runs than draws have a near neighbour, outside their `groups`, by Fisher's test."""
        nearest = self._distances.min(axis=1) if groups is None else self._held_out_distances(groups)
        n_draws = len(self._target)
        # Near runs come in pairs, each of which is one piece of evidence. A sample of many runs seldom holds both.
        runs_per_event = 2 if self.n_runs < 4 * _MOST_PROBES else 1
        if groups is not None:  # the runs of a group have much the same neighbours
            runs_per_event *= max(1, len(nearest) // (groups.max() + 1))
        n_trials = max(1, len(nearest) // runs_per_event)
        quantiles = np.quantile(self._target, _CROWDING_QUANTILES)
        for limit in np.r_[quantiles - _ROUNDING, quantiles + _ROUNDING]:  # between levels, many distances are equal
            near_runs = int(np.sum(nearest < limit)) // runs_per_event
            near_draws = int(np.sum(self._target < limit))
            # With k times the density, the chance of having no near neighbour is raised to the power k.
            if 1 - near_runs / n_trials < (1 - near_draws / n_draws) ** _CROWDING_FACTOR:
                chance = stats.hypergeom.sf(near_runs - 1, n_trials + n_draws, n_trials, near_runs + near_draws)
                if chance < _FALSE_ALARMS:
                    return True
        return False

    def best_groups(self) -> Indices | None:
        """Return each run's group in the grouping that matches best, or None if none is needed or none helps."""
        groups = self._nearest_match() if self.is_crowded() else None
        return self._sheets() if self._needs_sheets(groups) else groups

    def _needs_sheets(self, groups: Indices | None) -> bool:
        """Return whether a smooth metamodel would bridge the gaps between `groups`, but not those between sheets."""
        each_alone = np.arange(self.n_runs)
        is_nearer = self.shortfall(each_alone) > self.chance_shortfall(each_alone) / 2
        if not is_nearer or self.space.has_baseline or self._is_lattice():
            return False
        sheets = self._directions(self._probes, self._neighbours, self._distances)
        if np.bincount(sheets).max() > _LARGEST_SHEET * len(sheets):
            return False
        kriging = KrigingDistance(self.space.runs[self._probes] / self.space.widths)
        held_out = kriging.of_held_out((each_alone if groups is None else groups)[self._probes])
        wanted = kriging.of_draws(self._draws / self.space.widths)
        # The medians are compared too, since a few far draws can decide a mean.
        is_flattered = all(_SHEET_FACTOR * average(held_out) < average(wanted) for average in (np.mean, np.median))
        return is_flattered and bool(_SHEET_FACTOR * held_out.mean() < kriging.of_held_out(sheets).mean())

    def _sheets(self) -> Indices:
        """Return the `_directions` of all the runs, as group numbers."""
        directions = [self._directions(rows, *self._neighbours_of(rows, _LINK_CANDIDATES)) for rows in self._chunks()]
        return np.concatenate(directions)

    def _directions(self, rows: Indices, neighbours: Indices, distances: Floats) -> Indices:
        """Return, for the runs at `rows`, the input in which each differs most from its nearest neighbours.

        The runs of one sheet agree in this, as do those of a search curve along which one input swings fastest.
        """
        ranked = np.argsort(distances, axis=1, kind="stable")[:, :_DIRECTION_NEIGHBOURS]
        nearest = np.take_along_axis(neighbours, ranked, axis=1)
        gaps = np.abs(self.space.runs[nearest] - self.space.runs[rows, None]) / self.space.widths
        return np.asarray(gaps.mean(axis=1).round(6).argmax(axis=1))

    def _chunks(self) -> list[Indices]:
        return np.array_split(np.arange(self.n_runs), self.n_runs // _CHUNK_ROWS + 1)

    def _nearest_match(self) -> Indices | None:
        """Return the chains or clusters whose nearest-neighbour distances match best, or None if none help."""
        best = None
        plain = self._mismatch(np.arange(self.n_runs))
        to_beat = _WORTH_GROUPING * plain
        has_baseline = self.space.has_baseline
        if not has_baseline:
            to_beat = max(to_beat, plain - _WORTHWHILE_GAIN * self.space.runs.shape[1])
        # Clusters of a lattice are whole levels, and those of a star are whole sweeps. No fit could predict them.
        clusters = () if has_baseline or self._is_lattice() else self._clusters()
        for groups in chain(self._chains(_LINK_QUANTILES), clusters):
            if not self._fits_folds(groups):
                continue
            mismatch = self._mismatch(groups)
            if mismatch < to_beat:
                best = groups
                to_beat = mismatch - _NEGLIGIBLE * self._target.std()
        return best

    def separate_blocks(self) -> Indices:
        """Return each run's group, where groups are joined by links that hardly any draw could match, if they fit."""
        blocks = np.arange(self.n_runs)
        if self.is_crowded():
            for groups in self._chains(_BLOCK_QUANTILES):
                if self._fits_folds(groups):
                    blocks = groups
        return blocks

    def shortfall(self, groups: Indices) -> float:
        """Return how much nearer, on average, held-out runs lie to the other `groups` than draws lie to the runs."""
        return float(self._shortfalls(groups).mean())

    def chance_shortfall(self, groups: Indices) -> float:
        """Return the largest `shortfall` that sampling error could give. Neighbours come in pairs."""
        n_pairs = min(groups.max() + 1, len(self._probes)) / 2
        return float(_CHANCE_ERRORS * self._target.std() * np.sqrt(1 / n_pairs + 1 / len(self._target)))

    @cached_property
    def tree(self) -> Floats:
        """The hierarchical clustering of the landmarks by Ward's method, as SciPy's linkage matrix."""
        geometric_means = np.exp(squareform(self._among_landmarks, checks=False) / self.space.runs.shape[1])
        return np.asarray(hierarchy.linkage(geometric_means, "ward"))

    @cached_property
    def _among_landmarks(self) -> Floats:
        """The matrix of distances between the landmarks, with an infinite diagonal."""
        distances = self.space.distances(self.space.runs[self.landmarks], self.landmarks).round(_DECIMALS)
        np.fill_diagonal(distances, np.inf)
        return distances

    def _neighbours_of(self, rows: Indices, count: int) -> tuple[Indices, Floats]:
        """Return the candidate neighbours of the runs at `rows`, and their distances, which to itself is infinite."""
        points = self.space.runs[rows]
        neighbours = self.space.candidates(points, count)
        distances = self.space.distances(points, neighbours).round(_DECIMALS)
        distances[neighbours == rows[:, None]] = np.inf
        return neighbours, distances

    def _fits_folds(self, groups: Indices) -> bool:
        return bool(np.bincount(groups).max() <= _LARGEST_SHARE * self.n_runs)

    def _is_lattice(self) -> bool:
        """Return whether most runs have several neighbours that are equally near, as in a factorial."""
        is_nearest = self._distances <= self._distances.min(axis=1, keepdims=True) + _ROUNDING
        counts = [len(np.unique(rows[mask])) for rows, mask in zip(self._neighbours, is_nearest, strict=True)]
        return bool(np.median(counts) >= _LATTICE_NEIGHBOURS)

    def _held_out_distances(self, groups: Indices) -> Floats:
        """Return each probe's distance to the nearest run of another group."""
        is_held_out_too = groups[self._neighbours] == groups[self._probes, None]
        distances = np.where(is_held_out_too, np.inf, self._distances).min(axis=1)
        # In a long table, all of a run's candidates may share its group. It then counts as far as the farthest draw.
        return np.where(np.isinf(distances), self._target.max(), distances)

    def _shortfalls(self, groups: Indices) -> Floats:
        """Return by how much each quantile of the held-out distances lies below that of the draws' distances."""
        return np.asarray(np.quantile(self._target, _LEVELS) - np.quantile(self._held_out_distances(groups), _LEVELS))

    def _mismatch(self, groups: Indices) -> float:
        """Return how far the distances of held-out runs are from the draws', as a lopsided Wasserstein distance."""
        shortfalls = self._shortfalls(groups)
        return float(np.maximum(shortfalls, -_CAUTION_WEIGHT * shortfalls).mean())

    def _chains(self, quantiles: tuple[float, ...]) -> Iterator[Indices]:
        """Yield the groups that are connected by ever longer links (single linkage). They find separate blocks."""
        limits = np.quantile(self._target, quantiles)
        # The first limit lies halfway to the crowded runs' distances, where not even a rare chance link reaches.
        nearest = self._distances.min(axis=1)
        if nearest.min() < limits[0]:
            limits = np.r_[(np.median(nearest[nearest < limits[0]]) + limits[0]) / 2, limits]
        starts, ends, lengths = [], [], []
        for rows in self._chunks():
            neighbours, distances = self._neighbours_of(rows, _LINK_CANDIDATES)
            is_link = distances < limits[-1]
            starts.append(rows[np.nonzero(is_link)[0]])
            ends.append(neighbours[is_link])
            lengths.append(distances[is_link])
        links = np.array([np.concatenate(starts), np.concatenate(ends)])
        for limit in limits:
            short_links = links[:, np.concatenate(lengths) < limit]
            graph = sparse.coo_matrix((np.ones(short_links.shape[1], bool), tuple(short_links)), (self.n_runs,) * 2)
            yield connected_components(graph, directed=False)[1].astype(np.intp)

    def _clusters(self) -> Iterator[Indices]:
        """Yield clusters of many sizes. They cut paths and crowds, which links would chain into one group.

        Those that cut the fewest links between nearest neighbours come first, and then compact ones. Fewer clusters
        than the usual folds come last, and so must match clearly better.
        """
        link_length = np.quantile(self._among_landmarks.min(axis=1), _LINKED_SHARE) + _ROUNDING
        is_unlinked = squareform(self._among_landmarks > link_length, checks=False)
        link_tree = hierarchy.linkage(is_unlinked.astype(float), "average")
        landmark_of_run = np.arange(self.n_runs)
        if len(self.landmarks) < self.n_runs:
            scaled = self.space.runs / self.space.widths
            landmark_of_run = KDTree(scaled[self.landmarks]).query(scaled, eps=1)[1]
        n_clusters = N_FOLDS * 2 ** np.arange(np.log2(len(self.landmarks) / N_FOLDS), dtype=int)
        for tree, count in product((link_tree, self.tree), (*n_clusters, N_FOLDS - 1, N_FOLDS - 2)):
            yield (hierarchy.fcluster(tree, count, "maxclust") - 1)[landmark_of_run].astype(np.intp)


def sampled_rows(n_rows: int, size: int) -> Indices:
    """Return the ascending numbers of at most `size` rows, chosen at random but always the same."""
    return np.sort(np.random.default_rng(0).choice(n_rows, min(size, n_rows), replace=False))
