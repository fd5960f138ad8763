"""Search a design for blind directions: simple polynomials that vanish on every run, though not under the input laws.

A *feature* is a product of orthonormal polynomials, and a *direction* is a combination of features whose weights have
norm 1. Under the laws, every direction has a mean square of 1. It is blind if its mean square on the runs is nearly 0,
which means far nearer than chance brings a random design of the same size. Blind directions are therefore eigenvectors
of the features' Gram matrix on the runs.

All features together would outnumber the runs, and so always have such directions. Only small sets are searched: the
polynomials of one input, those of two inputs, all the straight lines, and two effects that have the same column.

Throughout, `values[a]` holds input a's polynomials at the distinct runs, with shape (polynomials, runs).
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats
from rkhsmetamod.inputs.measure import Measure, unit_uniform

from .polynomials import Basis, Polynomials, Trend

# A feature lists its factors as (input, index of the polynomial). The empty tuple is the constant.
Feature = tuple[tuple[int, int], ...]
Direction = dict[Feature, float]

# The searches that can find very many directions keep only this many each, which bounds the cost of using them.
MAX_DIRECTIONS = 300

# A direction with a smaller mean square on the runs than this is blind, whatever chance might do.
_EXACTLY_BLIND = 1e-9
# A direction with a larger mean square than this is seen well enough, however rare that would be by chance.
_BARELY_BLIND = 0.03
# One input's polynomials are searched up to each of these degrees. A gap shows best in the lowest that can resolve it.
_SINGLE_DEGREES = (2, 4, 8)
# The straight lines are searched only with fewer of them than this for each run. Beyond, any design is nearly blind.
_MAX_LINES_PER_RUN = 0.8
# These bound the cost: the inputs that are searched in pairs, the inputs among which pairs go up to degree 3 and not 2,
# and the products of one order that are searched for aliases.
_MAX_PAIRED_INPUTS = 150
_MAX_CUBIC_INPUTS = 12
_MAX_ALIAS_PRODUCTS = 600
# A level is rare if it has too few runs for the highest degree, and the commonest level has over this many times more.
_RARE_RATIO = 4

# The chance level of an eigenvalue is simulated from this many random designs, of at most this many runs.
# Larger numbers would estimate it more closely, and slow down every search.
_SIMULATED_DESIGNS = 60
_MAX_SIMULATED_RUNS = 400
# The logarithm of the least eigenvalue has a Gumbel lower tail. About one design in ten thousand falls this many
# standard deviations below the mean.
_CHANCE_DEVIATIONS = 7


class RareLevelDirection(NamedTuple):
    """A blind direction that is zero except at one rare level of an input."""

    direction: Direction
    input: int  # the input that has the rare level
    mass: float  # the probability of that level


def blind_directions(values: list[Floats], categorical: Sequence[bool]) -> list[Direction]:
    """Return the blind directions of all the small sets of features. The same one may be found in several sets."""
    return [
        *_in_single_inputs(values, categorical),
        *_among_straight_lines(values),
        *_in_pairs_of_inputs(values)[:MAX_DIRECTIONS],
        *_aliases(values),
    ]


def rare_level_directions(
    values: list[Floats], bases: list[Basis], measures: list[Measure], ranks: Floats
) -> Iterator[RareLevelDirection]:
    """Yield the ways in which another input could act at a rare level, unseen by the few runs at that level.

    Cross-validation would not show such an error, because the common levels drown it out. `ranks` (runs, inputs) holds
    the points at which the `bases` gave the `values`, and `measures` holds their laws.
    """
    max_degree = _SINGLE_DEGREES[-1]
    for b, (basis, measure) in enumerate(zip(bases, measures, strict=True)):
        if len(measure.nodes) != len(values[b]):  # too many levels for the polynomials to single one out
            continue
        is_at_level = np.abs(ranks[:, b] - measure.nodes[:, None]) < 1e-6
        counts = is_at_level.sum(axis=1)
        is_rare = (counts > 0) & (counts <= max_degree) & (_RARE_RATIO * counts < counts.max())
        # Column k has the weights, on input b's polynomials, of the indicator of level k scaled to a mean square of 1.
        indicators = basis.values(measure.nodes) * np.sqrt(measure.weights)
        for level in np.flatnonzero(is_rare):
            for a, polynomials in enumerate(values):
                if a == b:
                    continue
                for vanishing in linalg.null_space(polynomials[: max_degree + 1, is_at_level[level]].T).T:
                    weights = np.outer(vanishing, indicators[:, level])
                    direction = {_pair_feature(a, i, b, j): float(weights[i, j]) for i, j in np.ndindex(weights.shape)}
                    yield RareLevelDirection(direction, b, float(measure.weights[level]))


def _in_single_inputs(values: list[Floats], categorical: Sequence[bool]) -> Iterator[Direction]:
    """Yield the blind polynomials of each input alone, as when it takes few values or leaves a gap in its range."""
    n = values[0].shape[1]
    for a, polynomials in enumerate(values):
        highest = len(polynomials) - 1
        # Distinct values are often nearly blind by chance to a degree above half their number. Repeated levels are
        # blind exactly, so they can be searched further.
        are_distinct = len(np.unique(polynomials[-1])) == n
        degree_limit = n / 2 if are_distinct else n
        for degree in [highest] if categorical[a] else _SINGLE_DEGREES:
            used_degree = min(degree, highest)
            if used_degree < degree_limit:
                features: list[Feature] = [(), *(((a, k),) for k in range(1, used_degree + 1))]
                yield from _search(values, features, _chance_limit(n, degree, n_inputs=1))


def _among_straight_lines(values: list[Floats]) -> Iterator[Direction]:
    """Yield the blind linear combinations of all the inputs, as when some inputs have a fixed sum (collinearity)."""
    lines: list[Feature] = [((a, 1),) for a, polynomials in enumerate(values) if len(polynomials) > 1]
    ratio = (len(lines) + 1) / values[0].shape[1]
    if ratio < _MAX_LINES_PER_RUN:
        # A random design's least eigenvalue is near (1 - sqrt(ratio))^2, the Marchenko-Pastur edge. The limit takes
        # the square of that, since the eigenvalue scatters more as the ratio nears 1.
        yield from _search(values, [(), *lines], _BARELY_BLIND * (1 - ratio**0.5) ** 4)


def _in_pairs_of_inputs(values: list[Floats]) -> list[Direction]:
    """Return the blind quadratics and cubics of two inputs, as when the inputs are varied one at a time."""
    n = values[0].shape[1]
    n_low = 4  # the polynomials of degrees 0 to 3
    low_degrees = [polynomials[:n_low] for polynomials in values[:_MAX_PAIRED_INPUTS]]
    n_paired = len(low_degrees)
    # One matrix product gives every pair's Gram matrix: moments[a, i, k, b, j, l] is the mean over the runs of input
    # a's polynomials i and k times input b's polynomials j and l.
    padded = np.array([np.pad(polynomials, ((0, n_low - len(polynomials)), (0, 0))) for polynomials in low_degrees])
    products = (padded[:, :, None] * padded[:, None]).reshape(-1, n)
    moments = (products @ products.T / n).reshape(n_paired, n_low, n_low, n_paired, n_low, n_low)

    # Neighbours come first, so that every input is reached early, in case the list is cut short.
    pairs = sorted(combinations(range(n_paired), 2), key=lambda pair: pair[1] - pair[0])
    found: list[Direction] = []
    for degree in (2, 3) if len(values) <= _MAX_CUBIC_INPUTS else (2,):
        for a, b in pairs:
            i, j = np.indices((len(low_degrees[a]), len(low_degrees[b]))).reshape(2, -1)
            is_within_degree = i + j <= degree
            i, j = i[is_within_degree], j[is_within_degree]
            if len(i) < n:
                features = [_pair_feature(a, p, b, q) for p, q in zip(i, j, strict=True)]
                gram = moments[a, i[:, None], i, b, j[:, None], j]
                found += _eigenvectors_below(features, gram, _chance_limit(n, degree, n_inputs=2))
    return found


def _aliases(values: list[Floats]) -> list[Direction]:
    """Return a direction for each effect whose column is a linear function of an earlier effect's column.

    The effects are the products of up to three straight lines. A fractional factorial design aliases them in this way.
    """
    n = values[0].shape[1]
    lines = [(a, 1) for a, polynomials in enumerate(values) if len(polynomials) > 1]
    orders = [order for order in (1, 2, 3) if comb(len(lines), order) <= _MAX_ALIAS_PRODUCTS]
    features = [feature for order in orders for feature in combinations(lines, order)]
    columns = np.array([_feature_values(values, feature) for feature in features]).reshape(-1, n)
    means = columns.mean(axis=1)
    deviations = columns.std(axis=1)
    scores = (columns - means[:, None]) / np.where(deviations > 1e-6, deviations, np.inf)[:, None]  # 0 if constant
    correlations = np.tril(scores @ scores.T / n, -1)
    is_aliased = np.abs(correlations) > 1 - _EXACTLY_BLIND

    found: list[Direction] = []
    for later in np.flatnonzero(is_aliased.any(axis=1))[:MAX_DIRECTIONS]:
        earlier = np.argmax(is_aliased[later])
        # The direction is the later effect, less its regression on the earlier one.
        slope = correlations[later, earlier] * deviations[later] / deviations[earlier]
        weights = np.array([1, -slope, slope * means[earlier] - means[later]])
        involved = (features[later], features[earlier], ())
        found.append(dict(zip(involved, weights / np.linalg.norm(weights), strict=True)))
    return found


def _search(values: list[Floats], features: list[Feature], limit: float) -> Iterator[Direction]:
    """Yield the directions among `features` whose mean square on the runs is below `limit`."""
    columns = np.array([_feature_values(values, feature) for feature in features])
    return _eigenvectors_below(features, columns @ columns.T / columns.shape[1], limit)


def _eigenvectors_below(features: list[Feature], gram: Floats, limit: float) -> Iterator[Direction]:
    """Yield, as directions, the eigenvectors of the features' Gram matrix whose eigenvalues are below `limit`."""
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    return (dict(zip(features, vector, strict=True)) for vector in eigenvectors.T[eigenvalues < limit])


def _feature_values(values: list[Floats], feature: Feature) -> Floats:
    """Return the feature's value at each run."""
    constant = values[0][0]
    return np.asarray(np.prod([constant, *(values[a][k] for a, k in feature)], axis=0))


def _pair_feature(a: int, i: int, b: int, j: int) -> Feature:
    """Return the feature that is input a's polynomial i times input b's polynomial j. Constant factors are left out."""
    return tuple(sorted((column, int(index)) for column, index in ((a, i), (b, j)) if index))


@lru_cache(maxsize=64)
def _chance_limit(n: int, degree: int, n_inputs: int) -> float:
    """Return the mean square below which a direction counts as blind, among all polynomials up to a total `degree`.

    About one random design of `n` runs in ten thousand has a least eigenvalue below it, as estimated by simulation.
    """
    n = min(n, _MAX_SIMULATED_RUNS)
    trend = Trend.full([Polynomials.of(unit_uniform())] * n_inputs, degree)
    points = np.random.RandomState(0).rand(_SIMULATED_DESIGNS * n, n_inputs)
    columns = trend.products(points).reshape(_SIMULATED_DESIGNS, n, -1)
    least_eigenvalues = np.linalg.eigvalsh(columns.transpose(0, 2, 1) @ columns / n)[:, 0]
    logs = np.log(np.maximum(least_eigenvalues, 1e-16))
    return float(np.clip(np.exp(logs.mean() - _CHANCE_DEVIATIONS * logs.std()), _EXACTLY_BLIND, _BARELY_BLIND))
