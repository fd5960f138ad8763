"""Inputs that depend on each other, with their true Shapley, full and unique effects by routes of their own."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np

KINDS = ["shapley", "full", "unique"]


def from_coalitions(explained, d):
    """A row for each input, from the share of the variance that each tuple of inputs explains."""
    shares = {
        known: explained(known) if known else 0 for size in range(d + 1) for known in combinations(range(d), size)
    }
    effects = np.zeros((d, 3))
    for a in range(d):
        others = tuple(b for b in range(d) if b != a)
        for known in (known for known in shares if a not in known):
            effects[a, 0] += (shares[tuple(sorted((*known, a)))] - shares[known]) / d / comb(d - 1, len(known))
        effects[a, 1:] = shares[(a,)], 1 - shares[others]
    return effects


def brute_force(X, y, weights=None):
    """Under the law that puts these weights on the rows of X: every conditional mean is summed outright."""
    weights = np.ones(len(y)) if weights is None else weights
    y = y - np.average(y, weights=weights)
    codes = [np.unique(column, return_inverse=True)[1] for column in X.T]

    def explained(known):
        cells = np.ravel_multi_index([codes[a] for a in known], [codes[a].max() + 1 for a in known])
        return np.sum(np.bincount(cells, weights * y) ** 2 / (np.bincount(cells, weights) + 1e-300)) / (weights @ y**2)

    return from_coalitions(explained, X.shape[1])


def linear_effects(slopes, covariance):
    """Exact wherever conditional means are linear, as under normal and Dirichlet laws."""
    along = covariance @ slopes

    def explained(known):
        known = list(known)
        return along[known] @ np.linalg.pinv(covariance[np.ix_(known, known)]) @ along[known] / (slopes @ along)

    return from_coalitions(explained, len(slopes))


def linear_effects_of_many(slopes, covariance, orders=4000):
    """Along one order, a Cholesky factor has every input's gain. So many orders leave an error of about 0.0005."""
    rng, shapley, along = np.random.default_rng(0), np.zeros(len(slopes)), covariance @ slopes
    for order in (rng.permutation(len(slopes)) for _ in range(orders)):
        shapley[order] += (slopes[order] @ np.linalg.cholesky(covariance[np.ix_(order, order)])) ** 2 / orders
    return np.c_[shapley, along**2 / covariance.diagonal(), slopes**2 / np.linalg.inv(covariance).diagonal()] / (
        slopes @ along
    )


@dataclass
class OnCube:
    """A `density` on the unit cube, at most 1. An input with `levels` takes only so many values."""

    d: int
    density: object
    function: object
    levels: tuple = ()

    def sample(self, n, rng):
        X = rng.random((200 * n + 1000, self.d))
        for a, count in enumerate(self.levels):
            X[:, a] = (np.floor(count * X[:, a]) + 0.5) / count
        return X[rng.random(len(X)) < self.density(*X.T)][:n]

    @cached_property
    def truth(self):
        counts = [*self.levels, *[int(4e5 ** (1 / self.d))] * (self.d - len(self.levels))]
        X = np.stack(np.meshgrid(*[(np.arange(count) + 0.5) / count for count in counts]), -1).reshape(-1, self.d)
        return brute_force(X, self.function(*X.T), 1.0 * self.density(*X.T))


@dataclass
class Fractions:
    """Uniform on the simplex. The truth is summed on a lattice."""

    d: int
    function: object

    def sample(self, n, rng):
        return rng.dirichlet(np.ones(self.d), n)

    @cached_property
    def truth(self):
        steps = int(3e6 ** (1 / self.d))
        parts = np.indices([steps] * (self.d - 1)).reshape(self.d - 1, -1).T
        parts = np.c_[parts, steps - 1 - parts.sum(axis=1)]
        X = (parts[parts[:, -1] >= 0] + 0.5) / (steps - 1 + self.d / 2)
        return brute_force(X, self.function(*X.T))


@dataclass
class Linear:
    """Of normal inputs with a `covariance`, or of fractions with Dirichlet's `concentrations`."""

    slopes: np.ndarray
    covariance: np.ndarray = None
    concentrations: np.ndarray = None

    def function(self, *columns):
        return self.slopes @ np.array(columns)

    def sample(self, n, rng):
        if self.covariance is None:
            return rng.dirichlet(self.concentrations, n)
        return rng.multivariate_normal(0 * self.slopes, self.covariance, n, method="cholesky")

    @cached_property
    def truth(self):
        if self.covariance is None:
            means = self.concentrations / self.concentrations.sum()
            return linear_effects(self.slopes, np.diag(means) - np.outer(means, means))
        return (linear_effects if len(self.slopes) <= 10 else linear_effects_of_many)(self.slopes, self.covariance)


def chain(d, correlation):
    return correlation ** np.abs(np.subtract.outer(np.arange(d), np.arange(d)))


def bell(distance, width):
    return np.exp(-0.5 * (distance / width) ** 2)


DEVELOPMENT = {
    "triangle": OnCube(3, lambda a, b, c: a < b, lambda a, b, c: 2 * a * b + np.sin(3 * b) + c / 2),
    "parabola": OnCube(3, lambda a, b, c: bell(b - 3 * (a - 0.5) ** 2 - 0.1, 0.05), lambda a, b, c: a + b * (1 + c)),
    "wave": OnCube(3, lambda a, b, c: bell(b - 0.5 - 0.35 * np.sin(11 * a), 0.05), lambda a, b, c: a + b + c / 2),
    "ring": OnCube(3, lambda a, b, c: abs(np.hypot(a - 0.5, b - 0.5) - 0.42) < 0.08, lambda a, b, c: a + b * b * c),
    "budget": OnCube(5, lambda *x: sum(x) < 2, lambda a, b, c, d, e: 2 * a + b + c * d * 2),
    "regimes": OnCube(3, lambda k, a, b: bell(a - k, 0.15), lambda k, a, b: np.cos(6 * k) / 3 + a + a * b, (3,)),
    "threshold": OnCube(3, lambda k, a, b: (a + b > 1) == (k > 0.5), lambda k, a, b: k / 2 + a - b * b / 2, (2,)),
    "fan": OnCube(3, lambda a, b, c: bell(b - a / 2, 0.02 + a / 5) / (1 + 10 * a), lambda a, b, c: b * 2 + a * c),
    "blend": Fractions(4, lambda a, b, c, d: a + 4 * b * c),
    "recipe": Linear(np.array([3, 2, 1, 0, 0, 0, -1, 0.0]), None, np.linspace(1, 4, 8)),
    "chain": Linear(np.array([2, 1, 0, -1, 0.5, 0, 1, 0]), chain(8, 0.6)),
    "weak": Linear(
        np.array([1, 1, 1, 0.5]), np.array([[1, 0.8, 0.15, 0], [0.8, 1, 0.15, 0], [0.15, 0.15, 1, 0], [0, 0, 0, 1]])
    ),
}

# Held out: choose nothing in the estimator on these.
HELD_OUT = {
    "tank": OnCube(3, lambda r, h, t: (r * h > 0.15) & (t < 0.2 + r), lambda r, h, t: r * r * h / (0.5 + t)),
    "pump": OnCube(
        4, lambda q, h, v, w: bell(h - 0.9 + 0.8 * q * q, 0.07), lambda q, h, v, w: q * h * (1 + v) + 0.2 * w * q
    ),
    "grades": OnCube(
        4, lambda g, a, b, c: bell(a - g, 0.2) * bell(b + a - 1, 0.25), lambda g, a, b, c: np.exp(a - g) + b * c, (4,)
    ),
    "arc": OnCube(3, lambda a, b, c: abs(np.hypot(a, b) - 0.8) < 0.15, lambda a, b, c: np.sin(3 * a) + b * c),
    "alloy": Fractions(3, lambda a, b, c: np.sqrt(a + 0.1) + 2 * b * c),
    "feed": Linear(np.array([1, 4, 2, 0, 3, 1.0]), None, np.array([6, 1, 2, 4, 1, 3.0])),
    "weather": Linear(np.array([1, -1, 0.5, 2, 0, 0.3]), 0.55 * np.eye(6) + 0.45),
    "sensors": Linear(np.array([1.5, 0, 1, 0, 0.5]), chain(5, -0.85)),
}
