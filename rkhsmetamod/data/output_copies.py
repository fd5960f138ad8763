"""Columns that copy an output, and whether each is a result of the runs or an input that the output follows."""

from collections.abc import Collection
from itertools import combinations
from math import comb, prod
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from rkhsmetamod._arrays import Floats

_SAMPLE = 1000
_LEAST_ROWS = 5
_LEAST_CORRELATION = 0.995  # else a column of a few whole numbers would be any output, rounded
_LEAST_SHARE = 0.25  # of the variance: inputs may depend on each other a little
_FALSE_ALARMS = 1e-3
_MOST_TERMS = 20
_MOST_PAIRED = 30


class Copy(NamedTuple):
    """`is_result` if the other columns predict it. Otherwise it may be a true input, and the only one that counts."""

    column: int
    is_result: bool


def copies_of(y: Floats, X: Floats, labelled: Collection[int] = ()) -> list[Copy]:
    """The columns of `X` that equal `y`, up to units, an offset and the rounding of a printed file.

    Rows in which either is not finite are passed over. The `labelled` columns hold codes of labels, and copy nothing.
    Only a column that copies `y` in a sample of the rows is read in full.
    """
    y, rows = np.asarray(y, float), np.flatnonzero(np.isfinite(y))
    if len(rows) > _SAMPLE:  # with the extremes, for an output that is nearly constant
        extremes = [rows[y[rows].argmin()], rows[y[rows].argmax()]]
        rows = np.union1d(np.random.default_rng(0).choice(rows, _SAMPLE, replace=False), extremes)
    sample = np.asarray(X[rows], float)
    with np.errstate(all="ignore"):  # values near the limits of floats give NaN, which fails every comparison
        numeric = (a for a in range(X.shape[1]) if a not in labelled)
        found = [a for a in numeric if _is_copy(sample[:, a], y[rows]) and _is_copy(np.asarray(X[:, a], float), y)]
        if not found:
            return []
        others = [a for a in range(X.shape[1]) if a not in found]
        is_result = _is_result(sample[:, found[0]], sample[:, others], [a in labelled for a in others])
    # Of several copies, at most one is the input.
    return [Copy(a, is_result or a != found[0]) for a in found]


def _is_copy(x: Floats, y: Floats) -> bool:
    both = np.isfinite(x) & np.isfinite(y)
    x, y = x[both], y[both]
    if len(x) < _LEAST_ROWS or not (np.ptp(x) > 0 and np.ptp(y) > 0):
        return False
    u, v = (x - x.mean()) / np.ptp(x), (y - y.mean()) / np.ptp(y)
    if not abs(u @ v) >= _LEAST_CORRELATION * np.sqrt((u @ u) * (v @ v)):
        return False
    # Rounding errs by half a step. The other half allows for the error of the line.
    slack = _steps(y) / np.ptp(y) + abs(u @ v) / (u @ u) * _steps(x) / np.ptp(x) + 1e-12
    weights = (slack.min() / slack) ** 2
    u, v = u - np.average(u, weights=weights), v - np.average(v, weights=weights)
    return bool((np.abs(v - u * ((weights * u) @ v) / ((weights * u) @ u)) <= slack).all())


def _steps(x: Floats) -> Floats:
    """The worth of each value's last digit, in a column printed to fixed decimals or to significant digits."""

    def last_place(values: Floats) -> float:
        scales = 10.0 ** np.arange(13)
        scaled = values[:, None] * scales
        is_whole = (np.abs(scaled - scaled.round()) <= 1e-14 * np.abs(scaled)).all(axis=0)
        return float(1 / scales[is_whole.argmax()]) if is_whole.any() else 1e-13

    decades = 10.0 ** np.floor(np.log10(np.abs(x)))
    few = np.flatnonzero(x)
    few = few[:: 1 + len(few) // _SAMPLE]
    top = decades.max()
    steps = np.maximum(last_place(x[few] / top) * top, last_place(x[few] / decades[few]) * decades)
    is_single = (x[few].astype(np.float32) == x[few]).all()
    return np.maximum(steps, 2.0**-23 * np.abs(x)) if is_single else steps


def _is_result(x: Floats, others: Floats, is_labelled: list[bool]) -> bool:
    """A design sets each input regardless of the others, whereas a result depends on them."""
    others = others[np.isfinite(x)]
    known = np.isfinite(others)
    others = np.where(known, others, np.where(known, others, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    runs = np.unique(np.column_stack([x[np.isfinite(x)], others]), axis=0)  # replicates are no further evidence
    varied = np.flatnonzero(np.ptp(runs[:, 1:], axis=0) > 0)
    x, others, is_labelled = runs[:, 0], runs[:, 1 + varied], [is_labelled[a] for a in varied]
    if not len(varied):
        return False
    counts, levels = np.unique(x, return_counts=True)[1], [len(np.unique(column)) for column in others.T]
    if len(levels) > 1 and prod(levels) == len(x) == len(np.unique(others, axis=0)) and len(counts) > max(levels):
        return True  # the others are a whole factorial design without it, however small
    if counts.min() == counts.max() > 1:
        return False  # balanced levels are a design's, even if some other result gives them away
    ranked = stats.rankdata(x), stats.rankdata(others, axis=0)
    tests = [(z, terms) for z, U in ((x, others), ranked) for terms in _terms(U, is_labelled)]
    return any(_is_predicted(z, terms, _FALSE_ALARMS / len(tests)) for z, terms in tests)


def _terms(X: Floats, is_labelled: list[bool]) -> tuple[Floats, Floats]:
    """The linear terms; and those with curves and pairs, which see more but need more runs."""
    linear, curved = [], []
    for column, has_labels in zip(X.T, is_labelled, strict=True):
        levels, counts = np.unique(column, return_counts=True)
        if has_labels:
            linear += [(column == level) - np.mean(column == level) for level in levels[counts > 1][:50]]
        else:
            u = (column - levels[0]) / (levels[-1] - levels[0])
            linear.append(u - u.mean())
            curved += [(u - 0.5) ** 2, *(np.cos(k * np.pi * u) for k in range(3, min(len(levels), 7)))]
    pairs = [a * b for a, b in combinations(linear[:_MOST_PAIRED], 2)]
    return np.array(linear).reshape(-1, len(X)).T, np.array(linear + curved + pairs).reshape(-1, len(X)).T


def _is_predicted(z: Floats, terms: Floats, level: float) -> bool:
    """Forward selection, with an F test that allows for every choice of as many terms."""
    n, count = terms.shape
    z, terms = (z - z.mean()) / np.ptp(z), terms - terms.mean(axis=0)
    total = z @ z
    for k in range(1, min(count, n - 3, _MOST_TERMS) + 1):
        sizes = np.einsum("ij,ij->j", terms, terms)
        best = np.where(sizes > 1e-12, (z @ terms) ** 2 / sizes, 0).argmax()
        if not sizes[best] > 1e-12:
            break
        direction = terms[:, best] / np.sqrt(sizes[best])
        z, terms = z - direction * (direction @ z), terms - np.outer(direction, direction @ terms)
        left = z @ z / total
        chance = special.betainc((n - k - 1) / 2, k / 2, left) * comb(count, k) * k * (k + 1)
        if chance < level and left * (n - 1) / (n - k - 1) < 1 - _LEAST_SHARE:
            return True
    return False
