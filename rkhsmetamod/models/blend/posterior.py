"""The blend as a fitted function: its members' weighted mean, with error bars that cross-validation has sized."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.anova.largest_terms import LargestTerms
from rkhsmetamod.core.function import AroundMean, FittedFunction
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.core.posterior import Paths, Posterior, TermErrors, posterior_of, root_covariance, root_paths
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging

_POINTS = 1024
# Folds lack a fifth of the runs, and overstate the error of a process that suits the simulator. Set so that intervals
# hold 95% of the indices of smooth test functions.
_SHORT_FOLDS = 0.5


@dataclass(frozen=True)
class Blend(AroundMean, Posterior, tag="blend"):
    """`mean` is that of `members`, with its terms. Its covariance is `factors[0]` times that of `posterior`, plus
    `factors[1]` times that among the members.

    `shape` is a process on the output's own scale. Cross-validation has fixed the errors' size with so many degrees
    of `freedom`.
    """

    mean: FittedFunction
    members: Mixture
    posterior: Posterior
    factors: Floats
    shape: Posterior
    axes: Axes
    freedom: float

    def variance(self, positions: Floats) -> Floats:
        between = np.sum(self.members.disagreement(positions) ** 2, axis=1)
        return self.factors @ [self.posterior.variance(positions), between]

    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        between = root_covariance(self.members.disagreement, rows, columns)
        return np.asarray(self.factors[0] * self.posterior.covariance(rows, columns) + self.factors[1] * between)

    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        within = self.posterior.error_paths(count, rng)
        between = root_paths(self.members.disagreement, len(self.members.parts), count, rng)
        within_size, between_size = np.sqrt(self.factors)
        return lambda positions: within_size * within(positions) + between_size * between(positions)

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        """A process's errors say which terms the blend's fall on.

        That holds as far as the blend is made of such processes. For the rest of it the errors' size is itself in
        doubt, and the members' disagreement about each term comes on top. A term that is large where the blend is less
        sure than the process takes more of the errors.
        """
        weights, parts = self.members.flattened()
        weights = weights * [isinstance(part, AnovaKriging) for part in parts]
        share = min(1.0, float(weights.sum()))
        shape = posterior_of(parts[np.argmax(weights)]) if share > 0.4 else self.shape
        draws, points = shape.term_errors(count, grids, rng), self.axes.sample(_POINTS)[0]
        terms, variances = LargestTerms(self.mean, points), self.variance(points)
        size = max(share, (1 - _SHORT_FOLDS * share) * variances.mean() / (draws.variance or np.inf))
        sizes = size * (self.freedom / rng.chisquare(self.freedom, (count, 1))) ** (1 - share)
        along, places = np.sqrt(sizes) * draws.along, {group: i for i, group in enumerate(draws.groups)}
        ours, its = (
            (v + 1e-30) @ (terms.columns**2 + 1e-9) / np.sum(v + 1e-30) for v in (variances, shape.variance(points))
        )
        exposures, gaps = np.maximum(1, ours / its), (1 - share) * terms.along(self.members.disagreement(points).T)
        moves = gaps.T @ rng.standard_normal((len(gaps), count))
        for group, exposure, move in zip(terms.groups, exposures, moves, strict=True):
            if group in places:
                along[:, places[group]] = exposure * along[:, places[group]] + move
        effects = [np.sqrt(sizes) * effect for effect in draws.effects]
        return TermErrors(draws.groups, along, sizes * draws.across, draws.rest.times(size), effects)
