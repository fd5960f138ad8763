"""The terms of any function, from its values alone.

Its values at Sobol points are projected on products of each input's Mercer features, which are orthogonal under the
laws, so a term's variance is a sum of squares. Interactions take features of the inputs' ranks, whose products
have no tails for the points to miss. What the features miss is the rest. Pick-freeze sampling says which
inputs that involves; its sampling error is a share of the rest alone, and so is small.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.products import Pattern
from rkhsmetamod._threads import threads
from rkhsmetamod.core.function import FittedFunction, Terms, UnlistedTerms
from rkhsmetamod.core.kernels.choice import kept_basis
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.core.kernels.sample import Sample
from rkhsmetamod.core.kernels.truncation import largest_products
from rkhsmetamod.inputs.axes import Axes

from .expansion import Expansion, Term
from .groups import likeliest_groups

POINTS = 1 << 14  # they give the indices of a kinked or stepped function to 0.002
_FEW_POINTS = 256
_POINTS_A_CANDIDATE = 64  # by default, that tries every term of eight inputs
_MOST_FEATURES = 256  # in one term: all that an input has
_NEGLIGIBLE = 1e-6  # of the variance


@dataclass(frozen=True)
class Decomposed(FittedFunction, tag="decomposed"):
    """A function, with an expansion of it and what that leaves. The expansion may also read the inputs' ranks."""

    function: FittedFunction
    axes: Axes
    expansion: Expansion
    rest: UnlistedTerms | None = None
    error: float = 0.0
    has_terms = True

    def predict(self, positions: Floats) -> Floats:
        return self.function.predict(positions)

    @cached_property
    def terms(self) -> Terms:
        return replace(self.expansion.terms, groups=list(self._groups), rest=self.rest, error=self.error)

    @property
    def _groups(self) -> dict[Group, Group]:
        return {tuple(a % len(self.axes.measures) for a in term.group): term.group for term in self.expansion.parts}

    def _columns(self, positions: Floats) -> Floats:
        return np.hstack([positions, self.axes.ranks(positions)])

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        known = self._groups
        return self.expansion.term_values(self._columns(positions), [known.get(group, ()) for group in groups])

    def rest_within(self, inputs: Sequence[int]) -> float:
        first, second = self.axes.sample(POINTS // 4, 2)
        second[:, inputs] = first[:, inputs]
        return max(0.0, float(np.mean(self.residuals(first) * self.residuals(second))))

    def residuals(self, positions: Floats) -> Floats:
        return self.function.predict(positions) - self.expansion.predict(self._columns(positions))

    def totals(self, size: int) -> Floats:
        """The residuals' variance that involves each input (Jansen's estimator)."""
        first, second = self.axes.sample(size, 2)
        start = self.residuals(first)
        moves = (self.residuals(np.where(moved, second, first)) for moved in np.eye(first.shape[1], dtype=bool))
        return np.array([np.mean((values - start) ** 2) / 2 for values in moves])

    def shapley_shares(self, size: int) -> Floats:
        """Each point moves to its twin an input at a time, in an order of its own (Goda's estimator)."""
        first, second = self.axes.sample(size, 2)
        turns = np.random.RandomState(0).rand(*first.shape).argsort(axis=1)
        path = np.array([self.residuals(np.where(turns < step, second, first)) for step in range(first.shape[1] + 1)])
        gains = np.diff((path - path[0]) ** 2, axis=0).T / 2
        return np.asarray(np.take_along_axis(gains, turns, axis=1).mean(axis=0))


def with_terms(function: FittedFunction, axes: Axes, size: int = POINTS) -> FittedFunction:
    """The function itself, if it knows its terms. `size` is a power of 2."""
    if function.has_terms:
        return function
    positions = axes.sample(size)[0]
    projection = _Projection(axes, positions, function.predict(positions))
    d = len(axes.measures)
    mains = [(a,) for a in range(d) if projection.bases[a].rank]
    for _ in range(2):
        projection.sweep(mains)
    strengths = Decomposed(function, axes, projection.expansion()).totals(_FEW_POINTS) / (projection.scale**2 or 1)
    strengths[strengths < _NEGLIGIBLE] = 0
    candidates = likeliest_groups(strengths / (strengths.max() or 1), size // _POINTS_A_CANDIDATE)
    interactions = [tuple(d + a for a in group) for group in candidates if len(group) > 1]
    for revisit in (True, True, False, False):  # each sweep shrinks the residuals, and with them the next one's noise
        projection.sweep(mains + [group for group in interactions if revisit or group in projection.terms])
    decomposed, share = Decomposed(function, axes, projection.expansion()), float(projection.residuals.var())
    if share < _NEGLIGIBLE:
        return replace(decomposed, rest=UnlistedTerms.none(d), error=4 * _NEGLIGIBLE)
    # Pick-freeze errs by about share / sqrt(count), which should be no more than the projection's 4 / size.
    most = min(size, 1 << int(np.log2(8 * size / d)))  # so that the cost does not grow with the inputs
    count = int(np.clip(2 ** np.ceil(2 * np.log2(share * size / 4)), _FEW_POINTS, max(_FEW_POINTS, most)))
    variance, shares = share * projection.scale**2, np.maximum(decomposed.shapley_shares(count // 2), 0)
    totals = decomposed.totals(count)
    shares = shares if shares.any() else np.array([(a,) in mains for a in range(d)], float)
    shares *= variance / shares.sum()
    error = 4 * _NEGLIGIBLE + 3 * share / count**0.5 + min(share, 4 / size)  # pick-freeze's, and main effects' tails
    return replace(decomposed, rest=UnlistedTerms(variance, np.clip(totals, shares, variance), shares), error=error)


class _Projection:
    """Backfitting on standardised values. A term takes ever larger blocks of features, while they beat the noise."""

    def __init__(self, axes: Axes, positions: Floats, values: Floats) -> None:
        if not np.isfinite(values).all():
            raise ValueError("the model's predictions are not finite everywhere under the input laws")
        measures, families = [*axes.measures, *(m.ranked() for m in axes.measures)], 2 * axes.families("matern")
        columns = np.hstack([positions, axes.ranks(positions)])
        self.bases = [
            _resolved(kept_basis(*spec, 1.0), x) for *spec, x in zip(families, measures, columns.T, strict=True)
        ]
        self.spectra = [basis.eigenvalues.tobytes() for basis in self.bases]
        self.sample, self.shift = Sample(self.bases, columns), float(values.mean())
        self.scale = float(np.ptp(values) and np.ptp(values) * np.std((values - self.shift) / np.ptp(values)))
        self.residuals, self.intercept = (values - self.shift) / (self.scale or np.inf), 0.0
        self.terms: dict[Group, Term] = {}

    def expansion(self) -> Expansion:
        terms = [self.terms[group] for group in sorted(self.terms, key=lambda group: (len(group), group))]
        return Expansion(self.intercept, terms, self.bases).rescaled(self.shift, self.scale)

    def sweep(self, groups: Sequence[Group]) -> None:
        for group in groups:
            self._refine(group)
        self.intercept += float(self.residuals.mean())
        self.residuals -= self.residuals.mean()

    def _refine(self, group: Group) -> None:
        old = self.terms.pop(group).coefficients if group in self.terms else np.zeros(0)
        n, size = self.sample.n, max(len(old), 8 << min(len(group), 3))
        least = _NEGLIGIBLE / (100 if len(group) == 1 else 1)  # main effects are also drawn, to their very ends
        while True:
            eigenvalues, pattern = _features(tuple(self.spectra[a] for a in group), size)
            products, old = self.sample.products(group, pattern), np.pad(old, (0, pattern.size - len(old)))
            new = old + products.project(self.residuals, threads()) / n / eigenvalues
            kept = _significant(new**2 * eigenvalues, float(self.residuals @ self.residuals) / n**2, least)
            if kept < size or size >= min(_MOST_FEATURES, n // 16):
                break
            size *= 2
        new[kept:] = 0
        if kept or old.any():
            self.residuals -= products.combine(new - old, threads())
        if kept or len(group) == 1:
            self.terms[group] = Term(group, new[: kept or 1], Pattern(pattern.indices[: kept or 1]))


def _resolved(basis: MercerBasis, positions: Floats) -> MercerBasis:
    """Without the features that live in a law's tails, where the points are too few to keep them orthogonal."""
    if basis.kernel.measure.is_unit_uniform or basis.kernel.family == "delta":
        return basis
    nodes, counts = np.unique(positions, return_counts=True)
    sizes = basis.features(nodes, basis.rank) ** 2 @ counts / len(positions) / basis.eigenvalues
    return basis.truncated(max(1, int(np.argmax(np.append(np.abs(sizes - 1) > 0.1, True)))))


@lru_cache(maxsize=256)
def _features(spectra: tuple[bytes, ...], size: int) -> tuple[Floats, Pattern]:
    eigenvalues, indices = largest_products([np.frombuffer(spectrum) for spectrum in spectra], size)
    return eigenvalues, Pattern(indices)


def _significant(variances: Floats, noise: float, least: float) -> int:
    """Where the last block of features ends whose variance is four deviations above what `noise` gives by chance."""
    ends = np.unique(np.minimum(4 << np.arange(8), len(variances)))
    sizes, sums = np.diff(ends, prepend=0), np.add.reduceat(variances, np.append(0, ends[:-1]))
    return int(ends[sums > noise * (sizes + 4 * np.sqrt(2 * sizes)) + least].max(initial=0))
