"""A fitted function and its uncertainty. Indices, intervals, effects and reports see nothing else of a model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._state import Saved
from rkhsmetamod.inputs.laws import InputLaw


@dataclass(frozen=True)
class UnlistedTerms(Saved, tag="unlisted-terms"):
    """Terms that are not listed: their variance, the part of it that involves each input, and each input's
    Shapley share of it.
    """

    variance: float
    totals: Floats
    shares: Floats

    @classmethod
    def none(cls, n_inputs: int) -> "UnlistedTerms":
        return cls(0.0, np.zeros(n_inputs), np.zeros(n_inputs))

    def times(self, factor: float) -> "UnlistedTerms":
        return UnlistedTerms(factor * self.variance, factor * self.totals, factor * self.shares)


@dataclass(frozen=True)
class Terms(Saved, tag="terms"):
    """A function's mean, and the variance of each group's term. For several functions, `variances` has a row each."""

    intercept: float
    groups: list[Group]
    variances: Floats
    rest: UnlistedTerms | None = None
    error: float = 0.0  # how far sampling may have left an index from the function's own

    @property
    def listed(self) -> list[Group]:
        """The groups, and the empty one for the rest."""
        return [*self.groups, ()] if self.rest else self.groups

    def labelled(self, laws: Sequence[InputLaw]) -> "pd.Series[float]":
        labels = [":".join(laws[a].name for a in group) or "(other)" for group in self.listed]
        return pd.Series(
            np.append(self.variances, [self.rest.variance] if self.rest else []), labels, float, "variance"
        )


@dataclass(frozen=True)
class TermErrors:
    """How functions drawn from a posterior differ from its mean: a row for each, and a column for each group.

    A term's difference has the size `along` in the direction of the mean's term, and the variance `across` in all
    others. `rest` is too fine to draw, and so the same for all. `effects[a]` has input a's difference on its grid.
    """

    groups: list[Group]
    along: Floats
    across: Floats
    rest: UnlistedTerms
    effects: list[Floats]

    @property
    def variance(self) -> float:
        """Of the whole difference, on average."""
        return float(np.sum(self.along**2 + self.across) / len(self.along) + self.rest.variance)

    def scaled(self, factor: float) -> "TermErrors":
        effects = [factor * effect for effect in self.effects]
        return TermErrors(
            self.groups, factor * self.along, factor**2 * self.across, self.rest.times(factor**2), effects
        )


class FittedFunction(Saved, ABC):
    """A function of *positions*, which are rows on the kernels' axes. Only `predict` is required."""

    has_posterior = False
    has_terms = False

    @abstractmethod
    def predict(self, positions: Floats) -> Floats: ...

    def floor_and_ceiling(self) -> tuple[float, float]:
        return -np.inf, np.inf

    # Its uncertainty, if it has a posterior.

    def variance(self, positions: Floats) -> Floats:
        """Of the function's values, without the noise of a run."""
        raise NotImplementedError

    def covariance(self, positions: Floats) -> Floats:
        raise NotImplementedError

    def draws(self, count: int, grids: Sequence[Floats], rng: np.random.RandomState) -> TermErrors:
        raise NotImplementedError

    # Its Hoeffding decomposition, if it has terms. `with_terms` finds it for a function that has none.

    @property
    def terms(self) -> Terms:
        raise NotImplementedError

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        """A column for each group, which is zero if the function has no such term."""
        raise NotImplementedError

    def rest_within(self, inputs: Sequence[int]) -> float:
        """The variance of the unlisted terms that hold no other input."""
        return 0.0


class PosteriorAround(FittedFunction):
    """A posterior whose predictions and terms are those of `mean`."""

    mean: FittedFunction
    has_posterior = has_terms = True

    def predict(self, positions: Floats) -> Floats:
        return self.mean.predict(positions)

    @property
    def terms(self) -> Terms:
        return self.mean.terms

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        return self.mean.term_values(positions, groups)

    def rest_within(self, inputs: Sequence[int]) -> float:
        return self.mean.rest_within(inputs)


def split_rows(positions: Floats, most: int = 4096) -> list[Floats]:
    """In pieces of up to `most` rows, so that memory does not grow with the points."""
    return np.array_split(positions, len(positions) // most + 1)
