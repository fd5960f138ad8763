"""Where inputs can fall, as far as a table's rows show it: ranges, identities, constraints, and levels that meet."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, special, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.inputs.laws import Axis, InputLaw

_EXACT = 1e-4  # an identity's variance, where its inputs have 1: it still holds in values rounded to three digits
_SLACK = 1e-7
_CHANCE = 1e-3  # that a level's rows would keep to one side of a plane that is no limit
_CROWD = (0.25, 0.05)  # so near a constraint, in deviations, lie at least so many of the rows; a normal tail has fewer
_MOST_INPUTS, _MOST_LEVELS, _STARTS, _OUTERMOST = 12, 12, 3, 400  # these bound the search for constraints
_OFTEN = 3  # times that two levels would meet by chance, for their never meeting to be a rule
_SWEEPS = 3  # of moves back across the worst constraint; a corner needs several


def identities(values: Floats) -> Floats:
    """A row for each combination of the standardised columns that is constant."""
    sizes, vectors = np.linalg.eigh(values.T @ values / len(values))
    return np.asarray(vectors.T[sizes < _EXACT])


def straightest_axes(laws: Sequence[InputLaw], rows: Floats) -> tuple[list[Axis], Floats]:
    """The axes on which most identities are linear, and the rows on them.

    Those of a sum need the user's units, and those of a product or a ratio need logarithms.
    """
    values = [law.axis.values(column) for law, column in zip(laws, rows.T, strict=True)]
    plain = [Axis(x.min(), x.max()) for x in values]
    logarithmic = [replace(axis, warp="log") if axis.low > 0 else axis for axis in plain]
    choices = [([law.axis for law in laws], rows)]
    for axes in (plain, logarithmic):
        choices.append((axes, np.column_stack([axis.positions(x) for axis, x in zip(axes, values, strict=True)])))
    return max(choices, key=lambda choice: len(identities(stats.zscore(choice[1]))))


class Support:
    """`values` are standardised. Constraint k says that `normals[k] @ x <= offsets[k]`.

    It holds wherever the input `owners[k]` is at `levels[k]`, or everywhere if that is NaN.
    """

    def __init__(self, values: Floats, levelled: np.ndarray) -> None:
        self.low, self.high, self.identities = values.min(axis=0), values.max(axis=0), identities(values)
        self.leeway = 2 * np.abs(values @ self.identities.T).max(axis=0) + _SLACK
        found = [(0, np.nan, np.zeros(len(levelled)), 1.0)]
        found += [(0, np.nan, *face) for face in _faces(values, ~levelled) if _is_crowded(values, *face)]
        levels = [(a, x, values[values[:, a] == x]) for a in np.flatnonzero(levelled) for x in np.unique(values[:, a])]
        axes = np.eye(len(levelled))[~levelled]
        for rank, (a, level, rows) in enumerate(sorted(levels, key=lambda level: -len(level[2]))):
            faces = [(axis, (rows @ axis).max()) for axis in (*axes, *-axes)]
            faces += _faces(rows, ~levelled) if rank < _MOST_LEVELS else []
            found += [(int(a), level, *face) for face in faces if _is_limit(values, len(rows), *face)]
        self.owners, self.levels, self.normals, self.offsets = map(np.array, zip(*found, strict=True))
        self.marks = np.array([a for a, _, _ in levels], np.intp), np.array([level for _, level, _ in levels])
        at_levels = self._at_levels(values)
        expected = np.outer(at_levels.sum(axis=0), at_levels.mean(axis=0))
        self.never_met = (at_levels.T @ at_levels == 0) & (expected > _OFTEN)

    def held(self, points: Floats, start: Floats, free: np.ndarray) -> tuple[Floats, np.ndarray]:
        """The points, with their `free` inputs brought within the support; and for which of them that was possible."""
        applies = np.isnan(self.levels) | (points[:, self.owners] == self.levels)
        for sweep in range(_SWEEPS + 1):
            points = self._balanced(points.clip(self.low, self.high), start, free)
            excesses = applies * (points @ self.normals.T - self.offsets)
            normals, worst = free * self.normals[excesses.argmax(axis=1)], excesses.max(axis=1, keepdims=True)
            if sweep == _SWEEPS or worst.max() < _SLACK:
                break
            points = points - worst.clip(0) * normals / (np.sum(normals**2, axis=1, keepdims=True) + _SLACK**2)
        is_inside = (worst[:, 0] < _SLACK) & ((points > self.low - _SLACK) & (points < self.high + _SLACK)).all(axis=1)
        at_levels = self._at_levels(points)
        is_inside &= ~(at_levels @ self.never_met * at_levels).any(axis=1)
        return points, is_inside & (np.abs((points - start) @ self.identities.T) <= self.leeway).all(axis=1)

    def _at_levels(self, points: Floats) -> Floats:
        return np.asarray(points[:, self.marks[0]] == self.marks[1], dtype=np.float32)

    def _balanced(self, points: Floats, start: Floats, free: np.ndarray) -> Floats:
        """Restores the identities. Each input moves by the room that it has, as when fractions are rescaled."""
        if not len(self.identities):
            return points
        moves = (free * np.minimum(points - self.low, self.high - points))[:, None, :] * self.identities
        grams = moves @ self.identities.T + _SLACK**2 * np.eye(len(self.identities))
        factors = np.linalg.solve(grams, ((start - points) @ self.identities.T)[..., None])
        return np.asarray(points + np.sum(factors * moves, axis=1))


def _faces(rows: Floats, used: np.ndarray) -> Iterator[tuple[Floats, float]]:
    """Faces of the hull of the `used` columns that lie near its middle, as a constraint that cuts the rows off does.

    They are sought where the rows spread least. A linear programme finds the face that a ray from the middle meets,
    and the next ray points straight at that face.
    """
    if not 1 < used.sum() <= min(_MOST_INPUTS, len(rows) / 5):
        return
    sizes, vectors = np.linalg.eigh(np.cov(rows[:, used].T))
    whitening = vectors[:, sizes > _EXACT] / np.sqrt(sizes[sizes > _EXACT])
    white = (rows - rows.mean(axis=0))[:, used] @ whitening
    starts = np.eye(white.shape[1])[:_STARTS]
    for ray in (*starts, *-starts):
        for _ in range(2):
            outer = white[np.argsort(-white @ ray, kind="stable")[:_OUTERMOST]]
            ray = optimize.linprog(-ray, outer, np.ones(len(outer)), bounds=(-10, 10)).x
        normal = np.zeros(len(used))
        normal[used] = whitening @ ray / np.linalg.norm(whitening @ ray)
        if np.abs(normal).max() < 0.99:  # else it is the end of a range
            yield normal, float((rows @ normal).max())


def _is_crowded(values: Floats, normal: Floats, offset: float) -> bool:
    gaps = offset - values @ normal
    return bool(np.sum(gaps < _CROWD[0] * gaps.std()) > np.count_nonzero(normal) + _CROWD[1] * len(gaps))


def _is_limit(values: Floats, count: int, normal: Floats, offset: float) -> bool:
    """Whether `count` rows drawn from all would hardly keep to one side of such a face, wherever it was laid."""
    inside, touching = np.mean(values @ normal <= offset + _SLACK), np.count_nonzero(normal)
    return bool(special.comb(count, touching) * inside ** (count - touching) < _CHANCE)
