"""The fitted function: all that indices, effects and reports see of a metamodel.

A fitted function reads *positions*, which are rows of inputs on the kernels' axes (see `inputs/laws.py`). It may also
know its functional ANOVA (Hoeffding) decomposition under the input laws,

    f(x) = intercept + sum of f_v(x_v) over the groups v of inputs,

whose *terms* f_v have mean zero and are uncorrelated. A function that knows its own uncertainty is a `Posterior`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._state import Saved
from rkhsmetamod.inputs.laws import InputLaw

_ROWS_AT_ONCE = 4096  # against 1,500 runs, a matrix with so many rows takes 50 MB


@dataclass(frozen=True)
class UnlistedTerms(Saved, tag="unlisted-terms"):
    """The terms that are too many or too small to list one by one, taken together."""

    variance: float
    totals: Floats  # for each input, the part of `variance` in the terms that involve it
    shares: Floats  # for each input, its Shapley share of `variance`

    @classmethod
    def none(cls, n_inputs: int) -> "UnlistedTerms":
        return cls(0.0, np.zeros(n_inputs), np.zeros(n_inputs))

    def times(self, factor: float) -> "UnlistedTerms":
        """Return the same terms with every variance multiplied by `factor`."""
        return UnlistedTerms(factor * self.variance, factor * self.totals, factor * self.shares)

    def among(self, inputs: Sequence[int], n_inputs: int) -> "UnlistedTerms":
        """Return the same terms for a function of `n_inputs` inputs, of which these terms know only `inputs`."""
        totals, shares = np.zeros((2, n_inputs))
        totals[list(inputs)] = self.totals
        shares[list(inputs)] = self.shares
        return UnlistedTerms(self.variance, totals, shares)


@dataclass(frozen=True)
class Terms(Saved, tag="terms"):
    """A function's mean under the input laws, and the variance of each of its terms."""

    intercept: float
    groups: list[Group]
    variances: Floats  # one for each group; for several functions at once, a row for each function
    rest: UnlistedTerms | None = None
    error: float = 0.0  # if the variances were sampled, how far an index may be from the function's own

    @property
    def listed(self) -> list[Group]:
        """The groups, followed by the empty group if there are unlisted terms."""
        return [*self.groups, ()] if self.rest else self.groups

    def labelled(self, laws: Sequence[InputLaw]) -> "pd.Series[float]":
        """Return the variances under labels such as "a", "a:b" and, for the unlisted terms, "(other)"."""
        labels = [":".join(laws[a].name for a in group) or "(other)" for group in self.listed]
        variances = np.append(self.variances, [self.rest.variance] if self.rest else [])
        return pd.Series(variances, labels, float, "variance")


class FittedFunction(Saved, ABC):
    """A function of positions. Only `predict` is required."""

    @abstractmethod
    def predict(self, positions: Floats) -> Floats:
        """Return the function's value at each row of `positions`."""

    def floor_and_ceiling(self) -> tuple[float, float]:
        """Return the bounds that the function's values never cross, infinite if there are none."""
        return -np.inf, np.inf

    @property
    def has_posterior(self) -> bool:
        """Whether every method of `Posterior` works on this function."""
        return False

    # These three work if `has_terms` is true. For any other function, `with_terms` computes them from its predictions.

    has_terms = False

    @property
    def terms(self) -> Terms:
        raise NotImplementedError

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        """Return the terms' values, with a column for each group. A column is zero if there is no such term."""
        raise NotImplementedError

    def rest_within(self, inputs: Sequence[int]) -> float:
        """Return the variance of the unlisted terms that involve no input outside `inputs`."""
        return 0.0


class AroundMean(FittedFunction):
    """A base for functions that take their predictions and terms from another one, `mean`, and add error bars."""

    mean: FittedFunction
    has_terms = True

    def predict(self, positions: Floats) -> Floats:
        return self.mean.predict(positions)

    @property
    def terms(self) -> Terms:
        return self.mean.terms

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        return self.mean.term_values(positions, groups)

    def rest_within(self, inputs: Sequence[int]) -> float:
        return self.mean.rest_within(inputs)


def split_rows(positions: Floats, most: int = _ROWS_AT_ONCE) -> list[Floats]:
    """Split a table into pieces of up to `most` rows, so that memory does not grow with the number of points."""
    return np.array_split(positions, len(positions) // most + 1)
