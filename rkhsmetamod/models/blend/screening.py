"""Among many inputs, those that the members should see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction, UnlistedTerms
from rkhsmetamod.core.polynomials import Trend
from rkhsmetamod.core.posterior import Paths, Posterior, TermErrors, posterior_of, root_covariance, root_paths
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.models.kriging.observations import Observations

_FEW, _MOST = 30, 40  # inputs that need no screening, and that the members can take
_LEAST = 10  # that are kept, with the likeliest of the others
_DEGREE = 4
_MOST_ROWS, _MOST_COLUMNS = 8000, 1500
_FALSE_ALARMS = 0.3  # inputs kept by chance, in each test: a missed input costs more than an idle one


@dataclass(frozen=True)
class Screened(Posterior, tag="screened"):
    """A function of some `inputs`, plus polynomials in others. Each of those has a main effect known to `doubt`."""

    function: FittedFunction
    inputs: list[int]
    trend: Trend
    coefficients: Floats
    doubt: float

    def predict(self, positions: Floats) -> Floats:
        return self.function.predict(positions[:, self.inputs]) + self.trend.products(positions) @ self.coefficients

    @property
    def has_posterior(self) -> bool:
        return self.function.has_posterior

    def variance(self, positions: Floats) -> Floats:
        return posterior_of(self.function).variance(positions[:, self.inputs]) + self.doubt * len(self.coefficients)

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        kept_columns = None if columns is None else columns[:, self.inputs]
        covariance = posterior_of(self.function).covariance(rows[:, self.inputs], kept_columns)
        return covariance + root_covariance(self._trend_root, rows, columns)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        kept = posterior_of(self.function).error_paths(count, rng)
        others = root_paths(self._trend_root, len(self.coefficients), count, rng)
        return lambda positions: kept(positions[:, self.inputs]) + others(positions)

    def _trend_root(self, positions: Floats) -> Floats:
        """Return a root of the covariance of the polynomials' error, scaled to the same variance at every point."""
        columns = self.trend.products(positions)
        squares = np.maximum(np.sum(columns**2, axis=1, keepdims=True), 1e-300)
        return np.asarray(columns * np.sqrt(self.doubt * columns.shape[1] / squares))

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        draws = posterior_of(self.function).term_errors(count, [grids[a] for a in self.inputs], rng)
        others, (totals, shares) = [a for a in range(len(grids)) if a not in self.inputs], np.zeros((2, len(grids)))
        totals[self.inputs], shares[self.inputs] = draws.rest.totals, draws.rest.shares
        moves = np.sqrt(self.doubt) * rng.standard_normal((count, len(others)))
        effects = dict(zip(self.inputs, draws.effects, strict=True))
        effects |= {a: np.outer(move, np.ones(len(grids[a]))) for a, move in zip(others, moves.T, strict=True)}
        return TermErrors(
            [*(tuple(self.inputs[i] for i in group) for group in draws.groups), *((a,) for a in others)],
            np.hstack([draws.along, moves]),
            np.pad(draws.across, ((0, 0), (0, len(others)))),
            UnlistedTerms(draws.rest.variance, totals, shares),
            [effects[a] for a in range(len(grids))],
        )


@dataclass(frozen=True)
class Screening:
    """`runs` have only the `inputs`, and lack the main effects of any others that matter."""

    runs: Observations
    inputs: list[int]
    trend: Trend
    coefficients: Floats
    doubt: float

    def widened(self, function: FittedFunction) -> Screened:
        return Screened(function, self.inputs, self.trend, self.coefficients, self.doubt)


def screen(runs: Observations) -> Screening | None:
    """Main effects and pairs enter a regression by turns, each tested on what the others leave. An interaction of any
    order also makes the residuals' size depend on its inputs, so that is tested last.
    """
    if (d := runs.positions.shape[1]) <= _FEW:
        return None
    sample, bases = runs.sample(_MOST_ROWS), runs.bases()
    n, values = len(sample), [basis.values(x)[1:] for basis, x in zip(bases, sample.positions.T, strict=True)]
    values = [
        rows if labelled else rows[:_DEGREE] for rows, labelled in zip(values, runs.axes.categorical, strict=True)
    ]
    singles = [(a, k) for a, rows in enumerate(values) for k in range(1, len(rows) + 1)]
    mains, lines = np.vstack(values), np.array([rows[0] if len(rows) else np.zeros(n) for rows in values])
    chosen: list[tuple[tuple[int, int], ...]] = []
    columns, residuals = [np.ones(n)], sample.y - sample.y.mean()
    bars = stats.chi2.isf([_FALSE_ALARMS / len(mains), _FALSE_ALARMS / d**2], 1)
    while len(columns) < min(n / 2, _MOST_COLUMNS) and (noise := residuals @ residuals / (n - len(columns))) > 1e-12:
        # A missing interaction makes the residuals large in places, so each score has its own variance.
        spread = residuals**2 + noise / 4
        scores = (mains @ residuals) ** 2 / (mains**2 @ spread + 1e-300) * 1.25 / bars[0]
        pairs = (
            np.triu((lines * residuals) @ lines.T, 1) ** 2
            / ((lines**2 * spread) @ lines.T**2 + 1e-300)
            * 1.25
            / bars[1]
        )
        # Only the strongest of a round, since the weaker may be their echoes.
        bar = max(1, 0.5 * scores.max(), 0.5 * pairs.max())
        new: list[tuple[tuple[int, int], ...]] = [(singles[j],) for j in np.flatnonzero(scores > bar)]
        new += [((a, 1), (b, 1)) for a, b in np.argwhere(pairs > bar).tolist()]
        if not (new := [feature for feature in new if feature not in chosen][: n // 10 + 1]):
            break
        chosen += new
        columns += [np.prod([values[a][k - 1] for a, k in feature], axis=0) for feature in new]
        residuals = sample.y - _regress(columns, sample.y) @ columns
    sure, owners = len(chosen), np.array([a for a, _ in singles], dtype=np.intp)
    faint = [a for a, rows in enumerate(values) if len(rows) and ((a, 1),) not in chosen]
    penalties = np.zeros(len(columns))
    if ridge := _ridge(np.array(columns), lines[faint], residuals):
        chosen, columns = chosen + [((a, 1),) for a in faint], columns + list(lines[faint])
        penalties = np.append(penalties, np.full(len(faint), ridge))
    coefficients = _regress(columns, sample.y, penalties)
    residuals, coefficients = sample.y - coefficients @ columns, coefficients[1:]
    sizes = np.sqrt(np.abs(residuals))  # a root, so that a few large ones do not decide
    evidence = np.zeros(d)
    for target in residuals, sizes - sizes.mean():
        np.maximum.at(evidence, owners, (mains @ target) ** 2 / (target @ target + 1e-300) / bars[0])
    evidence[[not len(rows) for rows in values]] = 2  # too many levels to test
    for feature, coefficient in zip(chosen[:sure], coefficients[:sure], strict=True):
        evidence[[a for a, _ in feature]] += len(feature) ** 2 * (
            1 + coefficient**2 * n / (residuals.var() + 1e-12) / bars[0]
        )
    evidence[[feature[0][0] for feature in chosen[sure:]]] += coefficients[sure:] ** 2 / (
        1e-300 + coefficients @ coefficients
    )
    count = np.clip(max(np.sum(evidence > 1), 2 * _FEW - d), _LEAST, _MOST)
    inputs = sorted(np.argsort(-evidence, kind="stable")[:count].tolist())
    left = [j for j, feature in enumerate(chosen) if any(a not in inputs for a, _ in feature)]
    trend = Trend(
        bases, np.array([[dict(chosen[j]).get(a, 0) for a in range(d)] for j in left], np.intp).reshape(-1, d)
    )
    axes = Axes([runs.axes.measures[a] for a in inputs], [runs.axes.categorical[a] for a in inputs])
    y = runs.y - trend.products(runs.positions) @ coefficients[left]
    narrow = replace(runs, axes=axes, positions=runs.positions[:, inputs], y=y)
    return Screening(narrow, inputs, trend, coefficients[left], float(residuals.var() / n))


def _ridge(columns: Floats, lines: Floats, residuals: Floats) -> float | None:
    """The likeliest penalty on many slopes that are too faint to pass a test alone, if together they do."""
    basis = np.linalg.qr(columns.T)[0]
    vectors, sizes, _ = np.linalg.svd(lines.T - basis @ (lines @ basis).T, full_matrices=False)
    freedom, squares, ridges = len(residuals) - len(columns), (residuals @ vectors) ** 2, np.logspace(-6, 6, 49)
    ratios = 1 + sizes**2 / ridges[:, None]
    total = residuals @ residuals + 1e-12
    left = max(total - squares.sum(), 1e-12 * total) + np.sum(squares / ratios, axis=1)
    gains = (freedom * np.log(total / left) - np.log(ratios).sum(axis=1)) / 2
    return float(ridges[np.argmax(gains)]) if gains.max() > 3 else None


def _regress(columns: list[Floats], y: Floats, penalties: Floats | float = 0.0) -> Floats:
    matrix = np.array(columns)
    return np.asarray(
        linalg.cho_solve(
            linalg.cho_factor(matrix @ matrix.T + (penalties + 1e-8 * len(y)) * np.eye(len(matrix))), matrix @ y
        )
    )
