"""What a design cannot see: simple functions that vanish on every run, though not under the input laws.

The simulator could hold any amount of such a function, and no fit or cross-validation would know. They are found as
the near-null directions of small sets of orthonormal polynomials on the runs: those of one input, of two, of all
straight lines, and of two effects that have the same column. "Near" means far nearer than chance brings a random
design of the same size. These directions keep their prior uncertainty.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations, islice
from math import comb

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._rounding import row_ranks
from rkhsmetamod._state import Saved
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.laws import Laws
from rkhsmetamod.inputs.measure import Measure, unit_uniform

from .polynomials import Basis, Polynomials, Trend, basis_of

Feature = tuple[tuple[int, int], ...]  # the inputs of a product, each with its polynomial's number
Direction = dict[Feature, float]

_DEGREES = (2, 4, 8)  # of one input's sets: a gap shows best in the lowest that can resolve it
_EXACT, _FAINT = 1e-9, 0.03  # a direction's mean square on the runs, where it has 1 under the laws
_MOST_ROWS, _MOST_PAIRED, _MOST_DIRECTIONS = 2000, 150, 300  # these bound the cost
_RARE = 4  # times fewer runs than the commonest level has
_ORDER_SHARES = (0.6, 0.3, 0.1)  # the prior's, for main effects, pairs and triples: as in typical simulators
_SMOOTH = 4  # beyond this degree the prior halves with each one, so that six or seven levels leave little doubt
_RARE_DOUBT = 0.3  # of the output's variance, at a rare level
_BLIND = 0.06  # the share of an input's prior that four levels leave unseen. With as much, anything may be hidden


@dataclass(frozen=True)
class BlindSpots(Saved, tag="blind-spots"):
    """The columns of `directions` are orthonormal, and weigh `features` of the inputs' ranks, inside `frame`.

    `priors` has each feature's share of a typical simulator's variance. `on_runs` is the most that any run shows.
    """

    frame: CanonicalOrder
    axes: Axes
    features: Trend
    priors: Floats
    directions: Floats
    least_severity: float
    on_runs: float = 0.0

    def values(self, positions: Floats) -> Floats:
        return self.features.products(_ranks(self.axes, self.frame.inner(positions)))

    def root(self, priors: Floats) -> Floats:
        """R, such that R R' is the coefficients' covariance given all that the runs can see."""
        triangle = linalg.qr(self.directions / np.sqrt(priors)[:, None], mode="r")[0][: self.directions.shape[1]]
        return np.asarray(linalg.solve_triangular(triangle, self.directions.T, trans="T").T)

    @cached_property
    def severity(self) -> float:
        """From 0 to 1, by how much of the worst input's prior is unseen."""
        shares = np.sum(self._root**2, axis=1) @ (self.features.degrees > 0) * len(self.frame.inputs)
        return float(np.clip((shares.max() / np.dot(_ORDER_SHARES, [1, 2, 3]) / _BLIND) ** 2, self.least_severity, 1))

    def roots(self, positions: Floats) -> Floats:
        """A root of the unseen part's covariance, for an output of variance 1. It is zero at the runs."""
        root = self._root * np.sqrt(self.severity / 2 / np.sum(self._root[1:] ** 2))
        roots = self.values(positions) @ root
        return roots * np.sqrt(1 - self.on_runs / np.maximum(np.sum(roots**2, axis=1), self.on_runs + 1e-300))[:, None]

    @cached_property
    def _root(self) -> Floats:
        return self.root(self.priors)


def find_blind_spots(
    laws: Laws, positions: Floats, frame: CanonicalOrder
) -> tuple[BlindSpots | None, list[list[Group]]]:
    """Also, for each direction that was found, the terms that it confuses, simplest first."""
    axes, rows = frame.axes(laws), frame.inner(positions).round(9)
    if not frame.inputs:
        return None, []
    rows = rows[np.random.RandomState(0).permutation(np.unique(row_ranks(rows), return_index=True)[1])[:_MOST_ROWS]]
    measures = [m if labelled else m.ranked() for m, labelled in zip(axes.measures, axes.categorical, strict=True)]
    bases = [basis_of(*spec) for spec in zip(measures, axes.categorical, strict=True)]
    values = [basis.values(column) for basis, column in zip(bases, _ranks(axes, rows).T, strict=True)]
    found = [*_of_one_input(values, axes), *_of_lines(values), *_of_pairs(values)[:_MOST_DIRECTIONS], *_aliases(values)]
    confusions = [_confused(direction) for direction in found]
    rare_mass = 0.0
    for b, mass, direction in islice(_at_rare_levels(values, bases, measures, _ranks(axes, rows)), _MOST_DIRECTIONS):
        found, confusions = [*found, direction], [*confusions, [(b,)]]
        rare_mass = max(rare_mass, mass)
    if not found:
        return None, []
    features = sorted({(), *(feature for direction in found for feature in direction)})
    degrees = np.array([[dict(feature).get(a, 0) for a in range(len(bases))] for feature in features])
    vectors, sizes, _ = np.linalg.svd([[direction.get(f, 0) for direction in found] for f in features], False)
    # The same direction is found in many sets, a little differently in each. Those differences are not blind.
    vectors, priors = vectors[:, sizes > 0.3], np.ones(len(features))
    for basis, measure, column in zip(bases, measures, degrees.T, strict=True):
        shares = basis.degrees[1:] ** -2.0 / 2.0 ** np.maximum(basis.degrees[1:] - _SMOOTH, 0)
        shares = np.append(1, shares / shares.sum())
        # A function that lives on a rare level has little variance, unless its values there are wild.
        priors *= (shares * np.minimum(1, 3 / (basis.values(measure.nodes) ** 4 @ measure.weights)))[column]
    priors *= [_ORDER_SHARES[len(f) - 1] / comb(len(bases), len(f)) if f else 1 for f in features]
    spots = BlindSpots(frame, axes, Trend(bases, degrees), priors, vectors, _RARE_DOUBT * rare_mass)
    spots = replace(spots, on_runs=float(np.sum(spots.roots(frame.outer(rows)) ** 2, axis=1).max()))
    return spots, [frame.outer_groups(terms) for terms in confusions]


def _ranks(axes: Axes, positions: Floats) -> Floats:
    return np.where(axes.categorical, positions, axes.ranks(positions))


def _confused(direction: Direction) -> list[Group]:
    large = 0.1 * max(abs(weight) for feature, weight in direction.items() if feature)
    return sorted({tuple(a for a, _ in f) for f, weight in direction.items() if f and abs(weight) > large}, key=len)


def _product(values: list[Floats], feature: Feature) -> Floats:
    return np.asarray(np.prod([values[0][0], *(values[a][k] for a, k in feature)], axis=0))


def _null_directions(features: list[Feature], gram: Floats, limit: float) -> Iterator[Direction]:
    sizes, vectors = np.linalg.eigh(gram)
    return (dict(zip(features, vector, strict=True)) for vector in vectors.T[sizes < limit])


def _among(values: list[Floats], features: list[Feature], limit: float) -> Iterator[Direction]:
    columns = np.array([_product(values, feature) for feature in features])
    return _null_directions(features, columns @ columns.T / columns.shape[1], limit)


def _of_one_input(values: list[Floats], axes: Axes) -> Iterator[Direction]:
    n = values[0].shape[1]
    for a, column in enumerate(values):
        for degree in [len(column) - 1] if axes.categorical[a] else _DEGREES:
            # Few runs are often nearly blind to a high degree by chance. Repeated levels are exactly so.
            if min(degree, len(column) - 1) < (n / 2 if len(np.unique(column[-1])) == n else n):
                features: list[Feature] = [(), *(((a, k),) for k in range(1, len(column))[:degree])]
                yield from _among(values, features, _by_chance(n, degree, 1))


def _of_lines(values: list[Floats]) -> Iterator[Direction]:
    lines: list[Feature] = [((a, 1),) for a, column in enumerate(values) if len(column) > 1]
    ratio = (len(lines) + 1) / values[0].shape[1]
    if ratio < 0.8:  # a random design's least eigenvalue is near (1 - sqrt(ratio))^2
        yield from _among(values, [(), *lines], _FAINT * (1 - ratio**0.5) ** 4)


def _of_pairs(values: list[Floats]) -> list[Direction]:
    """Pairs come in an order that reaches every input early."""
    d, n, found = len(values), values[0].shape[1], list[Direction]()
    low = np.array([np.pad(column[:4], ((0, 4 - len(column[:4])), (0, 0))) for column in values[:_MOST_PAIRED]])
    squares = (low[:, :, None] * low[:, None]).reshape(-1, n)
    moments = (squares @ squares.T / n).reshape(len(low), 4, 4, len(low), 4, 4)
    for degree in (2, 3) if d <= 12 else (2,):
        for a, b in sorted(combinations(range(len(low)), 2), key=lambda pair: pair[1] - pair[0]):
            i, j = np.indices((len(values[a][:4]), len(values[b][:4]))).reshape(2, -1)
            i, j = i[i + j <= degree], j[i + j <= degree]
            if len(i) < n:
                features = [_pair(a, p, b, q) for p, q in zip(i, j, strict=True)]
                gram = moments[a, i[:, None], i, b, j[:, None], j]
                found += _null_directions(features, gram, _by_chance(n, degree, 2))
    return found


def _at_rare_levels(
    values: list[Floats], bases: list[Basis], measures: list[Measure], ranks: Floats
) -> Iterator[tuple[int, float, Direction]]:
    """How another input acts at a level with few runs. The common levels drown that out in cross-validation."""
    for b, (basis, measure) in enumerate(zip(bases, measures, strict=True)):
        if len(measure.nodes) != len(values[b]):
            continue
        at_level = np.abs(ranks[:, b] - measure.nodes[:, None]) < 1e-6
        counts, indicators = at_level.sum(axis=1), basis.values(measure.nodes) * np.sqrt(measure.weights)
        for level in np.flatnonzero((counts > 0) & (counts <= _DEGREES[-1]) & (_RARE * counts < counts.max())):
            for a in (a for a in range(len(values)) if a != b):
                for null in linalg.null_space(values[a][: _DEGREES[-1] + 1, at_level[level]].T).T:
                    weights = np.outer(null, indicators[:, level])
                    yield (
                        b,
                        float(measure.weights[level]),
                        {_pair(a, i, b, j): float(weights[i, j]) for i, j in np.ndindex(weights.shape)},
                    )


def _pair(a: int, i: int, b: int, j: int) -> Feature:
    return tuple(sorted((c, int(k)) for c, k in ((a, i), (b, j)) if k))


def _aliases(values: list[Floats]) -> list[Direction]:
    """Products of straight lines whose column is an earlier one's, as in a fractional factorial."""
    lines = [(a, 1) for a, column in enumerate(values) if len(column) > 1]
    features = [f for order in (1, 2, 3) if comb(len(lines), order) <= 600 for f in combinations(lines, order)]
    columns = np.array([_product(values, feature) for feature in features]).reshape(-1, values[0].shape[1])
    means, spreads, found = columns.mean(axis=1), columns.std(axis=1), list[Direction]()
    scores = (columns - means[:, None]) / np.where(spreads > 1e-6, spreads, np.inf)[:, None]
    correlations = np.tril(scores @ scores.T / columns.shape[1], -1)
    for j in np.flatnonzero((np.abs(correlations) > 1 - _EXACT).any(axis=1))[:_MOST_DIRECTIONS]:
        i = np.argmax(np.abs(correlations[j]) > 1 - _EXACT)
        slope = correlations[j, i] * spreads[j] / spreads[i]
        weights = np.array([1, -slope, slope * means[i] - means[j]])
        found.append(dict(zip((features[j], features[i], ()), weights / np.linalg.norm(weights), strict=True)))
    return found


@lru_cache(maxsize=64)
def _by_chance(n: int, degree: int, n_inputs: int) -> float:
    """A least eigenvalue that about one random design in ten thousand falls below, for all products to that degree."""
    trend, n = Trend.full([Polynomials.of(unit_uniform())] * n_inputs, degree), min(n, 400)
    columns = trend.products(np.random.RandomState(0).rand(60 * n, n_inputs)).reshape(60, n, -1)
    logs = np.log(np.maximum(np.linalg.eigvalsh(columns.transpose(0, 2, 1) @ columns / n)[:, 0], 1e-16))
    return float(np.clip(np.exp(logs.mean() - 7 * logs.std()), _EXACT, _FAINT))  # their lower tail is Gumbel's
