"""A fitted sum of centred terms: their values at new points, and their exact variances."""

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

_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Term(Saved, tag="term"):
    """A function of the inputs `group`, with mean zero in each.

    Its coefficients weigh the features of `pattern` or, without one, the kernel's sections at the training points.
    """

    group: Group
    coefficients: Floats
    pattern: Pattern | None = None


@dataclass(frozen=True)
class Expansion(FittedFunction, tag="expansion", version=2):
    """intercept + the `parts`. `centres`, the training points, are kept only if a term needs them."""

    intercept: float
    parts: Sequence[Term]
    bases: Sequence[MercerBasis]
    centres: Floats | None = None
    has_terms = True

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.intercept, [term.group for term in self.parts], self.variances())

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        places, values = {group: i for i, group in enumerate(groups)}, np.zeros((len(positions), len(groups)))
        chosen = replace(self, parts=[term for term in self.parts if term.group in places])
        for rows, chunk in chosen._chunks(positions):
            values[rows, [places[term.group] for term in chosen.parts]] = chunk.T
        return values

    def predict(self, positions: Floats) -> Floats:
        predictions = np.empty(len(positions))
        for rows, chunk in self._chunks(positions):
            predictions[rows] = self.intercept + chunk.sum(axis=0)
        return predictions

    def values_on(self, sample: Sample, train: Sample | None) -> Floats:
        """A row for each term. `train` holds the centres."""
        values = np.empty((len(self.parts), sample.n))
        for row, term in zip(values, self.parts, strict=True):
            if term.pattern is not None:
                row[:] = sample.products(term.group, term.pattern).combine(term.coefficients, threads())
        dense = self._dense
        if dense:
            assert train is not None
            groups, vectors = [t.group for t in dense.values()], [t.coefficients[None] for t in dense.values()]
            values[list(dense)] = np.hstack(train.exact_products(groups, vectors, sample)).T
        return values

    def variances(self) -> Floats:
        """Each term's variance under the input laws. The terms are uncorrelated, so these add up."""
        variances = np.zeros(len(self.parts))
        for i, term in enumerate(self.parts):
            if term.pattern is not None:
                factors = zip(term.group, term.pattern.indices.T, strict=True)
                eigenvalues = np.prod([self.bases[a].eigenvalues[column] for a, column in factors], axis=0)
                variances[i] = eigenvalues @ term.coefficients**2
        dense = self._dense
        if dense:
            variances[list(dense)] = self._dense_variances(list(dense.values()))
        return variances

    def rescaled(self, shift: float, scale: float) -> "Expansion":
        """shift + scale times this, holding no more of each basis than the terms use."""
        widths = dict.fromkeys(self.bases, 0)
        for term in self.parts:
            for position, a in enumerate(term.group):
                width = self.bases[a].rank if term.pattern is None else term.pattern.widths[position]
                widths[self.bases[a]] = max(widths[self.bases[a]], width)
        cut = {basis: basis.truncated(width) for basis, width in widths.items()}
        terms = [Term(term.group, scale * term.coefficients, term.pattern) for term in self.parts]
        centres = self.centres if self._dense else None
        return Expansion(shift + scale * self.intercept, terms, [cut[basis] for basis in self.bases], centres)

    @property
    def _dense(self) -> dict[int, Term]:
        return {i: term for i, term in enumerate(self.parts) if term.pattern is None}

    def _chunks(self, positions: Floats) -> Iterator[tuple[slice, Floats]]:
        train = None if self.centres is None else Sample(self.bases, self.centres)
        for start in range(0, len(positions), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            yield rows, self.values_on(Sample(self.bases, positions[rows, : len(self.bases)]), train)

    def _dense_variances(self, terms: list[Term]) -> Floats:
        """t' G t, where G is the product over the inputs of the integrals of k0(x_i, .) k0(x_j, .)."""
        assert self.centres is not None
        inputs = {a for term in terms for a in term.group}
        roots = {a: _sections(self.bases[a], np.ascontiguousarray(self.centres[:, a])) for a in inputs}
        variances, n = np.zeros(len(terms)), len(self.centres)
        height = max(16, (1 << 21) // (n * len(roots)))
        for rows in (slice(start, start + height) for start in range(0, n, height)):
            tiles = {a: root[:, rows].T @ root for a, root in roots.items()}
            for i, term in enumerate(terms):
                product = apply_product([tiles[a] for a in term.group], term.coefficients[None], threads())
                variances[i] += term.coefficients[rows] @ product[:, 0]
        return np.maximum(variances, 0)


def _sections(basis: MercerBasis, centres: Floats) -> Floats:
    """A column for each centre's section of the kernel, such that dot products are integrals under the law."""
    kernel, measure = basis.kernel, basis.kernel.measure
    if basis.trace - basis.eigenvalues.sum() <= 1e-6 * basis.trace:
        return np.sqrt(basis.eigenvalues)[:, None] * basis.features(centres, basis.rank)
    # A rough kernel outruns its basis. Its sections have kinks at the centres, so panels should end there.
    nodes, weights = measure.nodes, measure.weights
    if measure.is_unit_uniform:
        kinks = np.unique(centres.clip(0, 1))
        nodes, weights = gauss_rule(np.union1d(kinks[:: len(kinks) // 1024 + 1], np.linspace(0, 1, 65)), 2)
    return np.sqrt(weights)[:, None] * kernel.matrix(kernel.locate(nodes), kernel.locate(centres))
