"""Each input's regression on any set of the others, from one Gram matrix."""

from itertools import combinations

import numpy as np
from scipy import linalg

from rkhsmetamod._arrays import Floats, Group, Indices

_MOST_LEVELS, _MOST_PAIRED = 12, 12  # these bound the cost
_RIDGE = 1e-9


class Regressions:
    """Straight lines and levels are always fitted. A power or a product is kept where it stands out from chance."""

    def __init__(self, values: Floats, levelled: np.ndarray) -> None:
        smooth = np.flatnonzero(~levelled).tolist()
        columns: list[tuple[Group, np.ndarray]] = [((a,), values[:, a]) for a in smooth]
        for a in np.flatnonzero(levelled).tolist():
            levels, counts = np.unique(values[:, a].round(9), return_counts=True)
            common = levels[np.argsort(-counts, kind="stable")[1:_MOST_LEVELS]]
            columns += [((a,), values[:, a].round(9) == level) for level in common]
        self.n_plain = len(columns)
        columns += [((a,), values[:, a] ** 2) for a in smooth]
        if len(smooth) <= _MOST_PAIRED:
            columns += [((a, b), values[:, a] * values[:, b]) for a, b in combinations(smooth, 2)]
            columns += [((a,), values[:, a] ** power) for power in (3, 4, 5) for a in smooth]
        self.reads = np.array([np.isin(np.arange(len(levelled)), inputs) for inputs, _ in columns])
        features = np.column_stack([column for _, column in columns]).astype(float)
        self.values, self.features = values, (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)
        self.gram, self.moments = (self.features.T @ other / len(values) for other in (self.features, values))

    def residual_steps(self, known: np.ndarray, start: Indices, ends: Indices) -> Floats:
        """How the inputs differ between the rows `start` and `ends`, beyond what the `known` ones account for."""
        n = len(self.values)
        used = np.flatnonzero(~self.reads[:, ~known].any(axis=1))[: n // 2]
        root = linalg.cholesky(self.gram[used][:, used] + _RIDGE * np.eye(len(used)), True, check_finite=False)
        parts = linalg.solve_triangular(root, self.moments[used], lower=True, check_finite=False)
        noise = np.maximum(1 - np.sum(parts**2, axis=0), 0) / (n - 1 - len(used))
        is_kept = (used < self.n_plain)[:, None] | (parts**2 > 2 * np.log(4 * len(used)) * noise)
        slopes = linalg.solve_triangular(root, parts * is_kept, trans="T", lower=True, check_finite=False)
        steps = (
            self.values[ends] - self.values[start] - (self.features[ends] - self.features[start])[..., used] @ slopes
        )
        return np.asarray(steps * np.sqrt((n - 1) / (n - 1 - is_kept.sum(axis=0))))  # a fit shrinks its residuals
