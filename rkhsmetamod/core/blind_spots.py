"""What a design cannot see: simple functions that vanish on every run, though not under the input laws.

The simulator could hold any amount of such a function, and no fit or cross-validation would know. So these functions
keep their prior uncertainty, which is added to error bars and intervals.

blind_directions.py finds them, as combinations of *features*: products of orthonormal polynomials in the inputs' ranks.
This module merges them into one subspace, and gives the features' coefficients independent normal priors. The runs
determine the coefficients in every direction outside the subspace. Conditioning on that leaves the covariance

    D (D' P^-1 D)^-1 D'

where the columns of D span the subspace, and the diagonal matrix P holds the prior variances.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from math import comb

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod._rounding import row_ranks
from rkhsmetamod._state import Saved
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.laws import Laws
from rkhsmetamod.inputs.measure import Measure

from .blind_directions import MAX_DIRECTIONS, Direction, Feature, blind_directions, rare_level_directions
from .polynomials import Basis, Trend, basis_of

# At most this many distinct runs are searched, which bounds the cost.
_MAX_RUNS = 2000
# The same direction is found in many sets of features, a little differently in each. Those differences are not blind,
# so when the directions are merged, singular values below this are dropped.
_MIN_SINGULAR_VALUE = 0.3
# A direction confuses the terms whose weights in it exceed this share of the largest.
_CONFUSED_WEIGHT = 0.1

# The prior's shares of the variance for main effects, pairs and triples, as in typical simulators.
_ORDER_SHARES = (0.6, 0.3, 0.1)
# Beyond this degree the prior halves with each further one, so that six or seven levels leave little unseen.
_SMOOTH_DEGREE = 4
# The kurtosis of a normal law. A polynomial with more than this gets less prior variance, in proportion.
_NORMAL_KURTOSIS = 3
# The share of an input's prior that four levels leave unseen. With as much unseen, anything may be hidden.
_SEVERE_SHARE = 0.06
# A rare level makes the severity at least this many times its probability.
_RARE_LEVEL_SEVERITY = 0.3


@dataclass(frozen=True)
class BlindSpots(Saved, tag="blind-spots"):
    """The functions that a design cannot see, and how much of them there may be."""

    frame: CanonicalOrder  # the features read its inner columns
    axes: Axes  # the laws of the inner columns
    features: Trend  # products of polynomials in the inputs' ranks. The first is the constant
    priors: Floats  # each feature's prior variance, as a share of a typical simulator's variance
    directions: Floats  # (features, directions): orthonormal columns of weights, which span the blind subspace
    least_severity: float  # a floor under `severity`, which rare levels set
    on_runs: float = 0.0  # the largest unseen variance at any run, which is above 0 if a direction is only nearly blind

    def values(self, positions: Floats) -> Floats:
        """Return the features at the user's (outer) positions, with shape (points, features)."""
        return self.features.products(_ranks_or_levels(self.axes, self.frame.inner(positions)))

    def root(self, priors: Floats) -> Floats:
        """Return R, such that R R' is the covariance of the features' coefficients, given all that the runs can see.

        `priors` holds the coefficients' prior variances. R has the shape (features, directions).
        """
        n_directions = self.directions.shape[1]
        triangle = linalg.qr(self.directions / np.sqrt(priors)[:, None], mode="r")[0][:n_directions]
        return np.asarray(linalg.solve_triangular(triangle, self.directions.T, trans="T").T)

    @cached_property
    def severity(self) -> float:
        """How blind the design is, from 0 to 1. It grows as the square of the largest unseen share of any input."""
        unseen_by_feature = np.sum(self._prior_root**2, axis=1)
        unseen_by_input = unseen_by_feature @ (self.features.degrees > 0)
        # A term of order k involves k of the d inputs. So the prior variance that involves one input is mean_order / d.
        mean_order = np.dot(_ORDER_SHARES, [1, 2, 3])
        worst_share = unseen_by_input.max() * len(self.frame.inputs) / mean_order
        return float(np.clip((worst_share / _SEVERE_SHARE) ** 2, self.least_severity, 1))

    def roots(self, positions: Floats) -> Floats:
        """Return A, such that A A' is the covariance at `positions` of what the design cannot see.

        A has the shape (points, directions), and is zero at the runs. It is for an output of variance 1, of which the
        unseen part may hold `severity` / 2.
        """
        unseen_variance = np.sum(self._prior_root[1:] ** 2)  # the constant adds no variance
        root = self._prior_root * np.sqrt(self.severity / 2 / unseen_variance)
        roots = self.values(positions) @ root
        # Each row is shrunk so that its variance falls by `on_runs`, or to zero.
        variances = np.maximum(np.sum(roots**2, axis=1), self.on_runs + 1e-300)
        return roots * np.sqrt(1 - self.on_runs / variances)[:, None]

    @cached_property
    def _prior_root(self) -> Floats:
        """The matrix that `root` returns for the stored `priors`, cached since every error bar needs it."""
        return self.root(self.priors)


def find_blind_spots(
    laws: Laws, positions: Floats, frame: CanonicalOrder
) -> tuple[BlindSpots | None, list[list[Group]]]:
    """Return the blind spots of the runs at `positions`, or None if they have none.

    The second result lists, for each blind direction that was found, the terms that it confuses, simplest first.
    """
    if not frame.inputs:
        return None, []
    axes = frame.axes(laws)
    runs = _distinct_runs(frame.inner(positions))
    ranks = _ranks_or_levels(axes, runs)
    measures = [
        measure if categorical else measure.ranked()
        for measure, categorical in zip(axes.measures, axes.categorical, strict=True)
    ]
    bases = [basis_of(measure, categorical) for measure, categorical in zip(measures, axes.categorical, strict=True)]
    values = [basis.values(column) for basis, column in zip(bases, ranks.T, strict=True)]

    directions = blind_directions(values, axes.categorical)
    confusions = [_confused_terms(direction) for direction in directions]
    rare_mass = 0.0
    for rare in islice(rare_level_directions(values, bases, measures, ranks), MAX_DIRECTIONS):
        directions.append(rare.direction)
        confusions.append([(rare.input,)])
        rare_mass = max(rare_mass, rare.mass)
    if not directions:
        return None, []

    features = sorted({(), *(feature for direction in directions for feature in direction)})
    degrees = np.array([[dict(feature).get(a, 0) for a in range(len(bases))] for feature in features])
    spots = BlindSpots(
        frame,
        axes,
        Trend(bases, degrees),
        _prior_variances(degrees, bases, measures),
        _orthonormal_span(directions, features),
        least_severity=_RARE_LEVEL_SEVERITY * rare_mass,
    )
    variances_at_runs = np.sum(spots.roots(frame.outer(runs)) ** 2, axis=1)
    return replace(spots, on_runs=float(variances_at_runs.max())), [frame.outer_groups(terms) for terms in confusions]


def _distinct_runs(positions: Floats) -> Floats:
    """Return the distinct rows, or a random `_MAX_RUNS` of them, in a way that ignores the order of the rows."""
    rows = positions.round(9)
    _, distinct = np.unique(row_ranks(rows), return_index=True)
    return rows[np.random.RandomState(0).permutation(distinct)[:_MAX_RUNS]]


def _ranks_or_levels(axes: Axes, positions: Floats) -> Floats:
    """Return what the features read: the rank of each numeric input, and the level of each categorical one."""
    return np.where(axes.categorical, positions, axes.ranks(positions))


def _confused_terms(direction: Direction) -> list[Group]:
    """Return the ANOVA terms that have a large weight in a blind direction, and so cannot be told apart."""
    sizes = {feature: abs(weight) for feature, weight in direction.items() if feature}
    threshold = _CONFUSED_WEIGHT * max(sizes.values())
    groups = {tuple(a for a, _ in feature) for feature, size in sizes.items() if size > threshold}
    return sorted(groups, key=len)


def _orthonormal_span(directions: list[Direction], features: list[Feature]) -> Floats:
    """Return an orthonormal basis of the span of the `directions`, with a row for each of the `features`."""
    weights = [[direction.get(feature, 0) for direction in directions] for feature in features]
    vectors, singular_values, _ = np.linalg.svd(weights, full_matrices=False)
    return vectors[:, singular_values > _MIN_SINGULAR_VALUE]


def _prior_variances(degrees: Indices, bases: list[Basis], measures: list[Measure]) -> Floats:
    """Return each feature's share of a typical simulator's variance. `degrees` has a row for each, as in a `Trend`.

    The share of each order of interaction is split equally among its terms. Within a term, each input's polynomials
    share it in proportion to 1 / degree^2.
    """
    priors = np.ones(len(degrees))
    for basis, measure, indices in zip(bases, measures, degrees.T, strict=True):
        shares = basis.degrees[1:] ** -2.0 / 2.0 ** np.maximum(basis.degrees[1:] - _SMOOTH_DEGREE, 0)
        shares = np.append(1, shares / shares.sum())
        # A polynomial that lives on a rare level has a high kurtosis. It can hold little of the variance, unless the
        # simulator's values at that level are wild.
        kurtoses = basis.values(measure.nodes) ** 4 @ measure.weights
        priors *= (shares * np.minimum(1, _NORMAL_KURTOSIS / kurtoses))[indices]
    orders = np.count_nonzero(degrees, axis=1).tolist()
    priors *= [_ORDER_SHARES[order - 1] / comb(len(bases), order) if order else 1 for order in orders]
    return priors
