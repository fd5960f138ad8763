"""Learn a joint law from rows of inputs.

Each set of inputs that depend on each other becomes one block. It gets a Gaussian copula if that could describe it and
passes a goodness-of-fit test. Otherwise it gets the law of the observed rows themselves.
"""

from collections.abc import Collection, Iterable

import numpy as np
from scipy import special, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.inputs.canonical_order import CanonicalOrder
from rkhsmetamod.inputs.laws import InputLaw, Laws
from rkhsmetamod.inputs.measure import Measure

from .copula import GaussianCopula
from .copula_check import fits_gaussian_copula
from .law import DependentBlock, JointLaw
from .observed import ObservedRows, has_levels
from .support import identities, straightest_axes

# In a block of up to this many inputs, the rows have close neighbours, so their own law is accurate.
_FEW_INPUTS = 4
# The rows' own law keeps at most this many rows. With more inputs, its searches are slower and more numerous.
_MAX_ROWS_FEW_INPUTS = 1 << 15
_MAX_ROWS_MANY_INPUTS = 1 << 12
# Among many inputs, neighbours stay far apart. The bias that this causes is as large as the noise of this many rows.
_MAX_EFFECTIVE_ROWS = 1500

# The test of a copula sees at most this many rows, which bounds the cost of its simulations.
_MAX_TESTED_ROWS = 2000
# It needs this many more rows than inputs, so that regressing each input on the others leaves some residuals.
_MIN_SPARE_ROWS = 5
# A copula is not tried if over this share of the rows have one value, as where an ingredient is often left out.
_MAX_TIED_SHARE = 0.1
# The critical value of sqrt(n) times the Kolmogorov-Smirnov distance, at the level 0.01.
_KS_CRITICAL = 1.63


def learn_law(
    positions: Floats,
    ties: Iterable[Collection[int]],
    laws: Laws,
    frame: CanonicalOrder,
    sampled: Collection[int] = (),
    listed: Collection[int] = (),
) -> JointLaw:
    """Return the joint law of the rows `positions`, with a block for each set of dependent inputs in `ties`.

    The inputs in `sampled` take their marginal laws from the rows, and not from `laws`. So does an input of a copula,
    if the rows contradict its law. A block with an input in `listed` is never a copula.
    The result depends on the order of neither the rows nor the columns.
    """
    positions = positions[np.argsort(distinct_rows(frame.inner(positions)), kind="stable")]
    measures = [_empirical_measure(positions[:, a]) if a in sampled else law.measure for a, law in enumerate(laws)]
    rng = np.random.RandomState(0)
    blocks = []
    size = float(len(positions))
    for inner_columns in sorted(sorted(map(frame.inputs.index, tie)) for tie in ties):
        inputs = [frame.inputs[i] for i in inner_columns]
        rows, distinct = _sorted_rows(positions, inputs, frame)
        is_listed = any(a in listed for a in inputs)
        block, block_size = _learn_block(inputs, rows, distinct, laws, measures, rng, is_listed)
        blocks.append(block)
        size = min(size, block_size)
    return JointLaw(measures, frame.inputs, blocks, size)


def _sorted_rows(positions: Floats, inputs: list[int], frame: CanonicalOrder) -> tuple[Floats, Floats]:
    """Return the columns `inputs` with their rows in a canonical order: first all the rows, then the distinct ones."""
    ranks = distinct_rows(np.column_stack([frame.column(a, positions[:, a]) for a in inputs]))
    rows = positions[np.argsort(ranks, kind="stable")][:, inputs]
    _, first_rows = np.unique(np.sort(ranks), return_index=True)
    return rows, rows[first_rows]


def _learn_block(
    inputs: list[int],
    rows: Floats,
    distinct: Floats,
    laws: Laws,
    measures: list[Measure],
    rng: np.random.RandomState,
    is_listed: bool,
) -> tuple[DependentBlock, float]:
    """Return the law of one set of dependent inputs, and the number of independent rows that it is worth.

    `rows` and `distinct` have a column for each of the `inputs`. `laws` and `measures` cover all the table's inputs.
    """
    block_laws = [laws[a] for a in inputs]
    marginals = [_unless_contradicted(measures[a], column) for a, column in zip(inputs, distinct.T, strict=True)]
    is_worth_testing = not is_listed and _is_copula_worth_testing(distinct, block_laws, marginals)
    if is_worth_testing and fits_gaussian_copula(rng.permutation(distinct)[:_MAX_TESTED_ROWS]):
        ranks = np.array([measure.ranks(column) for measure, column in zip(marginals, distinct.T, strict=True)])
        correlation = np.corrcoef(special.ndtri(ranks.clip(1e-6, 1 - 1e-6)))
        return GaussianCopula(inputs, marginals, correlation), len(distinct)
    if len(inputs) <= _FEW_INPUTS:
        block = ObservedRows(inputs, block_laws, _subsample(rows, _MAX_ROWS_FEW_INPUTS, rng))
        return block, block.size
    block = ObservedRows(inputs, block_laws, _subsample(rows, _MAX_ROWS_MANY_INPUTS, rng))
    return block, min(block.size, _MAX_EFFECTIVE_ROWS)


def _subsample(rows: Floats, count: int, rng: np.random.RandomState) -> Floats:
    """Return up to `count` random rows in their order, plus the extremes of any column that would be left constant."""
    kept = rng.permutation(len(rows))[:count]
    lost_columns = rows[:, np.ptp(rows[kept], axis=0) == 0]
    return rows[np.unique(np.r_[kept, lost_columns.argmin(axis=0), lost_columns.argmax(axis=0)])]


def _empirical_measure(column: Floats) -> Measure:
    """Return the law that takes the positions in `column` at their observed frequencies."""
    nodes, counts = np.unique(column, return_counts=True)
    return Measure(nodes, counts / len(column), nodes)


def _unless_contradicted(measure: Measure, column: Floats) -> Measure:
    """Return `measure`, or the column's empirical law if a Kolmogorov-Smirnov test rejects `measure`."""
    n = len(column)
    distance = np.abs(np.sort(measure.ranks(column)) - (np.arange(n) + 0.5) / n).max()
    return measure if distance * np.sqrt(n) < _KS_CRITICAL else _empirical_measure(column)


def _is_copula_worth_testing(rows: Floats, laws: Laws, marginals: list[Measure]) -> bool:
    """Return whether a Gaussian copula could describe the distinct `rows`, and would be better than their own law.

    It could keep neither levels, nor a value that many rows share, nor an identity such as a fixed sum. Among few
    inputs it is better only if their marginal laws are known. An unknown marginal may be the trace of a constraint,
    which a test on few rows would miss.
    """
    n, d = rows.shape
    if n < d + _MIN_SPARE_ROWS:
        return False
    if d <= _FEW_INPUTS and not all(map(_is_known_marginal, laws, marginals)):
        return False
    for law, column in zip(laws, rows.T, strict=True):
        if has_levels(law, column) or _empirical_measure(column).weights.max() > _MAX_TIED_SHARE + 1 / n:
            return False
    _, straightened = straightest_axes(laws, rows)
    return not len(identities(stats.zscore(straightened)))


def _is_known_marginal(law: InputLaw, marginal: Measure) -> bool:
    """Return whether `marginal` is the input's own continuous law, which was declared or found (log-)normal."""
    is_guessed_uniform = law.inferred and marginal.is_unit_uniform
    return marginal is law.measure and law.kind == "continuous" and not is_guessed_uniform
