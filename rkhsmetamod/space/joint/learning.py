"""A joint law from rows of inputs. Each set of tied inputs gets a Gaussian copula, unless the rows speak against it."""

from collections.abc import Collection, Iterable

import numpy as np
from scipy import special, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.space.functions.frame import Frame
from rkhsmetamod.space.inputs.measure import Measure
from rkhsmetamod.space.inputs.resolve import Laws
from rkhsmetamod.space.rounding import distinct_rows

from .copula import GaussianCopula
from .law import Block, JointLaw
from .observed import ObservedRows, has_levels
from .support import identities

_TESTED_ROWS, _TRIALS = 2000, 40
_DOUBTED = 0.1  # a lenient level: the rows' own law is nearly as good as a copula that is right
_FEW_INPUTS = 4  # in so few dimensions, more rows than are tested beat any copula
_MOST_ROWS = (1 << 15, 1 << 12)  # kept for few inputs and for more, whose searches are slower and more numerous
_REJECTED = 1.63  # sqrt(n) times the Kolmogorov distance, at the level 0.01


def learn_law(
    positions: Floats, ties: Iterable[Collection[int]], laws: Laws, frame: Frame, sampled: Collection[int] = ()
) -> JointLaw:
    """The `sampled` inputs follow the rows. So does a tied one, if the rows are at odds with its own law."""
    positions = positions[np.argsort(distinct_rows(frame.inner(positions)), kind="stable")]
    measures = [_measure_of(positions[:, a]) if a in sampled else law.measure for a, law in enumerate(laws)]
    blocks: list[Block] = []
    size, rng = float(len(positions)), np.random.RandomState(0)
    for inputs in sorted(sorted(map(frame.inputs.index, tie)) for tie in ties):
        inputs = [frame.inputs[i] for i in inputs]
        rows, its_laws = positions[:, inputs], [laws[a] for a in inputs]
        inner = distinct_rows(np.column_stack([frame.column(a, positions[:, a]) for a in inputs]))
        distinct = rows[np.unique(inner, return_index=True)[1]]
        if _is_smooth(distinct, its_laws) and _is_gaussian(rng.permutation(distinct)[:_TESTED_ROWS]):
            margins = [_agreeing(measures[a], column) for a, column in zip(inputs, distinct.T, strict=True)]
            ranks = np.array([measure.ranks(column) for measure, column in zip(margins, distinct.T, strict=True)])
            blocks.append(GaussianCopula(inputs, margins, np.corrcoef(special.ndtri(ranks.clip(1e-6, 1 - 1e-6)))))
            size = min(size, len(distinct))
        else:
            kept = rng.permutation(len(rows))[: _MOST_ROWS[len(inputs) > _FEW_INPUTS]]
            blocks.append(
                block := ObservedRows(inputs, its_laws, rows[np.argsort(inner, kind="stable")[np.sort(kept)]])
            )
            size = min(size, block.size)
    return JointLaw(measures, frame.inputs, blocks, size)


def _measure_of(column: Floats) -> Measure:
    nodes, counts = np.unique(column, return_counts=True)
    return Measure(nodes, counts / len(column), nodes)


def _agreeing(measure: Measure, column: Floats) -> Measure:
    distance = np.abs(np.sort(measure.ranks(column)) - (np.arange(len(column)) + 0.5) / len(column)).max()
    return measure if distance * np.sqrt(len(column)) < _REJECTED else _measure_of(column)


def _is_smooth(rows: Floats, laws: Laws) -> bool:
    """Whether a copula is worth testing. It could keep neither levels, nor a value that many share, nor an identity."""
    n, d = rows.shape
    if (d <= _FEW_INPUTS and n > _TESTED_ROWS) or n < d + 5:
        return False
    if any(
        has_levels(law, x) or _measure_of(x).weights.max() > 0.1 + 1 / n for law, x in zip(laws, rows.T, strict=True)
    ):
        return False
    values = np.column_stack([law.axis.values(column) for law, column in zip(laws, rows.T, strict=True)])
    return not len(identities(stats.zscore(values)))


def _is_gaussian(rows: Floats) -> bool:
    """Whether the rows' largest departure is within what samples of their own copula show."""
    scores, rng = _normal_scores(rows), np.random.RandomState(0)
    sizes, vectors = np.linalg.eigh(np.corrcoef(scores.T))
    root = vectors * np.sqrt(sizes.clip(0)) @ vectors.T
    trials = np.array([_departures(_normal_scores(rng.standard_normal(rows.shape) @ root)) for _ in range(_TRIALS)])
    # Pooled over the inputs, since so few trials give a rough spread for each.
    centres = trials.mean(axis=0)
    spreads = np.sqrt(np.mean((trials - centres) ** 2, axis=(0, 2)))[:, None] + 1e-9
    largest = np.abs((np.array([_departures(scores), *trials]) - centres) / spreads).max(axis=(1, 2))
    return bool(np.mean(largest[1:] >= largest[0]) > _DOUBTED)


def _normal_scores(rows: Floats) -> Floats:
    return np.asarray(stats.zscore(special.ndtri(stats.rankdata(rows, axis=0) / (len(rows) + 1))))


def _departures(scores: Floats) -> Floats:
    """Given the others, each score should be normal, about a straight line and with one spread. A column for each."""
    precision = np.linalg.inv(np.corrcoef(scores.T) + 1e-9 * np.eye(scores.shape[1]))
    residuals = scores @ precision / precision.diagonal()
    errors, lines = (part / (part.std(axis=0) + 1e-12) for part in (residuals, scores - residuals))
    squares, bends = errors**2 - 1, lines**2 - 1
    moments = np.mean([errors * squares, np.abs(errors), errors * bends, squares * lines, squares * bends], axis=1)
    return np.vstack([moments, errors.T @ (scores**2 - 1) / len(scores), np.abs(errors).T @ scores**2 / len(scores)])
