"""A function that is stored as its ANOVA decomposition: f(x) = intercept + sum over groups v of f_v(x_v).

Each term f_v is built from centred kernels, so the terms are uncorrelated and their variances add up. A term is stored
in one of two forms:

- A *feature* term is a weighted sum of Mercer features. Its variance is sum(eigenvalue * coefficient^2).
- A *dense* term is a weighted sum of the kernel's sections at the training points: f_v(x) = sum_i t_i k_v(x, x_i).
  Its variance is a quadratic form in t.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.gram import apply_product
from rkhsmetamod._ext.products import Pattern
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import threads
from rkhsmetamod.core.function import FittedFunction, Terms
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.core.kernels.sample import Sample
from rkhsmetamod.inputs.measure import gauss_rule

# Terms are evaluated at this many points at a time, so that memory does not grow with the number of points.
_ROWS_AT_ONCE = 4096
# The variances of dense terms are summed over tiles of rows, which hold this many numbers (16 MB) for all the inputs.
_TILE_ENTRIES = 1 << 21
# With fewer rows than this in a tile, the overhead of the calls would dominate.
_MIN_TILE_ROWS = 16
# A basis stands in for its kernel if it misses no more than this share of the kernel's trace.
_MISSED_TRACE = 1e-6
# A rougher kernel is integrated on panels that end at up to this many training points, which bounds the cost.
_MAX_KINKS = 1024
# This many even panels are laid over them, so that a gap between the training points is integrated well too.
_EVEN_PANELS = 64


@dataclass(frozen=True)
class Term(Saved, tag="term"):
    """One ANOVA term: a function of the inputs in `group` that has mean zero in each of them."""

    group: Group
    coefficients: Floats  # one for each feature in `pattern` or, in a dense term, for each training point
    pattern: Pattern | None = None  # the features that the term uses, or None for a dense term


@dataclass(frozen=True)
class Expansion(FittedFunction, tag="expansion", version=2):
    """The function `intercept` + the sum of the terms in `parts`."""

    intercept: float
    parts: Sequence[Term]
    bases: Sequence[MercerBasis]  # one for each input
    centres: Floats | None = None  # the positions of the training points, which only dense terms need
    has_terms = True

    @cached_property
    def terms(self) -> Terms:
        """The intercept, and the group and variance of each term."""
        return Terms(self.intercept, [term.group for term in self.parts], self.variances())

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        """Return the terms of `groups` at `positions`, with shape (points, groups). A group with no term gives 0."""
        column_of = {group: i for i, group in enumerate(groups)}
        wanted = replace(self, parts=[term for term in self.parts if term.group in column_of])
        columns = [column_of[term.group] for term in wanted.parts]
        values = np.zeros((len(positions), len(groups)))
        for rows, chunk in wanted._values_in_chunks(positions):
            values[rows, columns] = chunk.T
        return values

    def predict(self, positions: Floats) -> Floats:
        """Return the intercept plus all the terms at each position, a chunk of rows at a time to bound the memory."""
        predictions = np.empty(len(positions))
        for rows, chunk in self._values_in_chunks(positions):
            predictions[rows] = self.intercept + chunk.sum(axis=0)
        return predictions

    def values_on(self, sample: Sample, train: Sample | None) -> Floats:
        """Return every term at the points of `sample`, with shape (terms, points).

        `train` is the sample of the training points. It may be None if no term is dense.
        """
        values = np.empty((len(self.parts), sample.n))
        for row, term in zip(values, self.parts, strict=True):
            if term.pattern is not None:
                row[:] = sample.products(term.group, term.pattern).combine(term.coefficients, threads())
        dense = self._dense_terms
        if dense:
            assert train is not None
            groups = [term.group for term in dense.values()]
            vectors = [term.coefficients[None] for term in dense.values()]
            values[list(dense)] = np.hstack(train.exact_products(groups, vectors, sample)).T
        return values

    def variances(self) -> Floats:
        """Return each term's variance under the input laws."""
        variances = np.zeros(len(self.parts))
        for i, term in enumerate(self.parts):
            if term.pattern is not None:
                factors = zip(term.group, term.pattern.indices.T, strict=True)
                eigenvalues = np.prod([self.bases[a].eigenvalues[indices] for a, indices in factors], axis=0)
                variances[i] = eigenvalues @ term.coefficients**2
        dense = self._dense_terms
        if dense:
            variances[list(dense)] = self._dense_variances(list(dense.values()))
        return variances

    def rescaled(self, shift: float, scale: float) -> "Expansion":
        """Return the function shift + scale * f. To stay small, it drops the features and centres that no term uses."""
        n_used = dict.fromkeys(self.bases, 0)  # inputs that share a basis go on sharing it
        for term in self.parts:
            for i, a in enumerate(term.group):
                basis = self.bases[a]
                n_features = basis.rank if term.pattern is None else term.pattern.widths[i]
                n_used[basis] = max(n_used[basis], n_features)
        truncated = {basis: basis.truncated(count) for basis, count in n_used.items()}
        terms = [Term(term.group, scale * term.coefficients, term.pattern) for term in self.parts]
        centres = self.centres if self._dense_terms else None
        return Expansion(shift + scale * self.intercept, terms, [truncated[basis] for basis in self.bases], centres)

    @property
    def _dense_terms(self) -> dict[int, Term]:
        """The dense terms, by their index in `parts`."""
        return {i: term for i, term in enumerate(self.parts) if term.pattern is None}

    def _values_in_chunks(self, positions: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield each slice of rows of `positions`, with the terms' values there, of shape (terms, rows)."""
        train = None if self.centres is None else Sample(self.bases, self.centres)
        for start in range(0, len(positions), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            yield rows, self.values_on(Sample(self.bases, positions[rows, : len(self.bases)]), train)

    def _dense_variances(self, terms: list[Term]) -> Floats:
        """Return the variance t'G t of each dense term, where t holds its coefficients.

        G is the elementwise product, over the term's inputs, of the covariances of their sections: entry (i, j) of one
        input's matrix is the mean of k0(., x_i) k0(., x_j). It is formed a few rows at a time.
        """
        assert self.centres is not None
        inputs = {a for term in terms for a in term.group}
        roots = {a: _section_covariance_root(self.bases[a], np.ascontiguousarray(self.centres[:, a])) for a in inputs}
        n = len(self.centres)
        height = max(_MIN_TILE_ROWS, _TILE_ENTRIES // (n * len(roots)))
        variances = np.zeros(len(terms))
        for start in range(0, n, height):
            rows = slice(start, start + height)
            tiles = {a: root[:, rows].T @ root for a, root in roots.items()}
            for i, term in enumerate(terms):
                product = apply_product([tiles[a] for a in term.group], term.coefficients[None], threads())
                variances[i] += term.coefficients[rows] @ product[:, 0]
        return np.maximum(variances, 0)


def _section_covariance_root(basis: MercerBasis, centres: Floats) -> Floats:
    """Return R, with a column for each centre, such that (R'R)[i, j] is the mean of k0(., x_i) k0(., x_j)."""
    if basis.trace - basis.eigenvalues.sum() <= _MISSED_TRACE * basis.trace:
        return np.sqrt(basis.eigenvalues)[:, None] * basis.features(centres, basis.rank)
    # The basis misses too much of a rough kernel, so its sections are integrated directly. They have kinks at the
    # centres, and a Gauss rule is accurate only if its panels end at the kinks.
    kernel = basis.kernel
    nodes, weights = kernel.measure.nodes, kernel.measure.weights
    if kernel.measure.is_unit_uniform:
        kinks = np.unique(centres.clip(0, 1))
        kinks = kinks[:: len(kinks) // _MAX_KINKS + 1]
        nodes, weights = gauss_rule(np.union1d(kinks, np.linspace(0, 1, _EVEN_PANELS + 1)), points=2)
    return np.sqrt(weights)[:, None] * kernel.matrix(kernel.locate(nodes), kernel.locate(centres))
