"""Find the columns of X that copy an output, and tell whether each is another result or a true input.

A copy among the inputs takes all of the variance, and so hides what drives the output (target leakage). A column is a
copy if it is a linear function of the output, to within the rounding of a printed file. But the output may also just
follow one input. A design sets an input regardless of the others, so a copy only counts as a result if the other
columns predict it, which is tested by forward stepwise regression.
"""

from collections.abc import Collection
from itertools import combinations
from math import comb, prod
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from rkhsmetamod._arrays import Floats, Indices

# The rows of a long table that are tried first. They rule out nearly every column, at a cost that does not grow.
_SAMPLE_SIZE = 1000
# With fewer rows than this, points lie on a line too easily by chance.
_LEAST_ROWS = 5
# A copy's least correlation with the output. Without it, a column of a few whole numbers would be any output, rounded.
_LEAST_CORRELATION = 0.995
# The most decimals that are looked for in a printed number. A double has about 15 digits, and the rest allow for error.
_MOST_DECIMALS = 12
# The relative spacing of numbers in single precision.
_SINGLE_PRECISION = 2.0**-23

# The least share of a result's variance that the other columns explain. Inputs may depend on each other a little.
_LEAST_EXPLAINED = 0.25
# The chance that a true input is taken for a result, over all the tests together.
_FALSE_ALARMS = 1e-3
# These cap the cost of the regression: the terms that it selects, the linear terms that are multiplied in pairs, the
# levels of a column that get an indicator, and the half-waves in a cosine.
_MOST_TERMS = 20
_MOST_PAIRED = 30
_MOST_LEVELS = 50
_MOST_HALF_WAVES = 6
# A term with a smaller sum of squares than this is, but for rounding, a combination of those already selected.
_NEGLIGIBLE = 1e-12


class Copy(NamedTuple):
    """A column that copies the output."""

    column: int
    is_result: bool  # if not, it may be a true input, and the only one that matters


def copies_of(y: Floats, X: Floats, labelled: Collection[int] = ()) -> list[Copy]:
    """Return the columns of `X` that equal `y`, up to units, an offset and the rounding of a printed file.

    Rows in which either is not finite are passed over. The `labelled` columns hold codes of labels, and copy nothing.
    Only a column that copies `y` in a sample of the rows is read in full.
    """
    y = np.asarray(y, float)
    rows = _sample_rows(y)
    sample = np.asarray(X[rows], float)
    with np.errstate(all="ignore"):  # values near the limits of floats give NaN, which fails every comparison
        numeric = (a for a in range(X.shape[1]) if a not in labelled)
        copies = [a for a in numeric if _is_copy(sample[:, a], y[rows]) and _is_copy(np.asarray(X[:, a], float), y)]
        if not copies:
            return []
        others = [a for a in range(X.shape[1]) if a not in copies]
        is_result = _is_result(sample[:, copies[0]], sample[:, others], [a in labelled for a in others])
    # Of several copies, at most one is the input.
    return [Copy(a, is_result or a != copies[0]) for a in copies]


def _sample_rows(y: Floats) -> Indices:
    """Return the rows where y is finite or, if they are many, a sample of them."""
    rows = np.flatnonzero(np.isfinite(y))
    if len(rows) <= _SAMPLE_SIZE:
        return rows
    extremes = [rows[y[rows].argmin()], rows[y[rows].argmax()]]  # without them, a nearly constant y might not vary
    return np.union1d(np.random.default_rng(0).choice(rows, _SAMPLE_SIZE, replace=False), extremes)


def _is_copy(x: Floats, y: Floats) -> bool:
    """Return whether y is a linear function of x in every row, to within the last printed digits of both."""
    both_finite = np.isfinite(x) & np.isfinite(y)
    x = x[both_finite]
    y = y[both_finite]
    if len(x) < _LEAST_ROWS or not (np.ptp(x) > 0 and np.ptp(y) > 0):
        return False
    u = (x - x.mean()) / np.ptp(x)
    v = (y - y.mean()) / np.ptp(y)
    if not abs(u @ v) >= _LEAST_CORRELATION * np.sqrt((u @ u) * (v @ v)):
        return False

    # Rounding errs by half of the last digit. The other half allows for the error of the fitted line.
    rough_slope = abs(u @ v) / (u @ u)
    tolerances = _last_digits(y) / np.ptp(y) + rough_slope * _last_digits(x) / np.ptp(x) + 1e-12
    # The line is fitted by weighted least squares, so that the most precise rows decide it.
    weights = (tolerances.min() / tolerances) ** 2
    u = u - np.average(u, weights=weights)
    v = v - np.average(v, weights=weights)
    residuals = v - u * ((weights * u) @ v) / ((weights * u) @ u)
    return bool((np.abs(residuals) <= tolerances).all())


def _last_digits(x: Floats) -> Floats:
    """Return what one unit in each value's last digit is worth.

    The column may have been printed to a fixed number of decimals or of significant digits, or stored in single
    precision. The coarsest of these that fits its values is taken.
    """
    magnitudes = 10.0 ** np.floor(np.log10(np.abs(x)))  # the power of ten of each value's first digit
    largest = magnitudes.max()
    nonzero = np.flatnonzero(x)
    sampled = nonzero[:: 1 + len(nonzero) // _SAMPLE_SIZE]
    with_fixed_decimals = _last_decimal(x[sampled] / largest) * largest
    with_significant_digits = _last_decimal(x[sampled] / magnitudes[sampled]) * magnitudes
    digits = np.maximum(with_fixed_decimals, with_significant_digits)
    is_single_precision = (x[sampled].astype(np.float32) == x[sampled]).all()
    return np.maximum(digits, _SINGLE_PRECISION * np.abs(x)) if is_single_precision else digits


def _last_decimal(values: Floats) -> float:
    """Return the largest of 1, 0.1, 0.01, ... of which all the values are multiples, or 1e-13 if there is none."""
    scales = 10.0 ** np.arange(_MOST_DECIMALS + 1)
    scaled = values[:, None] * scales
    is_whole = (np.abs(scaled - scaled.round()) <= 1e-14 * np.abs(scaled)).all(axis=0)
    return float(1 / scales[is_whole.argmax()]) if is_whole.any() else 1e-13


def _is_result(x: Floats, others: Floats, is_labelled: list[bool]) -> bool:
    """Return whether the column x depends on the `others`, as a result does and an input of a design does not.

    `is_labelled` says for each of the other columns whether it holds codes of labels.
    """
    known = np.isfinite(x)
    runs = np.column_stack([x[known], _filled_with_means(others[known])])
    runs = np.unique(runs, axis=0)  # replicates are no further evidence
    varied = np.flatnonzero(np.ptp(runs[:, 1:], axis=0) > 0)
    if not len(varied):
        return False
    x = runs[:, 0]
    others = runs[:, 1 + varied]
    is_labelled = [is_labelled[a] for a in varied]

    counts = np.unique(x, return_counts=True)[1]
    n_levels = [len(np.unique(column)) for column in others.T]
    is_full_factorial = len(n_levels) > 1 and prod(n_levels) == len(x) == len(np.unique(others, axis=0))
    if is_full_factorial and len(counts) > max(n_levels):
        return True  # the others are a whole design without x, however small
    if counts.min() == counts.max() > 1:
        return False  # balanced levels come from a design, even if some other result gives them away

    # Each set of regressors is tried on the values, and on their ranks.
    regressions = [(x, terms) for terms in _regressors(others, is_labelled)]
    regressions += [(stats.rankdata(x), terms) for terms in _regressors(stats.rankdata(others, axis=0), is_labelled)]
    return any(_is_predicted(target, terms, _FALSE_ALARMS / len(regressions)) for target, terms in regressions)


def _filled_with_means(table: Floats) -> Floats:
    """Return a table with each value that is not finite replaced by the mean of its column's finite ones."""
    is_finite = np.isfinite(table)
    means = np.where(is_finite, table, 0).sum(axis=0) / np.maximum(is_finite.sum(axis=0), 1)
    return np.where(is_finite, table, means)


def _regressors(X: Floats, is_labelled: list[bool]) -> tuple[Floats, Floats]:
    """Return two matrices of candidate terms, each of shape (rows, terms).

    The first has only linear terms and indicators of labels. The second adds curves and products of pairs, which see
    more but need more runs.
    """
    linear = []
    curved = []
    for column, has_labels in zip(X.T, is_labelled, strict=True):
        levels, counts = np.unique(column, return_counts=True)
        if has_labels:
            repeated_levels = levels[counts > 1][:_MOST_LEVELS]
            linear += [(column == level) - np.mean(column == level) for level in repeated_levels]
        else:
            u = (column - levels[0]) / (levels[-1] - levels[0])
            linear.append(u - u.mean())
            # The line and the parabola stand in for the cosines of one and two half-waves.
            curved.append((u - 0.5) ** 2)
            curved += [np.cos(k * np.pi * u) for k in range(3, min(len(levels), _MOST_HALF_WAVES + 1))]
    pairs = [a * b for a, b in combinations(linear[:_MOST_PAIRED], 2)]
    return np.array(linear).reshape(-1, len(X)).T, np.array(linear + curved + pairs).reshape(-1, len(X)).T


def _is_predicted(target: Floats, terms: Floats, significance: float) -> bool:
    """Return whether some of the columns of `terms` explain much of `target`, and more than chance would.

    Forward selection adds the best term at each step. The F test of k terms is then corrected, as by Bonferroni, for
    every choice of k terms, and by k (k + 1) for trying every k.
    """
    n, n_terms = terms.shape
    residual = (target - target.mean()) / np.ptp(target)
    terms = terms - terms.mean(axis=0)
    total = residual @ residual
    for k in range(1, min(n_terms, n - 3, _MOST_TERMS) + 1):
        squares = np.einsum("ij,ij->j", terms, terms)
        best = np.where(squares > _NEGLIGIBLE, (residual @ terms) ** 2 / squares, 0).argmax()
        if not squares[best] > _NEGLIGIBLE:
            break
        # The chosen term is projected out of the residual and out of all the terms (Gram-Schmidt).
        direction = terms[:, best] / np.sqrt(squares[best])
        residual = residual - direction * (direction @ residual)
        terms = terms - np.outer(direction, direction @ terms)

        unexplained = residual @ residual / total
        p_value = special.betainc((n - k - 1) / 2, k / 2, unexplained) * comb(n_terms, k) * k * (k + 1)
        adjusted_unexplained = unexplained * (n - 1) / (n - k - 1)
        if p_value < significance and adjusted_unexplained < 1 - _LEAST_EXPLAINED:
            return True
    return False
