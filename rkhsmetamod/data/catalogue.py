"""Recognise a catalogue: a short list of designs, each described by several inputs and run under many conditions.

Twelve building shapes, each run at every orientation and glazing, are one. The inputs that describe the designs cannot
be varied one by one, so their law is the list itself. The tests for dependence cannot show that, since a dozen designs
are too few for a correlation to be significant. It shows instead in that most pairs of their values never occur.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._rounding import distinct_rows

from .input_table import InputTable

# Fewer designs leave too few to predict one from the others. More are a sample, and not a list.
_LEAST_DESIGNS = 3
_MOST_DESIGNS = 50
# On average, a design must have been run under this many different conditions.
_LEAST_CONDITIONS = 3
# Two inputs describe the same designs if at most this share of the pairs of values that chance would give do occur.
_MOST_PAIRS_SEEN = 0.6
# The pairs are counted in at most this many rows, and for at most this many inputs, which bounds the cost.
_MOST_ROWS = 20_000
_MOST_INPUTS = 100
# Values that a person wrote down have at most this many significant digits. Sampled ones have more.
_WRITTEN_DIGITS = 5
# Conditions are a factorial if they hold at least this share of the combinations of their values.
_FACTORIAL_SHARE = 0.5


@dataclass(frozen=True)
class Catalogue:
    """One list of designs within a table of runs."""

    inputs: set[int]  # the columns that describe a design
    designs: Indices  # the number of each run's design


def find_catalogues(table: InputTable) -> list[Catalogue]:
    """Return the catalogues in a table, with the one that has the most inputs first. Most tables have none.

    An input that has a continuous law is in none, since its law says that any value may come next.
    """
    laws = table.laws
    listed = [a for a, law in enumerate(laws) if 1 < len(law.measure.nodes) <= _MOST_DESIGNS][:_MOST_INPUTS]
    catalogues = []
    for members in _sets_that_seldom_meet(table.positions[:, listed]):
        inputs = [listed[i] for i in members]
        designs = distinct_rows(table.positions[:, inputs])
        if _LEAST_DESIGNS <= designs.max() + 1 <= _MOST_DESIGNS and _is_catalogue(table, inputs, designs):
            catalogues.append(Catalogue(set(inputs), designs))
    return sorted(catalogues, key=lambda catalogue: (-len(catalogue.inputs), -catalogue.designs.max()))


def _sets_that_seldom_meet(columns: Floats) -> list[Indices]:
    """Return the sets of columns that are connected by pairs in which few of the combinations of values occur."""
    if columns.shape[1] < 2:
        return []
    if len(columns) > _MOST_ROWS:
        columns = columns[np.random.default_rng(0).choice(len(columns), _MOST_ROWS, replace=False)]
    codes = [np.unique(column.round(9), return_inverse=True)[1] for column in columns.T]
    shares = [np.bincount(column) / len(column) for column in codes]
    is_joined = np.zeros((len(codes), len(codes)), bool)
    for a, b in combinations(range(len(codes)), 2):
        n_seen = np.count_nonzero(np.bincount(codes[a] * len(shares[b]) + codes[b]))
        n_expected = np.sum(1 - np.exp(-len(columns) * np.outer(shares[a], shares[b])))
        is_joined[a, b] = n_seen <= _MOST_PAIRS_SEEN * n_expected
    set_of_column = connected_components(is_joined, directed=False)[1]
    return [np.flatnonzero(set_of_column == number) for number in np.flatnonzero(np.bincount(set_of_column) > 1)]


def _is_catalogue(table: InputTable, inputs: list[int], designs: Indices) -> bool:
    """Return whether the `designs` that `inputs` describe are a list that was run under several conditions.

    The time steps of a few sampled runs look much the same, but there the question is a new run. So the designs must
    have names or values that were written by hand, or else be crossed with a factorial.
    """
    numeric = [a for a in inputs if table.laws[a].kind != "categorical"]
    others = [a for a in range(len(table.laws)) if a not in inputs and np.ptp(table.positions[:, a])]
    if not numeric or not others:
        return False
    conditions = distinct_rows(table.positions[:, others])
    n_settings = len(np.unique(conditions * _MOST_DESIGNS + designs))
    if n_settings < _LEAST_CONDITIONS * (designs.max() + 1):
        return False
    has_names = len(numeric) < len(inputs)
    values = np.concatenate([np.unique(table.columns[a]) for a in numeric]).astype(float)
    is_written = np.allclose([float(f"{value:.{_WRITTEN_DIGITS}g}") for value in values], values, rtol=1e-12, atol=0)
    n_combinations = np.prod([float(len(np.unique(table.positions[:, a]))) for a in others])
    has_factors = len(others) > 1 or table.laws[others[0]].kind == "categorical"
    is_factorial = has_factors and conditions.max() + 1 >= _FACTORIAL_SHARE * n_combinations
    return bool(has_names or is_written or is_factorial)
