"""Where inputs can fall, as far as a table's rows show it: ranges, linear identities, and limits at each level."""

import numpy as np

from rkhsmetamod._arrays import Floats

_EXACT = 1e-4  # an identity's variance, where its inputs have 1: it still holds in values rounded to three digits
_SLACK = 1e-7
_CHANCE = 1e-4  # that a level's rows would keep to their range if it were no limit


def identities(values: Floats) -> Floats:
    """A row for each combination of the standardised columns that is constant."""
    sizes, vectors = np.linalg.eigh(values.T @ values / len(values))
    return np.asarray(vectors.T[sizes < _EXACT])


class Support:
    """`values` are standardised."""

    def __init__(self, values: Floats, levelled: np.ndarray) -> None:
        self.low, self.high, self.levelled = values.min(axis=0), values.max(axis=0), levelled
        self.identities = identities(values)
        self.leeway = 2 * np.abs(values @ self.identities.T).max(axis=0) + _SLACK
        self.limits = []
        for a in np.flatnonzero(levelled):
            for level in np.unique(values[:, a].round(9)):
                rows = values[np.abs(values[:, a] - level) < _SLACK]
                low, high = rows.min(axis=0), rows.max(axis=0)
                is_low, is_high = (
                    ~levelled & (inside.mean(axis=0) ** len(rows) < _CHANCE)
                    for inside in (values >= low, values <= high)
                )
                if (is_low | is_high).any():
                    self.limits.append((a, level, np.where(is_low, low, self.low), np.where(is_high, high, self.high)))

    def held(self, points: Floats, start: Floats, free: np.ndarray) -> tuple[Floats, np.ndarray]:
        """The points, with their `free` inputs brought within the support; and for which of them that was possible."""
        low, high = (np.tile(end, (len(points), 1)) for end in (self.low, self.high))
        for a, level, least, most in self.limits:
            at = np.abs(points[:, a] - level) < _SLACK
            low[at], high[at] = np.maximum(low[at], least), np.minimum(high[at], most)
        points = np.where(free, points.clip(low, high), points)
        if len(self.identities) and free.any():
            points = self._balanced(points, start, free, low, high)
        is_inside = ((points > low - _SLACK) & (points < high + _SLACK)).all(axis=1)
        return points, is_inside & (np.abs((points - start) @ self.identities.T) <= self.leeway).all(axis=1)

    def _balanced(self, points: Floats, start: Floats, free: np.ndarray, low: Floats, high: Floats) -> Floats:
        """Restores the identities. Each input moves by the room that it has, as when fractions are rescaled."""
        room = free * (np.minimum(points - low, high - points).clip(0) + _SLACK**2)
        moves = room[:, None, :] * self.identities
        grams = moves @ self.identities.T + _SLACK**2 * np.eye(len(self.identities))
        factors = np.linalg.solve(grams, ((start - points) @ self.identities.T)[..., None])
        return np.asarray(points + np.sum(factors * moves, axis=1))
