"""Project a function's values at Sobol points on products of Mercer features, by backfitting.

The features are orthogonal under the input laws, and nearly so on the points. So the coefficient of each feature is
just its mean product with the residuals, divided by its variance. Sweeping over the terms a few times corrects what
their slight overlap on the points got wrong. A term keeps only the leading features that stand out from that noise.

With d inputs there are 2 d columns: columns 0 to d - 1 are the positions, and column d + a is the rank of input a.
Main effects read positions. Interactions read ranks, whose products have no long tails for the points to miss.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.products import Pattern
from rkhsmetamod._threads import threads
from rkhsmetamod.core.kernels.choice import kept_basis
from rkhsmetamod.core.kernels.mercer import MercerBasis
from rkhsmetamod.core.kernels.sample import Sample
from rkhsmetamod.core.kernels.truncation import largest_products
from rkhsmetamod.inputs.axes import Axes

from .expansion import Expansion, Term

# A smaller share of the function's variance than this is not worth a term, or a sample.
NEGLIGIBLE = 1e-6
# Main effects keep smaller shares, because they are also plotted, out to the very ends of their axes.
_NEGLIGIBLE_IN_MAIN_EFFECT = NEGLIGIBLE / 100
# A term first tries 16 features if it has one input, 32 if it has two, and 64 if it has more.
_FIRST_SIZES = (16, 32, 64)
# It doubles them up to this many, which is about all that one input has.
_MAX_FEATURES = 256
# It also stops when each feature has only this many points, since more features would not be orthogonal on them.
_POINTS_PER_FEATURE = 16
# Features are tested in blocks that end at 4, 8, 16, ..., 512. A block shows a weak signal that no one feature would.
_BLOCK_ENDS = 4 << np.arange(8)
# A block is kept if its variance is this many standard deviations above chance. Hundreds of blocks are tested.
_SIGNIFICANCE = 4
# The points resolve a feature if its mean square on them is within this share of its variance under the law.
_VARIANCE_MISMATCH = 0.1
# No point may have a larger leverage on a main effect than this. Above 2, each sweep would overshoot further.
_MOST_LEVERAGE = 0.5


def with_ranks(axes: Axes, positions: Floats) -> Floats:
    """Return the 2 d columns that the terms read: the positions, followed by their ranks."""
    return np.hstack([positions, axes.ranks(positions)])


class Backfitting:
    """A projection in progress, of a function's `values` at `positions`, whose importance `weights` have mean 1.

    It works on standardised values, (values - shift) / scale. `terms` holds the terms so far, by their groups of
    columns, and `residuals` is what they and `intercept` leave at each point.
    """

    def __init__(self, axes: Axes, positions: Floats, weights: Floats, values: Floats) -> None:
        """Start with no terms, so that the residuals are the standardised values.

        Each input gets two bases: one on its positions for its main effect, and one on its ranks for interactions.
        """
        if not np.isfinite(values).all():
            raise ValueError("the model's predictions are not finite everywhere under the input laws")
        columns = with_ranks(axes, positions)
        measures = [*axes.measures, *(measure.ranked() for measure in axes.measures)]
        families = 2 * axes.families("matern")
        self.bases = [
            _resolved_part(kept_basis(family, measure, 1.0), column, weights)
            for family, measure, column in zip(families, measures, columns.T, strict=True)
        ]
        self._spectra = [basis.eigenvalues.tobytes() for basis in self.bases]
        self._sample = Sample(self.bases, columns)

        self._weights = weights
        self.shift = float(np.mean(weights * values))
        span = np.ptp(values)
        # This is the standard deviation. Dividing by the span first keeps the squares from overflowing.
        self.scale = float(span * np.sqrt(np.mean(weights * ((values - self.shift) / span) ** 2))) if span else 0.0
        self.residuals = (values - self.shift) / (self.scale or np.inf)
        self.intercept = 0.0
        self.terms: dict[Group, Term] = {}

    def expansion(self) -> Expansion:
        """Return the terms so far, lowest order first, as a function of the 2 d columns in the values' own units."""
        groups = sorted(self.terms, key=lambda group: (len(group), group))
        terms = [self.terms[group] for group in groups]
        return Expansion(self.intercept, terms, self.bases).rescaled(self.shift, self.scale)

    def sweep(self, groups: Sequence[Group]) -> None:
        """Refit the term of each group in turn, and then the intercept."""
        for group in groups:
            self._refit_term(group)
        mean = float(np.mean(self._weights * self.residuals))
        self.intercept += mean
        self.residuals -= mean

    @property
    def rest_share(self) -> float:
        """The share of the function's variance that the terms so far leave."""
        return float(np.mean(self._weights * self.residuals**2))

    def _refit_term(self, group: Group) -> None:
        """Add the residuals' projection to the group's term, and update the residuals.

        The number of features doubles for as long as the last block of them is significant. An interaction with no
        significant feature is dropped. A main effect always stays, if only with one coefficient of zero.
        """
        n = self._sample.n
        is_main_effect = len(group) == 1
        negligible = _NEGLIGIBLE_IN_MAIN_EFFECT if is_main_effect else NEGLIGIBLE
        weighted = self._weights * self.residuals
        noise = float(weighted @ weighted) / n**2  # the variance that a feature would catch by chance
        old = self.terms.pop(group).coefficients if group in self.terms else np.zeros(0)
        size = max(len(old), _FIRST_SIZES[min(len(group), len(_FIRST_SIZES)) - 1])
        while True:
            eigenvalues, pattern = _leading_features(tuple(self._spectra[a] for a in group), size)
            products = self._sample.products(group, pattern)
            old = np.pad(old, (0, pattern.size - len(old)))
            new = old + products.project(weighted, threads()) / n / eigenvalues
            n_kept = _count_significant(new**2 * eigenvalues, noise, negligible)
            if n_kept < size or size >= min(_MAX_FEATURES, n // _POINTS_PER_FEATURE):
                break
            size *= 2
        new[n_kept:] = 0
        if n_kept or old.any():
            self.residuals -= products.combine(new - old, threads())
        if n_kept or is_main_effect:
            n_stored = max(n_kept, 1)
            self.terms[group] = Term(group, new[:n_stored], Pattern(pattern.indices[:n_stored]))


def _resolved_part(basis: MercerBasis, positions: Floats, weights: Floats) -> MercerBasis:
    """Cut the basis before the first feature that the points at `positions` cannot resolve.

    Such a feature lives in the law's tails, where the points are too few to keep it orthogonal to the others. Either
    its mean square on the points is far from its variance under the law, or a few far points make up that mean square.
    """
    if basis.kernel.measure.is_unit_uniform or basis.kernel.family == "delta":
        return basis
    distinct, rows = np.unique(positions, return_inverse=True)
    squares = basis.features(distinct, basis.rank) ** 2 / basis.eigenvalues[:, None] / len(positions)
    is_mismatched = np.abs(squares @ np.bincount(rows, weights) - 1) > _VARIANCE_MISMATCH
    heaviest = np.zeros(len(distinct))
    np.maximum.at(heaviest, rows, weights)
    leverages = np.max(np.cumsum(squares, axis=0) * heaviest, axis=1)
    unresolved = np.flatnonzero(is_mismatched | (leverages > _MOST_LEVERAGE))
    return basis.truncated(max(1, int(unresolved[0]))) if len(unresolved) else basis


@lru_cache(maxsize=256)
def _leading_features(spectra: tuple[bytes, ...], size: int) -> tuple[Floats, Pattern]:
    """Return the eigenvalues and the pattern of a group's `size` leading features, largest first.

    Each input's eigenvalues come as bytes, so that they can be the cache's key.
    """
    eigenvalues, indices = largest_products([np.frombuffer(spectrum) for spectrum in spectra], size)
    return eigenvalues, Pattern(indices)


def _count_significant(variances: Floats, noise: float, negligible: float) -> int:
    """Return how many leading features to keep: all up to the end of the last block that is significant, or none.

    `variances` has the variance that each feature explains. By chance alone, a block of k features explains `noise`
    times a chi-squared variable, which has mean k and standard deviation sqrt(2 k).
    """
    ends = np.unique(np.minimum(_BLOCK_ENDS, len(variances)))
    sizes = np.diff(ends, prepend=0)
    explained = np.add.reduceat(variances, np.append(0, ends[:-1]))
    thresholds = noise * (sizes + _SIGNIFICANCE * np.sqrt(2 * sizes)) + negligible
    return int(ends[explained > thresholds].max(initial=0))
