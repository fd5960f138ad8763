"""The support of a joint law: the region in which inputs can fall, as far as a table's rows show it.

Four kinds of rule are learnt from the rows:

- the *range* of each input;
- *identities*, which are linear combinations that are constant, such as fractions that sum to 1;
- *constraints*, which are linear inequalities such as a shared budget, and may hold at just one level of an input;
- pairs of levels that never occur together.

A point that was made by moving a row is then brought back within these rules, or rejected.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.inputs.laws import Axis, InputLaw

# A combination of standardised inputs with less variance than this is an identity. One still holds to this in values
# that were rounded to three digits.
_IDENTITY_VARIANCE = 1e-4
# A point may break a rule by this much, in standard deviations, which allows for rounding error.
_SLACK = 1e-7
# A point is moved back across its worst constraint up to this many times, since a corner needs several moves.
_MAX_PROJECTIONS = 3
# If two levels never meet, though chance would have them meet more than this many times, that is taken as a rule.
_EXPECTED_MEETINGS = 3

# A face of the rows' hull is a constraint if this share of the rows lie within this many standard deviations of it.
# The tail of a normal law has fewer.
_CROWD_SHARE = 0.05
_CROWD_DISTANCE = 0.25
# A face limits one level if that level's rows would keep to one side of it with less than this probability by chance.
_LIMIT_P_VALUE = 1e-3
# A face whose unit normal has a larger entry than this is just the end of that input's range.
_AXIS_ALIGNED = 0.99
# With fewer rows than this for each input, the faces of the hull are a matter of chance.
_MIN_ROWS_PER_INPUT = 5
# These bound the cost of the search for faces: the inputs among which it is made, the levels that get a search of their
# own, the directions from which it starts, and the outermost rows that each linear programme sees.
_MAX_INPUTS = 12
_MAX_LEVELS = 12
_START_DIRECTIONS = 3
_OUTERMOST_ROWS = 400
# Those rows may not surround the mean, so each programme's variables are bounded by this to keep its solution finite.
_PROGRAMME_BOUND = 10


def identities(values: Floats) -> Floats:
    """Return the combinations of the standardised columns that are constant, as rows of weights with norm 1."""
    variances, vectors = np.linalg.eigh(values.T @ values / len(values))
    return np.asarray(vectors.T[variances < _IDENTITY_VARIANCE])


def straightest_axes(laws: Sequence[InputLaw], rows: Floats) -> tuple[list[Axis], Floats]:
    """Return the inputs' axes on which the `rows` obey the most linear identities, and the rows' positions on them.

    A fixed sum is linear in the user's units, and a fixed product or ratio is linear in logarithms. Both are tried, and
    the laws' own axes win a tie.
    """
    values = [law.axis.values(column) for law, column in zip(laws, rows.T, strict=True)]
    linear = [Axis(x.min(), x.max()) for x in values]
    logarithmic = [replace(axis, warp="log") if axis.low > 0 else axis for axis in linear]
    choices = [([law.axis for law in laws], rows)]
    for axes in (linear, logarithmic):
        choices.append((axes, np.column_stack([axis.positions(x) for axis, x in zip(axes, values, strict=True)])))
    return max(choices, key=lambda choice: len(identities(stats.zscore(choice[1]))))


class _Constraint(NamedTuple):
    """The rule normal @ x <= offset. It holds where the input `owner` is at `level`, or everywhere if that is NaN."""

    normal: Floats
    offset: float
    owner: int = 0
    level: float = np.nan


class _Level(NamedTuple):
    """One value of the discrete input `owner`, and the rows that have it."""

    owner: int
    value: float
    rows: Floats


class Support:
    """The rules that the standardised `values` (rows, inputs) obey. `is_discrete` marks the inputs that have levels."""

    def __init__(self, values: Floats, is_discrete: np.ndarray) -> None:
        """Learn the rules from the rows: ranges, linear identities, linear constraints, and levels that never meet."""
        self.low = values.min(axis=0)
        self.high = values.max(axis=0)
        self._identities = identities(values)
        # Two rows may differ in an identity by twice the most that any row misses it.
        self._identity_tolerances = 2 * np.abs(values @ self._identities.T).max(axis=0) + _SLACK

        levels = [
            _Level(a, value, values[values[:, a] == value])
            for a in np.flatnonzero(is_discrete).tolist()
            for value in np.unique(values[:, a])
        ]
        constraints = _find_constraints(values, is_discrete, levels)
        self._normals = np.array([constraint.normal for constraint in constraints])
        self._offsets = np.array([constraint.offset for constraint in constraints])
        self._constraint_owners = np.array([constraint.owner for constraint in constraints])
        self._constraint_levels = np.array([constraint.level for constraint in constraints])

        self._level_owners = np.array([level.owner for level in levels], np.intp)
        self._level_values = np.array([level.value for level in levels])
        indicators = self._level_indicators(values)
        expected_meetings = np.outer(indicators.sum(axis=0), indicators.mean(axis=0))
        self._never_meet = (indicators.T @ indicators == 0) & (expected_meetings > _EXPECTED_MEETINGS)

    def project(self, points: Floats, start: Floats, free: np.ndarray) -> tuple[Floats, np.ndarray]:
        """Bring the `points` within the support, by alternating projections that move only their `free` inputs.

        Each point was made from the observed row in `start`, whose identities it must keep. All three arguments have
        the shape (points, inputs). Return the moved points, and for each of them whether it now obeys every rule.
        """
        is_general = np.isnan(self._constraint_levels)
        applies = is_general | (points[:, self._constraint_owners] == self._constraint_levels)
        for n_projections in range(_MAX_PROJECTIONS + 1):
            points = self._restore_identities(points.clip(self.low, self.high), start, free)
            excesses = applies * (points @ self._normals.T - self._offsets)
            worst = excesses.max(axis=1, keepdims=True)
            if n_projections == _MAX_PROJECTIONS or worst.max() < _SLACK:
                break
            normals = free * self._normals[excesses.argmax(axis=1)]
            points = points - worst.clip(0) * normals / (np.sum(normals**2, axis=1, keepdims=True) + _SLACK**2)

        keeps_constraints = worst[:, 0] < _SLACK
        keeps_ranges = ((points > self.low - _SLACK) & (points < self.high + _SLACK)).all(axis=1)
        keeps_identities = (np.abs((points - start) @ self._identities.T) <= self._identity_tolerances).all(axis=1)
        indicators = self._level_indicators(points)
        has_forbidden_pair = (indicators @ self._never_meet * indicators).any(axis=1)
        return points, keeps_constraints & keeps_ranges & keeps_identities & ~has_forbidden_pair

    def _level_indicators(self, points: Floats) -> Floats:
        """Return the one-hot encoding of the discrete inputs, with shape (points, levels of all those inputs)."""
        return np.asarray(points[:, self._level_owners] == self._level_values, dtype=np.float32)

    def _restore_identities(self, points: Floats, start: Floats, free: np.ndarray) -> Floats:
        """Move the `free` inputs of each point until every identity has the value that it has at `start`.

        This is a weighted least-squares projection. Each input moves in proportion to its distance from the nearer end
        of its range, as when fractions are rescaled, so that one at an end stays there.
        """
        if not len(self._identities):
            return points
        room = free * np.minimum(points - self.low, self.high - points)
        moves = room[:, None, :] * self._identities  # (points, identities, inputs)
        grams = moves @ self._identities.T + _SLACK**2 * np.eye(len(self._identities))
        multipliers = np.linalg.solve(grams, ((start - points) @ self._identities.T)[..., None])
        return np.asarray(points + np.sum(multipliers * moves, axis=1))


def _find_constraints(values: Floats, is_discrete: np.ndarray, levels: list[_Level]) -> list[_Constraint]:
    """Return the linear inequalities on the continuous inputs that hold for all the rows, or for those of one level."""
    is_continuous = ~is_discrete
    always_true = _Constraint(np.zeros(len(is_discrete)), 1.0)  # so that every point has a worst constraint
    constraints = [always_true]
    for normal, offset in _hull_faces(values, is_continuous):
        if _is_crowded(values, normal, offset):
            constraints.append(_Constraint(normal, offset))

    unit_vectors = np.eye(len(is_discrete))[is_continuous]
    for rank, level in enumerate(sorted(levels, key=lambda level: -len(level.rows))):
        # The candidates are the ends of each input's range at this level and, if the level is common, slanted faces.
        faces = [(normal, (level.rows @ normal).max()) for normal in (*unit_vectors, *-unit_vectors)]
        if rank < _MAX_LEVELS:
            faces += _hull_faces(level.rows, is_continuous)
        for normal, offset in faces:
            if _limits_level(values, len(level.rows), normal, offset):
                constraints.append(_Constraint(normal, offset, level.owner, level.value))
    return constraints


def _hull_faces(rows: Floats, used: np.ndarray) -> Iterator[tuple[Floats, float]]:
    """Yield (unit normal, offset) for some slanted faces of the convex hull of the `used` columns.

    A constraint that cuts the rows off is a face near their mean. So the search starts in the directions in which the
    rows spread least. A linear programme finds the face that a ray from the mean meets. A second ray then points
    straight at that face, and may meet a nearer one.
    """
    if not 1 < used.sum() <= min(_MAX_INPUTS, len(rows) / _MIN_ROWS_PER_INPUT):
        return
    variances, vectors = np.linalg.eigh(np.cov(rows[:, used].T))
    varies = variances > _IDENTITY_VARIANCE
    whitening = vectors[:, varies] / np.sqrt(variances[varies])
    whitened = (rows - rows.mean(axis=0))[:, used] @ whitening
    starts = np.eye(whitened.shape[1])[:_START_DIRECTIONS]
    for ray in (*starts, *-starts):
        for _ in range(2):
            # Of all the planes w @ x = 1 that have the rows on one side, the ray first meets that of largest w @ ray.
            outermost = whitened[np.argsort(-whitened @ ray, kind="stable")[:_OUTERMOST_ROWS]]
            bounds = (-_PROGRAMME_BOUND, _PROGRAMME_BOUND)
            ray = optimize.linprog(-ray, outermost, np.ones(len(outermost)), bounds=bounds).x
        normal = np.zeros(len(used))
        normal[used] = whitening @ ray / np.linalg.norm(whitening @ ray)
        if np.abs(normal).max() < _AXIS_ALIGNED:
            yield normal, float((rows @ normal).max())


def _is_crowded(values: Floats, normal: Floats, offset: float) -> bool:
    """Return whether so many rows lie close to a face that it must be a constraint, and not the thin end of a tail."""
    distances = offset - values @ normal
    n_close = np.sum(distances < _CROWD_DISTANCE * distances.std())
    n_touching = np.count_nonzero(normal)  # any face passes through as many rows as it involves inputs
    return bool(n_close > n_touching + _CROWD_SHARE * len(distances))


def _limits_level(values: Floats, count: int, normal: Floats, offset: float) -> bool:
    """Return whether it is more than chance that all the `count` rows of a level lie on the inner side of a face.

    The face was laid through some of those rows, so the probability allows for every way of choosing them.
    """
    share_inside = np.mean(values @ normal <= offset + _SLACK)
    n_touching = np.count_nonzero(normal)
    return bool(special.comb(count, n_touching) * share_inside ** (count - n_touching) < _LIMIT_P_VALUE)
