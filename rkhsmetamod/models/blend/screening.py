"""Screening: among many inputs, choosing the few dozen that the blend's members will see.

The output is regressed on *features*, which are orthonormal polynomials of one input, or products of two inputs' linear
polynomials. There are three steps.

1. Forward selection adds the features that pass a score test, a few at a time.
2. If the remaining inputs' slopes are too faint to pass alone but matter together, a ridge regression takes them all.
3. The inputs are ranked by their features, and by what the residuals still show. An interaction of any order makes the
   size of the residuals depend on its inputs, so that is tested too.

The features that involve a dropped input are subtracted from the output, and `Screened` adds them back to a fit.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.polynomials import Basis, Trend
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.models.kriging.observations import Observations

from .screened import Screened

_Feature = tuple[tuple[int, int], ...]  # a product of polynomials, each of which is a pair (input, degree)

_FEW_INPUTS = 30  # so many need no screening
_MOST_KEPT = 40  # the most inputs that the members can take
_LEAST_KEPT = 10  # so few cost the members little, and the likeliest of those that failed the tests may still matter

_DEGREE = 4  # of a numeric input's polynomials. Higher ones would find finer effects, but each is one more test
# These two bound the cost of the regression.
_MOST_ROWS = 8000
_MOST_COLUMNS = 1500
_RUNS_PER_NEW_FEATURE = 10  # one round adds no more than this allows, so that the runs always outnumber the columns

_FALSE_ALARMS = 0.3  # expected in each family of tests. It is high, since a missed input costs more than an idle one
_POOLED_SHARE = 0.25  # of the residual variance, added to each squared residual, so that none is near 0 by luck
_LEAST_SHARE_OF_BEST = 0.5  # a round passes over weaker scores, which may be chance correlations with stronger features
_UNTESTED_EVIDENCE = 2  # an input with too many levels to have features counts as having passed a test

_RIDGE_PENALTIES = np.logspace(-6, 6, 49)  # from slopes that are free to slopes that are nil
_LEAST_RIDGE_GAIN = 3  # in log likelihood: the faint slopes must make the outputs 20 times as likely

_EXACT = 1e-12  # residuals with less variance than this are rounding errors
_JITTER = 1e-8  # for each run, on the diagonal of the normal equations, so that collinear features can be factorised
_TINY = 1e-300  # added to a divisor that may be 0


@dataclass(frozen=True)
class Screening:
    """The runs that the members should fit. The other fields are those of `Screened`."""

    runs: Observations  # with only the kept inputs, and with the trend subtracted from the output
    inputs: list[int]
    trend: Trend
    coefficients: Floats
    coefficient_variance: float

    def widened(self, function: FittedFunction) -> Screened:
        """Turn a function that was fitted to `runs` into one of all the inputs, with the trend added back."""
        return Screened(function, self.inputs, self.trend, self.coefficients, self.coefficient_variance)


def screen(runs: Observations) -> Screening | None:
    """Choose the inputs to keep, and fit polynomials for the others. Return None if there are few inputs anyway."""
    n_inputs = runs.positions.shape[1]
    if n_inputs <= _FEW_INPUTS:
        return None
    sample, bases = runs.sample(_MOST_ROWS), runs.bases()
    candidates = _Candidates(sample, bases)
    regression = _regress(candidates, sample.y)
    inputs = _kept_inputs(_evidence(candidates, regression))

    features = regression.selected + regression.faint
    outside = [j for j, feature in enumerate(features) if any(a not in inputs for a, _ in feature)]
    trend = _as_trend([features[j] for j in outside], bases)
    coefficients = regression.coefficients[outside]
    narrowed = replace(
        runs,
        axes=Axes([runs.axes.measures[a] for a in inputs], [runs.axes.categorical[a] for a in inputs]),
        positions=runs.positions[:, inputs],
        y=runs.y - trend.products(runs.positions) @ coefficients,
    )
    return Screening(narrowed, inputs, trend, coefficients, float(regression.residuals.var() / len(sample)))


class _Candidates:
    """The features that may enter the regression, at some runs. Every array of values has a column for each run."""

    def __init__(self, runs: Observations, bases: list[Basis]) -> None:
        """Evaluate each input's polynomials at the runs, and set the thresholds that a feature's test must pass."""
        # For each input, its polynomials from degree 1 up. A categorical input has its contrasts, or none if too many.
        self.by_input: list[Floats] = []
        for basis, column, is_categorical in zip(bases, runs.positions.T, runs.axes.categorical, strict=True):
            values = basis.values(column)[1:]
            self.by_input.append(values if is_categorical else values[:_DEGREE])
        self.mains = np.vstack(self.by_input)  # a row for each feature of one input
        self.main_labels = [(a, k + 1) for a, values in enumerate(self.by_input) for k in range(len(values))]
        # A row for each input, with its polynomial of degree 1, or zeros if it has none.
        self.lines = np.array([values[0] if len(values) else np.zeros(len(runs)) for values in self.by_input])
        # What a chi-squared statistic must exceed, given how many are tested (Bonferroni's correction).
        self.main_threshold = stats.chi2.isf(_FALSE_ALARMS / max(1, len(self.mains)), 1)
        self.pair_threshold = stats.chi2.isf(_FALSE_ALARMS / len(bases) ** 2, 1)

    def values(self, feature: _Feature) -> Floats:
        """Return one feature's value at each run."""
        return np.asarray(np.prod([self.by_input[a][degree - 1] for a, degree in feature], axis=0))

    def strongest(self, residuals: Floats, residual_variance: float) -> list[_Feature]:
        """Return the features whose correlation with the residuals is significant, and not far below the strongest.

        A missing interaction makes the residuals large in some regions. So each score's variance is estimated from the
        squared residuals themselves, as in a heteroscedasticity-robust (sandwich) test.
        """
        mains, lines = self.mains, self.lines
        variances = residuals**2 + _POOLED_SHARE * residual_variance  # these are 1 + that share too large, on average
        main_statistics = (mains @ residuals) ** 2 / (mains**2 @ variances + _TINY)
        pair_scores = np.triu((lines * residuals) @ lines.T, 1)
        pair_statistics = pair_scores**2 / ((lines**2 * variances) @ lines.T**2 + _TINY)

        # In units of its threshold, a statistic is significant above 1.
        main_ratios = main_statistics * (1 + _POOLED_SHARE) / self.main_threshold
        pair_ratios = pair_statistics * (1 + _POOLED_SHARE) / self.pair_threshold
        least = max(1, _LEAST_SHARE_OF_BEST * max(main_ratios.max(initial=0), pair_ratios.max()))
        features: list[_Feature] = [(self.main_labels[j],) for j in np.flatnonzero(main_ratios > least)]
        return features + [((a, 1), (b, 1)) for a, b in np.argwhere(pair_ratios > least).tolist()]


@dataclass(frozen=True)
class _Regression:
    """The output's regression on a constant and some features."""

    selected: list[_Feature]  # the features that passed a test
    faint: list[_Feature]  # the slopes that entered together, under a ridge penalty
    coefficients: Floats  # of `selected`, and then of `faint`
    residuals: Floats


def _regress(candidates: _Candidates, y: Floats) -> _Regression:
    """Select features, and then fit them together with the other inputs' slopes, if those matter as a whole."""
    selected, columns, residuals = _select_forward(candidates, y)
    others = [a for a, values in enumerate(candidates.by_input) if len(values) and ((a, 1),) not in selected]
    penalty = _ridge_penalty(columns, candidates.lines[others], residuals)
    penalties = np.zeros(len(columns))
    faint: list[_Feature] = []
    if penalty is not None:
        faint = [((a, 1),) for a in others]
        columns = np.vstack([columns, candidates.lines[others]])
        penalties = np.append(penalties, np.full(len(others), penalty))
    coefficients = _least_squares(columns, y, penalties)
    return _Regression(selected, faint, coefficients[1:], y - coefficients @ columns)


def _select_forward(candidates: _Candidates, y: Floats) -> tuple[list[_Feature], Floats, Floats]:
    """Add significant features in rounds, each tested on the residuals of those before, until none is left.

    Return the features, the regression's columns (a row for the constant, then one for each feature) and its residuals.
    """
    n_runs = len(y)
    selected: list[_Feature] = []
    columns = np.ones((1, n_runs))
    residuals = y - y.mean()
    while len(columns) < min(n_runs / 2, _MOST_COLUMNS):
        residual_variance = residuals @ residuals / (n_runs - len(columns))
        if not residual_variance > _EXACT:
            break
        new = [feature for feature in candidates.strongest(residuals, residual_variance) if feature not in selected]
        if not new:
            break
        new = new[: n_runs // _RUNS_PER_NEW_FEATURE + 1]
        selected += new
        columns = np.vstack([columns, *map(candidates.values, new)])
        residuals = y - _least_squares(columns, y) @ columns
    return selected, columns, residuals


def _ridge_penalty(columns: Floats, lines: Floats, residuals: Floats) -> float | None:
    """Return the likeliest ridge penalty on the slopes of `lines`, or None if they add too little to `columns`.

    Both have a row for each regressor, and `residuals` are those of `columns` alone. The slopes are taken as random
    effects, whose variance is the noise's over the penalty. The likelihood is restricted (REML), with the noise's
    variance profiled out.
    """
    basis, _ = np.linalg.qr(columns.T)
    new_parts = lines.T - basis @ (lines @ basis).T
    directions, singular_values, _ = np.linalg.svd(new_parts, full_matrices=False)
    squares = (residuals @ directions) ** 2
    total = residuals @ residuals + _EXACT
    beyond_lines = max(total - squares.sum(), _EXACT * total)

    # For each penalty and direction, the factor by which random slopes would multiply the residuals' variance.
    inflations = 1 + singular_values**2 / _RIDGE_PENALTIES[:, None]
    whitened_totals = beyond_lines + np.sum(squares / inflations, axis=1)
    freedom = len(residuals) - len(columns)
    gains = (freedom * np.log(total / whitened_totals) - np.log(inflations).sum(axis=1)) / 2
    return float(_RIDGE_PENALTIES[np.argmax(gains)]) if gains.max() > _LEAST_RIDGE_GAIN else None


def _least_squares(columns: Floats, y: Floats, penalties: Floats | float = 0.0) -> Floats:
    """Return the coefficients of the regressors in the rows of `columns`, with a ridge penalty on each, if given."""
    normal_matrix = columns @ columns.T + (penalties + _JITTER * len(y)) * np.eye(len(columns))
    return np.asarray(linalg.cho_solve(linalg.cho_factor(normal_matrix), columns @ y))


def _evidence(candidates: _Candidates, regression: _Regression) -> Floats:
    """Return a score for each input, by which the inputs are ranked. Above 1, the input has passed some test."""
    residuals, threshold = regression.residuals, candidates.main_threshold
    evidence = np.zeros(len(candidates.by_input))

    # Each input's strongest correlation with the residuals, or with their size.
    owners = np.array([a for a, _ in candidates.main_labels], dtype=np.intp)
    sizes = np.sqrt(np.abs(residuals))  # a root, so that a few large residuals do not decide
    for target in (residuals, sizes - sizes.mean()):
        statistics = (candidates.mains @ target) ** 2 / (target @ target + _TINY)
        np.maximum.at(evidence, owners, statistics / threshold)
    evidence[[not len(values) for values in candidates.by_input]] = _UNTESTED_EVIDENCE

    # A selected feature adds its own test statistic. A pair counts fourfold, which keeps interacting inputs ahead of
    # those that a polynomial of their own can stand in for.
    on_selected, on_faint = np.split(regression.coefficients, [len(regression.selected)])
    residual_variance = residuals.var() + _EXACT
    for feature, coefficient in zip(regression.selected, on_selected, strict=True):
        statistic = coefficient**2 * len(residuals) / residual_variance
        evidence[[a for a, _ in feature]] += len(feature) ** 2 * (1 + statistic / threshold)

    # A faint slope adds only its share of the explained variance, which is below 1.
    explained = regression.coefficients @ regression.coefficients + _TINY
    for ((a, _),), coefficient in zip(regression.faint, on_faint, strict=True):
        evidence[a] += coefficient**2 / explained
    return evidence


def _kept_inputs(evidence: Floats) -> list[int]:
    """Return the inputs with the most evidence, in their own order: within limits, as many as have passed a test."""
    # Each input beyond `_FEW_INPUTS` lowers the number kept by one at most, so that screening sets in gradually.
    gradual = _FEW_INPUTS - (len(evidence) - _FEW_INPUTS)
    count = np.clip(max(int(np.sum(evidence > 1)), gradual), _LEAST_KEPT, _MOST_KEPT)
    return sorted(np.argsort(-evidence, kind="stable")[:count].tolist())


def _as_trend(features: list[_Feature], bases: list[Basis]) -> Trend:
    """Return a trend whose products are these features."""
    degrees = np.zeros((len(features), len(bases)), np.intp)
    for j, feature in enumerate(features):
        for a, degree in feature:
            degrees[j, a] = degree
    return Trend(bases, degrees)
