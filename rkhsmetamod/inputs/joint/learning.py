"""A joint law from rows of inputs. Each set of tied inputs gets a Gaussian copula, unless the rows speak against it."""

from collections.abc import Collection, Iterable

import numpy as np
from scipy import special, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.laws import Laws
from rkhsmetamod.inputs.measure import Measure

from .copula import GaussianCopula
from .law import DependentBlock, JointLaw
from .observed import ObservedRows, has_levels
from .support import identities, straightest_axes

_TESTED_ROWS, _TRIALS = 2000, 39
_DOUBTED = 0.05  # the test's level; the rows' own law is nearly as good as a copula that is right
_FEW_INPUTS = 4  # in so few dimensions the rows have close neighbours
_SHARED = 0.1  # of the rows at one value, as where an ingredient is often left out
_MOST_ROWS = (1 << 15, 1 << 12)  # kept for few inputs and for more, whose searches are slower and more numerous
_MOST_WORTH = 1500  # rows; among more inputs donors stay far apart, and their bias is as large as so many rows' noise
_REJECTED = 1.63  # sqrt(n) times the Kolmogorov distance, at the level 0.01


def learn_law(
    positions: Floats, ties: Iterable[Collection[int]], laws: Laws, frame: CanonicalOrder, sampled: Collection[int] = ()
) -> JointLaw:
    """The `sampled` inputs follow the rows. So does a tied one, if the rows are at odds with its own law."""
    positions = positions[np.argsort(distinct_rows(frame.inner(positions)), kind="stable")]
    measures = [_measure_of(positions[:, a]) if a in sampled else law.measure for a, law in enumerate(laws)]
    blocks: list[DependentBlock] = []
    size, rng = float(len(positions)), np.random.RandomState(0)
    for inputs in ([frame.inputs[i] for i in tie] for tie in sorted(sorted(map(frame.inputs.index, t)) for t in ties)):
        ranks = distinct_rows(np.column_stack([frame.column(a, positions[:, a]) for a in inputs]))
        rows, its_laws = positions[np.argsort(ranks, kind="stable")][:, inputs], [laws[a] for a in inputs]
        distinct = rows[np.unique(np.sort(ranks), return_index=True)[1]]
        margins = [_agreeing(measures[a], column) for a, column in zip(inputs, distinct.T, strict=True)]
        if _may_be_gaussian(distinct, its_laws, margins) and _is_gaussian(rng.permutation(distinct)[:_TESTED_ROWS]):
            shares = np.array([measure.ranks(column) for measure, column in zip(margins, distinct.T, strict=True)])
            blocks.append(GaussianCopula(inputs, margins, np.corrcoef(special.ndtri(shares.clip(1e-6, 1 - 1e-6)))))
            size = min(size, len(distinct))
        else:
            kept = rng.permutation(len(rows))[: _MOST_ROWS[len(inputs) > _FEW_INPUTS]]
            flat = rows[:, np.ptp(rows[kept], axis=0) == 0]  # an input must still vary, however rarely it does
            kept = np.unique(np.r_[kept, flat.argmin(axis=0), flat.argmax(axis=0)])
            blocks.append(block := ObservedRows(inputs, its_laws, rows[kept]))
            size = min(size, block.size, _MOST_WORTH if len(inputs) > _FEW_INPUTS else size)
    return JointLaw(measures, frame.inputs, blocks, size)


def _measure_of(column: Floats) -> Measure:
    nodes, counts = np.unique(column, return_counts=True)
    return Measure(nodes, counts / len(column), nodes)


def _agreeing(measure: Measure, column: Floats) -> Measure:
    distance = np.abs(np.sort(measure.ranks(column)) - (np.arange(len(column)) + 0.5) / len(column)).max()
    return measure if distance * np.sqrt(len(column)) < _REJECTED else _measure_of(column)


def _may_be_gaussian(rows: Floats, laws: Laws, margins: list[Measure]) -> bool:
    """A copula could keep neither levels, nor a value that many rows share, nor an identity.

    Among few inputs it gains only from margins that are declared or normal. Others may hide a constraint, which a
    test on few rows would miss.
    """
    (n, d), columns = rows.shape, zip(laws, rows.T, strict=True)
    are_known = all(
        margin is law.measure and law.kind == "continuous" and not (law.inferred and margin.is_unit_uniform)
        for law, margin in zip(laws, margins, strict=True)
    )
    if n < d + 5 or (d <= _FEW_INPUTS and not are_known):
        return False
    if any(has_levels(law, x) or _measure_of(x).weights.max() > _SHARED + 1 / n for law, x in columns):
        return False
    return not len(identities(stats.zscore(straightest_axes(laws, rows)[1])))


def _is_gaussian(rows: Floats) -> bool:
    """Whether the rows' largest departure is within what samples of their own copula show."""
    scores, rng = _normal_scores(rows), np.random.RandomState(0)
    sizes, vectors = np.linalg.eigh(np.corrcoef(scores.T))
    root = vectors * np.sqrt(sizes.clip(0)) @ vectors.T
    margins = np.sort(stats.zscore(rows), axis=0)
    drawn = (rng.standard_normal(rows.shape) @ root for _ in range(_TRIALS))
    departures = np.array([_departures(sample, margins) for sample in (rows, *drawn)])
    departures -= departures.mean(axis=0)
    spreads = np.sqrt(np.mean(departures**2, axis=(0, 2), keepdims=True))  # pooled, since the trials are few
    largest = np.abs(departures / (spreads + 1e-9)).max(axis=(1, 2))
    return bool(np.mean(largest >= largest[0]) > _DOUBTED)


def _normal_scores(rows: Floats) -> Floats:
    return np.asarray(stats.zscore(special.ndtri(stats.rankdata(rows, axis=0) / (len(rows) + 1))))


def _split(columns: Floats) -> list[Floats]:
    """Each column's residual given the others, and its regression on them, both standardised."""
    precision = np.linalg.inv(np.corrcoef(columns.T) + 1e-9 * np.eye(columns.shape[1]))
    residuals = columns @ precision / precision.diagonal()
    return [part / (part.std(axis=0) + 1e-12) for part in (residuals, columns - residuals)]


def _departures(rows: Floats, margins: Floats) -> Floats:
    """Given the others, each score should be normal, about a straight line and with one spread. A column for each.

    A constraint shows best with the ranks put on the inputs' own `margins`: it cuts off the tail of their residuals.
    """
    scores, ranks = _normal_scores(rows), rows.argsort(axis=0).argsort(axis=0)
    (errors, lines), misses = _split(scores), _split(np.take_along_axis(margins, ranks, axis=0))[0]
    squares, bends = errors**2 - 1, lines**2 - 1
    moments = np.mean([errors * squares, np.abs(errors), errors * bends, squares * lines, squares * bends], axis=1)
    tails = [np.mean(misses**3, axis=0), 1 / misses.min(axis=0), 1 / misses.max(axis=0)]
    return np.vstack([moments, *tails, errors.T @ (scores**2 - 1) / len(scores)])
