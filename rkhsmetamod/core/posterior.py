"""The posterior: what a metamodel knows of its own error, in the one form that every question reads.

A posterior treats the simulator as a Gaussian process: the prediction, plus a normal error of mean zero. It gives the
mean, variance, cross-covariance and quantiles at any points, and *sample paths*, which are whole functions drawn from
it. `condition`, in `gaussian_process.py`, updates any posterior with more runs.

All of these describe the simulator's own value, without the noise of a new run.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rkhsmetamod._arrays import Floats, Group

from .function import FittedFunction, UnlistedTerms, split_rows

# Functions that were drawn at random, once. Called on positions, they give a row for each position and a column for
# each function. They can be called again at any other positions, at a cost that is linear in their number.
Paths = Callable[[Floats], Floats]

_PATH_ROWS = 1024  # a path is a sum of up to 5,000 random features, whose values at so many points take 40 MB


@dataclass(frozen=True)
class TermErrors:
    """Sampled errors of a function's ANOVA terms. Each array has a row for each sample.

    The error of a term is split into the part that is a multiple of the fitted term, and the part that is orthogonal
    to it. A fitted term of standard deviation s then has the sampled variance (s + along)^2 + across.
    """

    groups: list[Group]
    along: Floats  # a column for each group: the signed standard deviation of the parallel part
    across: Floats  # a column for each group: the variance of the orthogonal part
    rest: UnlistedTerms  # errors that are too fine to sample, and so the same in every sample
    effects: list[Floats]  # for each input, the error of its main effect, with a column for each point of its grid

    @classmethod
    def of_sizes(cls, groups: list[Group], along: Floats, grids: Sequence[Floats]) -> "TermErrors":
        """Return errors that only change the terms' standard deviations, and leave the main effects' bands alone."""
        effects = [np.zeros((1, len(grid))) for grid in grids]
        return cls(groups, along, np.zeros_like(along), UnlistedTerms.none(len(grids)), effects)

    @property
    def variance(self) -> float:
        """The variance of the whole error under the input laws, averaged over the samples."""
        return float(np.sum(self.along**2 + self.across) / len(self.along) + self.rest.variance)

    def scaled(self, factor: float) -> "TermErrors":
        """Return the errors multiplied by `factor`."""
        effects = [factor * effect for effect in self.effects]
        return TermErrors(
            self.groups, factor * self.along, factor**2 * self.across, self.rest.times(factor**2), effects
        )


class Posterior(FittedFunction):
    """A fitted function with a normal error. `predict` gives its mean."""

    @property
    def has_posterior(self) -> bool:
        """True, unless overridden by a class that wraps other functions, which may have no posterior."""
        return True

    @abstractmethod
    def variance(self, positions: Floats) -> Floats:
        """Return the error's variance at each position."""

    @abstractmethod
    def covariance(self, rows: Floats, columns: Floats | None = None) -> Floats:
        """Return the matrix of the errors' covariances between two sets of positions, or within `rows`."""

    @abstractmethod
    def error_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw `count` functions of mean zero whose covariance is `covariance`."""

    def sample_paths(self, count: int, rng: np.random.RandomState) -> Paths:
        """Draw `count` functions that the simulator could be. They stay within the output's floor and ceiling."""
        errors = self.error_paths(count, rng)

        def paths(positions: Floats) -> Floats:
            """Return the prediction plus each drawn error, with a row for each position and a column for each path."""
            values = np.vstack([errors(chunk) for chunk in split_rows(positions, _PATH_ROWS)])
            values += self.predict(positions)[:, None]
            return np.clip(values, *self.floor_and_ceiling(), out=values)

        return paths

    def quantiles(self, positions: Floats, probabilities: Sequence[float]) -> Floats:
        """Return the sample paths' quantiles, with a row for each position and a column for each probability."""
        margins = np.outer(np.sqrt(self.variance(positions)), special.ndtri(probabilities))
        return np.clip(self.predict(positions)[:, None] + margins, *self.floor_and_ceiling())

    def term_errors(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        """Sample the errors of the ANOVA terms. It works if `has_terms` is true.

        `grids` has, for each input, the positions at which the error of its main effect is wanted.
        """
        raise NotImplementedError


def posterior_of(function: FittedFunction) -> Posterior:
    """Return the function itself, after checking that it has a posterior."""
    if not (isinstance(function, Posterior) and function.has_posterior):
        raise TypeError("this metamodel does not know its own uncertainty. Use the default method, or kriging.")
    return function


# An error of low rank is R z, where z is standard normal and R(positions) has a row for each position. R is called a
# root, since the covariance is R R'. Several posteriors have such a part.


def root_covariance(root: Callable[[Floats], Floats], rows: Floats, columns: Floats | None) -> Floats:
    """Return R(rows) R(columns)', the covariance of a low-rank error. Without `columns`, it is that within `rows`."""
    left = root(rows)
    return left @ (left if columns is None else root(columns)).T


def root_paths(root: Callable[[Floats], Floats], rank: int, count: int, rng: np.random.RandomState) -> Paths:
    """Draw `count` low-rank errors R(positions) z, where each z holds `rank` standard normal numbers."""
    weights = rng.standard_normal((rank, count))
    return lambda positions: root(positions) @ weights
